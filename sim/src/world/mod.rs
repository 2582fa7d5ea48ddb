//! Handsets on an imperfect medium, in virtual time.

mod air;
mod channel;
mod double_talk;
mod hearing;
mod node;
mod parts;
mod people;
mod sound;
mod stall;
mod topology;
pub(crate) mod wifi;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use talkaround_config::Source;
use talkaround_device::{ClientId, Input, Purpose, Request};
use talkaround_protocol::api::{CallTarget, Command, Event};
use talkaround_protocol::{Datagram, LinkId, Setup, Time};
use talkaround_provisioning::{Fleet, InMemoryAuthority, rehearse};
use talkaround_store::Error;

use self::air::LossModel;
pub use self::air::{Air, Fades, RadioModel};
pub use self::channel::Traffic;
use self::hearing::Burst;
pub use self::hearing::Hearing;
pub use self::node::{Audited, Node};
pub(crate) use self::sound::Said;
pub use self::sound::Voice;
pub use self::topology::Topology;
pub(crate) use self::topology::{both_ways, distances};
pub use self::wifi::Unevenness;
use self::wifi::{Medium, Packet};
use crate::check::Checker;

/// The one sidelink of a simulated handset.
const RADIO: LinkId = LinkId::Radio(0);
/// The true time of day at time zero: midnight UTC, 1 January 2030.
pub const EPOCH_S: i64 = 1_893_456_000;
/// Position zero, in degrees north and east.
const ORIGIN: [f64; 2] = [47.0, 8.0];
const METRES_A_DEGREE: f64 = 111_195.0;
/// With more handsets than this, events of presence and location, tracks and the bursts to play
/// again are not kept, because there are too many.
const CROWD: usize = 32;

/// An event, with the handset that emitted it and when.
#[derive(Clone, Debug)]
pub struct Record {
    pub at: Time,
    pub who: usize,
    pub event: Event,
}

#[derive(Clone)]
enum Due {
    Wake(usize),
    Arrival(Arc<Datagram>, Vec<usize>),
    WifiArrival {
        from: usize,
        is_unicast: bool,
        datagram: Arc<Datagram>,
        receivers: Vec<usize>,
    },
    TryChannel(usize),
    Transmitted(usize, Vec<u8>),
    Microphone(usize, u32),
    Ear(usize),
    /// The burst of this index has begun, and its listeners are to be found.
    Audience(usize, CallTarget),
    Contact(usize, Purpose),
    Phone(usize),
    Input(usize, Box<Input>),
    /// A request that was given to a stalled handset.
    Request(usize, ClientId, Box<Request>),
    Resume(usize),
}

/// All of a world but its voices, whose codecs cannot be copied.
#[derive(Clone)]
pub(crate) struct State {
    now: Time,
    agenda: BTreeMap<(Time, u64), Due>,
    scheduled: u64,
    /// The world's own seed, which decides where the ground has its shadows.
    seed: u64,
    rng: ChaCha8Rng,
    nodes: Vec<Node>,
    air: Air,
    loss_model: LossModel,
    /// The 802.11 channel, unless the radio model is the disc.
    medium: Option<Box<Medium<Packet>>>,
    topology: Topology,
    sides: Vec<usize>,
    pub receivers: Vec<Vec<usize>>,
    pub has_positions: bool,
    authority: InMemoryAuthority,
    log: Vec<Record>,
    tape: Option<Vec<Vec<u8>>>,
    pub traffic: Traffic,
    pub checker: Checker,
    double_talk: double_talk::DoubleTalk,
    pub presses: Vec<(Time, usize)>,
    pub crashes: Vec<(Time, usize)>,
    pub said: Option<Vec<Said>>,
    /// They are kept only while some handset has an ear.
    pub bursts: Vec<Burst>,
}

impl State {
    fn schedule(&mut self, at: Time, due: Due) {
        self.scheduled += 1;
        self.agenda.insert((at.max(self.now), self.scheduled), due);
    }
}

/// A fleet of handsets and the radio channel between them, in virtual time.
pub struct World {
    pub(crate) state: State,
    voices: Vec<Voice>,
}

impl World {
    /// One handset for each of the fleet, in the order of their names, all switched off.
    pub fn new(fleet: &Fleet, seed: u64) -> Result<World, Error> {
        let mut authority = rehearse(seed);
        let node = |(name, profile)| {
            let mut node = Node::default();
            node.name = name;
            node.setup = Setup { profiles: vec![profile], ..Setup::default() };
            node.equipment.keeps_no_history = fleet.handsets() > CROWD;
            node.clock_rate = 1.0;
            node.packet_ms = 20;
            node.wall_clock_s = EPOCH_S;
            node
        };
        let nodes: Vec<Node> = authority
            .issue(fleet, EPOCH_S as u64 - 86_400)?
            .profiles
            .into_iter()
            .map(node)
            .collect();
        let state = State {
            now: Time::ZERO,
            agenda: BTreeMap::new(),
            scheduled: 0,
            seed,
            rng: ChaCha8Rng::seed_from_u64(seed),
            air: Air::default(),
            loss_model: LossModel::default(),
            medium: None,
            topology: Topology::AllInRange,
            sides: vec![0; nodes.len()],
            receivers: Vec::new(),
            has_positions: false,
            authority,
            log: Vec::new(),
            tape: None,
            traffic: Traffic::default(),
            checker: Checker::new(nodes.len()),
            double_talk: double_talk::DoubleTalk::default(),
            presses: Vec::new(),
            crashes: Vec::new(),
            said: None,
            bursts: Vec::new(),
            nodes,
        };
        let mut world = World::of(state);
        world.relink();
        Ok(world)
    }

    /// Builds a world from the text of a fleet file.
    pub fn of_fleet(text: &str, seed: u64) -> Result<World, Error> {
        World::new(
            &Fleet::parse(&Source { name: "fleet".to_owned(), text: text.to_owned() })?,
            seed,
        )
    }

    fn of(state: State) -> World {
        World { voices: state.nodes.iter().map(|_| Voice::default()).collect(), state }
    }

    /// Copies this world, and gives the copy another seed. The copy has no codecs.
    pub fn fork(&self, seed: u64) -> World {
        let mut fork = World::of(self.state.clone());
        fork.state.rng = ChaCha8Rng::seed_from_u64(seed);
        fork
    }

    /// Switches on every handset, each at some moment within `spread`.
    pub fn switch_all_on(&mut self, spread: Duration) {
        let mut starts: Vec<_> = (0..self.size())
            .map(|who| (self.state.now + spread.mul_f64(self.state.rng.random()), who))
            .collect();
        starts.sort();
        for (at, who) in starts {
            self.run_until(at);
            self.switch_on(who);
        }
    }

    /// The present virtual time.
    pub fn now(&self) -> Time {
        self.state.now
    }

    /// The number of handsets.
    pub fn size(&self) -> usize {
        self.state.nodes.len()
    }

    /// The index of the handset of this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.state.nodes.iter().position(|node| node.name == name)
    }

    /// The handset of this index.
    pub fn node(&self, who: usize) -> &Node {
        &self.state.nodes[who]
    }

    /// The handset of this index, to be changed.
    pub fn node_mut(&mut self, who: usize) -> &mut Node {
        &mut self.state.nodes[who]
    }

    /// The world's random generator, which its seed determines.
    pub fn rng(&mut self) -> &mut ChaCha8Rng {
        &mut self.state.rng
    }

    /// Every event that any handset has told its user.
    pub fn log(&self) -> &[Record] {
        &self.state.log
    }

    /// Forgets the events so far.
    pub fn clear_log(&mut self) {
        self.state.log.clear();
        self.state.nodes.iter_mut().for_each(|node| {
            (node.first_words, node.tones, node.announcements, node.outside) = Default::default()
        });
    }

    /// What has gone on the air so far.
    pub fn traffic(&self) -> &Traffic {
        &self.state.traffic
    }

    /// The safety rules that the handsets have broken.
    pub fn violations(&self) -> Vec<String> {
        let named = |(at, who, what): &(Time, usize, String)| {
            format!("{:.3} s, {}: {what}", (*at - Time::ZERO).as_secs_f64(), self.node(*who).name)
        };
        self.state.checker.violations.iter().map(named).collect()
    }

    /// The present loss and delay of the channel.
    pub fn air(&self) -> &Air {
        &self.state.air
    }

    /// Changes the loss, the delay and the model of the channel.
    pub fn set_air(&mut self, air: Air) {
        self.state.air = air;
        self.apply_radio_model();
    }

    pub(crate) fn topology(&self) -> &Topology {
        &self.state.topology
    }

    /// Changes who is in range of whom.
    pub fn set_topology(&mut self, topology: Topology) {
        self.state.topology = topology;
        self.relink();
    }

    /// Cuts each list of handsets off from everyone else. With no lists, the partition ends.
    pub fn partition(&mut self, sides: &[&[usize]]) {
        self.state.sides.fill(0);
        for (side, members) in sides.iter().enumerate() {
            members.iter().for_each(|who| self.state.sides[*who] = side + 1);
        }
        self.relink();
    }

    /// Moves handsets, and tells each where it is.
    pub fn place(&mut self, positions: impl IntoIterator<Item = (usize, [f64; 2])>) {
        self.state.has_positions = true;
        for (who, position) in positions {
            self.state.nodes[who].position = position;
            self.tell_position(who);
        }
        self.relink();
    }

    /// Degrees north and east of a position in metres.
    pub fn degrees([east, north]: [f64; 2]) -> [f64; 2] {
        [
            ORIGIN[0] + north / METRES_A_DEGREE,
            ORIGIN[1] + east / METRES_A_DEGREE / ORIGIN[0].to_radians().cos(),
        ]
    }

    fn tell_position(&mut self, who: usize) {
        let [lat, lon] = World::degrees(self.node(who).position);
        if self.state.has_positions {
            _ = self.command(
                who,
                Command::Position { lat, lon, altitude_m: None, accuracy_m: None, fixed: false },
            );
        }
    }

    fn relink(&mut self) {
        let positions: Vec<_> = self.state.nodes.iter().map(|node| node.position).collect();
        let receivers = self.state.topology.receivers(&positions, &self.state.sides);
        self.state.double_talk.record_change(self.state.now, &self.state.receivers, &receivers);
        self.state.receivers = receivers;
        self.state.arrange_medium();
    }

    /// The fewest transmissions from one handset to each other, if there is a way.
    pub fn hops_from(&self, who: usize) -> Vec<Option<u8>> {
        distances(&self.state.receivers, who, |other| self.is_on(other))
    }

    /// The authority that issued the handsets' profiles.
    pub fn authority(&mut self) -> &mut InMemoryAuthority {
        &mut self.state.authority
    }

    /// Issues `fleet` anew, and installs on one handset its bundle and the update that it carries.
    pub fn issue(&mut self, fleet: &Fleet, install_on: usize) -> Result<(), Error> {
        let issued = self.state.authority.issue(fleet, EPOCH_S as u64 - 86_400)?;
        let node = &mut self.state.nodes[install_on];
        let own: Vec<_> = issued
            .profiles
            .into_iter()
            .filter(|(name, _)| *name == node.name)
            .map(|(_, profile)| profile)
            .collect();
        node.setup.profiles = own.clone();
        node.setup.updates = issued.updates.clone();
        self.input(install_on, Input::Installed { profiles: own, updates: issued.updates });
        Ok(())
    }

    /// Starts to record the air, and returns what was recorded since the last call.
    pub fn tape(&mut self) -> Vec<Vec<u8>> {
        self.state.tape.replace(Vec::new()).unwrap_or_default()
    }

    /// Hands a handset octets, as if they had come over the air.
    pub fn inject(&mut self, who: usize, bytes: Vec<u8>) {
        self.with_device(who, |device, now| {
            device.handle_frame(now, RADIO, &Datagram::new(bytes), None)
        });
    }

    /// Lets this much virtual time pass.
    pub fn run_for(&mut self, span: Duration) {
        self.run_until(self.state.now + span);
    }

    /// Lets virtual time pass until this instant.
    pub fn run_until(&mut self, until: Time) {
        while self.advance(until) {}
    }

    /// Runs until a new record fits, but for at most `span`. Returns when that was.
    pub fn run_to(
        &mut self,
        span: Duration,
        mut fits: impl FnMut(&Record) -> bool,
    ) -> Option<Time> {
        let until = self.state.now + span;
        let now = self.state.now;
        let mut seen = self.state.log.partition_point(|record| record.at < now);
        loop {
            if let Some(record) = self.state.log[seen..].iter().find(|record| fits(record)) {
                return Some(record.at);
            }
            seen = self.state.log.len();
            if !self.advance(until) {
                return None;
            }
        }
    }

    /// Does the next thing that is due by `until`, or else moves the clock there.
    pub(crate) fn advance(&mut self, until: Time) -> bool {
        self.look_for_double_talk();
        // The medium goes first at any instant, so that a handset finds the channel as it is.
        if let Some(at) = self.state.medium.as_ref().and_then(|medium| medium.next_deadline())
            && at <= until
            && self.state.agenda.first_key_value().is_none_or(|((next, _), _)| at <= *next)
        {
            self.state.now = at;
            self.state.with_medium(|medium, state| medium.step(state));
            return true;
        }
        let Some(next) = self.state.agenda.first_entry().filter(|next| next.key().0 <= until)
        else {
            self.state.now = self.state.now.max(until);
            self.state.checker.look(self.state.now);
            return false;
        };
        let ((at, _), due) = next.remove_entry();
        self.state.now = at;
        if let Some(due) = self.hold_for_stalled(due) {
            self.handle(due);
        }
        true
    }

    fn handle(&mut self, due: Due) {
        match due {
            Due::Wake(who) => self.wake(who),
            Due::Arrival(datagram, receivers) => {
                for who in receivers {
                    self.with_device(who, |device, now| {
                        device.handle_frame(now, RADIO, &datagram, None)
                    });
                }
            }
            Due::WifiArrival { from, is_unicast, datagram, receivers } => {
                self.arrive_by_wifi(from, is_unicast, &datagram, &receivers)
            }
            Due::TryChannel(who) => self.try_channel(who),
            Due::Transmitted(who, bytes) => self.transmitted(who, bytes),
            Due::Microphone(who, take) => self.capture(who, take, false),
            Due::Ear(who) => self.play(who),
            Due::Audience(burst, on) => self.find_audience(burst, &on),
            Due::Contact(who, purpose) => self.read_contact(who, purpose),
            Due::Phone(who) => self.send_from_phone(who),
            Due::Input(who, input) => self.input(who, *input),
            Due::Request(who, client, request) => _ = self.request_by(who, client, *request),
            Due::Resume(who) => self.resume(who),
        }
    }
}
