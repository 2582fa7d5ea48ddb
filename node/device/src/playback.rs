//! Keeps the last bursts in memory, to play them again, and knows which the user has missed.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use talkaround_protocol::api::{AlertStatus, CommandError, HeardBurst};
use talkaround_protocol::{DeviceId, MaydayWords, Speech, Spoken, Time};
use talkaround_voice::{RATE, Recording, samples_in};

const BURSTS_KEPT: usize = 40;
/// A burst that has had no packet for this long is over.
const OVER_AFTER: Duration = Duration::from_millis(500);
/// A user who has heard the rest of a burst does not miss less than this, in samples.
const LEAST_MISSED: i64 = RATE as i64 * 7 / 10;
/// What was missed is played with this much around it, so that it makes sense.
const CONTEXT: i64 = RATE as i64 / 2;
/// Routine speech that is older would mislead, so it is only listed.
const ROUTINE_LASTS: Duration = Duration::from_secs(20);

#[derive(Clone)]
enum Source {
    /// The talker's stream, by its RTP source.
    Live(u32),
    /// The words that travel with this handset's alert: the numbers of their parts, and of those that
    /// have been heard.
    Carried { casualty: DeviceId, parts: Vec<u16>, heard: BTreeSet<u16> },
}

#[derive(Clone)]
pub(crate) struct Burst {
    pub shown: HeardBurst,
    pub recording: Arc<Recording>,
    pub is_mayday: bool,
    source: Source,
    began: Time,
    /// When the burst is over, unless more of it comes.
    over_at: Time,
    /// The span from the first to the last sample that has not been played.
    missed: Option<Range<i64>>,
    was_partly_heard: bool,
    /// Until when what was missed is played unasked.
    urgent_until: Time,
}

impl Burst {
    fn new(now: Time, shown: HeardBurst, source: Source) -> Burst {
        Burst {
            shown,
            recording: Arc::default(),
            is_mayday: false,
            source,
            began: now,
            over_at: now,
            missed: None,
            was_partly_heard: false,
            urgent_until: Time::NEVER,
        }
    }

    fn unheard(&self) -> Option<&Range<i64>> {
        let least = if self.was_partly_heard { LEAST_MISSED } else { 1 };
        self.missed.as_ref().filter(|missed| missed.end - missed.start >= least)
    }

    fn miss(&mut self, span: Range<i64>) {
        let old = self.missed.take().unwrap_or(span.clone());
        self.missed = Some(old.start.min(span.start)..old.end.max(span.end));
    }

    /// Whether this is live speech that has these words in it.
    fn covers(&self, spoken: &Spoken) -> bool {
        let (first, last) = spoken.timestamps;
        let middle = first.wrapping_add(last.wrapping_sub(first) / 2);
        matches!(self.source, Source::Live(talker) if talker == spoken.talker)
            && self.recording.span().contains(&self.recording.place(middle))
    }

    /// What the user has missed of the burst.
    pub(crate) fn missed_part(&self) -> Arc<Recording> {
        let span = self.missed.as_ref().map_or(0..0, |it| it.start - CONTEXT..it.end + CONTEXT);
        Arc::new(self.recording.part(span))
    }

    /// The first of [`Burst::missed_part`] has been played for this long, and was then cut off.
    pub(crate) fn note_played(&mut self, played: Duration) {
        if let Some(missed) = &mut self.missed {
            missed.start += (samples_in(played) as i64 - CONTEXT).max(0);
            if missed.is_empty() {
                self.note_heard();
            }
        }
    }

    pub(crate) fn note_heard(&mut self) {
        self.missed = None;
        if let Source::Carried { parts, heard, .. } = &mut self.source {
            *heard = parts.iter().copied().collect();
        }
    }
}

/// The newest burst is first.
#[derive(Clone, Default)]
pub(crate) struct Bursts {
    all: Vec<Burst>,
    words_had: u32,
}

impl Bursts {
    /// Adds a burst, and returns its index. An unheard mayday is the last to make room.
    fn insert(&mut self, burst: Burst) -> usize {
        if self.all.len() == BURSTS_KEPT {
            let is_vital = |it: &Burst| it.shown.carried || it.is_mayday && it.unheard().is_some();
            self.all
                .remove(self.all.iter().rposition(|it| !is_vital(it)).unwrap_or(BURSTS_KEPT - 1));
        }
        let index = self.all.partition_point(|newer| newer.began > burst.began);
        self.all.insert(index, burst);
        index
    }

    /// `is_heard` says that the packet goes to a speaker that works.
    pub(crate) fn record(&mut self, now: Time, speech: &Speech, is_heard: bool) {
        let known = self.all.iter().position(|burst| burst.shown.id == speech.stream);
        let index = known.unwrap_or_else(|| {
            let heading = &speech.heading;
            let shown = HeardBurst {
                id: speech.stream,
                user: heading.user.clone(),
                alias: heading.alias.clone(),
                group: heading.group.clone(),
                alert: heading.alert.clone(),
                ..HeardBurst::default()
            };
            self.insert(Burst::new(now, shown, Source::Live(speech.talker)))
        });
        let burst = &mut self.all[index];
        Arc::make_mut(&mut burst.recording).push(speech.timestamp, &speech.payload);
        burst.is_mayday |= speech.is_mayday;
        burst.was_partly_heard |= is_heard;
        burst.over_at = now + OVER_AFTER;
        let at = burst.recording.place(speech.timestamp);
        if !is_heard {
            burst.miss(at..burst.recording.span().end);
        } else if let Some(missed) = &mut burst.missed {
            missed.end = missed.end.min(at);
        }
        burst.urgent_until = match (burst.is_mayday, burst.was_partly_heard) {
            (true, _) => Time::NEVER,
            (false, true) => Time::ZERO,
            (false, false) => now + ROUTINE_LASTS,
        };
    }

    /// Takes the words of an alert, in place of those that it had. Returns their ID.
    pub(crate) fn take_words(&mut self, now: Time, words: &MaydayWords) -> u32 {
        let MaydayWords { casualty, alert, parts, is_old } = words;
        let is_theirs = |it: &Burst| matches!(it.source, Source::Carried { casualty: old, .. } if old == *casualty && it.urgent_until == Time::NEVER);
        let (id, mut heard) =
            match self.all.iter().position(is_theirs).map(|it| self.all.remove(it)) {
                Some(Burst { shown, source: Source::Carried { heard, .. }, .. }) => {
                    (shown.id, heard)
                }
                _ => {
                    self.words_had = self.words_had.wrapping_add(1);
                    // Live streams are numbered upwards from zero.
                    (self.words_had.wrapping_neg(), BTreeSet::new())
                }
            };
        let shown = HeardBurst {
            id,
            user: alert.user.clone(),
            alias: alert.alias.clone(),
            alert: Some(alert.user.clone()),
            carried: true,
            ..HeardBurst::default()
        };
        let mut burst = Burst::new(now, shown, Source::Live(0));
        // The age is rounded up, so that the words are listed after the live burst that they are of.
        // What lies before this device's start is added when the age is shown.
        let age_s = alert.age_s.saturating_add(1);
        burst.began = now.before(Duration::from_secs(age_s.into()));
        burst.shown.age_s = age_s.saturating_sub((now - burst.began).as_secs() as u32);
        burst.is_mayday = true;
        for (index, spoken) in parts {
            let start = burst.recording.span().end;
            let recording = Arc::make_mut(&mut burst.recording);
            spoken.frames.iter().for_each(|frame| recording.append(frame));
            if *is_old || heard.contains(index) || self.all.iter().any(|live| live.covers(spoken)) {
                heard.insert(*index);
                burst.was_partly_heard = true;
            } else {
                burst.miss(start..burst.recording.span().end);
            }
        }
        let parts: Vec<_> = parts.iter().map(|(index, _)| *index).collect();
        heard.retain(|index| parts.contains(index));
        burst.source = Source::Carried { casualty: *casualty, parts, heard };
        self.insert(burst);
        id
    }

    /// The emergency of this user is over, so their maydays are no longer played unasked.
    pub(crate) fn end_emergency(&mut self, user: &str) {
        let theirs =
            self.all.iter_mut().filter(|burst| burst.is_mayday && burst.shown.user == user);
        theirs.for_each(|burst| burst.urgent_until = Time::ZERO);
    }

    /// The missed burst to play next, and from when on. Maydays come first, and then the oldest.
    pub(crate) fn next_missed(&self, now: Time) -> Option<(&Burst, Time)> {
        let missed = self.all.iter().filter(|it| it.unheard().is_some() && now < it.urgent_until);
        missed
            .max_by_key(|burst| (burst.is_mayday, now >= burst.over_at))
            .map(|it| (it, it.over_at))
    }

    /// The burst of this ID, or with `None` the last.
    pub(crate) fn find(&mut self, id: Option<u32>) -> Result<&mut Burst, CommandError> {
        let found = self.all.iter_mut().find(|burst| id.is_none_or(|id| id == burst.shown.id));
        found.ok_or(CommandError::Unfit(match id {
            Some(_) => "that burst is no longer kept",
            None => "nothing has been heard yet",
        }))
    }

    /// The ID of the words that have come with an alert.
    pub(crate) fn words_of(&self, shown: &AlertStatus) -> Option<u32> {
        let is_of_it = |it: &&Burst| {
            it.shown.carried && it.shown.user == shown.alert.user && it.urgent_until == Time::NEVER
        };
        self.all.iter().find(is_of_it).map(|burst| burst.shown.id)
    }

    /// `replaying` is the burst that is being played again.
    pub(crate) fn statuses(&self, now: Time, replaying: Option<u32>) -> Vec<HeardBurst> {
        let status = |burst: &Burst| HeardBurst {
            age_s: burst.shown.age_s.saturating_add((now - burst.began).as_secs() as u32),
            length_s: (burst.recording.length().as_secs_f32() * 10.0).round() / 10.0,
            replaying: replaying == Some(burst.shown.id),
            unheard: burst.unheard().is_some(),
            ..burst.shown.clone()
        };
        self.all.iter().map(status).collect()
    }
}
