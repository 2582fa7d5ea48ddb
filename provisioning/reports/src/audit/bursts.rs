//! Joins what the talker and each listener logged of one press of the button.

use std::collections::BTreeMap;

use talkaround_protocol::api::{BurstFigures, CallTarget, CallType, Event, Location};

use super::merge::Timeline;
use super::row::Recording;

/// Two logs may disagree by this much about the time of the same moment.
const SLACK_MS: i64 = 100;

/// A burst as one handset logged it.
#[derive(Clone)]
struct Sighting<'a> {
    handset: &'a str,
    person: &'a str,
    talker: String,
    is_own: bool,
    on: CallTarget,
    call_type: CallType,
    location: Option<Location>,
    from_ms: i64,
    until_ms: i64,
    figures: Option<BurstFigures>,
    reported_listeners: u16,
    recordings: Vec<&'a Recording>,
}

/// One press of the button, from all logs.
pub(super) struct Burst<'a> {
    pub talker: String,
    pub on: CallTarget,
    pub call_type: CallType,
    pub location: Option<Location>,
    pub from_ms: i64,
    pub until_ms: i64,
    /// Each listener's packets, received and lost.
    pub listeners: BTreeMap<&'a str, (u64, u64)>,
    /// The most listeners that told the talker's handset that they heard it.
    pub reported_listeners: u16,
    /// Each handset's recordings of it. A burst that became an emergency is in two pieces.
    recordings: BTreeMap<&'a str, Vec<&'a Recording>>,
    has_talkers_log: bool,
}

fn urgency(call_type: CallType) -> u8 {
    match call_type {
        CallType::Normal => 0,
        CallType::Broadcast => 1,
        CallType::System => 2,
        CallType::ImminentPeril => 3,
        CallType::Emergency => 4,
    }
}

fn more_urgent(one: CallType, other: CallType) -> CallType {
    std::cmp::max_by_key(one, other, |call_type| urgency(*call_type))
}

/// Reads each handset's rows, and pairs the beginning of each burst with its end.
fn sightings(timeline: &Timeline) -> Vec<Sighting<'_>> {
    let mut all: Vec<Sighting> = Vec::new();
    // The bursts that are going on at each handset, by talker. The handset's own has no name.
    let mut open: BTreeMap<&str, BTreeMap<Option<String>, usize>> = BTreeMap::new();
    for row in &timeline.rows {
        let event = row.parsed();
        let open = open.entry(&row.handset).or_default();
        if matches!(event, Event::Ready { .. }) {
            // The handset was restarted, so its bursts ended with the last that it logged.
            open.clear();
        }
        open.values().for_each(|index| all[*index].until_ms = row.unix_ms);
        let (talker, on, call_type, location) = match event {
            Event::FloorGranted { on, call_type, location } => (None, on, call_type, location),
            Event::Talker(talker) => {
                let private = || CallTarget::User(row.person().to_owned());
                let on = talker.call().unwrap_or_else(private);
                (Some(talker.user), on, talker.call_type, talker.location)
            }
            Event::Listeners { hearing, .. } => {
                if let Some(own) = open.get(&None).map(|index| &mut all[*index]) {
                    own.reported_listeners = own.reported_listeners.max(hearing.listeners);
                }
                continue;
            }
            Event::FloorReleased { on } | Event::FloorRevoked { on, .. } => {
                open.retain(|talker, index| talker.is_some() || all[*index].on != on);
                continue;
            }
            Event::TalkerEnded { user, figures, .. } => {
                if let Some(index) = open.remove(&Some(user)) {
                    all[index].figures = Some(figures);
                }
                continue;
            }
            _ => continue,
        };
        match open.get(&talker).map(|index| &mut all[*index]).filter(|known| known.on == on) {
            Some(known) => {
                known.call_type = more_urgent(known.call_type, call_type);
                known.location = known.location.or(location);
            }
            None => {
                open.insert(talker.clone(), all.len());
                all.push(Sighting {
                    handset: &row.handset,
                    person: row.person(),
                    is_own: talker.is_none(),
                    talker: talker.unwrap_or_else(|| row.person().to_owned()),
                    on,
                    call_type,
                    location,
                    from_ms: row.unix_ms,
                    until_ms: row.unix_ms,
                    figures: None,
                    reported_listeners: 0,
                    recordings: Vec::new(),
                });
            }
        }
    }
    all
}

/// Gives each recording to the burst that its handset logged last before it began.
fn add_recordings<'a>(sightings: &mut [Sighting<'a>], recordings: &'a [Recording]) {
    for recording in recordings.iter().filter(|it| !it.is_catch_up) {
        let begun = sightings.partition_point(|one| one.from_ms <= recording.unix_ms + SLACK_MS);
        let is_its = |one: &&mut Sighting| {
            one.handset == recording.handset
                && (one.talker == recording.talker || one.is_own && recording.talker.is_empty())
        };
        if let Some(sighting) = sightings[..begun].iter_mut().rev().find(is_its) {
            // A handset that was killed may have logged no event after the burst's first.
            sighting.until_ms = sighting.until_ms.max(recording.unix_ms + recording.samples() / 48);
            sighting.recordings.push(recording);
        }
    }
}

impl<'a> Burst<'a> {
    fn begin(sighting: &Sighting) -> Burst<'a> {
        Burst {
            talker: sighting.talker.clone(),
            on: sighting.on.clone(),
            call_type: sighting.call_type,
            location: None,
            from_ms: sighting.from_ms,
            until_ms: sighting.until_ms,
            listeners: BTreeMap::new(),
            reported_listeners: sighting.reported_listeners,
            recordings: BTreeMap::new(),
            has_talkers_log: sighting.is_own,
        }
    }

    fn overlap_ms(&self, sighting: &Sighting) -> i64 {
        self.until_ms.min(sighting.until_ms) - self.from_ms.max(sighting.from_ms)
    }

    /// Whether a listener's sighting can be of this burst.
    fn admits(&self, sighting: &Sighting) -> bool {
        // Without the talker's log, only the gap between two bursts tells them apart.
        let slack_ms = if self.has_talkers_log { SLACK_MS } else { 0 };
        // A mayday in a group is copied to the call of its talker's alert.
        let is_copy = matches!(&sighting.on, CallTarget::Alert(user) if *user == self.talker)
            && matches!(self.on, CallTarget::Group(_));
        !sighting.is_own
            && (is_copy || self.on == sighting.on)
            && self.overlap_ms(sighting) >= -slack_ms
    }

    fn add(&mut self, sighting: Sighting<'a>) {
        self.call_type = more_urgent(self.call_type, sighting.call_type);
        self.location = self.location.or(sighting.location);
        if !self.has_talkers_log {
            self.until_ms = self.until_ms.max(sighting.until_ms);
        }
        // A handset may be told who talks and yet get no speech.
        if !sighting.is_own && sighting.figures.is_none_or(|figures| figures.packets > 0) {
            let figures = sighting.figures.unwrap_or_default();
            let (packets, lost) = self.listeners.entry(sighting.person).or_default();
            *packets += u64::from(figures.packets);
            *lost += u64::from(figures.lost);
        }
        self.recordings.entry(sighting.handset).or_default().extend(sighting.recordings);
    }

    /// The recording that holds the most speech, as Ogg Opus, and the handset that made it.
    pub(super) fn best_recording(&self) -> Option<(&'a str, Vec<u8>)> {
        let samples = |pieces: &[&Recording]| pieces.iter().map(|one| one.samples()).sum::<i64>();
        let (handset, pieces) = self
            .recordings
            .iter()
            .max_by_key(|(handset, pieces)| (samples(pieces), **handset == self.talker))?;
        let (first, later) = pieces.split_first()?;
        Some((handset, first.to_ogg_with(later)))
    }
}

/// Every burst that any handset logged, in no order.
pub(super) fn of(timeline: &Timeline) -> Vec<Burst<'_>> {
    let mut sightings = sightings(timeline);
    add_recordings(&mut sightings, &timeline.recordings);
    // The talkers' own logs go first, because only they know where each burst began and ended.
    sightings.sort_by_key(|sighting| !sighting.is_own);
    let mut by_talker: BTreeMap<String, Vec<Burst>> = BTreeMap::new();
    for sighting in sightings {
        let bursts = by_talker.entry(sighting.talker.clone()).or_default();
        let known = (0..bursts.len())
            .filter(|index| bursts[*index].admits(&sighting))
            .max_by_key(|index| bursts[*index].overlap_ms(&sighting));
        let index = known.unwrap_or_else(|| {
            bursts.push(Burst::begin(&sighting));
            bursts.len() - 1
        });
        bursts[index].add(sighting);
    }
    by_talker.into_values().flatten().collect()
}
