//! Notices a bundle that is installed while the handset runs. Even a look at the folder can wait for
//! a slow disk, so that has a thread of its own.

use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::time::Duration;

use talkaround_device::Input;
use talkaround_protocol::api::Subject;
use talkaround_store::Store;

use crate::inbox::{Inbox, spawn};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// A disk that works takes a fraction of this.
const LOAD_WITHIN: Duration = Duration::from_millis(100);

pub(crate) struct Watcher(SyncSender<SyncSender<Vec<Input>>>);

impl Watcher {
    /// `installed` is the fingerprint of the profiles that the device has.
    pub(crate) fn start(store: Store, mut installed: u64, inbox: Inbox) -> Watcher {
        let (sender, questions) = mpsc::sync_channel::<SyncSender<_>>(1);
        spawn("installation", move || {
            loop {
                let asker = match questions.recv_timeout(LOOK_EVERY) {
                    Err(RecvTimeoutError::Disconnected) => return,
                    asker => asker.ok(),
                };
                let now = store.fingerprint();
                let is_news = std::mem::replace(&mut installed, now) != now;
                let inputs = if is_news || asker.is_some() { load(&store) } else { Vec::new() };
                let unsent = match asker {
                    Some(asker) => {
                        asker.send(inputs).err().map(|unsent| unsent.0).unwrap_or_default()
                    }
                    None => inputs,
                };
                unsent.into_iter().for_each(|input| _ = inbox.post(input));
            }
        });
        Watcher(sender)
    }

    /// What a device must be told of the profiles now, if the disk answers at once.
    pub(crate) fn look_now(&self) -> Vec<Input> {
        let (sender, answer) = mpsc::sync_channel(0);
        let asked = self.0.try_send(sender).ok();
        asked.and_then(|()| answer.recv_timeout(LOAD_WITHIN).ok()).unwrap_or_default()
    }
}

/// What a device must be told of the profiles that are installed now.
fn load(store: &Store) -> Vec<Input> {
    let warning = |message| Input::Warning(Subject::Installation, message);
    match store.load() {
        Ok(found) => vec![
            warning(found.problems.first().map(ToString::to_string)),
            Input::Installed { profiles: found.profiles, updates: found.updates },
        ],
        Err(error) => {
            vec![warning(Some(format!(
                "{error}; going on with the profile that was loaded before"
            )))]
        }
    }
}
