//! Writes what must survive a kill: the quick copy of the state, and the replay marks. Neither is
//! synced, but even so a write can wait for a slow disk, so they have a thread of their own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use talkaround_protocol::api::Subject;
use talkaround_protocol::{DeviceId, MAX_SESSIONS, ReplayMark};

use super::marks::MarkFile;
use super::state;
use crate::inbox::{Inbox, spawn};

/// A disk that works takes a fraction of this.
const STALLED_AFTER: Duration = Duration::from_millis(30);
const WARN_AFTER: Duration = Duration::from_secs(3);

/// Only the newest of each thing is written, so a stalled disk makes nothing grow.
#[derive(Default)]
struct Backlog {
    state: Option<Vec<u8>>,
    marks: BTreeMap<(DeviceId, u64), ReplayMark>,
    is_writing_state: bool,
    is_closed: bool,
}

impl Backlog {
    fn has_state(&self) -> bool {
        self.state.is_some() || self.is_writing_state
    }
}

#[derive(Default)]
struct Shared {
    backlog: Mutex<Backlog>,
    has_work: Condvar,
    has_written: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().expect("nothing panics while it has the backlog")
    }
}

pub(crate) struct QuickWriter {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
    /// A state has been handed in that is worth waiting for, because the disk had kept up till then.
    is_worth_waiting: bool,
    /// When a state was last handed in with none waiting before it.
    kept_up_at: Instant,
}

impl QuickWriter {
    pub(crate) fn start(folder: PathBuf, mark_file: MarkFile, inbox: Inbox) -> QuickWriter {
        let shared = Arc::<Shared>::default();
        let theirs = shared.clone();
        let thread = spawn("quick storage", move || work(&theirs, &folder, mark_file, &inbox));
        QuickWriter { shared, thread, is_worth_waiting: false, kept_up_at: Instant::now() }
    }

    pub(crate) fn write_state(&mut self, json: Vec<u8>) {
        let mut backlog = self.shared.lock();
        if !backlog.has_state() {
            (self.is_worth_waiting, self.kept_up_at) = (true, Instant::now());
        }
        backlog.state = Some(json);
        self.shared.has_work.notify_one();
    }

    pub(crate) fn write_mark(&self, mark: ReplayMark) {
        let mut backlog = self.shared.lock();
        if backlog.marks.len() == MAX_SESSIONS {
            backlog.marks.pop_first();
        }
        backlog.marks.insert((mark.device, mark.session), mark);
        self.shared.has_work.notify_one();
    }

    /// Waits a moment for the state to be written, so that what a user is told next survives a kill.
    /// A disk that has stalled is not waited for again until it has caught up.
    pub(crate) fn await_state(&mut self) {
        if std::mem::take(&mut self.is_worth_waiting) {
            let backlog = self.shared.lock();
            drop(
                self.shared
                    .has_written
                    .wait_timeout_while(backlog, STALLED_AFTER, |it| it.has_state()),
            );
        }
    }

    /// What the user must be warned of, if the disk has not kept up.
    pub(crate) fn trouble(&self) -> Option<String> {
        let is_behind = self.shared.lock().has_state() && self.kept_up_at.elapsed() >= WARN_AFTER;
        is_behind.then(|| "the disk has stalled; calls and alerts work, but a restart would lose what has happened since".to_owned())
    }

    /// Waits until everything is written.
    pub(crate) fn finish(self) {
        self.shared.lock().is_closed = true;
        self.shared.has_work.notify_one();
        _ = self.thread.join();
    }
}

fn work(shared: &Shared, folder: &Path, mut mark_file: MarkFile, inbox: &Inbox) {
    let mut trouble = None;
    loop {
        let is_idle = |it: &mut Backlog| it.state.is_none() && it.marks.is_empty() && !it.is_closed;
        let Ok(mut backlog) = shared.has_work.wait_while(shared.lock(), is_idle) else { return };
        let (json, marks) = (backlog.state.take(), std::mem::take(&mut backlog.marks));
        let is_last = backlog.is_closed;
        backlog.is_writing_state = json.is_some();
        drop(backlog);
        for mark in marks.into_values() {
            let failure = mark_file.write(mark).err().map(|error| error.to_string());
            if std::mem::replace(&mut trouble, failure) != trouble {
                inbox.set_warning(Subject::ReplayMarks, trouble.clone());
            }
        }
        if let Some(json) = json {
            // A failure here is ignored, because the writer of the durable copy reports it.
            _ = state::save_quickly(folder, &json);
            shared.lock().is_writing_state = false;
            shared.has_written.notify_one();
        }
        if is_last {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pipe that nobody reads stands in for the stalled disk.
    #[test]
    fn a_stalled_disk_holds_nobody_up_and_gets_the_newest_state_in_the_end() {
        let folder = tempfile::tempdir().unwrap();
        let (mark_file, _) = MarkFile::open(folder.path()).unwrap();
        let pipe = folder.path().join("heard");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        let (sender, _warnings) = tokio::sync::mpsc::channel(8);
        let mut writer = QuickWriter::start(folder.path().to_owned(), mark_file, Inbox(sender));
        writer.write_mark(ReplayMark { device: DeviceId(1), session: 2, counter: 3 });
        for state in ["first", "newest"] {
            writer.write_state(state.into());
            writer.await_state();
        }
        let quick = folder.path().join("state.new.json");
        assert!(!quick.exists());
        let _reader = std::fs::File::open(pipe).unwrap();
        writer.finish();
        assert_eq!(std::fs::read(quick).unwrap(), b"newest");
    }
}
