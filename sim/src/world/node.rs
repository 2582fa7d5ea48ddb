//! One simulated handset: its core, what it has stored, and its life from switch-on to crash.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use talkaround_device::{ClientId, Device, Equipment, Input, Lamps, Output, Purpose, Request};
use talkaround_protocol::api::audit::Entry;
use talkaround_protocol::api::{Command, CommandError, Event, Status, TimeSource};
use talkaround_protocol::profile::Profile;
use talkaround_protocol::{DeviceId, Handset, ReplayMark, Setup, Time, ToStore, Tone};

use super::channel::Radio;
use super::parts::Parts;
use super::people::Person;
use super::sound::Take;
use super::stall::Backlog;
use super::wifi::LastFrames;
use super::{Due, EPOCH_S, RADIO, Record, World};

/// The client that gives a user's commands.
const CONSOLE: ClientId = 0;

/// One simulated handset, and what has been observed of it.
#[derive(Clone, Default)]
pub struct Node {
    pub name: String,
    /// What the handset starts from, which outlasts a crash.
    pub setup: Setup,
    pub equipment: Equipment,
    /// The handset's position, in metres east and north.
    pub position: [f64; 2],
    /// The rate of the handset's sound card, against true time.
    pub clock_rate: f64,
    /// Each time that the handset began to play a burst, and whose burst it was.
    pub first_words: Vec<(Time, String)>,
    pub last_word: Time,
    /// The tones that the user could hear, because a speaker worked.
    pub tones: Vec<(Time, Tone)>,
    /// The alias of each group that was announced.
    pub announcements: Vec<String>,
    pub lamps: Lamps,
    /// The datagrams that the handset has sent on its gateway's channel.
    pub outside: Vec<Vec<u8>>,
    /// What the handset has put out for its audit log, if it is equipped to.
    pub audited: Vec<Audited>,
    /// How long the handset has heard or made transmissions.
    pub busy: Duration,
    /// How many frames of speech the handset has relayed. Unicast copies of a frame count once.
    pub speech_relayed: u64,
    pub(super) last_frames: LastFrames,
    pub(super) device: Option<Device>,
    pub(super) parts: Parts,
    pub(super) person: Person,
    pub(super) radio: Radio,
    pub(super) take: Option<Take>,
    /// What waits for the handset while it is stalled.
    pub(super) backlog: Option<Backlog>,
    pub(super) packet_ms: u8,
    pub(super) filler_octets: usize,
    pub(super) last_stream: Option<u32>,
    /// What the handset's wall clock reads at time zero.
    pub(super) wall_clock_s: i64,
    /// A handset whose clock has ever been wrong is taken to be a board without a battery for it.
    pub lacks_clock_battery: bool,
    marks: BTreeMap<(DeviceId, u64), u64>,
    started: Time,
    wake_at: Option<Time>,
}

/// An entry for an audit log, with what a writer needs to know of it.
#[derive(Clone)]
pub struct Audited {
    /// The true time.
    pub at: Time,
    /// When the handset was switched on.
    pub started: Time,
    pub signer: Arc<Profile>,
    pub entry: Entry,
}

impl World {
    /// Whether a handset is switched on.
    pub fn is_on(&self, who: usize) -> bool {
        self.state.nodes[who].device.is_some()
    }

    /// Starts a handset from what it has stored.
    pub fn switch_on(&mut self, who: usize) {
        let now = self.state.now;
        let seed = self.state.rng.random();
        let node = &mut self.state.nodes[who];
        if node.device.is_some() {
            return;
        }
        let marks = node.marks.iter().map(|(&(device, session), &counter)| ReplayMark {
            device,
            session,
            counter,
        });
        let setup = Setup { marks: marks.collect(), ..node.setup.clone() };
        node.started = now;
        node.device = Device::new(now, setup, node.equipment.clone(), seed).ok();
        if self.state.medium.is_some() {
            self.connect_radio(who);
        }
        self.state.nodes[who].person.restart(now);
        self.input(who, Input::Link { link: RADIO, name: "radio".to_owned(), up: true });
        self.connect_parts(who);
        self.tell_time(who);
        self.tell_position(who);
    }

    /// Stops a handset as `kill -9` would. It sends nothing more, and keeps only what it had
    /// stored.
    pub fn crash(&mut self, who: usize) {
        let node = &mut self.state.nodes[who];
        node.device = None;
        node.take = None;
        node.lamps = Lamps::default();
        node.parts.switch_off();
        node.backlog = None;
        node.wake_at = None;
        node.last_stream = None;
        node.radio = Radio::default();
        self.state.with_medium(|medium, _| medium.set_on(who, false));
        self.state.checker.forget(who);
        self.state.crashes.push((self.state.now, who));
        if let Some(player) = &mut self.voices[who].player {
            *player = Default::default();
            self.voices[who].heard.restart();
        }
    }

    /// Makes a handset lose everything but its profiles.
    pub fn wipe(&mut self, who: usize) {
        self.crash(who);
        let node = &mut self.state.nodes[who];
        (node.setup.saved, node.marks) = Default::default();
        node.person.restart(Time::ZERO);
    }

    /// Makes the handset's wall clock read this from now on.
    pub fn set_clock(&mut self, who: usize, unix_s: i64) {
        let node = &mut self.state.nodes[who];
        node.wall_clock_s = unix_s - (self.state.now - Time::ZERO).as_secs() as i64;
        node.lacks_clock_battery |= node.wall_clock_s.abs_diff(EPOCH_S) > 1;
        self.tell_time(who);
    }

    fn tell_time(&mut self, who: usize) {
        let unix_s =
            self.state.nodes[who].wall_clock_s + (self.state.now - Time::ZERO).as_secs() as i64;
        let since_1970 = Duration::from_secs(unix_s.max(0) as u64);
        self.input(who, Input::WallClock { since_1970 });
        if !self.state.nodes[who].lacks_clock_battery {
            self.tell_true_time(who, TimeSource::Battery);
        }
    }

    /// Gives a handset the true time of day, as a GPS receiver or a clock with a battery does.
    pub fn tell_true_time(&mut self, who: usize, source: TimeSource) {
        // A driver's reading is never older than a moment, so none waits for a stalled handset.
        if !self.is_stalled(who) {
            let since_1970 = Duration::from_secs(EPOCH_S as u64) + (self.state.now - Time::ZERO);
            self.input(who, Input::SureClock { since_1970, source });
        }
    }

    /// Gives a handset a user's command.
    pub fn command(&mut self, who: usize, command: Command) -> Result<(), CommandError> {
        self.request(who, Request::Command { command, latch: false })
    }

    /// Gives a handset any request of the control interface.
    pub fn request(&mut self, who: usize, request: Request) -> Result<(), CommandError> {
        self.request_by(who, CONSOLE, request)
    }

    pub(super) fn request_by(
        &mut self,
        who: usize,
        client: ClientId,
        request: Request,
    ) -> Result<(), CommandError> {
        if self.is_stalled(who) {
            self.hold_for_stalled(Due::Request(who, client, Box::new(request)));
            return Ok(());
        }
        let now = self.state.now;
        let is_press = matches!(request, Request::Command { command: Command::Press { .. }, .. });
        let is_release = matches!(request, Request::Command { command: Command::Release, .. });
        let is_ordinary = matches!(request, Request::Command { command: Command::PRESS, .. });
        let is_look = !is_ordinary && !is_release && !matches!(request, Request::Sound(_));
        let device = self.state.nodes[who].device.as_mut();
        let result = device
            .ok_or(CommandError::Unfit("the handset is off"))?
            .handle_request(now, client, request);
        if is_press && result.is_ok() {
            self.note_press(who, client, is_ordinary);
        }
        self.drain(who);
        if is_look {
            self.state.nodes[who].person.look();
        }
        if is_release {
            self.state.checker.released(who, client);
        }
        result.map(drop)
    }

    fn note_press(&mut self, who: usize, client: ClientId, is_ordinary: bool) {
        let (now, person) = (self.state.now, &mut self.state.nodes[who].person);
        if !is_ordinary {
            person.look();
        } else if !self.state.checker.is_held(who) {
            person.press(now);
        }
        self.state.presses.push((self.state.now, who));
        self.state.checker.pressed(who, client, self.state.now);
    }

    /// Tells a handset what has happened around it.
    pub fn input(&mut self, who: usize, input: Input) {
        if self.is_stalled(who) {
            self.hold_for_stalled(Due::Input(who, Box::new(input)));
            return;
        }
        let mut released = None;
        let is_look =
            matches!(input, Input::ButtonPressed { purpose, .. } if purpose != Purpose::Talk);
        match input {
            _ if !self.is_on(who) => return,
            Input::ButtonPressed { client, purpose: Purpose::Talk } => {
                self.note_press(who, client, true)
            }
            Input::Outside(_) => self.state.checker.heard_outside(who, self.state.now),
            Input::TalkButtonReleased { client } => released = Some(client),
            _ => {}
        }
        self.with_device(who, |device, now| device.handle_input(now, input));
        if is_look {
            self.state.nodes[who].person.look();
        }
        released.into_iter().for_each(|client| self.state.checker.released(who, client));
    }

    /// A handset's status, or `None` while it is off.
    pub fn status(&mut self, who: usize) -> Option<Status> {
        self.with_device(who, |device, now| device.status(now))
    }

    /// Calls into a handset that is on, past the rules of its device, as a modified one could.
    pub fn with_handset<T>(
        &mut self,
        who: usize,
        call: impl FnOnce(&mut Handset, Time) -> T,
    ) -> Option<T> {
        self.with_device(who, |device, now| device.with_handset(now, |handset| call(handset, now)))
    }

    /// Calls into a device that is on, and carries out what it asks.
    pub(super) fn with_device<T>(
        &mut self,
        who: usize,
        call: impl FnOnce(&mut Device, Time) -> T,
    ) -> Option<T> {
        let result = call(self.state.nodes[who].device.as_mut()?, self.state.now);
        self.drain(who);
        Some(result)
    }

    pub(super) fn wake(&mut self, who: usize) {
        let now = self.state.now;
        if self.state.nodes[who].wake_at.take_if(|at| *at <= now).is_some() {
            let spins = self.with_device(who, |device, now| {
                if device.next_deadline() <= now {
                    device.handle_timeout(now);
                }
                device.next_deadline() <= now
            });
            if spins == Some(true) {
                self.state.checker.violate(now, who, "its next deadline is not in the future");
            }
        }
    }

    fn drain(&mut self, who: usize) {
        while let Some(output) = self.state.nodes[who].device.as_mut().and_then(Device::poll_output)
        {
            self.carry_out(who, output);
        }
        let now = self.state.now;
        let node = &mut self.state.nodes[who];
        let Some(deadline) = node.device.as_ref().map(Device::next_deadline) else { return };
        let deadline = if deadline <= now { now + Duration::from_micros(100) } else { deadline };
        // If an earlier wake-up is planned, it is kept. That one finds nothing due, and plans the
        // next.
        if node.wake_at.is_none_or(|at| deadline < at) && deadline != Time::NEVER {
            node.wake_at = Some(deadline);
            self.state.schedule(deadline, Due::Wake(who));
        }
    }

    fn carry_out(&mut self, who: usize, output: Output) {
        self.judge(who, &output);
        let now = self.state.now;
        let node = &mut self.state.nodes[who];
        if let Some(device) = &node.device {
            self.state.checker.observe(now, who, device.profile(), &output);
        }
        match output {
            Output::Transmit(frame) => self.transmit(who, frame),
            Output::Event(event)
                if self.voices.len() > super::CROWD
                    && matches!(*event, Event::Presence { .. } | Event::Location { .. }) => {}
            Output::Event(event) => {
                if let Event::FloorGranted { on, call_type, .. } = &*event {
                    self.note_grant(who, on, *call_type);
                }
                self.state.log.push(Record { at: now, who, event: *event });
            }
            Output::Microphone(message) => self.tell_microphone(who, message),
            Output::Speaker(message) => self.tell_speaker(who, message),
            Output::UseHeadset { .. } => node.parts.uses_phone = true,
            Output::UseOwnPorts => node.parts.uses_phone = false,
            Output::Announce(announcement) => node.announcements.push(announcement.alias),
            Output::Lamps(lamps) => node.lamps = lamps,
            Output::Sent { timestamp, samples } => self.note_said(who, timestamp, samples),
            Output::Outside(datagram) => node.outside.push(datagram),
            Output::Audit(entry) => node.log(now, entry),
            Output::Store(item) => node.store(item),

            Output::TellHeadset(..)
            | Output::Cot(_)
            | Output::AuditSkipped
            | Output::Captured(_) => {}
        }
    }
}

impl Node {
    pub(crate) fn has_profile_of(&self, user: &str) -> bool {
        self.setup
            .profiles
            .iter()
            .any(|profile| profile.credential.unverified().is_some_and(|it| it.user == user))
    }

    fn log(&mut self, at: Time, entry: Entry) {
        if let Some(device) = &self.device {
            let signer = device.profile().clone();
            self.audited.push(Audited { at, started: self.started, signer, entry });
        }
    }

    fn store(&mut self, item: ToStore) {
        match item {
            ToStore::Rows(changes) => self.setup.saved.apply(changes),
            ToStore::Mark { mark, .. } => {
                _ = self.marks.insert((mark.device, mark.session), mark.counter)
            }
            ToStore::Profile(profile) => {
                let same =
                    self.setup.profiles.iter_mut().filter(|old| old.secret == profile.secret);
                same.for_each(|old| *old = (*profile).clone());
            }
            ToStore::Updates(updates) => self.setup.updates = updates,
            ToStore::Erase => self.setup.profiles.clear(),
        }
    }
}
