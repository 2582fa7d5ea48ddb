//! Bursts as each run of each handset logged them, from their beginning to their end.

use std::collections::BTreeMap;

use talkaround_protocol::api::{BurstFigures, CallTarget, CallType, Event, Location, TalkerEnd};
use talkaround_protocol::profile::Timers;

use super::item::{Ending, Moment};
use super::names::{Names, acting};
use super::row::Row;
use super::timeline::Timeline;

/// A burst's first packet may be logged this much before its event.
const RECORDED_EARLY_MS: i64 = 20;

/// A burst as one run logged it.
pub(super) struct Sighting {
    pub run: usize,
    pub person: Box<str>,
    pub talker: Box<str>,
    pub is_own: bool,
    pub on: CallTarget,
    pub call_type: CallType,
    pub location: Option<Box<Location>>,
    /// When it began by the run's own clock.
    at: i64,
    pub from: Moment,
    pub until_ms: i64,
    pub ending: Ending,
    /// The packets that came, if the log says.
    pub figures: Option<BurstFigures>,
    pub reported_listeners: u16,
    /// Indices in the timeline. A burst that became an emergency has two.
    pub recordings: Vec<usize>,
}

impl Sighting {
    /// How much later the timeline has this sighting's packets than their sending, if the run of
    /// `own` sent them. That includes the error of the tie between the two runs.
    pub(super) fn delay_after(&self, own: &Sighting) -> Option<i64> {
        let transit_ms = self.figures.filter(|figures| figures.packets > 0)?.transit_ms as i64;
        let start = |it: &Sighting| it.from.unix_ms - it.at;
        Some(transit_ms.clamp(-1 << 50, 1 << 50) + start(self) - start(own))
    }
}

pub(super) fn more_urgent(one: CallType, other: CallType) -> CallType {
    std::cmp::max_by_key(one, other, |call_type| match call_type {
        CallType::Normal => 0,
        CallType::Broadcast => 1,
        CallType::System => 2,
        CallType::ImminentPeril => 3,
        CallType::Emergency => 4,
    })
}

#[derive(Default)]
pub(super) struct Sightings {
    all: Vec<Sighting>,
    /// The bursts that are going on, by run and talker. The handset's own has no name.
    open: BTreeMap<(usize, Option<String>), usize>,
    /// When each run last left a call. It then forgets how many packets it had of the talker.
    left_call_at: BTreeMap<usize, i64>,
    /// When each run last ceased to hear a burst, and which.
    last_ended: BTreeMap<usize, (i64, usize)>,
}

impl Sightings {
    pub(super) fn take(&mut self, row: &Row, event: &Event, names: &Names) {
        let heard = |user: &str| (row.run, Some(names.owner(user).to_owned()));
        let own = (row.run, None);
        match event {
            Event::FloorGranted { on, call_type, location } => {
                self.begin(row, own, &acting(row), on.clone(), *call_type, *location)
            }
            Event::Talker(it) => {
                let on = it.call().unwrap_or_else(|| CallTarget::User(row.person().to_owned()));
                self.begin(row, heard(&it.user), &it.user, on, it.call_type, it.location)
            }
            Event::Listeners { hearing, .. } => {
                if let Some(own) = self.open.get(&own).map(|index| &mut self.all[*index]) {
                    own.reported_listeners = own.reported_listeners.max(hearing.listeners);
                }
            }
            Event::FloorReleased { on } => self.end_own(row, on, Ending::Released, names),
            Event::FloorRevoked { on, reason } => {
                self.end_own(row, on, Ending::Revoked(*reason), names)
            }
            Event::TalkerEnded { user, figures, reason, .. } => {
                let Some(index) = self.open.remove(&heard(user)) else { return };
                self.last_ended.insert(row.run, (row.at, index));
                let has_left = self.left_call_at.get(&row.run) == Some(&row.at);
                // A talker counts as lost only after a silence, which nobody heard.
                let silence = (*reason == TalkerEnd::Lost).then(|| Timers::default().t203);
                let silence_ms = silence.unwrap_or_default().as_millis() as i64;
                let is_released = *reason == TalkerEnd::Released && !has_left;
                let sighting = &mut self.all[index];
                sighting.until_ms = (row.unix_ms - silence_ms).max(sighting.from.unix_ms);
                sighting.ending = if is_released { Ending::Released } else { Ending::Interrupted };
                sighting.figures = (figures.packets > 0 || !has_left).then_some(*figures);
            }
            Event::CallEnded { .. }
            | Event::PrivateCallEnded { .. }
            | Event::AlertCancelled { .. }
            | Event::Affiliations { .. }
            | Event::ProfileUpdated { .. }
            | Event::SignedOut { .. } => _ = self.left_call_at.insert(row.run, row.at),
            _ => {}
        }
    }

    fn begin(
        &mut self,
        row: &Row,
        key: (usize, Option<String>),
        talker: &str,
        on: CallTarget,
        call_type: CallType,
        location: Option<Location>,
    ) {
        let location = location.map(Box::new);
        if let Some(known) = self.open.get(&key).map(|index| &mut self.all[*index]) {
            if known.on == on {
                known.call_type = more_urgent(known.call_type, call_type);
                known.location = known.location.take().or(location);
                return;
            }
            (known.until_ms, known.ending) = (row.unix_ms, Ending::Interrupted);
        }
        // A burst that becomes an emergency seems to its listeners to end, and to begin again.
        let just_ended = self.last_ended.get(&row.run).filter(|(at, _)| *at == row.at);
        if let Some(ended) = just_ended.map(|(_, index)| &mut self.all[*index])
            && *ended.talker == *talker
            && more_urgent(ended.call_type, call_type) != ended.call_type
        {
            ended.ending = Ending::Interrupted;
        }
        self.all.push(Sighting {
            run: row.run,
            person: row.person().into(),
            talker: talker.into(),
            is_own: key.1.is_none(),
            on,
            call_type,
            location,
            at: row.at,
            from: row.moment(),
            until_ms: row.unix_ms,
            ending: Ending::LogEnds,
            figures: None,
            reported_listeners: 0,
            recordings: Vec::new(),
        });
        self.open.insert(key, self.all.len() - 1);
    }

    fn end_own(&mut self, row: &Row, on: &CallTarget, ending: Ending, names: &Names) {
        let key = (row.run, None);
        let own = self.open.get(&key).map(|index| &mut self.all[*index]);
        if let Some(own) = own.filter(|own| is_same_call(&own.on, on, names)) {
            (own.until_ms, own.ending) = (row.unix_ms, ending);
            self.open.remove(&key);
        }
    }

    /// Ends each open burst with its run, and gives each recording to the burst that it is of.
    pub(super) fn finish(mut self, timeline: &Timeline, names: &Names) -> Vec<Sighting> {
        for ((run, _), index) in self.open {
            let sighting = &mut self.all[index];
            sighting.until_ms = sighting.until_ms.max(timeline.span_of(run).1);
        }
        let mut by_talker: BTreeMap<(usize, Option<&str>), Vec<usize>> = BTreeMap::new();
        for (index, it) in self.all.iter().enumerate() {
            let talker = (!it.is_own).then(|| names.owner(&it.talker));
            by_talker.entry((it.run, talker)).or_default().push(index);
        }
        let mut pairs = Vec::new();
        for (number, recording) in timeline.recordings.iter().enumerate() {
            let first = recording.first();
            let talker = (!recording.is_own()).then(|| names.owner(&first.talker));
            let theirs =
                by_talker.get(&(recording.run, talker)).filter(|_| !recording.is_catch_up());
            let theirs = theirs.map_or(&[][..], Vec::as_slice);
            let begun = theirs.partition_point(|index| self.all[*index].at <= first.at);
            // The event of a recording may be missing, and it must not then go to an earlier burst.
            let lasts = |index: &&usize| {
                recording.unix_ms <= self.all[**index].until_ms + RECORDED_EARLY_MS
                    || self.all[**index].ending == Ending::Interrupted
                        && recording.unix_ms <= self.all[**index].until_ms + 1000
            };
            let is_due = |index: &&usize| self.all[**index].at <= first.at + RECORDED_EARLY_MS;
            let its = theirs[..begun].last().filter(lasts).or(theirs.get(begun).filter(is_due));
            pairs.extend(its.map(|index| (*index, number)));
        }
        for (index, number) in pairs {
            self.all[index].recordings.reserve_exact(1);
            self.all[index].recordings.push(number);
        }
        self.all
    }
}

/// An alert's call changes its name when the casualty signs in.
pub(super) fn is_same_call(one: &CallTarget, other: &CallTarget, names: &Names) -> bool {
    match (one, other) {
        (CallTarget::Alert(one), CallTarget::Alert(other)) => {
            names.owner(one) == names.owner(other)
        }
        _ => one == other,
    }
}
