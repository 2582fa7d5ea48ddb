//! One device: a handset and a value of each part, and the order in which they run.
//!
//! The driver calls a `handle_*` method when something happens, then takes outputs until there are
//! none, and calls `handle_timeout` at the next deadline. `requests` carries out what users ask,
//! `inputs` takes all else that comes in, and `outputs` follows what the handset puts out. `attention`
//! plays what the user has missed.

mod attention;
mod inputs;
mod outputs;
mod requests;

use std::collections::BTreeSet;
use std::sync::Arc;

use talkaround_protocol::api::{CommandError, DeviceStatus, Event, Status, Subject};
use talkaround_protocol::profile::Profile;
use talkaround_protocol::{
    Attention, Datagram, Handset, LinkId, LinkKeys, Origin, Setup, SetupError, Time,
};

use self::attention::CatchUp;
pub use self::requests::Reply;
use crate::arbiter::Arbiter;
use crate::audit::AuditFilter;
use crate::buttons::{Buttons, Holders};
use crate::coordinates::to_mgrs;
use crate::cot::Exporter;
use crate::effects::Effects;
use crate::equipment::Equipment;
use crate::faults::Faults;
use crate::gain_control::GainControl;
use crate::gains::Gain;
use crate::gateway::Gateway;
use crate::headset::Headset;
use crate::input::{ClientId, Port};
use crate::output::{Lamps, Output};
use crate::playback::Bursts;

/// Why a device cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Profile(#[from] SetupError),
    #[error("this handset cannot be a gateway: {0}")]
    Gateway(#[from] CommandError),
}

/// A handset, with every rule about its buttons, its sound and its lamps.
///
/// Cloning serves a simulator that tries several futures, as it does for a [`Handset`].
#[derive(Clone)]
pub struct Device {
    now: Time,
    handset: Handset,
    equipment: Equipment,
    fx: Effects,
    buttons: Buttons,
    holders: Holders,
    gains: GainControl,
    arbiter: Arbiter,
    faults: Faults,
    lamps: Lamps,
    bursts: Bursts,
    catch_up: Option<CatchUp>,
    /// Whether live speech or a press had the user's ear at the last review, and since when none has.
    was_busy: bool,
    quiet_since: Time,
    /// What the handset was last told of the user's attention.
    attention: Attention,
    clients: BTreeSet<ClientId>,
    headset: Option<Headset>,
    gateway: Option<Box<Gateway>>,
    cot: Option<Exporter>,
    audit: Option<AuditFilter>,
    /// The earliest deadline of the parts above, as of their last review.
    deadline: Time,
}

impl Device {
    /// Starts a device. `seed` must be fresh from the system's generator at each start.
    pub fn new(
        now: Time,
        mut setup: Setup,
        equipment: Equipment,
        seed: [u8; 32],
    ) -> Result<Device, StartError> {
        let fx = Effects::new(setup.options.no_tones);
        let (gains, boot) = (GainControl::new(equipment.gains, &setup.saved), setup.boot);
        setup.options.remembers_nobody = equipment.keeps_no_history;
        let mut handset = Handset::new(now, setup, seed)?;
        let start_gateway = |group| {
            let random = handset.random_number();
            Gateway::start(now, &mut handset, group, equipment.coding, random).map(Box::new)
        };
        let mut device = Device {
            now,
            gateway: equipment.gateway.clone().map(start_gateway).transpose()?,
            handset,
            fx,
            buttons: Buttons::default(),
            holders: Holders::default(),
            gains,
            arbiter: Arbiter::default(),
            faults: Faults::default(),
            lamps: Lamps::default(),
            bursts: Bursts::default(),
            catch_up: None,
            was_busy: false,
            quiet_since: now,
            attention: Attention::default(),
            clients: BTreeSet::new(),

            headset: None,
            cot: equipment.exports_cot.then(Exporter::default),
            audit: equipment.audits.then(|| AuditFilter::new(now)),
            equipment,
            deadline: now,
        };
        device.gains.apply(&mut device.fx);
        // The computer's uptime ties the logs of two starts together, even if nobody was in reach.
        if let Some((audit, boot)) = device.audit.as_mut().zip(boot) {
            audit.log_session(now, &mut device.fx, boot.id, now.as_micros() / 1000, now);
        }
        Ok(device)
    }

    /// Takes one input at `now`, and then does whatever follows from it.
    fn step<T>(&mut self, now: Time, input: impl FnOnce(&mut Device) -> T) -> T {
        self.now = self.now.max(now);
        let result = input(self);
        self.settle();
        result
    }

    /// Takes a datagram that has arrived on a link, as [`Handset::handle_frame`] does.
    pub fn handle_frame(
        &mut self,
        now: Time,
        link: LinkId,
        datagram: &Datagram,
        origin: Option<Origin>,
    ) {
        self.now = self.now.max(now);
        self.handset.handle_frame(now, link, datagram, origin);
        // Most frames change nothing that the user would notice.
        if self.follow_handset() {
            self.settle();
        }
    }

    /// Does whatever is due by `now`.
    pub fn handle_timeout(&mut self, now: Time) {
        self.step(now, |device| {
            let (now, handset) = (device.now, &mut device.handset);
            if now >= handset.next_deadline() {
                handset.handle_timeout(now);
            }
            if now >= device.deadline {
                device.follow_handset();
                device.run_timers();
            }
        });
    }

    fn run_timers(&mut self) {
        let now = self.now;
        self.arbiter.handle_timeout(now, &mut self.fx, self.faults.has(&Subject::Silence));
        self.faults.handle_timeout(now, &mut self.fx);
        if let Some(gateway) = &mut self.gateway {
            gateway.handle_timeout(now, &mut self.handset);
        }
        if self.headset.as_mut().is_some_and(|headset| headset.handle_timeout(now)) {
            self.detach_headset(true);
        }
        if let Some(cot) = self.cot.as_mut().filter(|cot| now >= cot.next_deadline()) {
            let documents = cot.repeat(&self.handset.status(now), now);
            self.fx.outputs.extend(documents.into_iter().map(Output::Cot));
        }
    }

    /// When [`Device::handle_timeout`] must be called, unless something else happens first.
    pub fn next_deadline(&self) -> Time {
        self.deadline.min(self.handset.next_deadline())
    }

    /// Takes the next thing that the driver must do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.fx.outputs.pop_front()
    }

    /// The profile in use, which an update over the air may replace.
    pub fn profile(&self) -> &Arc<Profile> {
        self.handset.profile()
    }

    /// The keys by which a sidelink knows the fleet's frames. They can change only with the profile.
    pub fn link_keys(&self) -> &LinkKeys {
        self.handset.link_keys()
    }

    /// The user whose profile is in use, whether or not they are signed in.
    pub fn owner(&self) -> &str {
        self.handset.owner()
    }

    /// Whether this user can sign in.
    pub fn has_profile_of(&self, user: &str) -> bool {
        self.handset.has_profile_of(user)
    }

    /// Whether the driver may have the gateway's channel open.
    pub fn is_gateway(&self) -> bool {
        self.gateway.as_ref().is_some_and(|gateway| gateway.is_allowed())
    }

    /// What a client is told when it connects.
    pub fn greeting(&self) -> Vec<Event> {
        let ready = Event::Ready { user: self.handset.user().map(str::to_owned) };
        [ready].into_iter().chain(self.faults.events()).collect()
    }

    /// Does whatever is due by `now`, and returns the device's state. The driver adds what it
    /// measures of links and sound cards.
    pub fn status(&mut self, now: Time) -> Status {
        self.handle_timeout(now);
        let mut status = self.step(now, |device| device.handset.status(now));
        let has_headset = self.headset.is_some();
        status.devices = DeviceStatus {
            microphone: self.name_of(Port::Microphone).map(str::to_owned),
            speaker: self.name_of(Port::Speaker).map(str::to_owned),
            headset: has_headset,
            mic_gain_db: self.gains.db(Gain::Microphone),
            volume_db: self.gains.db(Gain::Volume),
            tone_volume_db: self.gains.db(Gain::Tones),
            echo_test: self.arbiter.echo_test_status(),
            warnings: self.faults.shown(has_headset),
            ..DeviceStatus::default()
        };
        status.heard = self.bursts.statuses(now, self.arbiter.replaying());
        status.mgrs = status.location.and_then(to_mgrs);
        status.peers.iter_mut().for_each(|peer| peer.mgrs = peer.location.and_then(to_mgrs));
        for shown in &mut status.alerts {
            shown.mgrs = shown.alert.location.and_then(to_mgrs);
            shown.words.take_if(|id| status.heard.iter().all(|burst| burst.id != *id));
        }
        status
    }

    /// The name of the microphone or the speaker in use, if there is one.
    fn name_of(&self, port: Port) -> Option<&str> {
        if self.headset.is_some() {
            Some("headset")
        } else {
            self.faults.name_of(port).map(String::as_str)
        }
    }

    /// Calls into the handset past every rule of the device, for a test that stands in for a
    /// modified one.
    pub fn with_handset<T>(&mut self, now: Time, call: impl FnOnce(&mut Handset) -> T) -> T {
        self.step(now, |device| call(&mut device.handset))
    }
}
