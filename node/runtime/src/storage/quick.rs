//! Writes what must survive a kill: the state, and the replay marks. Neither is synced here, but even
//! so a write can wait for a slow disk, so they have a thread of their own. What cannot be written is
//! kept, and tried again.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use talkaround_protocol::api::Subject;
use talkaround_protocol::{Changes, DeviceId, MAX_SESSIONS, ReplayMark};
use talkaround_store::database::Database;

use super::marks::MarkFile;
use super::{RETRY_EVERY, Syncer};
use crate::inbox::{Inbox, spawn};

/// A disk that works takes a fraction of this.
const STALLED_AFTER: Duration = Duration::from_millis(30);
const WARN_AFTER: Duration = Duration::from_secs(3);

/// Beyond this many changes, deletions are forgotten. The next start deletes such rows again.
const MOST_CHANGES: usize = 200_000;

/// Only the newest of each thing is written, so a stalled disk makes nothing grow.
#[derive(Default)]
struct Backlog {
    rows: Changes,
    marks: BTreeMap<(DeviceId, u64), ReplayMark>,
    is_writing_state: bool,
    is_closed: bool,
}

impl Backlog {
    fn add_rows(&mut self, changes: Changes) {
        self.rows.extend(changes);
        if self.rows.len() > MOST_CHANGES {
            self.rows.retain(|_, value| value.is_some());
        }
    }

    fn add_mark(&mut self, mark: ReplayMark) {
        if self.marks.len() == MAX_SESSIONS {
            self.marks.pop_first();
        }
        self.marks.insert((mark.device, mark.session), mark);
    }

    fn has_state(&self) -> bool {
        !self.rows.is_empty() || self.is_writing_state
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
    pub(crate) fn start(
        database: Database,
        mark_file: MarkFile,
        syncer: Syncer,
        inbox: Inbox,
    ) -> QuickWriter {
        let shared = Arc::<Shared>::default();
        let theirs = shared.clone();
        let thread =
            spawn("quick storage", move || work(&theirs, database, mark_file, &syncer, &inbox));
        QuickWriter { shared, thread, is_worth_waiting: false, kept_up_at: Instant::now() }
    }

    pub(crate) fn write_rows(&mut self, changes: Changes) {
        let mut backlog = self.shared.lock();
        if !backlog.has_state() {
            (self.is_worth_waiting, self.kept_up_at) = (true, Instant::now());
        }
        backlog.add_rows(changes);
        self.shared.has_work.notify_one();
    }

    pub(crate) fn write_mark(&self, mark: ReplayMark) {
        self.shared.lock().add_mark(mark);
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

fn work(
    shared: &Shared,
    mut database: Database,
    mut mark_file: MarkFile,
    syncer: &Syncer,
    inbox: &Inbox,
) {
    let mut unwritten = Backlog::default();
    let mut troubles = [None, None];
    let mut retry_at = Instant::now();
    loop {
        let is_idle = |it: &mut Backlog| it.rows.is_empty() && it.marks.is_empty() && !it.is_closed;
        let has_failed = troubles != [None, None];
        let wait = if has_failed { RETRY_EVERY } else { Duration::MAX };
        let Ok((mut backlog, _)) = shared.has_work.wait_timeout_while(shared.lock(), wait, is_idle)
        else {
            return;
        };
        let (rows, marks) = (std::mem::take(&mut backlog.rows), std::mem::take(&mut backlog.marks));
        let is_last = backlog.is_closed;
        backlog.is_writing_state = !rows.is_empty();
        drop(backlog);
        unwritten.add_rows(rows);
        marks.into_values().for_each(|mark| unwritten.add_mark(mark));
        let is_retry_due = is_last || Instant::now() >= retry_at;
        if is_retry_due {
            retry_at = Instant::now() + RETRY_EVERY;
        }
        let mut outcomes = troubles.clone();
        if troubles[0].is_none() || is_retry_due {
            outcomes[0] = None;
            unwritten.marks.retain(|_, mark| {
                mark_file
                    .write(*mark)
                    .map_err(|error| outcomes[0] = Some(error.to_string()))
                    .is_err()
            });
        }
        if !unwritten.rows.is_empty() && (troubles[1].is_none() || is_retry_due) {
            outcomes[1] = database.write(&unwritten.rows).err().map(|error| error.to_string());
            if outcomes[1].is_none() {
                unwritten.rows.clear();
                syncer.sync_state();
            }
        }
        shared.lock().is_writing_state = false;
        shared.has_written.notify_one();
        for (index, subject) in [Subject::ReplayMarks, Subject::State].into_iter().enumerate() {
            if troubles[index] != outcomes[index] {
                inbox.set_warning(subject, outcomes[index].clone());
            }
        }
        troubles = outcomes;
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
        let (database, _) = Database::open(folder.path()).unwrap();
        let syncer = Syncer(std::sync::mpsc::sync_channel(1).0);
        let mut writer = QuickWriter::start(database, mark_file, syncer, Inbox(sender));
        writer.write_mark(ReplayMark { device: DeviceId(1), session: 2, counter: 3 });
        for state in ["first", "newest"] {
            writer.write_rows([("row".to_owned(), Some(state.to_owned()))].into());
            writer.await_state();
        }
        assert!(!folder.path().join("state.db").exists());
        let _reader = std::fs::File::open(pipe).unwrap();
        writer.finish();
        assert_eq!(Database::open(folder.path()).unwrap().1.rows.0["row"], "newest");
    }
}
