//! One simulated handset: its core, what it has stored, and its life from switch-on to crash.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;
use talkaround_protocol::api::{Command, CommandError, Event, Status};
use talkaround_protocol::{DeviceId, Handset, LinkId, Output, ReplayMark, Setup, Time, Tone};

use super::channel::Radio;
use super::sound::Take;
use super::stall::Backlog;
use super::wifi::LastFrames;
use super::{Due, Record, World};

pub(super) const RADIO: LinkId = LinkId::Radio(0);

/// One simulated handset, and what has been observed of it.
#[derive(Clone, Default)]
pub struct Node {
    pub name: String,
    /// What the handset starts from, which outlasts a crash.
    pub setup: Setup,
    /// The handset's position, in metres east and north.
    pub position: [f64; 2],
    /// The rate of the handset's sound card, against true time.
    pub clock_rate: f64,
    /// Each time that the handset began to play a burst, and whose burst it was.
    pub first_words: Vec<(Time, String)>,
    pub last_word: Time,
    pub tones: Vec<(Time, Tone)>,
    /// How long the handset has heard or made transmissions.
    pub busy: Duration,
    /// How many frames of speech the handset has relayed. Unicast copies of a frame count once.
    pub speech_relayed: u64,
    pub(super) last_frames: LastFrames,
    pub(super) handset: Option<Handset>,
    pub(super) radio: Radio,
    pub(super) take: Option<Take>,
    /// What waits for the handset while it is stalled.
    pub(super) backlog: Option<Backlog>,
    pub(super) packet_ms: u8,
    pub(super) filler_octets: usize,
    pub(super) last_stream: Option<u32>,
    /// What the handset's wall clock reads at time zero.
    pub(super) wall_clock_s: i64,
    heard: BTreeMap<(DeviceId, u64), u64>,
    wake_at: Option<Time>,
}

impl World {
    /// Whether a handset is switched on.
    pub fn is_on(&self, who: usize) -> bool {
        self.state.nodes[who].handset.is_some()
    }

    /// Starts a handset from what it has stored.
    pub fn switch_on(&mut self, who: usize) {
        let now = self.state.now;
        let seed = self.state.rng.random();
        let node = &mut self.state.nodes[who];
        if node.handset.is_some() {
            return;
        }
        let heard = node.heard.iter().map(|(&(identity, session), &counter)| ReplayMark {
            identity,
            session,
            counter,
        });
        node.handset =
            Handset::new(now, Setup { heard: heard.collect(), ..node.setup.clone() }, seed).ok();
        if self.state.medium.is_some() {
            self.connect_radio(who);
        }
        self.with_handset(who, |handset, now| handset.handle_link(now, RADIO, "radio", true));
        self.tell_time(who);
        self.tell_position(who);
    }

    /// Stops a handset as `kill -9` would. It sends nothing more, and keeps only what it had
    /// stored.
    pub fn crash(&mut self, who: usize) {
        let node = &mut self.state.nodes[who];
        node.handset = None;
        node.take = None;
        node.backlog = None;
        node.wake_at = None;
        node.last_stream = None;
        node.radio = Radio::default();
        self.state.with_medium(|medium, _| medium.set_on(who, false));
        self.state.checker.forget(who);
        self.state.crashes.push((self.state.now, who));
        if let Some(player) = &mut self.voices[who].player {
            *player = Default::default();
        }
    }

    /// Makes a handset lose everything but its profiles.
    pub fn wipe(&mut self, who: usize) {
        self.crash(who);
        let node = &mut self.state.nodes[who];
        (node.setup.memory, node.heard) = Default::default();
    }

    /// Makes the handset's wall clock read this from now on.
    pub fn set_clock(&mut self, who: usize, unix_s: i64) {
        self.state.nodes[who].wall_clock_s =
            unix_s - (self.state.now - Time::ZERO).as_secs() as i64;
        self.tell_time(who);
    }

    fn tell_time(&mut self, who: usize) {
        let unix_s =
            self.state.nodes[who].wall_clock_s + (self.state.now - Time::ZERO).as_secs() as i64;
        self.with_handset(who, |handset, now| handset.set_wall_clock(now, unix_s.max(0) as u64));
    }

    /// Gives a handset a user's command.
    pub fn command(&mut self, who: usize, command: Command) -> Result<(), CommandError> {
        if self.is_stalled(who) {
            self.hold_for_stalled(Due::Command(who, Box::new(command)));
            return Ok(());
        }
        let now = self.state.now;
        let noted = command.clone();
        let handset = self.state.nodes[who]
            .handset
            .as_mut()
            .ok_or(CommandError::Unfit("the handset is off"))?;
        let result = handset.handle_command(now, command);
        let is_press = result.is_ok() && matches!(noted, Command::Press { .. });
        if is_press {
            self.state.presses.push((now, who));
            self.state.checker.pressed(who, now);
        }
        self.drain(who);
        if noted == Command::Release {
            self.state.checker.released(who);
        }
        result
    }

    /// A handset's status, or `None` while it is off.
    pub fn status(&mut self, who: usize) -> Option<Status> {
        self.with_handset(who, |handset, now| handset.status(now))
    }

    /// Calls into a handset that is on, and carries out what it asks.
    pub fn with_handset<T>(
        &mut self,
        who: usize,
        call: impl FnOnce(&mut Handset, Time) -> T,
    ) -> Option<T> {
        let result = call(self.state.nodes[who].handset.as_mut()?, self.state.now);
        self.drain(who);
        Some(result)
    }

    pub(super) fn wake(&mut self, who: usize) {
        let now = self.state.now;
        if self.state.nodes[who].wake_at.take_if(|at| *at <= now).is_some() {
            let spins = self.with_handset(who, |handset, now| {
                if handset.next_deadline() <= now {
                    handset.handle_timeout(now);
                }
                handset.next_deadline() <= now
            });
            if spins == Some(true) {
                self.state.checker.violate(now, who, "its next deadline is not in the future");
            }
        }
    }

    fn drain(&mut self, who: usize) {
        while let Some(output) =
            self.state.nodes[who].handset.as_mut().and_then(Handset::poll_output)
        {
            self.carry_out(who, output);
        }
        let now = self.state.now;
        let node = &mut self.state.nodes[who];
        let Some(deadline) = node.handset.as_ref().map(Handset::next_deadline) else { return };
        let deadline = if deadline <= now { now + Duration::from_micros(100) } else { deadline };
        // If an earlier wake-up is planned, it is kept. That one finds nothing due, and plans the
        // next.
        if node.wake_at.is_none_or(|at| deadline < at) && deadline != Time::NEVER {
            node.wake_at = Some(deadline);
            self.state.schedule(deadline, Due::Wake(who));
        }
    }

    fn carry_out(&mut self, who: usize, output: Output) {
        let now = self.state.now;
        let node = &mut self.state.nodes[who];
        if let Some(handset) = &node.handset {
            self.state.checker.observe(now, who, handset.profile(), &output);
        }
        match output {
            Output::Transmit(frame) => self.transmit(who, frame),
            Output::Event(event)
                if self.voices.len() > super::CROWD
                    && matches!(*event, Event::Presence { .. } | Event::Location { .. }) => {}
            Output::Event(event) => self.state.log.push(Record { at: now, who, event: *event }),
            Output::Audio(audio) => self.handle_audio(who, audio),
            Output::Remember(memory) => node.setup.memory = *memory,
            Output::Heard { mark, .. } => {
                _ = node.heard.insert((mark.identity, mark.session), mark.counter)
            }
            Output::StoreProfile(profile) => {
                node.setup
                    .profiles
                    .iter_mut()
                    .filter(|old| old.secret == profile.secret)
                    .for_each(|old| *old = (*profile).clone());
            }
            Output::StoreParcels(parcels) => node.setup.parcels = parcels,
            Output::Erase => node.setup.profiles.clear(),
            Output::Captured(_) => {}
        }
    }
}
