//! Writes what simulated handsets put out for their audit logs, as the runtime would, and reads it.

use std::path::Path;
use std::sync::Arc;

use talkaround_protocol::Time;
use talkaround_protocol::crypto::Secret;
use talkaround_protocol::profile::Profile;
use talkaround_reports::audit::{Folder, Log, read_logs};
use talkaround_store::audit::{AuditKey, Entry, Fact, Link, Series, Writer};
use talkaround_store::system_rng;

use crate::{Audited, World};

/// The runtime writes a batch this often.
const BATCH_MS: u64 = 500;

/// The number that a log gives to the run of a handset that started at some time.
pub(super) fn run_id(who: usize, started: Time) -> u64 {
    (who as u64) << 48 | started.as_micros()
}

/// The verified logs of these handsets. No segment is closed, as after a power cut.
pub fn logs_of(world: &World, handsets: impl IntoIterator<Item = usize>) -> Vec<Log> {
    // The logs are sealed to a key of our own, because an authority in memory gives out none.
    let secret = Secret::random(&mut system_rng());
    let mut all = (0..world.size()).flat_map(|who| &world.node(who).audited);
    let Some(authority) = all.next().map(|it| it.signer.authority) else { return Vec::new() };
    let folder = |who: usize| {
        let files =
            Series::ALL.map(|series| segments(who, &world.node(who).audited, series, &secret));
        Folder::in_memory(Path::new(&world.node(who).name), files.concat())
    };
    let folders: Vec<_> = handsets.into_iter().map(folder).collect();
    read_logs(&folders, &AuditKey { secret, authority }, drop).expect("our own key opens them")
}

fn segments(
    who: usize,
    audited: &[Audited],
    series: Series,
    secret: &Secret,
) -> Vec<(Series, u64, Vec<u8>)> {
    let is_speech = |it: &Audited| matches!(it.entry.fact, Fact::Speech { .. });
    let its: Vec<_> =
        audited.iter().filter(|it| is_speech(it) == (series == Series::Recording)).collect();
    let parts = its.chunk_by(|a, b| a.started == b.started && Arc::ptr_eq(&a.signer, &b.signer));
    let mut follows = Link::default();
    let segment = |(number, part): (u64, &[&Audited])| {
        let mut profile = Profile::clone(&part[0].signer);
        profile.config.audit.key = secret.sealing_key();
        let run = run_id(who, part[0].started);
        let (mut writer, mut bytes) =
            Writer::begin(&profile, series, number, run, follows).expect("the key is usable");
        for batch in part.chunk_by(|a, b| a.entry.at_ms / BATCH_MS == b.entry.at_ms / BATCH_MS) {
            let entries: Vec<Entry> = batch.iter().map(|it| it.entry.clone()).collect();
            bytes.extend(writer.append(&entries));
        }
        follows = writer.last_link();
        (series, number, bytes)
    };
    (1..).zip(parts).map(segment).collect()
}
