//! Notices a bundle that is installed while the handset runs. Even a look at the folder can wait for
//! a slow disk, so that has a thread of its own.

use std::time::Duration;

use talkaround_device::Input;
use talkaround_protocol::api::Subject;
use talkaround_store::Store;

use crate::inbox::{Inbox, spawn};

const LOOK_EVERY: Duration = Duration::from_millis(250);

/// `installed` is the fingerprint of the profiles that the device has.
pub(crate) fn watch(store: Store, mut installed: u64, inbox: Inbox) {
    spawn("installation", move || {
        while !inbox.is_closed() {
            std::thread::sleep(LOOK_EVERY);
            let now = store.fingerprint();
            if std::mem::replace(&mut installed, now) != now {
                load(&store).into_iter().for_each(|input| _ = inbox.post(input));
            }
        }
    });
}

/// What a device must be told of the profiles that are installed now.
pub(crate) fn load(store: &Store) -> Vec<Input> {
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
