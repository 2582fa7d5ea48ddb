//! One handset: the machines of its groups and calls, and what joins them.
//!
//! The driver calls a `handle_*` method when something happens, then takes outputs until there are
//! none, and calls `handle_timeout` at the next deadline.

mod commands;
mod coverage;
mod emergency;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod paths;
mod press;
mod receive;
pub(crate) mod remote;
mod scan;
mod status;
mod transmit;
mod users;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha20Rng;

use self::coverage::Coverage;
use self::paths::Paths;
use self::press::Button;
use self::remote::Remote;
use self::scan::Scanner;
use self::transmit::Sender;
use self::users::Installed;
use crate::api::Event;
use crate::call::channel::Channel;
use crate::call::private::PrivateCalls;
use crate::context::Context;
use crate::crypto::Signed;
use crate::directory::Directory;
use crate::emergency::cancellations::Cancellations;
use crate::emergency::own_alert::OwnAlert;
use crate::emergency::received::Alerts;
use crate::floor::Floor;
use crate::ids::{NameTag, Station};
use crate::link::Scope;
use crate::link::frame::Class;
use crate::link::key_check::KeyCheck;
use crate::link::relay::Relay;
use crate::link::sessions::{HighWater, Sessions};
use crate::memory::{Choices, Memory};
use crate::output::Output;
use crate::presence::{Beacon, Hello};
use crate::profile::{Parcel, Profile, Trigger, Visibility};
use crate::time::{Time, earliest};
use crate::update::Courier;
use crate::wire::message::Message;

/// What one machine does can make work for another at the same instant, but never for long.
const MAX_PASSES: usize = 8;

/// What a handset starts from.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// At least one, all from the same authority.
    pub profiles: Vec<Profile>,
    /// Whose profile to use; by default the last one's.
    pub user: Option<String>,
    pub memory: Memory,
    pub heard: Vec<HighWater>,
    pub parcels: Vec<Signed<Parcel>>,
    pub options: Options,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Silences the tones that may be silenced.
    pub no_tones: bool,
    /// Leaves relaying to the network.
    pub no_relay: bool,
    /// Sends only what shows who is in reach: nobody is there to acknowledge an alert or take a call.
    pub only_greets: bool,
    /// Relays every frame once: the yardstick that relaying is measured against.
    pub flood: bool,
    /// Reports the standard's messages as [`Output::Captured`].
    pub capture: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetupError {
    #[error("no usable profile is installed")]
    NoProfile,
    #[error("no profile of {user:?} is installed; these are: {installed}")]
    UnknownUser { user: String, installed: String },
}

/// Where a burst goes. It is fixed at the press.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Target {
    Group(NameTag),
    /// The private call of this number.
    Private(u32),
}

/// Cloning serves a simulator that tries several futures. Two clones must never share a real
/// channel, because they would repeat each other's nonces.
#[derive(Clone)]
pub struct Handset {
    cx: Context,
    options: Options,
    installed: Vec<Installed>,
    /// Of the users whose profile is not in use.
    others_choices: BTreeMap<String, Choices>,
    locked_until: Time,
    sender: Sender,
    sessions: Sessions,
    relay: Relay,
    paths: Paths,
    beacon: Beacon,
    courier: Courier,
    channels: Vec<Channel>,
    private: PrivateCalls,
    alert: OwnAlert,
    alerts: Alerts,
    cancellations: Cancellations,
    remote: Remote,
    button: Button,
    scanner: Scanner,
    coverage: Coverage,
    key_check: KeyCheck,
    concerns: receive::Concerns,
    /// The dispatcher who signed the last user out, until someone signs in.
    signed_out_by: Option<String>,
    erased: bool,
    deadline: Time,
}

impl Handset {
    /// `seed` must be fresh from the system's generator at each start: nonces depend on it.
    pub fn new(now: Time, setup: Setup, seed: [u8; 32]) -> Result<Handset, SetupError> {
        let Setup { profiles, user, memory, heard, parcels, options } = setup;
        let installed: Vec<_> = profiles.into_iter().filter_map(Installed::new).collect();
        let (first, signed_in) = users::choose(&installed, user.as_deref(), &memory)?;
        let Installed { profile, credential } = first.clone();
        let mut rng = ChaCha20Rng::from_seed(seed);
        let sender = Sender::new(&profile, &credential, rng.random());
        let mut others_choices = memory.users;
        let cx = Context {
            now,
            me: Station::new(credential.keys.identity(), sender.session),
            choices: others_choices.remove(&credential.user).unwrap_or_default(),
            started: now,
            signed_in,
            directory: Directory::new(profile.authority),
            peers: Default::default(),
            pace: Default::default(),
            locator: Default::default(),
            rng,
            wall_clock: None,
            radio_kbit_s: None,
            tones: !options.no_tones,
            introductions: Default::default(),
            memory_changed: true,
            outbox: Vec::new(),
            outputs: VecDeque::new(),
            credential,
            profile,
        };
        let mut handset = Handset {
            cx,
            options,
            installed,
            others_choices,
            locked_until: Time::ZERO,
            sender,
            sessions: Sessions::restored(&heard),
            relay: Relay::default(),
            paths: Paths::default(),
            beacon: Beacon::default(),
            courier: Courier::default(),
            channels: Vec::new(),
            private: PrivateCalls::default(),
            alert: OwnAlert::restored(memory.emergency, now),
            alerts: Alerts::default(),
            cancellations: Cancellations::default(),
            remote: Remote::default(),
            button: Button::default(),
            scanner: Scanner::default(),
            coverage: Coverage::default(),
            key_check: KeyCheck::default(),
            concerns: Default::default(),
            signed_out_by: None,
            erased: false,
            deadline: now,
        };
        handset.relay.floods = options.flood;
        handset.begin_session();
        let Handset { cx, alerts, cancellations, .. } = &mut handset;
        let is_same_user = memory.user.as_ref() == Some(&cx.credential.user);
        alerts.restore(cx, memory.alerts, cancellations, is_same_user);
        handset.recall(&memory.notices);
        handset.stock_parcels(&parcels);
        Ok(handset)
    }

    /// The user who is signed in.
    pub fn user(&self) -> Option<&str> {
        self.cx.signed_in.then_some(&self.cx.credential.user)
    }

    /// The profile in use, which an update over the air may replace.
    pub fn profile(&self) -> &Arc<Profile> {
        &self.cx.profile
    }

    /// The time of day serves only for duty hours, for the standard's time fields, and to add to the
    /// age of a stored alert the time for which the handset was off.
    pub fn set_wall_clock(&mut self, now: Time, unix_s: u64) {
        self.cx.wall_clock = Some((now, unix_s));
        self.alerts.add_time_off(&mut self.cx);
    }

    /// The rate at which the radio is known to send multicast. `None` goes by the fleet file.
    pub fn set_multicast_rate(&mut self, kbit_s: Option<u32>) {
        self.cx.radio_kbit_s = kbit_s;
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.step(now, |_| ());
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }

    pub fn next_deadline(&self) -> Time {
        self.deadline
    }

    /// Does one thing at `now`, and then whatever follows from it.
    fn step<T>(&mut self, now: Time, act: impl FnOnce(&mut Handset) -> T) -> T {
        self.cx.now = self.cx.now.max(now);
        // What was due first happens first, however late the driver is.
        if self.deadline < self.cx.now {
            self.settle();
        }
        let result = act(self);
        self.settle();
        result
    }

    fn settle(&mut self) {
        if self.erased {
            self.deadline = Time::NEVER;
            return self.cx.outbox.clear();
        }
        for _ in 0..MAX_PASSES {
            let outputs = self.cx.outputs.len();
            self.tick();
            self.flush();
            self.deadline = self.find_deadline();
            let told = self
                .cx
                .outputs
                .iter()
                .skip(outputs)
                .any(|output| matches!(output, Output::Event(_)));
            if self.deadline > self.cx.now && !told {
                break;
            }
        }
        if std::mem::take(&mut self.cx.memory_changed) {
            // Before any event, so that what a user has been told survives a kill.
            let first_event =
                self.cx.outputs.iter().position(|output| matches!(output, Output::Event(_)));
            let memory = Output::Remember(Box::new(self.memory()));
            self.cx.outputs.insert(first_event.unwrap_or(self.cx.outputs.len()), memory);
        }
    }

    fn tick(&mut self) {
        let hello = self.hello();
        let cx = &mut self.cx;
        if self.beacon.tick(cx, hello) {
            cx.locator.fire(Trigger::SignIn);
        }
        self.widen_alert_if_due();
        let cx = &mut self.cx;
        self.key_check.tick(cx);
        self.alert.tick(cx, &mut self.alerts, &self.cancellations);
        for channel in &mut self.channels {
            channel.tick(cx, &mut self.cancellations);
        }
        self.private.tick(cx);
        self.tick_button();
        self.scan();
        self.tick_coverage();
        let cx = &mut self.cx;
        self.alerts.tick(cx, &self.cancellations, self.scanner.is_playing());
        self.cancellations.tick(cx);
        self.remote.tick(cx);
        self.courier.tick(cx);
        cx.tick_introductions();
        self.send_location();
    }

    fn find_deadline(&self) -> Time {
        let cx = &self.cx;
        earliest(self.channels.iter().map(|channel| channel.deadline(cx)).chain([
            self.beacon.deadline(cx),
            self.relay.deadline(),
            self.private.deadline(cx),
            self.alert.deadline(),
            self.alerts.deadline(cx),
            self.coverage.deadline(),
            self.key_check.deadline(),
            self.cancellations.deadline(),
            self.remote.deadline(),
            self.courier.deadline(),
            cx.introductions.deadline(),
            self.button.deadline(),
            self.scanner.deadline(),
            cx.next_location_update(self.alert.in_emergency()),
        ]))
    }

    fn hello(&self) -> Hello {
        let bit = |channel: &Channel| {
            let index = self.cx.credential.groups.iter().position(|tag| *tag == channel.tag)?;
            1u64.checked_shl(index as u32).filter(|_| channel.affiliated)
        };
        Hello {
            signed_in: self.cx.signed_in,
            affiliated: self.channels.iter().filter_map(bit).sum(),
            relays: self.relays(),
            on_infrastructure: self.paths.uses_infrastructure(&self.cx),
            bridges: self.paths.is_bridge(),
            stock: self.courier.digest(),
            ..Hello::default()
        }
    }

    fn relays(&self) -> bool {
        self.cx.profile.assignment.user.relay && !self.options.no_relay
    }

    fn send_location(&mut self) {
        let Some(report) = self.cx.location_update(self.alert.in_emergency()) else { return };
        let scopes: Vec<_> = match self.cx.location_visibility() {
            Visibility::Dispatchers => vec![Scope::Fleet],
            _ => self
                .channels
                .iter()
                .filter(|channel| channel.affiliated)
                .map(Channel::scope)
                .collect(),
        };
        for scope in scopes {
            self.cx.send(scope, Class::Control, vec![Message::Location(report.clone())]);
        }
    }

    fn channel(&self, tag: NameTag) -> Option<&Channel> {
        self.channels.iter().find(|channel| channel.tag == tag)
    }

    fn floor(&self, target: Target) -> Option<&Floor> {
        match target {
            Target::Group(tag) => self.channel(tag).map(|channel| &channel.floor),
            Target::Private(number) => self
                .private
                .call
                .as_ref()
                .filter(|call| call.number == number)
                .map(|call| &call.floor),
        }
    }

    /// The context comes with it, since a floor can do nothing without.
    fn floor_mut(&mut self, target: Target) -> Option<(&mut Floor, &mut Context)> {
        let floor = match target {
            Target::Group(tag) => {
                &mut self.channels.iter_mut().find(|channel| channel.tag == tag)?.floor
            }
            Target::Private(number) => {
                &mut self.private.call.as_mut().filter(|call| call.number == number)?.floor
            }
        };
        Some((floor, &mut self.cx))
    }

    fn warn(&mut self, about: &str, message: String) {
        self.cx.tell(Event::Warning { about: about.to_owned(), message });
    }
}
