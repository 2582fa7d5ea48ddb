//! What a handset writes while it runs. A slow, full or read-only disk never holds up a call: the
//! waiting is done on a thread, and a failure is a warning.

mod audit;
pub(crate) mod installation;
pub(crate) mod marks;
pub(crate) mod quick;

use std::collections::VecDeque;
use std::mem::discriminant;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use talkaround_protocol::api::Subject;
use talkaround_protocol::crypto::Signed;
use talkaround_protocol::profile::{Profile, ProfileUpdate};
use talkaround_store::audit::Entry;
use talkaround_store::{Store, database};

use self::audit::AuditWriter;
use crate::Error;
use crate::inbox::{Inbox, spawn};

/// Files are synced this often. A power cut loses at most this much, plus the time that the disk
/// takes.
const SYNC_EVERY: Duration = Duration::from_millis(500);
/// What could not be written is tried again this often.
const RETRY_EVERY: Duration = Duration::from_secs(2);
const MAX_JOBS: usize = 4096;
const MAX_KEPT: usize = 64;

pub(crate) enum Job {
    /// The state has been written, and is still to be synced.
    SyncState,
    Profile(Box<Profile>),
    Updates(Vec<Signed<ProfileUpdate>>),
    /// The profile that signs the log from here on.
    Signer(Arc<Profile>),
    Audit(Entry),
    /// This many entries were dropped because the queue was full.
    Dropped(u64),
}

/// Lets the thread that writes the state leave the wait for the disk to this one.
pub(crate) struct Syncer(SyncSender<Job>);

impl Syncer {
    /// A request that finds the queue full is dropped, because the disk is then stalled anyway.
    fn sync_state(&self) {
        _ = self.0.try_send(Job::SyncState);
    }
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

    pub(crate) fn syncer(&self) -> Syncer {
        Syncer(self.jobs.clone())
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

/// The keys that are still to be written. They are kept until that succeeds, or a restart would go back
/// to keys that a revoked handset has.
#[derive(Default)]
struct Keys {
    profiles: Vec<Profile>,
    updates: Vec<Signed<ProfileUpdate>>,
}

impl Keys {
    fn write(&mut self, store: &Store, report: impl Fn(Subject, Result<(), Error>)) {
        if !self.profiles.is_empty() {
            let mut outcome = Ok(());
            self.profiles
                .retain(|it| store.save_profile(it).map_err(|error| outcome = Err(error)).is_err());
            report(Subject::Profile, outcome);
        }
        if !self.updates.is_empty() {
            report(
                Subject::Updates,
                store.add_updates(&self.updates).map(|()| self.updates.clear()),
            );
        }
    }

    fn are_written(&self) -> bool {
        self.profiles.is_empty() && self.updates.is_empty()
    }
}

fn work(store: &Store, profile: Arc<Profile>, jobs: &Receiver<Job>, inbox: &Inbox) {
    let report = |subject, result: Result<(), Error>| {
        inbox.set_warning(subject, result.err().map(|error| error.to_string()))
    };
    let mut audit = AuditWriter::new(store.folder().join("audit"), profile);
    let mut keys = Keys::default();
    let mut is_state_synced = true;
    let (mut sync_at, mut keys_at): (Option<Instant>, Option<Instant>) = (None, None);
    loop {
        let next = sync_at.into_iter().chain(keys_at).min();
        let wait = next.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
        match jobs.recv_timeout(wait) {
            Ok(Job::SyncState) => is_state_synced = false,
            Ok(Job::Profile(profile)) => {
                keys.profiles.retain(|old| old.secret != profile.secret);
                keys.profiles.push(*profile);
                keys_at = Some(Instant::now());
            }
            Ok(Job::Updates(updates)) => (keys.updates, keys_at) = (updates, Some(Instant::now())),
            Ok(Job::Signer(profile)) => report(Subject::Audit, audit.change_signer(profile)),
            Ok(Job::Audit(entry)) => audit.add(entry),
            Ok(Job::Dropped(entries)) => audit.note_dropped(entries),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                let log = |result: Result<(), Error>| {
                    result.unwrap_or_else(|error| tracing::warn!("{error}"))
                };
                keys.write(store, |_, result| log(result));
                return log(audit.close());
            }
        }
        let is_due = |at: &mut Instant| Instant::now() >= *at;
        if keys_at.take_if(is_due).is_some() {
            keys.write(store, report);
            keys_at = (!keys.are_written()).then(|| Instant::now() + RETRY_EVERY);
        }
        if sync_at.take_if(is_due).is_some() {
            if !is_state_synced {
                let synced = database::sync(store.folder());
                is_state_synced = synced.is_ok();
                report(Subject::Sync, synced);
            }
            if audit.is_behind() {
                report(Subject::Audit, audit.sync());
            }
        }
        let is_behind = audit.is_behind() || !is_state_synced;
        sync_at = sync_at.or(is_behind.then(|| Instant::now() + SYNC_EVERY));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stalled_disk_loses_audit_entries_but_not_the_newest_keys() {
        let (jobs, receiver) = mpsc::sync_channel(1);
        let thread = std::thread::spawn(|| ());
        let mut writer = Writer { jobs, thread, dropped: 0, kept: VecDeque::new() };
        let entry = || Job::Audit(Entry { at_ms: 0, fact: talkaround_store::audit::Fact::Closed });
        let updates = |count| Job::Updates(vec![serde_json::from_str("\"\"").unwrap(); count]);
        for job in [entry(), updates(1), entry(), updates(2)] {
            writer.send(job);
        }
        let written: Vec<_> = receiver.try_iter().inspect(|_| writer.retry()).collect();
        assert!(
            matches!(&written[..], [Job::Audit(_), Job::Updates(newest), Job::Dropped(1)] if newest.len() == 2)
        );
    }
}
