//! The channel that all radios share, and the exchange of frames and ACKs on it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use talkaround_protocol::Time;

use super::Host;
use super::coverage::{Coverage, Footprint};
use super::dcf::Dcf;
use super::ground::Ground;
use super::phy::{self, edge_snr};
use super::queue::{Frame, Queue};
use super::rate::{ACK_OCTETS, FRAMING_OCTETS, Rate, Timing};
use super::receiver::{Outcome, Receiver};
use crate::Topology;

/// Unicast takes a rate only with twice the SNR of that rate's edge, to allow for interference.
const RATE_MARGIN: f64 = 2.0;
/// Unicast falls back to the next slower rate after this many failures.
const TRIES_AT_A_RATE: u8 = 2;

/// What a radio does at a set time. At one instant, these happen in the order of the variants.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    TransmissionEnds,
    AckTimeout,
    SendAck,
    Turn,
}

#[derive(Clone, Copy)]
enum Content {
    /// The frame at the head of the sender's queue.
    Data {
        to: Option<usize>,
    },
    Ack {
        to: usize,
    },
    /// The rest of a frame whose sender has been switched off, which only interferes.
    Remnant,
}

#[derive(Clone)]
struct Transmission {
    content: Content,
    rate: Rate,
    /// The footprint is kept, so that the power that was added is taken away after any move.
    footprint: Footprint,
}

#[derive(Clone)]
struct Station<P> {
    queue: Queue<P>,
    transmission: Option<Transmission>,
    ack_timeout: Option<Time>,
    /// The radio that is owed an ACK, and the rate of its frame.
    owes_ack: Option<(usize, Rate)>,
}

/// Radios that share one 802.11 channel. It keeps its own timers, and reads no clock.
#[derive(Clone)]
pub(crate) struct Medium<P> {
    multicast: Rate,
    timing: Timing,
    coverage: Coverage,
    /// Every transmission visits many receivers, so they lie together, apart from the stations.
    receivers: Vec<Receiver>,
    dcfs: Vec<Dcf>,
    stations: Vec<Station<P>>,
    timers: BinaryHeap<Reverse<(Time, Timer, usize)>>,
}

impl<P> Medium<P> {
    /// This many radios, all in range of each other and all switched off.
    pub(crate) fn new(radios: usize, multicast: Rate) -> Medium<P> {
        let station = |_| Station {
            queue: Queue::new(),
            transmission: None,
            ack_timeout: None,
            owes_ack: None,
        };
        let (positions, sides) = (vec![[0.0; 2]; radios], vec![0; radios]);
        Medium {
            multicast,
            timing: Timing::of(multicast),
            coverage: Coverage::new(Topology::AllInRange, positions, sides, edge_snr(multicast)),
            receivers: vec![Receiver::default(); radios],
            dcfs: vec![Dcf::default(); radios],
            stations: (0..radios).map(station).collect(),
            timers: BinaryHeap::new(),
        }
    }

    /// Sets the multicast rate and who hears whom, which together fix the transmit power.
    pub(crate) fn arrange(
        &mut self,
        multicast: Rate,
        topology: Topology,
        positions: Vec<[f64; 2]>,
        sides: Vec<usize>,
    ) {
        self.multicast = multicast;
        self.timing = Timing::of(multicast);
        self.coverage = Coverage::new(topology, positions, sides, edge_snr(multicast));
    }

    /// Makes the links uneven, until the medium is arranged again.
    pub(super) fn lay_ground(&mut self, ground: Ground) {
        self.coverage.ground = ground;
    }

    /// For each radio, its chance to get a usual multicast from this one now, on a quiet channel.
    pub(super) fn chances(&mut self, now: Time, from: usize) -> Vec<f64> {
        let mut chances = vec![0.0; self.stations.len()];
        for &(to, snr) in self.coverage.footprint(now, from).iter() {
            chances[to as usize] = phy::delivery(self.multicast, snr.into());
        }
        chances
    }

    /// Keeps unicast at the slowest rate, until the medium is arranged again.
    pub(crate) fn keep_unicast_slowest(&mut self) {
        self.timing.unicast_rates = &self.timing.unicast_rates[..1];
    }

    /// Switches a radio on or off. Off, it forgets its frames and acknowledges nothing.
    pub(crate) fn set_on(&mut self, who: usize, is_on: bool) {
        self.receivers[who].is_on = is_on;
        if !is_on {
            let station = &mut self.stations[who];
            (station.queue, station.ack_timeout, station.owes_ack) = (Queue::new(), None, None);
            if let Some(transmission) = &mut station.transmission {
                transmission.content = Content::Remnant;
            }
            self.dcfs[who].stop();
        }
    }

    /// The rate of a unicast frame that has failed so many times.
    pub(crate) fn unicast_rate(&self, from: usize, to: usize, failures: u8) -> Rate {
        let snr = self.coverage.snr(from, to);
        let rates = self.timing.unicast_rates;
        let best = rates.iter().rposition(|rate| snr >= RATE_MARGIN * edge_snr(*rate));
        rates[best.unwrap_or(0).saturating_sub(usize::from(failures / TRIES_AT_A_RATE))]
    }

    /// Queues a frame at a radio that is on. No timer may be overdue at `now`.
    pub(crate) fn send(
        &mut self,
        now: Time,
        from: usize,
        frame: Frame<P>,
        host: &mut impl Host<P>,
    ) {
        let queue = &mut self.stations[from].queue;
        let was_empty = queue.head.is_none();
        queue.push(frame);
        if was_empty {
            self.contend(now, from, host);
        }
    }

    /// When [`Medium::step`] must next be called.
    pub(crate) fn next_deadline(&self) -> Option<Time> {
        self.timers.peek().map(|Reverse((at, ..))| *at)
    }

    /// Does the next thing that is due.
    pub(crate) fn step(&mut self, host: &mut impl Host<P>) {
        let Some(Reverse((now, timer, who))) = self.timers.pop() else { return };
        // A timer cannot be cancelled, so each one checks that it is still wanted.
        match timer {
            Timer::TransmissionEnds => self.end_transmission(now, who, host),
            Timer::AckTimeout => {
                if self.stations[who].ack_timeout.take_if(|at| *at == now).is_some() {
                    self.end_try(now, who, host);
                }
            }
            Timer::SendAck => {
                if let Some((to, rate)) = self.stations[who].owes_ack.take()
                    && !self.receivers[who].is_sending()
                {
                    self.transmit(now, who, Content::Ack { to }, rate.of_ack(), ACK_OCTETS, host);
                }
            }
            Timer::Turn if self.dcfs[who].turn() == Some(now) => self.send_head(now, who, host),
            Timer::Turn => {}
        }
    }

    fn set_timer(&mut self, at: Time, timer: Timer, who: usize) {
        self.timers.push(Reverse((at, timer, who)));
    }

    fn contend(&mut self, now: Time, who: usize, host: &mut impl Host<P>) {
        self.dcfs[who].contend(now, &self.timing, host.rng());
        match self.dcfs[who].turn() {
            // Computing takes no time here, so handsets often answer in the same microsecond, which
            // real ones never do. The first sends at once, and the others then find it sending.
            Some(turn) if turn == now => self.send_head(now, who, host),
            Some(turn) => self.set_timer(turn, Timer::Turn, who),
            None => {}
        }
    }

    fn send_head(&mut self, now: Time, from: usize, host: &mut impl Host<P>) {
        self.dcfs[from].stop();
        if self.receivers[from].is_sending() {
            return self.contend(now, from, host);
        }
        let Some(head) = &self.stations[from].queue.head else { return };
        let (to, octets) = (head.frame.to, head.frame.octets + FRAMING_OCTETS);
        let rate = to.map_or(self.multicast, |to| self.unicast_rate(from, to, head.failures));
        let ack = to.map_or(Duration::ZERO, |_| self.timing.until_acked(rate));
        let airtime = self.timing.mean_access() + self.timing.frame(rate, octets) + ack;
        host.on_air(from, &head.frame, head.failures, airtime);
        self.transmit(now, from, Content::Data { to }, rate, octets, host);
    }

    fn transmit(
        &mut self,
        now: Time,
        from: usize,
        content: Content,
        rate: Rate,
        octets: usize,
        host: &mut impl Host<P>,
    ) {
        self.receivers[from].set_sending(true);
        self.sense(now, from, host);
        let footprint = self.coverage.footprint(now, from);
        for &(who, power) in footprint.iter() {
            let receiver = &mut self.receivers[who as usize];
            let was_busy = receiver.is_busy();
            receiver.signal_begins(now, from, rate, f64::from(power));
            if receiver.is_busy() != was_busy {
                self.sense(now, who as usize, host);
            }
        }
        self.stations[from].transmission = Some(Transmission { content, rate, footprint });
        self.set_timer(now + self.timing.frame(rate, octets), Timer::TransmissionEnds, from);
    }

    /// Tells a radio's back-off of any change in what carrier sense finds.
    fn sense(&mut self, now: Time, who: usize, host: &mut impl Host<P>) {
        let dcf = &mut self.dcfs[who];
        match (dcf.is_channel_busy(), self.receivers[who].is_busy()) {
            (false, true) => dcf.channel_busy(now, &self.timing, host.rng()),
            (true, false) => {
                host.was_busy(who, now - dcf.channel_idle(now, &self.timing));
                if let Some(turn) = dcf.turn() {
                    self.set_timer(turn, Timer::Turn, who);
                }
            }
            _ => {}
        }
    }

    fn end_transmission(&mut self, now: Time, from: usize, host: &mut impl Host<P>) {
        let Some(transmission) = self.stations[from].transmission.take() else { return };
        let decoded = self.end_signal(now, from, &transmission, host);
        self.receivers[from].set_sending(false);
        self.sense(now, from, host);
        let Transmission { content, rate, .. } = transmission;
        match content {
            Content::Data { to: None } => {
                if let Some(head) = &self.stations[from].queue.head {
                    host.deliver(now, from, &head.frame, &decoded);
                }
                self.end_try(now, from, host);
            }
            Content::Data { to: Some(to) } => {
                if !decoded.is_empty() {
                    if let Some(head) = &mut self.stations[from].queue.head
                        && !std::mem::replace(&mut head.was_delivered, true)
                    {
                        host.deliver(now, from, &head.frame, &decoded);
                    }
                    self.stations[to].owes_ack = Some((from, rate));
                    self.set_timer(now + self.timing.sifs, Timer::SendAck, to);
                }
                let timeout = now + self.timing.until_acked(rate);
                self.stations[from].ack_timeout = Some(timeout);
                self.set_timer(timeout, Timer::AckTimeout, from);
            }
            Content::Ack { to } => {
                let station = &mut self.stations[to];
                if let (Some(head), Some(_)) = (&mut station.queue.head, station.ack_timeout) {
                    head.is_acked = !decoded.is_empty();
                }
            }
            Content::Remnant => {}
        }
    }

    /// Takes a signal off the air, and returns those of its addressees that decoded it.
    fn end_signal(
        &mut self,
        now: Time,
        from: usize,
        &Transmission { content, rate, ref footprint }: &Transmission,
        host: &mut impl Host<P>,
    ) -> Vec<usize> {
        // A radio that overhears unicast keeps quiet for its ACK (the NAV). One that gets a frame
        // wrong keeps quiet for the slowest ACK that there could be (EIFS).
        let eifs = now + self.timing.until_acked(self.timing.unicast_rates[0]);
        let nav = match content {
            Content::Data { to: Some(_) } => now + self.timing.until_acked(rate),
            _ => now,
        };
        let mut decoded = Vec::new();
        for &(who, power) in footprint.iter() {
            let (who, power) = (who as usize, f64::from(power));
            let receiver = &mut self.receivers[who];
            let was_busy = receiver.is_busy();
            let outcome = receiver.signal_ends(now, from, power, host.rng());
            let (is_on, is_busy) = (receiver.is_on, receiver.is_busy());
            match (content, outcome) {
                (Content::Ack { to }, Outcome::Decoded) if to == who => decoded.push(who),
                (Content::Data { to }, _) if to.is_some_and(|to| to != who) => {}
                (Content::Data { .. }, Outcome::Decoded) if host.passes(now, from, who) => {
                    decoded.push(who)
                }
                (
                    Content::Data { .. },
                    Outcome::Missed | Outcome::Garbled { was_disturbed: true },
                ) if is_on && power >= self.coverage.edge_snr => host.collided(),
                _ => {}
            }
            match outcome {
                Outcome::Decoded => self.dcfs[who].reserved_until = nav,
                Outcome::Garbled { .. } => self.dcfs[who].reserved_until = eifs,
                Outcome::Missed => {}
            }
            if is_busy != was_busy {
                self.sense(now, who, host);
            }
        }
        decoded
    }

    fn end_try(&mut self, now: Time, who: usize, host: &mut impl Host<P>) {
        let failures = self.stations[who].queue.end_try();
        self.dcfs[who].back_off(now, failures, &self.timing, host.rng());
        if self.stations[who].queue.head.is_some() {
            self.contend(now, who, host);
        }
    }
}
