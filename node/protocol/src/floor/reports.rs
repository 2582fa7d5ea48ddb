//! Receiver reports, as in RTCP. Listeners measure their loss, and take turns to tell the talker.

use std::collections::BTreeSet;
use std::time::Duration;

use super::arbitration::Contender;
use crate::api::{BurstFigures, CallTarget, Event, ListenerStats};
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::DeviceId;
use crate::base::ids::NodeId;
use crate::base::ids::UserId;
use crate::base::loss::{LossMeter, Reception};
use crate::base::time::{Time, ms, secs};
use crate::env::effects::{Delivery, Effects};
use crate::env::output::Conditions;
use crate::mesh::view::View;
use crate::wire::ext::floor::{ReceiverReport, Urgency};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Incoming;
use crate::wire::message::Message;
use crate::wire::rtp::Rtp;

/// All listeners together send about one report in this time, however many they are.
const SHARE: Duration = ms(250);
/// On an overloaded channel, listeners report as if they were this many times as many.
const RARER_IF_OVERLOADED: u32 = 3;
const SHORTEST_INTERVAL: Duration = ms(800);
/// A listener's first report waits this long, so that it has a few packets to count.
const FIRST_DELAY: Duration = ms(300);
/// An early report waits this long, so that it counts the whole of a run of losses.
const NEWS_DELAY: Duration = ms(60);
/// A listener reports early if its loss is this much worse than any that has been reported.
const NEWS_PERCENT: u8 = 5;
const REPORT_LASTS: Duration = secs(5);
/// The talker assumes this loss until a listener has reported, because a first word is worth more
/// than its airtime.
const CAUTIOUS_LOSS: f32 = 0.12;
/// Listeners have this long from the start of a burst to measure the link.
const MEASURING: Duration = secs(2);
const CAUTIOUS_RUN: f32 = 4.0;
/// A longer run of lost packets is not counted, because no redundancy could bridge it.
const LONGEST_RUN: u16 = 25;

#[derive(Clone, Debug, Default)]
struct Stream {
    meter: LossMeter<400>,
    /// The burst and sequence number of the newest packet.
    newest: Option<(u8, u16)>,
    /// The figures of the newest packet's burst.
    figures: BurstFigures,
}

/// A handset's last report about this one's talk.
#[derive(Clone, Debug)]
struct Listener {
    user: UserId,
    report: ReceiverReport,
    heard: Time,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ReceiverReports {
    streams: BoundedMap<NodeId, Stream, 32>,
    /// The talker who is being played.
    listening_to: Option<NodeId>,
    in_turn_at: Time,
    out_of_turn_at: Option<Time>,
    /// The worst report from any listener about the talker who is being played.
    worst_heard: Option<(ReceiverReport, Time)>,
    /// The listeners' reports about this handset's talk.
    listeners: BoundedMap<NodeId, Listener, 512>,
    /// A report has come since the listeners were last counted.
    has_news: bool,
    last_emitted: ListenerStats,
    burst_began: Time,
    /// When we last talked. Reports do not age in the silence between our bursts.
    last_spoke: Time,
}

fn rarity(view: View<'_>) -> u32 {
    if view.link.overloaded { RARER_IF_OVERLOADED } else { 1 }
}

/// Allows for the loss that presence has seen on a link. Hellos are too far apart to show whether
/// that comes in fades, so it is taken to, unless the channel has no room for their redundancy.
fn with_presence(reception: Reception, seen_loss: f32, view: View<'_>) -> Reception {
    let may_fade = seen_loss > 0.0 && !view.link.congested;
    Reception {
        loss: reception.loss.max(seen_loss),
        run: if may_fade { reception.run.max(CAUTIOUS_RUN) } else { reception.run },
    }
}

impl ReceiverReports {
    pub(super) fn count(&mut self, talker: Contender, rtp: &Rtp, transit_ms: f64) {
        let stream = self.streams.get_or_insert_with(talker.node, Stream::default);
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

    pub(crate) fn figures(&self, talker: NodeId) -> BurstFigures {
        self.streams.get(&talker).map(|stream| stream.figures).unwrap_or_default()
    }

    fn meter(&self, talker: NodeId) -> LossMeter<400> {
        self.streams.get(&talker).map(|stream| stream.meter).unwrap_or_default()
    }

    /// Whether speech has measured a talker's link well enough to overrule presence.
    fn is_settled(&self, view: View<'_>, talker: NodeId) -> bool {
        let meter = self.meter(talker);
        meter.is_settled() && (meter.knows_runs() || view.peers.expected_loss(talker) == 0.0)
    }

    /// How a talker's packets arrive, or are expected to while too few have been counted.
    pub(crate) fn reception(&self, view: View<'_>, talker: NodeId) -> Reception {
        let measured = self.meter(talker).reception();
        if self.is_settled(view, talker) {
            return measured;
        }
        let on_the_way = if view.link.is_meshed { view.link.loss } else { 0.0 };
        with_presence(
            Reception { loss: measured.loss.max(on_the_way), ..measured },
            view.peers.expected_loss(talker),
            view,
        )
    }

    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        frame: &Incoming,
        report: &ReceiverReport,
    ) {
        if report.about == view.local.node.ssrc {
            // The user's own other handset is nobody who hears them.
            let is_heard = report.is_heard && frame.sender.user != view.local.member.user;
            self.has_news = true;
            let report = ReceiverReport { is_heard, ..*report };
            self.listeners.insert(
                frame.node,
                Listener { user: frame.sender.user.id, report, heard: view.now },
            );
        } else if self.listening_to.is_some_and(|talker| talker.ssrc == report.about) {
            self.record_worst(*report, view.now);
        }
    }

    fn record_worst(&mut self, report: ReceiverReport, now: Time) {
        if report.loss_percent >= self.worst_percent(now) {
            self.worst_heard = Some((report, now));
        }
    }

    fn worst_percent(&self, now: Time) -> u8 {
        let recent = self.worst_heard.filter(|(_, at)| now - *at < REPORT_LASTS);
        recent.map_or(0, |(report, _)| report.loss_percent)
    }

    /// Sends a report about `talker` if one is due. `talker` is `None` while nobody is played, and
    /// `audience` handsets take turns.
    pub(crate) fn listen(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        (scope, audience): (Scope, u32),
        talker: Option<NodeId>,
    ) {
        let new_talker = std::mem::replace(&mut self.listening_to, talker) != talker;
        let Some(talker) = talker else { return };
        let others = audience.saturating_sub(1) * rarity(view);
        if new_talker {
            self.worst_heard = None;
            self.out_of_turn_at = None;
            self.in_turn_at = fx.random_time_within(view.now, SHARE * others) + FIRST_DELAY;
        }
        let meter = self.meter(talker);
        let Reception { loss, run } = meter.reception();
        let report = ReceiverReport {
            about: talker.ssrc,
            loss_percent: (loss * 100.0).round() as u8,
            run_tenths: (run * 10.0) as u8,
            settled: self.is_settled(view, talker),
            is_heard: view.local.is_listener(),
        };
        let worst = self.worst_percent(view.now);
        // On a clean link the talker sends no redundancy, so even the first loss is reported early.
        let step = NEWS_PERCENT.min(worst.saturating_add(1)).max(worst / 3);
        let news = report.loss_percent >= worst.saturating_add(step);
        if !news {
            self.out_of_turn_at = None;
        } else if self.out_of_turn_at.is_none() {
            self.out_of_turn_at =
                Some(fx.random_time_within(view.now, SHARE * others / 4) + NEWS_DELAY);
        }
        if view.now >= self.next_deadline() {
            // Where there is room, the talker awaits a settled report to shorten its packets.
            let is_awaited = !report.settled && !view.link.is_meshed && !view.link.congested;
            let interval =
                if is_awaited { SHARE * (others + 1) } else { ReceiverReports::interval(others) };
            self.in_turn_at = fx.random_time_within(view.now, interval / 2) + interval * 3 / 4;
            self.out_of_turn_at = None;
            self.record_worst(report, view.now);
            let delivery = Delivery::Reply(report.about.short());
            fx.send_by(
                delivery,
                scope,
                TrafficClass::Control,
                vec![Message::ReceiverReport(report)],
            );
        }
    }

    pub(crate) fn stop_listening(&mut self) {
        self.listening_to = None;
    }

    fn interval(others: u32) -> Duration {
        (SHARE * (others + 1)).max(SHORTEST_INTERVAL)
    }

    pub(super) fn next_deadline(&self) -> Time {
        let next = self.out_of_turn_at.unwrap_or(Time::NEVER).min(self.in_turn_at);
        if self.listening_to.is_some() { next } else { Time::NEVER }
    }

    pub(super) fn begin_burst(&mut self, view: View<'_>) {
        let pause = view.now - self.last_spoke;
        for Listener { heard, .. } in self.listeners.values_mut() {
            *heard = (*heard + pause).min(view.now);
        }
        self.listeners.retain(|node, _| view.peers.is_in_reach(*node));
        self.last_emitted = ListenerStats::default();
        self.burst_began = view.now;
        self.last_spoke = view.now;
    }

    pub(super) fn emit_listeners(&mut self, view: View<'_>, fx: &mut Effects, on: &CallTarget) {
        self.last_spoke = view.now;
        let lasts = REPORT_LASTS.max(
            ReceiverReports::interval(self.listeners.values().count() as u32 * rarity(view)) * 4,
        );
        let before = self.listeners.values().count();
        self.listeners.retain(|_, listener| view.now - listener.heard < lasts);
        if !std::mem::take(&mut self.has_news) && self.listeners.values().count() == before {
            return;
        }
        let hearing = self.hearing();
        let loss_changed =
            hearing.worst_loss_percent.abs_diff(self.last_emitted.worst_loss_percent)
                >= NEWS_PERCENT;
        if hearing.listeners != self.last_emitted.listeners || loss_changed {
            self.last_emitted = hearing;
            fx.emit(Event::Listeners { on: on.clone(), hearing });
        }
    }

    /// Whether a pause is worth sending in full, so that listeners measure the link before the first
    /// word. The packets then have their final length by the time that a change would be heard.
    pub(super) fn is_measuring(&self, view: View<'_>) -> bool {
        !view.link.crowded && !self.is_any_settled() && view.now - self.burst_began < MEASURING
    }

    fn is_any_settled(&self) -> bool {
        self.listeners.values().any(|listener| listener.report.settled)
    }

    pub(super) fn has_listeners(&self) -> bool {
        self.last_emitted.listeners > 0
    }

    fn is_current(&self, Listener { report, heard, .. }: &Listener) -> bool {
        report.is_heard && *heard > self.burst_began
    }

    /// Whether the user of this handset hears the burst.
    pub(crate) fn is_heard_by(&self, device: DeviceId) -> bool {
        self.listeners
            .iter()
            .any(|(node, listener)| node.device == device && self.is_current(listener))
    }

    /// Sums up the reports from this burst. Earlier ones are left out, because their senders may
    /// have gone.
    pub(super) fn hearing(&self) -> ListenerStats {
        let current = || self.listeners.values().filter(|listener| self.is_current(listener));
        // A user with two handsets, or one that has restarted, is one listener.
        let users: BTreeSet<_> = current().map(|listener| listener.user).collect();
        let worst_loss = current().map(|listener| listener.report.loss_percent).max();
        ListenerStats { listeners: users.len() as u16, worst_loss_percent: worst_loss.unwrap_or(0) }
    }

    pub(crate) fn conditions(&self, view: View<'_>, urgency: Urgency) -> Conditions {
        let reports = || self.listeners.values().map(|listener| &listener.report);
        let worst = reports().max_by_key(|report| report.loss_percent);

        let mut reception = Reception {
            loss: worst.map_or(0.0, |report| f32::from(report.loss_percent.min(100)) / 100.0),
            run: worst.map_or(1.0, |report| f32::from(report.run_tenths) / 10.0),
        };
        if !self.is_any_settled() {
            reception.loss = reception.loss.max(view.link.loss).max(CAUTIOUS_LOSS);
            reception = with_presence(reception, view.link.worst_loss, view);
        }
        Conditions {
            reception,
            crowded: view.link.crowded,
            congested: view.link.congested,
            // An emergency takes what it needs, and the ordinary calls share the rest.
            payload_octets: view.link.overloaded.then_some(if urgency == Urgency::Normal {
                view.link.payload_octets
            } else {
                u16::MAX
            }),
            packet_ms: view.local.profile.config.network.packet_ms,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::ids::DeviceId;
    use crate::wire::ext::floor::{ClaimState, EffectivePriority, FloorClaim};

    #[test]
    fn loss_is_counted_across_the_wrap_of_the_sequence_number() {
        let node = NodeId::new(DeviceId(1), 1);
        let state = ClaimState::Requesting { place: None };
        let claim = FloorClaim {
            call_id: 0,
            burst: 0,
            rank: EffectivePriority::default(),
            bursts_waited: 0,
            tie_break: 0,
            state,
        };
        let mut reports = ReceiverReports::default();
        for sequence in [65533, 65534, 1, 65535, 2] {
            let rtp =
                Rtp { marker: false, sequence, timestamp: 0, ssrc: node.ssrc, payload: Vec::new() };
            reports.count(Contender { node, claim, dispatcher: false }, &rtp, 0.0);
        }
        assert_eq!((reports.figures(node).packets, reports.figures(node).lost), (5, 1));
    }
}
