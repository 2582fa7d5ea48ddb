//! Compares what each handset has played with what was said to it.

use std::ops::Range;
use std::time::Duration;

use talkaround_protocol::api::{CallTarget, CallType, Status};

use super::sound::duration_of;
use super::{Due, World};

/// One turn of a talker.
#[derive(Clone)]
pub(crate) struct Burst {
    talker: usize,
    pub call_type: CallType,
    /// The timestamps that went on the air.
    said: Option<Range<u32>>,
    /// The handsets with ears that were on, and were meant to play it.
    audience: Vec<usize>,
}

/// What one handset has played.
#[derive(Default)]
pub(super) struct Played {
    /// The samples that were decoded, each time with the timestamp that was then playing.
    moments: Vec<(u32, u32)>,
    /// The player's count of decoded samples, up to the last of the `moments`.
    counted: u64,
}

/// How much of the speech for one handset it has played.
#[derive(Clone, Copy, Debug)]
pub struct Hearing {
    pub played_percent: f64,
    /// The longest stretch of one burst that was not played. A pause in speech counts up to 80 ms.
    pub longest_gap: Duration,
}

impl Played {
    pub(super) fn note(&mut self, timestamp: u32, decoded: u64) {
        let new = decoded.saturating_sub(std::mem::replace(&mut self.counted, decoded));
        self.moments.push((timestamp, new as u32));
    }

    pub(super) fn restart(&mut self) {
        self.counted = 0;
    }

    /// The samples of a burst that were played, and the longest run of those that were not.
    fn of(&self, said: &Range<u32>) -> (u32, u32) {
        let within = || self.moments.iter().filter(|(timestamp, _)| said.contains(timestamp));
        let mut marks: Vec<_> = within().map(|it| it.0).chain([said.start, said.end]).collect();
        marks.sort_unstable();
        let gap = marks.windows(2).map(|two| two[1] - two[0]).max().unwrap_or(0);
        (within().map(|it| it.1).sum::<u32>().min(said.end - said.start), gap)
    }
}

fn is_meant(listener: &Status, on: &CallTarget) -> bool {
    match on {
        CallTarget::Group(name) => {
            listener.groups.iter().any(|group| group.group == *name && group.affiliated)
        }
        CallTarget::User(user) => listener.user.as_ref() == Some(user),
        CallTarget::Alert(user) => {
            listener.user.as_ref() == Some(user)
                || listener.alerts.iter().any(|shown| shown.alert.user == *user)
        }
    }
}

impl World {
    pub(super) fn note_grant(&mut self, talker: usize, on: &CallTarget, call_type: CallType) {
        if self.voices.iter().any(|voice| voice.player.is_some()) {
            let burst = self.state.bursts.len();
            self.state.bursts.push(Burst { talker, call_type, said: None, audience: Vec::new() });
            // A handset cannot be asked for its status while another's outputs are carried out.
            self.state.schedule(self.state.now, Due::Audience(burst, on.clone()));
        }
    }

    pub(super) fn find_audience(&mut self, burst: usize, on: &CallTarget) {
        for who in 0..self.size() {
            if who != self.state.bursts[burst].talker
                && self.voices[who].player.is_some()
                && self.status(who).is_some_and(|status| is_meant(&status, on))
            {
                self.state.bursts[burst].audience.push(who);
            }
        }
    }

    pub(super) fn note_sent(&mut self, talker: usize, timestamp: u32, samples: u32) {
        if let Some(burst) = self.state.bursts.iter_mut().rfind(|burst| burst.talker == talker) {
            let said = burst.said.get_or_insert(timestamp..timestamp);
            said.end = said.end.max(timestamp.saturating_add(samples));
        }
    }

    /// What a handset has played of the bursts for it that fit, if there were any.
    pub(crate) fn hearing_of(&self, who: usize, fits: impl Fn(&Burst) -> bool) -> Option<Hearing> {
        let bursts = self.state.bursts.iter().filter(|it| it.audience.contains(&who) && fits(it));
        let (mut due, mut played, mut longest) = (0.0, 0.0, 0);
        for said in bursts.filter_map(|burst| burst.said.as_ref()) {
            let (samples, gap) = self.voices[who].heard.of(said);
            due += f64::from(said.end - said.start);
            played += f64::from(samples);
            longest = gap.max(longest);
        }
        (due > 0.0).then(|| Hearing {
            played_percent: 100.0 * played / due,
            longest_gap: duration_of(longest as usize),
        })
    }

    /// What a handset with an ear has played of all that was said to it, if anything was.
    pub fn hearing(&self, who: usize) -> Option<Hearing> {
        self.hearing_of(who, |_| true)
    }
}
