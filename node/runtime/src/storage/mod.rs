//! What a handset writes while it runs. A slow, full or read-only disk never holds up a call: the
//! waiting is done on a thread, and a failure is a warning.

mod audit;
pub(crate) mod heard;
pub(crate) mod memory;

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use talkaround_protocol::crypto::Signed;
use talkaround_protocol::profile::{Parcel, Profile};
use talkaround_provisioning::Store;
use talkaround_provisioning::audit::Entry;

use self::audit::Journal;
use crate::Error;
use crate::input::{Inbox, spawn};

/// A power cut loses at most this much, and the time that the disk takes.
const SYNC_EVERY: Duration = Duration::from_millis(500);
const MAX_JOBS: usize = 4096;

pub(crate) enum Job {
    Memory(Vec<u8>),
    Profile(Box<Profile>),
    Parcels(Vec<Signed<Parcel>>),
    /// The profile that signs the log from here on.
    Signer(Arc<Profile>),
    Audit(Entry),
    /// So many entries found the queue full.
    Dropped(u64),
}

pub(crate) struct Writer {
    jobs: SyncSender<Job>,
    thread: JoinHandle<()>,
    dropped: u64,
}

impl Writer {
    pub(crate) fn start(store: Store, profile: Arc<Profile>, inbox: Inbox) -> Writer {
        let (jobs, receiver) = mpsc::sync_channel(MAX_JOBS);
        Writer {
            jobs,
            thread: spawn("storage", move || work(&store, profile, &receiver, &inbox)),
            dropped: 0,
        }
    }

    pub(crate) fn send(&mut self, job: Job) {
        if self.dropped > 0 && self.jobs.try_send(Job::Dropped(self.dropped)).is_ok() {
            self.dropped = 0;
        }
        self.dropped += u64::from(self.jobs.try_send(job).is_err());
    }

    /// Waits until everything is written.
    pub(crate) fn finish(self) {
        drop(self.jobs);
        _ = self.thread.join();
    }
}

fn work(store: &Store, profile: Arc<Profile>, jobs: &Receiver<Job>, inbox: &Inbox) {
    let report = |about: &str, result: Result<(), Error>| {
        inbox.trouble(about, result.err().map(|error| error.to_string()))
    };
    let mut journal = Journal::new(store.folder().join("audit"), profile);
    let mut sync_at: Option<Instant> = None;
    loop {
        let wait = sync_at.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
        match jobs.recv_timeout(wait) {
            Ok(Job::Memory(json)) => {
                report(memory::ABOUT, memory::save_durably(store.folder(), &json))
            }
            Ok(Job::Profile(profile)) => report("profile", store.save_profile(&profile)),
            Ok(Job::Parcels(parcels)) => report("parcels", store.add_parcels(&parcels)),
            Ok(Job::Signer(profile)) => report("audit", journal.change_signer(profile)),
            Ok(Job::Audit(entry)) => journal.add(entry),
            Ok(Job::Dropped(entries)) => journal.note_dropped(entries),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return journal.close().unwrap_or_else(|error| tracing::warn!("{error}"));
            }
        }
        if sync_at.take_if(|at| Instant::now() >= *at).is_some() {
            report("audit", journal.sync());
        }
        sync_at = sync_at.or(journal.is_behind().then(|| Instant::now() + SYNC_EVERY));
    }
}
