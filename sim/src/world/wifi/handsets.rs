//! Joins a world's handsets to the 802.11 medium.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rand_chacha::ChaCha8Rng;
use talkaround_device::Input;
use talkaround_protocol::{Datagram, Origin, Time, TrafficClass, Transmit, airtime};

use super::ground::Ground;
use super::{Frame, Host, Medium, Rate};
use crate::world::RADIO;
use crate::world::{Due, RadioModel, State, World};

/// The made-up address of the first handset. The others follow it.
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const PORT: u16 = 4700;

/// A handset's frame, as the medium carries it.
#[derive(Clone)]
pub(in crate::world) struct Packet {
    datagram: Arc<Datagram>,
    is_speech: bool,
    is_relayed: bool,
}

/// The last frame that a handset queued and the last that it sent, by which copies are known.
#[derive(Clone, Default)]
pub(in crate::world) struct LastFrames {
    /// The flag says that the frame was unicast.
    queued: Option<(Arc<Datagram>, bool)>,
    sent: Option<Arc<Datagram>>,
}

fn address_of(who: usize) -> SocketAddr {
    (Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + who as u32), PORT).into()
}

/// The handset at an address. Any other address gives an index that no radio answers to.
fn handset_at(address: SocketAddr) -> usize {
    match address {
        SocketAddr::V4(address) if address.port() == PORT => {
            address.ip().to_bits().wrapping_sub(FIRST_ADDRESS.to_bits()) as usize
        }
        _ => usize::MAX,
    }
}

impl State {
    /// Lends out the medium, if there is one, with the rest of the state as its host.
    pub(in crate::world) fn with_medium(
        &mut self,
        call: impl FnOnce(&mut Medium<Packet>, &mut State),
    ) {
        if let Some(mut medium) = self.medium.take() {
            call(&mut medium, self);
            self.medium = Some(medium);
        }
    }

    fn multicast_rate(&self) -> Rate {
        Rate::at_most(self.air.kbit_s.unwrap_or(0))
    }

    /// Tells the medium the rate, and who is where.
    pub(in crate::world) fn arrange_medium(&mut self) {
        self.with_medium(|medium, state| {
            let positions = state.nodes.iter().map(|node| node.position).collect();
            let (topology, sides) = (state.topology.clone(), state.sides.clone());
            medium.arrange(state.multicast_rate(), topology, positions, sides);
            medium.lay_ground(Ground::new(state.air.unevenness, state.seed));
        });
    }
}

impl World {
    /// Makes or drops the medium, if the model has changed. Frames that wait in it are lost.
    pub(in crate::world) fn apply_radio_model(&mut self) {
        let state = &mut self.state;
        let is_wifi = state.air.model == RadioModel::Wifi;
        let has_changed = is_wifi != state.medium.is_some();
        if has_changed {
            state.medium =
                is_wifi.then(|| Box::new(Medium::new(state.nodes.len(), state.multicast_rate())));
        }
        state.arrange_medium();
        if has_changed {
            (0..self.size()).for_each(|who| self.connect_radio(who));
        }
    }

    /// For each sender and receiver, the chance that a usual multicast arrives now on a quiet channel.
    pub(crate) fn chances_of_links(&mut self) -> Vec<Vec<f64>> {
        let mut links = Vec::new();
        self.state.with_medium(|medium, state| {
            links.extend((0..state.nodes.len()).map(|from| medium.chances(state.now, from)));
            links.iter_mut().flatten().for_each(|chance| *chance *= 1.0 - state.air.loss);
        });
        links
    }

    /// Makes a radio follow its handset's power, and tells the handset whether it has unicast.
    pub(in crate::world) fn connect_radio(&mut self, who: usize) {
        let is_on = self.is_on(who);
        self.state.with_medium(|medium, _| medium.set_on(who, is_on));
        let port = self.state.medium.is_some().then_some(PORT);
        self.input(who, Input::UnicastPort { link: RADIO, port });
    }

    pub(in crate::world) fn transmit_by_wifi(&mut self, from: usize, frame: Transmit) {
        let is_relayed = frame.is_relayed();
        let Transmit { class, bytes, to, .. } = frame;
        let octets = bytes.len();
        let last = &mut self.state.nodes[from].last_frames.queued;
        let datagram = match last.take() {
            Some((datagram, was_unicast))
                if (was_unicast || to.is_some()) && datagram.bytes() == bytes =>
            {
                datagram
            }
            _ => Arc::new(Datagram::new(bytes)),
        };
        *last = Some((datagram.clone(), to.is_some()));
        let frame = Frame {
            to: to.map(handset_at),
            octets,
            is_precious: class == TrafficClass::Alert,
            payload: Packet { datagram, is_speech: class == TrafficClass::Speech, is_relayed },
        };
        self.state.with_medium(|medium, state| medium.send(state.now, from, frame, state));
    }

    pub(in crate::world) fn arrive_by_wifi(
        &mut self,
        from: usize,
        is_unicast: bool,
        datagram: &Datagram,
        receivers: &[usize],
    ) {
        for &to in receivers {
            let Some(medium) = &self.state.medium else { return };
            let unicast_kbit_s = Some(medium.unicast_rate(to, from, 0).kbit_s());
            let origin = Origin { address: address_of(from), is_unicast, unicast_kbit_s };
            self.with_device(to, |device, now| {
                device.handle_frame(now, RADIO, datagram, Some(origin))
            });
        }
    }
}

impl Host<Packet> for State {
    fn rng(&mut self) -> &mut ChaCha8Rng {
        &mut self.rng
    }

    fn on_air(&mut self, from: usize, frame: &Frame<Packet>, failures: u8, real: Duration) {
        let traffic = &mut self.traffic;
        for (total, kbit_s) in traffic.airtime.iter_mut().zip([1000, 6000]) {
            *total += if frame.to.is_some() { real } else { airtime(frame.octets, kbit_s) };
        }
        if failures > 0 {
            traffic.retries += 1;
            return;
        }
        traffic.frames += 1;
        let Packet { datagram, is_speech, is_relayed } = &frame.payload;
        let node = &mut self.nodes[from];
        let previous = node.last_frames.sent.replace(datagram.clone());
        let is_copy = previous.is_some_and(|previous| Arc::ptr_eq(&previous, datagram));
        match (is_speech, is_relayed, is_copy) {
            (false, ..) => {}
            (true, true, _) => {
                traffic.speech_relayed += 1;
                node.speech_relayed += u64::from(!is_copy);
            }
            (true, false, true) => traffic.speech_copies += 1,
            (true, false, false) => traffic.speech_sent += 1,
        }
        if let Some(tape) = &mut self.tape {
            tape.push(datagram.bytes().to_vec());
        }
    }

    fn passes(&mut self, now: Time, from: usize, to: usize) -> bool {
        self.loss_model.passes(&self.air, (from, to), now, &mut self.rng)
    }

    fn deliver(&mut self, now: Time, from: usize, frame: &Frame<Packet>, receivers: &[usize]) {
        let is_unicast = frame.to.is_some();
        if self.air.drops_multicast && !is_unicast {
            return;
        }
        let mut arrivals = Vec::with_capacity(receivers.len());
        for &to in receivers {
            for _ in 0..self.air.draw_copies(&mut self.rng) {
                let at = self.loss_model.delayed(&self.air, (from, to), now, &mut self.rng);
                arrivals.push((at, to));
            }
        }
        arrivals.sort();
        for together in arrivals.chunk_by(|a, b| a.0 == b.0) {
            let datagram = frame.payload.datagram.clone();
            let receivers = together.iter().map(|(_, to)| *to).collect();
            self.schedule(
                together[0].0,
                Due::WifiArrival { from, is_unicast, datagram, receivers },
            );
        }
    }

    fn collided(&mut self) {
        self.traffic.collisions += 1;
    }

    fn was_busy(&mut self, who: usize, span: Duration) {
        self.nodes[who].busy += span;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Air, ms, secs};

    /// Three radios whose handsets stay off, so that only a test's frames are on the air.
    fn world(air: Air) -> World {
        let fleet = format!("organization = 'Test'\n{}", crate::scenario::crowd(3, 1));
        let mut world = World::of_fleet(&fleet, 1).unwrap();
        // The long delay keeps the arrivals in the agenda, where a test can read them.
        world.set_air(Air { model: RadioModel::Wifi, kbit_s: Some(6000), delay: secs(60), ..air });
        world.state.with_medium(|medium, _| (0..3).for_each(|who| medium.set_on(who, true)));
        world
    }

    /// The first handset sends 300 octets of speech that has made so many hops.
    fn speak(world: &mut World, number: u8, hops: u8, to: Option<SocketAddr>) {
        let mut bytes = vec![number; 300];
        bytes[1] = hops;
        world.transmit(0, Transmit { link: RADIO, class: TrafficClass::Speech, bytes, to });
        world.run_for(ms(100));
    }

    fn arrivals(world: &World) -> Vec<(bool, Vec<usize>)> {
        let arrival = |due: &Due| match due {
            Due::WifiArrival { is_unicast, receivers, .. } => {
                Some((*is_unicast, receivers.clone()))
            }
            _ => None,
        };
        world.state.agenda.values().filter_map(arrival).collect()
    }

    #[test]
    fn a_network_that_drops_multicast_carries_unicast_to_a_known_address() {
        let mut world = world(Air { drops_multicast: true, ..Air::default() });
        speak(&mut world, 1, 0, None);
        speak(&mut world, 2, 0, Some(address_of(2)));
        for nobody in ["10.0.0.2:9", "10.0.0.4:4700", "10.0.0.0:4700", "[::1]:4700"] {
            speak(&mut world, 3, 0, Some(nobody.parse().unwrap()));
        }
        assert_eq!(arrivals(&world), [(true, vec![2])]);
        assert_eq!(world.traffic().retries, 4 * 6);
    }

    #[test]
    fn unicast_copies_are_counted_apart_from_frames_and_from_retries() {
        let mut world = world(Air::lossy(0.3));
        for (number, to) in (0..20).flat_map(|number| [(number, 1), (number, 2)]) {
            speak(&mut world, number, u8::from(number >= 15), Some(address_of(to)));
        }
        let traffic = world.traffic();
        assert_eq!(
            (traffic.speech_sent, traffic.speech_copies, traffic.speech_relayed),
            (15, 15, 10)
        );
        assert_eq!((traffic.frames, world.node(0).speech_relayed), (40, 5));
        assert!(traffic.retries > 5 && arrivals(&world).len() == 40, "{traffic:?}");
        // A try takes 0.3 ms at 24 Mbit/s, where multicast at 1 Mbit/s would take 3.5 ms.
        let a_try = traffic.airtime[0] / (traffic.frames + traffic.retries) as u32;
        assert!((289..320).contains(&a_try.as_micros()), "{a_try:?}");
    }
}
