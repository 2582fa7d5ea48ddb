//! Keeps the last bursts in memory, to play them again, and knows which the user has missed.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use talkaround_protocol::api::{CommandError, HeardBurst, UNKNOWN_AGE_S};
use talkaround_protocol::{MaydayWords, Speech, Spoken, Time};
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
    Carried(Parts),
}

/// The parts of the words that travel with an alert, by their numbers.
#[derive(Clone, Default)]
struct Parts {
    /// Where each lies in the recording.
    spans: Vec<(u16, Range<i64>)>,
    heard: BTreeSet<u16>,
    /// Those that are being played, each with how far into the playing it ends. More may come meanwhile.
    playing: Vec<(u16, i64)>,
}

impl Parts {
    fn missed(&self) -> Option<Range<i64>> {
        let missed = self.spans.iter().filter(|(index, _)| !self.heard.contains(index));
        missed.map(|(_, span)| span.clone()).reduce(|first, last| first.start..last.end)
    }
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
    /// When some of it last went to the speaker.
    sounded_at: Option<Time>,
    /// Where the playing of the burst last began.
    playing_from: i64,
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
            sounded_at: None,
            playing_from: 0,
            urgent_until: Time::NEVER,
        }
    }

    pub(crate) fn unheard(&self) -> Option<&Range<i64>> {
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

    /// What to play of the burst: what the user has missed, or with `is_whole` all of it.
    pub(crate) fn begin_playing(&mut self, is_whole: bool) -> Arc<Recording> {
        let whole = self.recording.span();
        let around = |missed: &Range<i64>| missed.start - CONTEXT..missed.end + CONTEXT;
        let span = self.missed.as_ref().filter(|_| !is_whole).map_or(whole.clone(), around);
        self.playing_from = span.start.max(whole.start);
        if let Source::Carried(parts) = &mut self.source {
            let played = parts
                .spans
                .iter()
                .filter(|(_, part)| span.start <= part.start && part.end <= span.end);
            parts.playing =
                played.map(|(index, part)| (*index, part.end - self.playing_from)).collect();
        }
        Arc::new(self.recording.part(span))
    }

    /// The playing has ended. It was cut off after `played`, or with `None` it was not.
    pub(crate) fn end_playing(&mut self, now: Time, played: Option<Duration>) {
        self.sounded_at = Some(now);
        let played = played.map_or(i64::MAX, |played| samples_in(played) as i64);
        match (&mut self.source, &mut self.missed) {
            (Source::Carried(parts), missed) => {
                let heard = parts.playing.drain(..).filter(|(_, end)| *end <= played);
                parts.heard.extend(heard.map(|(index, _)| index));
                *missed = parts.missed();
            }
            (Source::Live(_), Some(missed)) => {
                missed.start = missed.start.max(self.playing_from.saturating_add(played))
            }
            (Source::Live(_), None) => {}
        }
        self.missed.take_if(|missed| missed.is_empty());
    }
}

/// The newest burst is first.
#[derive(Clone, Default)]
pub(crate) struct Bursts {
    all: Vec<Burst>,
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
        burst.sounded_at = is_heard.then_some(now).or(burst.sounded_at);
        burst.over_at = now + OVER_AFTER;
        let at = burst.recording.place(speech.timestamp);
        if !is_heard {
            burst.miss(at..burst.recording.span().end);
        } else if let Some(missed) = &mut burst.missed {
            missed.end = missed.end.min(at);
        }
        burst.urgent_until = if burst.is_mayday { Time::NEVER } else { now + ROUTINE_LASTS };
    }

    /// Takes the words of an alert, in place of those that it had.
    pub(crate) fn take_words(&mut self, now: Time, words: &MaydayWords) {
        let MaydayWords { id, alert, is_old, .. } = words;
        let old = self.all.iter().position(|it| it.shown.id == *id).map(|it| self.all.remove(it));
        let sounded_at = old.as_ref().and_then(|old| old.sounded_at);
        let mut parts = match old {
            Some(Burst { source: Source::Carried(parts), .. }) => {
                Parts { spans: Vec::new(), ..parts }
            }
            _ => Parts::default(),
        };
        let mut recording = Recording::default();
        parts.heard.retain(|heard| words.parts.iter().any(|(index, _)| index == heard));
        for (index, spoken) in &words.parts {
            let start = recording.span().end;
            spoken.frames.iter().for_each(|frame| recording.append(frame));
            parts.spans.push((*index, start..recording.span().end));
            if self.all.iter().any(|live| live.covers(spoken)) {
                parts.heard.insert(*index);
            }
        }
        // The age is rounded up, so that the words are listed after the live burst that they are of.
        let age_s = alert.age_s.saturating_add(1);
        let began = if age_s == UNKNOWN_AGE_S {
            now
        } else {
            now.before(Duration::from_secs(age_s.into()))
        };
        let shown = HeardBurst {
            id: *id,
            user: alert.user.clone(),
            alias: alert.alias.clone(),
            alert: Some(alert.user.clone()),
            carried: true,
            // This is the part of the age that lies before the clock's start.
            age_s: age_s.saturating_sub((now - began).as_secs() as u32),
            ..HeardBurst::default()
        };
        self.insert(Burst {
            recording: Arc::new(recording),
            is_mayday: true,
            began,
            sounded_at,
            missed: parts.missed(),
            was_partly_heard: !parts.heard.is_empty(),
            urgent_until: if *is_old { Time::ZERO } else { Time::NEVER },
            ..Burst::new(now, shown, Source::Carried(parts))
        });
    }

    /// The speaker turns out to have been gone since then, so whatever it was sent is missed.
    pub(crate) fn miss_since(&mut self, since: Time) {
        for burst in self.all.iter_mut().filter(|it| it.sounded_at.is_some_and(|at| at >= since)) {
            if let Source::Carried(parts) = &mut burst.source {
                parts.heard.clear();
            }
            burst.was_partly_heard = false;
            burst.miss(burst.recording.span());
        }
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
