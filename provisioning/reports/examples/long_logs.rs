//! Writes the audit logs of a long incident, to measure how they are read.
//!
//! `long_logs SECONDS PROFILE...` adds an `audit` folder beside each profile. The handsets talk in
//! turn without rest, all hear and record each other, and each logs everyone's track.

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::json;
use talkaround_protocol::api::TimeSource;
use talkaround_protocol::api::audit::Place;
use talkaround_protocol::profile::{Credential, Profile};
use talkaround_store::Enveloped;
use talkaround_store::audit::{Entry, Fact, Link, Series, Writer, segment_path};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// These three are as a handset has them on a clean channel.
const BATCH_MS: u64 = 500;
const PACKET_MS: u64 = 10;
const SEGMENT_OCTETS: usize = 4 << 20;
const TURN_MS: u64 = 5000;
const BURST_MS: u64 = 4500;
const FIX_EVERY_MS: u64 = 30_000;
const ANCHOR_EVERY_MS: u64 = 300_000;

struct Book<'a> {
    folder: PathBuf,
    profile: &'a Profile,
    series: Series,
    run: u64,
    number: u64,
    follows: Link,
    open: Option<(Writer, BufWriter<File>, usize)>,
}

impl Book<'_> {
    fn write(&mut self, mut batch: Vec<Entry>, is_last: bool) -> Result<()> {
        let Some(at_ms) = batch.last().map(|entry| entry.at_ms) else { return Ok(()) };
        let (mut writer, mut file, octets) = match self.open.take() {
            Some(open) => open,
            None => self.begin()?,
        };
        let closes = is_last || octets > SEGMENT_OCTETS;
        batch.extend(closes.then_some(Entry { at_ms, fact: Fact::Closed }));
        let record = writer.append(&batch);
        file.write_all(&record)?;
        self.follows = writer.last_link();
        if closes {
            file.flush()?;
        } else {
            self.open = Some((writer, file, octets + record.len()));
        }
        Ok(())
    }

    fn begin(&mut self) -> Result<(Writer, BufWriter<File>, usize)> {
        self.number += 1;
        let begun = Writer::begin(self.profile, self.series, self.number, self.run, self.follows);
        let (writer, start) = begun.ok_or("the profile's audit key is unusable")?;
        let path = segment_path(&self.folder, self.series, self.number);
        let mut file = BufWriter::new(File::create_new(path)?);
        file.write_all(&start)?;
        Ok((writer, file, 0))
    }
}

/// What one handset logs at the start of a batch, other than speech.
fn facts(at_ms: u64, who: usize, team: &[Credential], start_ms: u64) -> Vec<Fact> {
    let mut facts = Vec::new();
    if at_ms == 0 {
        facts.push(Fact::Clock { unix_ms: start_ms });
        facts.push(Fact::SureClock { unix_ms: start_ms, source: TimeSource::Gps });
    }
    for (index, member) in team.iter().enumerate() {
        if at_ms.is_multiple_of(ANCHOR_EVERY_MS) {
            let session = member.keys.device().0.into();
            facts.push(Fact::Session { session, clock_ms: at_ms });
        }
        if at_ms.is_multiple_of(FIX_EVERY_MS) {
            let fix = at_ms / FIX_EVERY_MS;
            let (north, east) = (index as f64 + (fix as f64).sqrt() / 5.0).sin_cos();
            facts.push(Fact::Place(Place {
                user: member.user.clone(),
                handset: member.keys.device(),
                lat: 47.0 + north * fix as f64 * 1e-4,
                lon: 8.0 + east * fix as f64 * 2e-4,
                age_s: 0,
                restricted: false,
                follows_gap: fix.is_multiple_of(10),
            }));
        }
    }
    let talker = (at_ms / TURN_MS) as usize % team.len();
    let Credential { user, alias, .. } = &team[talker];
    let event = match (at_ms % TURN_MS, talker == who) {
        (0, true) => json!({ "event": "floor-granted", "group": "ops", "call_type": "normal" }),
        (BURST_MS, true) => json!({ "event": "floor-released", "group": "ops" }),
        (0, false) => json!({
            "event": "talker", "user": user, "user_id": team[talker].uri_of(user), "alias": alias,
            "organization": "", "participant_type": "responder", "priority": 100, "group": "ops",
            "call_type": "normal", "location": { "lat": 47.0, "lon": 8.0, "age_s": 0 }, "hops": 1,
        }),
        (BURST_MS, false) => json!({
            "event": "talker-ended", "user": user, "group": "ops", "reason": "released",
            "packets": BURST_MS / PACKET_MS, "lost": 0, "transit_ms": 2.0,
        }),
        _ => return facts,
    };
    facts.push(Fact::Event { user: Some(team[who].user.clone()), json: event.to_string() });
    facts
}

fn write_log(
    path: &Path,
    profile: &Profile,
    who: usize,
    team: &[Credential],
    turns: u64,
) -> Result<()> {
    let folder = path.with_file_name("audit");
    fs::create_dir(&folder)?;
    let [mut log, mut recording] = Series::ALL.map(|series| Book {
        folder: folder.clone(),
        profile,
        series,
        run: team[who].keys.device().0.into(),
        number: 0,
        follows: Link::default(),
        open: None,
    });
    // An Opus frame of 10 ms at 40 kbit/s, which holds only filler.
    let mut sound = talkaround_voice::Recording::default();
    sound.append(&[0x40; 50]);
    let (_, payload) = sound.packets().next().ok_or("the frame was not taken")?;
    let start_ms = profile.config.issued_unix_s * 1000;
    let end_ms = (turns - 1) * TURN_MS + BURST_MS;
    for from_ms in (0..=end_ms).step_by(BATCH_MS as usize) {
        let facts = facts(from_ms, who, team, start_ms).into_iter();
        log.write(facts.map(|fact| Entry { at_ms: from_ms, fact }).collect(), from_ms == end_ms)?;
        let turn = from_ms / TURN_MS;
        let talker = turn as usize % team.len();
        let packet = |at_ms: u64| {
            let burst = if talker == who { (turn + 1) << 32 } else { turn + 1 };
            let (user, timestamp) = (team[talker].user.clone(), (at_ms * 48) as u32);
            Entry { at_ms, fact: Fact::Speech { burst, user, timestamp, payload: payload.clone() } }
        };
        if from_ms % TURN_MS < BURST_MS {
            let packets = (from_ms..from_ms + BATCH_MS).step_by(PACKET_MS as usize).map(packet);
            recording.write(packets.collect(), from_ms + BATCH_MS == end_ms)?;
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let mut words = std::env::args().skip(1);
    let seconds: u64 = words.next().ok_or("usage: long_logs SECONDS PROFILE...")?.parse()?;
    let paths: Vec<PathBuf> = words.map(PathBuf::from).collect();
    let (mut profiles, mut team) = (Vec::new(), Vec::new());
    for path in &paths {
        let profile = Profile::from_bytes(&fs::read(path)?, path)?;
        team.push(profile.credential.unverified().ok_or("a profile has no credential")?);
        profiles.push(profile);
    }
    let turns = (seconds / (TURN_MS / 1000)).max(1);
    let write = |who: usize| write_log(&paths[who], &profiles[who], who, &team, turns);
    (0..paths.len()).into_par_iter().try_for_each(write)
}
