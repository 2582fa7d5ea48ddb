//! Keeps the wanted sound device open, whatever happens to it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use talkaround_device::{Input, Port, PortState};

use super::card::{AudioDevice, PERIODS_US};
use super::devices::{self, Device, Wanted};
use super::stream::Direction;
use super::worker::DeviceMeter;
use crate::inbox::Inbox;

/// A card whose callbacks stop for this long is dead, though it has reported nothing.
const STALLED_AFTER: Duration = Duration::from_millis(1500);
const FIRST_RETRY: Duration = Duration::from_millis(200);
const SLOWEST_RETRY: Duration = Duration::from_secs(3);
/// This many underruns in one look at a device show that its period is too short for this machine.
const TOO_MANY_XRUNS: u32 = 5;
/// A direct card with as many in this time gets a longer period too, at the next pause in speech.
const XRUNS_COUNT_FOR: Duration = Duration::from_secs(60);
pub(super) const WATCH_EVERY: Duration = Duration::from_millis(250);

pub(super) struct DeviceSupervisor {
    port: Port,
    wanted: Wanted,
    pub card: Option<AudioDevice>,
    /// How many of the shortest periods have proved too short.
    relaxed: usize,
    look_at: Instant,
    retry: Duration,
    last_callback: Instant,
    recent_xruns: u32,
    xruns_since: Instant,
}

/// Why an open device must be opened anew.
#[derive(PartialEq, Eq)]
enum Fault {
    Stopped,
    PeriodTooShort,
    /// The name or the default now means another device of the server, or none.
    Replaced,
}

impl DeviceSupervisor {
    pub(super) fn new(name: Option<String>, port: Port) -> DeviceSupervisor {
        let direction = if port == Port::Microphone { Direction::In } else { Direction::Out };
        let now = Instant::now();
        DeviceSupervisor {
            port,
            wanted: Wanted::new(name, direction),
            card: None,
            relaxed: 0,
            look_at: now,
            retry: FIRST_RETRY,
            last_callback: now,
            recent_xruns: 0,
            xruns_since: now,
        }
    }

    /// Looks at the device if that is due. Returns whether one has just been opened.
    pub(super) fn watch(&mut self, meter: &DeviceMeter, inbox: &Inbox) -> bool {
        if Instant::now() < self.look_at {
            return false;
        }
        self.look_at = Instant::now() + WATCH_EVERY;
        if self.card.is_some() {
            let Some(fault) = self.find_fault(meter) else {
                self.check_mute_if_due(inbox);
                return false;
            };
            let closed = self.card.take();
            if let (Some(card), Fault::Stopped) = (closed, &fault) {
                inbox.set_warning(
                    self.port.subject(),
                    Some(format!("{} has stopped; opening it again", card.name)),
                );
            }
            self.relaxed += usize::from(fault == Fault::PeriodTooShort);
        }
        inbox.post(Input::Port(self.port, PortState::Opening));
        let opened = AudioDevice::open(&self.wanted, self.relaxed)
            .map_err(|cause| devices::root_cause(cause, &self.wanted));
        let state = match &opened {
            Ok(card) => PortState::Open(card.name.clone()),
            Err(cause) => PortState::Failed(cause.to_string()),
        };
        inbox.post(Input::Port(self.port, state));
        self.card = opened.ok();
        self.check_mute(inbox);
        self.wanted.was_on_server |=
            self.card.as_ref().is_some_and(|card| card.name_on_server().is_some());
        self.recent_xruns = 0;
        self.last_callback = Instant::now();
        self.look_at = Instant::now() + self.retry;
        self.retry = (self.retry * 2).min(SLOWEST_RETRY);
        self.card.is_some()
    }

    /// Sleeps until there is work for this thread, or until the next look at the device.
    pub(super) fn wait(&mut self) {
        match &mut self.card {
            Some(card) => card.wait(WATCH_EVERY),
            None => std::thread::park_timeout(WATCH_EVERY),
        }
    }

    fn find_fault(&mut self, meter: &DeviceMeter) -> Option<Fault> {
        let card = self.card.as_ref()?;
        let shared = &card.shared;
        if shared.callbacks.swap(0, Relaxed) > 0 {
            self.last_callback = Instant::now();
            self.retry = FIRST_RETRY;
        }
        if shared.failed.load(Relaxed) || self.last_callback.elapsed() > STALLED_AFTER {
            return Some(Fault::Stopped);
        }
        if shared.devices_changed.swap(false, Relaxed) && !self.is_still_wanted(card) {
            return Some(Fault::Replaced);
        }
        let xruns = shared.xruns.swap(0, Relaxed);
        meter.lock().xruns += u64::from(xruns);
        if self.xruns_since.elapsed() > XRUNS_COUNT_FOR {
            self.recent_xruns = 0;
            self.xruns_since = Instant::now();
        }
        self.recent_xruns = self.recent_xruns.saturating_add(xruns);
        let can_reopen_unheard = card.name_on_server().is_none() && !shared.active.load(Relaxed);
        let is_strained =
            xruns >= TOO_MANY_XRUNS || self.recent_xruns >= TOO_MANY_XRUNS && can_reopen_unheard;
        (is_strained && self.relaxed + 1 < PERIODS_US.len()).then_some(Fault::PeriodTooShort)
    }

    /// Asking the server takes a moment, so it waits for a pause in the sound.
    fn check_mute_if_due(&self, inbox: &Inbox) {
        if let Some(AudioDevice { shared, .. }) = &self.card
            && !shared.active.load(Relaxed)
            && shared.volumes_changed.swap(false, Relaxed)
        {
            self.check_mute(inbox);
        }
    }

    /// Warns while the sound server has the open device muted.
    fn check_mute(&self, inbox: &Inbox) {
        let muted = self.card.as_ref().filter(|card| card.is_muted());
        let message = muted.map(|card| {
            format!(
                "the {} {} is muted in this computer's sound settings",
                self.port.subject(),
                card.name
            )
        });
        inbox.set_warning(self.port.muted_subject(), message);
    }

    fn is_still_wanted(&self, card: &AudioDevice) -> bool {
        let _quiet = devices::quiet_alsa();
        let found = devices::find(&self.wanted).unwrap_or_default();
        matches!(found.first(), Some(Device::Server(device)) if card.name_on_server() == Some(&device.name))
    }
}
