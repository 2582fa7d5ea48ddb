//! Reception reports: listeners measure their loss and tell the talker, a few at a time.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::claim::Claimant;
use crate::api::{BurstFigures, Event, Hearing, On};
use crate::context::Context;
use crate::ids::{Ssrc, Station};
use crate::link::Scope;
use crate::link::frame::Class;
use crate::loss::LossMeter;
use crate::output::{Conditions, Reception};
use crate::table::Table;
use crate::time::{Time, ms, secs};
use crate::wire::message::Message;
use crate::wire::rtp::Rtp;

/// All listeners together send one report in this time, however many they are.
const SHARE: Duration = ms(250);
const SHORTEST_INTERVAL: Duration = ms(800);
/// A first report waits for a few packets to count.
const FIRST_DELAY: Duration = ms(300);
/// A report out of turn waits for the rest of a clump or the next gap.
const NEWS_DELAY: Duration = ms(60);
/// Loss worse by this much than any that was reported is worth a report out of turn.
const NEWS_PERCENT: u8 = 5;
const REPORT_LASTS: Duration = secs(5);
/// Assumed until a listener has reported: a first word is worth more than its airtime.
const CAUTIOUS_LOSS: f32 = 0.12;
/// A longer gap is an absence, which redundancy could not bridge.
const LONGEST_RUN: u16 = 25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Report {
    about: Ssrc,
    loss_percent: u8,
    run_tenths: u8,
    /// It rests on enough packets to lower the talker's guard.
    settled: bool,
}

#[derive(Clone, Default)]
struct Stream {
    meter: LossMeter<400>,
    /// The burst and sequence number of the newest packet.
    newest: Option<(u8, u16)>,
    /// Of that burst.
    figures: BurstFigures,
}

#[derive(Clone, Default)]
pub(crate) struct Reports {
    streams: Table<Station, Stream, 32>,
    /// The talker who is played.
    listening_to: Option<Station>,
    in_turn_at: Time,
    out_of_turn_at: Option<Time>,
    /// The worst report about that talker from anyone.
    worst_heard: Option<(Report, Time)>,
    /// Reports about this handset.
    listeners: Table<Station, (Report, Time), 512>,
    told: Hearing,
    burst_began: Time,
    /// Silence between our bursts, in which reports do not age.
    last_spoke: Time,
}

impl Reports {
    pub(super) fn count(&mut self, talker: Claimant, rtp: &Rtp, transit_ms: f64) {
        let stream = self.streams.get_or_insert_with(talker.station, Stream::default);
        let same_burst = stream.newest.filter(|(burst, _)| *burst == talker.claim.burst);
        let figures = &mut stream.figures;
        if same_burst.is_none() {
            *figures = BurstFigures::default();
        }
        figures.packets = figures.packets.saturating_add(1);
        figures.transit_ms += (transit_ms - figures.transit_ms) / f64::from(figures.packets);
        let ahead = same_burst.map_or(1, |(_, newest)| rtp.sequence.wrapping_sub(newest) as i16);
        let Ok(missing) = u16::try_from(i32::from(ahead) - 1) else {
            figures.lost = figures.lost.saturating_sub(1);
            return stream.meter.found_late();
        };
        figures.lost = figures.lost.saturating_add(missing.into());
        stream.meter.arrived_after(if missing <= LONGEST_RUN { missing } else { 0 });
        stream.newest = Some((talker.claim.burst, rtp.sequence));
    }

    pub(crate) fn figures(&self, talker: Station) -> BurstFigures {
        self.streams.get(&talker).map(|stream| stream.figures).unwrap_or_default()
    }

    fn meter(&self, talker: Station) -> LossMeter<400> {
        self.streams.get(&talker).map(|stream| stream.meter).unwrap_or_default()
    }

    /// Until a talker's own packets tell, their link is taken to be no better than the others'.
    pub(crate) fn reception(&self, cx: &Context, talker: Station) -> Reception {
        let meter = self.meter(talker);
        let (measured, least) =
            (meter.reception(), if meter.is_settled() { 0.0 } else { cx.pace.loss });
        Reception { loss: measured.loss.max(least), ..measured }
    }

    pub(super) fn hear(&mut self, cx: &Context, from: Station, report: &Report) {
        if report.about == cx.me.ssrc {
            self.listeners.insert(from, (*report, cx.now));
        } else if self.listening_to.is_some_and(|talker| talker.ssrc == report.about) {
            self.note_worst(*report, cx.now);
        }
    }

    fn note_worst(&mut self, report: Report, now: Time) {
        if report.loss_percent >= self.worst_percent(now) {
            self.worst_heard = Some((report, now));
        }
    }

    fn worst_percent(&self, now: Time) -> u8 {
        let recent = self.worst_heard.filter(|(_, at)| now - *at < REPORT_LASTS);
        recent.map_or(0, |(report, _)| report.loss_percent)
    }

    /// Reports on `talker` when it is time. `None` while nobody is played.
    pub(crate) fn listen(&mut self, cx: &mut Context, scope: Scope, talker: Option<Station>) {
        let new_talker = std::mem::replace(&mut self.listening_to, talker) != talker;
        let Some(talker) = talker else { return };
        let others = cx.peers.audience(scope).saturating_sub(1);
        if new_talker {
            (self.worst_heard, self.out_of_turn_at) = (None, None);
            self.in_turn_at = cx.within(SHARE * others) + FIRST_DELAY;
        }
        let meter = self.meter(talker);
        let Reception { loss, run } = meter.reception();
        let report = Report {
            about: talker.ssrc,
            loss_percent: (loss * 100.0).round() as u8,
            run_tenths: (run * 10.0) as u8,
            settled: meter.is_settled(),
        };
        let worst = self.worst_percent(cx.now);
        // On a clean link the talker repeats nothing, so the first loss is news too.
        let step = NEWS_PERCENT.min(worst.saturating_add(1)).max(worst / 3);
        let news = report.loss_percent >= worst.saturating_add(step);
        self.out_of_turn_at = match self.out_of_turn_at {
            None if news => Some(cx.within(SHARE * others / 4) + NEWS_DELAY),
            planned => planned.filter(|_| news),
        };
        if cx.now >= self.deadline() {
            let interval = Reports::interval(others);
            (self.in_turn_at, self.out_of_turn_at) =
                (cx.within(interval / 2) + interval * 3 / 4, None);
            self.note_worst(report, cx.now);
            cx.send(scope, Class::Control, vec![Message::Report(report)]);
        }
    }

    pub(crate) fn stop_listening(&mut self) {
        self.listening_to = None;
    }

    fn interval(others: u32) -> Duration {
        (SHARE * (others + 1)).max(SHORTEST_INTERVAL)
    }

    pub(super) fn deadline(&self) -> Time {
        let next = self.out_of_turn_at.unwrap_or(Time::NEVER).min(self.in_turn_at);
        if self.listening_to.is_some() { next } else { Time::NEVER }
    }

    pub(super) fn begin_burst(&mut self, cx: &Context) {
        let pause = cx.now - self.last_spoke;
        self.listeners.values_mut().for_each(|(_, heard)| *heard = (*heard + pause).min(cx.now));
        self.listeners.retain(|station, _| cx.peers.is_in_reach(*station));
        (self.told, self.burst_began, self.last_spoke) = (Hearing::default(), cx.now, cx.now);
    }

    pub(super) fn tell_talker(&mut self, cx: &mut Context, on: &On) {
        self.last_spoke = cx.now;
        let lasts = REPORT_LASTS.max(Reports::interval(self.listeners.values().count() as u32) * 4);
        self.listeners.retain(|_, (_, heard)| cx.now - *heard < lasts);
        let hearing = self.hearing();
        let loss_changed =
            hearing.worst_loss_percent.abs_diff(self.told.worst_loss_percent) >= NEWS_PERCENT;
        if hearing.listeners != self.told.listeners || loss_changed {
            self.told = hearing;
            cx.tell(Event::Listeners { on: on.clone(), hearing });
        }
    }

    pub(super) fn has_told_of_listeners(&self) -> bool {
        self.told.listeners > 0
    }

    /// Only reports from this burst count: the talker must not be told of listeners who have left.
    pub(super) fn hearing(&self) -> Hearing {
        let current = self.listeners.values().filter(|(_, heard)| *heard > self.burst_began);
        current.fold(Hearing::default(), |so_far, (report, _)| Hearing {
            listeners: so_far.listeners + 1,
            worst_loss_percent: so_far.worst_loss_percent.max(report.loss_percent),
        })
    }

    pub(crate) fn conditions(&self, cx: &Context) -> Conditions {
        let reports = || self.listeners.values().map(|(report, _)| report);
        let worst = reports().max_by_key(|report| report.loss_percent);
        let settled = reports().any(|report| report.settled);
        let least = if settled { 0.0 } else { cx.pace.loss.max(CAUTIOUS_LOSS) };
        let reception = Reception {
            loss: worst.map_or(0.0, |r| f32::from(r.loss_percent.min(100)) / 100.0).max(least),
            run: worst.map_or(1.0, |report| f32::from(report.run_tenths) / 10.0),
        };
        Conditions {
            reception,
            crowded: cx.pace.crowded,
            congested: cx.pace.congested,
            packet_ms: cx.profile.assignment.network.packet_ms,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::floor::claim::Stage;
    use crate::floor::{Claim, Rank};
    use crate::ids::Identity;

    #[test]
    fn loss_is_counted_across_the_wrap_of_the_sequence_number() {
        let (station, stage) = (Station::new(Identity(1), 1), Stage::Asking { place: None });
        let claim =
            Claim { call_id: 0, burst: 0, rank: Rank::default(), rested: 0, luck: 0, stage };
        let mut reports = Reports::default();
        for sequence in [65533, 65534, 1, 65535, 2] {
            let rtp = Rtp {
                marker: false,
                sequence,
                timestamp: 0,
                ssrc: station.ssrc,
                payload: Vec::new(),
            };
            reports.count(Claimant { station, claim, dispatcher: false }, &rtp, 0.0);
        }
        assert_eq!((reports.figures(station).packets, reports.figures(station).lost), (5, 1));
    }
}
