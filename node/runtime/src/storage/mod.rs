//! What a handset writes while it runs. A slow, full or read-only disk never holds up a call: the
//! waiting is done on a thread, and a failure is a warning.

mod audit;
pub(crate) mod installation;
pub(crate) mod marks;
pub(crate) mod quick;
pub(crate) mod state;

use std::collections::VecDeque;
use std::mem::discriminant;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use talkaround_protocol::api::Subject;
use talkaround_protocol::crypto::Signed;
use talkaround_protocol::profile::{Profile, ProfileUpdate};
use talkaround_store::Store;
use talkaround_store::audit::Entry;

use self::audit::AuditWriter;
use crate::Error;
use crate::inbox::{Inbox, spawn};

/// Files are synced this often. A power cut loses at most this much, plus the time that the disk
/// takes.
const SYNC_EVERY: Duration = Duration::from_millis(500);
const MAX_JOBS: usize = 4096;
const MAX_KEPT: usize = 64;

pub(crate) enum Job {
    State(Vec<u8>),
    Profile(Box<Profile>),
    Updates(Vec<Signed<ProfileUpdate>>),
    /// The profile that signs the log from here on.
    Signer(Arc<Profile>),
    Audit(Entry),
    /// This many entries were dropped because the queue was full.
    Dropped(u64),
}

pub(crate) struct Writer {
    jobs: SyncSender<Job>,
    thread: JoinHandle<()>,
    dropped: u64,
    /// The jobs that found the queue full but must not be lost, such as the keys after a
    /// revocation.
    kept: VecDeque<Job>,
}

impl Writer {
    pub(crate) fn start(store: Store, profile: Arc<Profile>, inbox: Inbox) -> Writer {
        let (jobs, receiver) = mpsc::sync_channel(MAX_JOBS);
        Writer {
            jobs,
            thread: spawn("storage", move || work(&store, profile, &receiver, &inbox)),
            dropped: 0,
            kept: VecDeque::new(),
        }
    }

    pub(crate) fn send(&mut self, job: Job) {
        if let Job::Audit(_) | Job::Dropped(_) = job {
            self.retry();
            self.dropped += u64::from(self.jobs.try_send(job).is_err());
        } else {
            // A newer job replaces an older one of its kind, except for profiles, since each of
            // those is another user's.
            self.kept.retain(|old| {
                matches!(old, Job::Profile(_)) || discriminant(old) != discriminant(&job)
            });
            self.kept.push_back(job);
            self.kept.drain(..self.kept.len().saturating_sub(MAX_KEPT));
            self.retry();
        }
    }

    pub(crate) fn retry(&mut self) {
        while let Some(job) = self.kept.pop_front() {
            if let Err(TrySendError::Full(job)) = self.jobs.try_send(job) {
                return self.kept.push_front(job);
            }
        }
        if self.dropped > 0 && self.jobs.try_send(Job::Dropped(self.dropped)).is_ok() {
            self.dropped = 0;
        }
    }

    /// Waits until everything is written.
    pub(crate) fn finish(self) {
        self.kept.into_iter().for_each(|job| _ = self.jobs.send(job));
        drop(self.jobs);
        _ = self.thread.join();
    }
}

fn work(store: &Store, profile: Arc<Profile>, jobs: &Receiver<Job>, inbox: &Inbox) {
    let report = |subject, result: Result<(), Error>| {
        inbox.set_warning(subject, result.err().map(|error| error.to_string()))
    };
    let mut audit = AuditWriter::new(store.folder().join("audit"), profile);
    let mut sync_at: Option<Instant> = None;
    loop {
        let wait = sync_at.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
        match jobs.recv_timeout(wait) {
            Ok(Job::State(json)) => {
                report(Subject::State, state::save_durably(store.folder(), &json))
            }
            Ok(Job::Profile(profile)) => report(Subject::Profile, store.save_profile(&profile)),
            Ok(Job::Updates(updates)) => report(Subject::Updates, store.add_updates(&updates)),
            Ok(Job::Signer(profile)) => report(Subject::Audit, audit.change_signer(profile)),
            Ok(Job::Audit(entry)) => audit.add(entry),
            Ok(Job::Dropped(entries)) => audit.note_dropped(entries),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return audit.close().unwrap_or_else(|error| tracing::warn!("{error}"));
            }
        }
        if sync_at.take_if(|at| Instant::now() >= *at).is_some() {
            report(Subject::Audit, audit.sync());
        }
        sync_at = sync_at.or(audit.is_behind().then(|| Instant::now() + SYNC_EVERY));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stalled_disk_loses_audit_entries_but_not_the_newest_state() {
        let (jobs, receiver) = mpsc::sync_channel(1);
        let thread = std::thread::spawn(|| ());
        let mut writer = Writer { jobs, thread, dropped: 0, kept: VecDeque::new() };
        let entry = || Job::Audit(Entry { at_ms: 0, fact: talkaround_store::audit::Fact::Closed });
        for job in [entry(), Job::State(vec![1]), entry(), Job::State(vec![2])] {
            writer.send(job);
        }
        let written: Vec<_> = receiver.try_iter().inspect(|_| writer.retry()).collect();
        assert!(
            matches!(&written[..], [Job::Audit(_), Job::State(json), Job::Dropped(1)] if json == &[2])
        );
    }
}
