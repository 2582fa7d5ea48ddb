//! Puts frames on the air: at once, or in turn on a shared channel.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use talkaround_protocol::{Datagram, Time, TrafficClass, Transmit, airtime};

use super::{Due, World};

pub(super) const SEND_QUEUE: usize = 64;
/// A random wait of up to this decides who goes first when the channel falls free. The mean
/// back-off is counted in the airtime.
const CONTENTION: Duration = Duration::from_micros(20);

/// One handset's radio.
#[derive(Clone, Default)]
pub(super) struct Radio {
    queue: VecDeque<Transmit>,
    trying: bool,
    /// The radio hears or makes a transmission until this time.
    busy_until: Time,
    /// The one transmitter that the radio has heard in the present busy time, if there was no
    /// other.
    receiving: Option<usize>,
}

/// What has gone on the air.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    /// Every frame, with each unicast copy but without retries.
    pub frames: u64,
    /// The frames of speech that talkers sent, each counted once.
    pub speech_sent: u64,
    /// The further copies of those frames, which talkers sent to other neighbours by unicast.
    pub speech_copies: u64,
    /// The frames of speech that relays sent, with each unicast copy.
    pub speech_relayed: u64,
    /// The tries at unicast frames after the first.
    pub retries: u64,
    /// The airtime of all transmitters together, with multicast at 1 and at 6 Mbit/s. In both, each
    /// try at unicast counts at its real rate, with its ACK.
    pub airtime: [Duration; 2],
    /// How often a handset in range lost a frame for it because of another transmission.
    pub collisions: u64,
}

impl Traffic {
    /// The transmissions of speech by talkers and relays, without retries.
    pub fn speech_transmissions(&self) -> u64 {
        self.speech_sent + self.speech_copies + self.speech_relayed
    }
}

impl World {
    pub(super) fn transmit(&mut self, from: usize, frame: Transmit) {
        if self.state.medium.is_some() {
            return self.transmit_by_wifi(from, frame);
        }
        if self.state.air.kbit_s.is_none() {
            self.count(from, &frame);
            return self.deliver(from, frame.bytes, |_, _| true);
        }
        let radio = &mut self.state.nodes[from].radio;
        if radio.queue.len() == SEND_QUEUE {
            let victim =
                radio.queue.iter().position(|waiting| waiting.class != TrafficClass::Alert);
            radio.queue.remove(victim.unwrap_or(0));
        }
        radio.queue.push_back(frame);
        if !std::mem::replace(&mut radio.trying, true) {
            self.try_channel(from);
        }
    }

    fn count(&mut self, from: usize, frame: &Transmit) {
        let state = &mut self.state;
        let traffic = &mut state.traffic;
        traffic.frames += 1;
        if frame.class == TrafficClass::Speech {
            *(if frame.is_relayed() {
                &mut traffic.speech_relayed
            } else {
                &mut traffic.speech_sent
            }) += 1;
            state.nodes[from].speech_relayed += u64::from(frame.is_relayed());
        }
        traffic.airtime[0] += airtime(frame.bytes.len(), 1000);
        traffic.airtime[1] += airtime(frame.bytes.len(), 6000);
        let on_air = airtime(frame.bytes.len(), state.air.kbit_s.unwrap_or(1000));
        for near in state.receivers[from].iter().chain([&from]) {
            state.nodes[*near].busy += on_air;
        }
        if let Some(tape) = &mut state.tape {
            tape.push(frame.bytes.clone());
        }
    }

    pub(super) fn try_channel(&mut self, from: usize) {
        let state = &mut self.state;
        let radio = &mut state.nodes[from].radio;
        if radio.busy_until > state.now {
            let at = radio.busy_until
                + CONTENTION.mul_f64(state.rng.random())
                + Duration::from_micros(1);
            return state.schedule(at, Due::TryChannel(from));
        }
        let Some(frame) = radio.queue.pop_front() else { return radio.trying = false };
        let end = state.now
            + state.air.kbit_s.map_or(Duration::ZERO, |kbit_s| airtime(frame.bytes.len(), kbit_s));
        radio.busy_until = end;
        radio.receiving = None;
        for &near in &state.receivers[from] {
            let radio = &mut state.nodes[near].radio;
            radio.receiving = (radio.busy_until < state.now).then_some(from);
            radio.busy_until = radio.busy_until.max(end);
        }
        self.count(from, &frame);
        self.state.schedule(end, Due::Transmitted(from, frame.bytes));
    }

    pub(super) fn transmitted(&mut self, from: usize, bytes: Vec<u8>) {
        self.deliver(from, bytes, |radio, traffic| {
            traffic.collisions += u64::from(radio.receiving != Some(from));
            radio.receiving == Some(from)
        });
        let at =
            self.state.now + CONTENTION.mul_f64(self.state.rng.random()) + Duration::from_micros(1);
        self.state.schedule(at, Due::TryChannel(from));
    }

    fn deliver(
        &mut self,
        from: usize,
        bytes: Vec<u8>,
        mut is_whole: impl FnMut(&Radio, &mut Traffic) -> bool,
    ) {
        let state = &mut self.state;
        let mut arrivals = Vec::new();
        for &to in &state.receivers[from] {
            if state.nodes[to].device.is_some()
                && is_whole(&state.nodes[to].radio, &mut state.traffic)
            {
                for _ in 0..state.air.draw_copies(&mut state.rng) {
                    arrivals.extend(
                        state
                            .loss_model
                            .arrival(&state.air, (from, to), state.now, &mut state.rng)
                            .map(|at| (at, to)),
                    );
                }
            }
        }
        arrivals.sort();
        let datagram = Arc::new(Datagram::new(bytes));
        for together in arrivals.chunk_by(|a, b| a.0 == b.0) {
            state.schedule(
                together[0].0,
                Due::Arrival(datagram.clone(), together.iter().map(|(_, to)| *to).collect()),
            );
        }
    }
}
