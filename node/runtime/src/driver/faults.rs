//! Sounds the fault tone, so that a user without a screen learns of a bad microphone or button.

use std::time::Duration;

use talkaround_protocol::api::{Event, FloorState};
use talkaround_protocol::{Audio, Time, Tone};

use super::Driver;
use super::requests::to_json;
use crate::audio::{MICROPHONE, MUTE, SPEAKER};
use crate::clock;

/// A talker whose microphone is dead is told again this often.
const REMIND_TALKER_EVERY: Duration = Duration::from_secs(3);
/// A handset with no screen tells of a dead button or microphone this often.
const REMIND_EVERY: Duration = Duration::from_secs(60);

/// Whether a warning means that the user's speech is not picked up.
pub(super) fn is_about_microphone(about: &str) -> bool {
    about == MICROPHONE || about == MUTE || about == format!("{MUTE} {MICROPHONE}")
}

pub(super) fn is_about_button(about: &str) -> bool {
    about.starts_with("button ")
}

impl Driver {
    /// Whether a warning is about a sound card that a headset stands in for.
    pub(super) fn is_about_spare_device(&self, about: &str) -> bool {
        self.headset.is_some()
            && [MICROPHONE, SPEAKER]
                .iter()
                .any(|device| about == *device || about == format!("{MUTE} {device}"))
    }

    fn is_microphone_in_use(&self, about: &str) -> bool {
        is_about_microphone(about) && !self.is_about_spare_device(about) && !self.is_outside_burst()
    }

    /// Tells a talker, by a tone and a warning, if their microphone does not work.
    pub(super) fn warn_unheard_talker(&mut self) {
        let fault = self.warnings.iter().find(|(about, _)| self.is_microphone_in_use(about));
        let Some((about, cause)) = fault else { return };
        let warning = Event::Warning {
            about: about.clone(),
            message: format!("nobody can hear you: {cause}"),
        };
        if self.status().floor.state == FloorState::Granted {
            self.sound_fault();
            self.clients.broadcast(&to_json(&warning));
        }
    }

    /// Tells a user who raises an alert that nobody is there, long before its delivery times out.
    /// A press has that tone of its own.
    pub(super) fn warn_of_lone_alert(&mut self) {
        let status = self.status();
        if status.peers.is_empty() && status.floor.state == FloorState::Idle {
            self.play_tone(Tone::NobodyHears);
        }
    }

    /// Sounds the tone for a device that has just failed, unless it has sounded a moment ago.
    pub(super) fn sound_new_fault(&mut self) {
        if self.fault_sounded.is_none_or(|at| clock::now() - at >= REMIND_TALKER_EVERY) {
            self.sound_fault();
        }
    }

    pub(super) fn warn_of_hanging_devices(&mut self) {
        for device in self.sound.hanging_devices() {
            if !self.warnings.contains_key(device) {
                let message = format!("running without a {device}: it does not answer");
                self.set_warning(device, Some(message));
            }
        }
    }

    pub(super) fn remind_of_faults(&mut self, now: Time) {
        let Some(sounded) = self.fault_sounded else { return };
        let has_dead_microphone =
            self.warnings.keys().any(|about| self.is_microphone_in_use(about));
        let has_dead_button = self.warnings.keys().any(|about| is_about_button(about));
        let is_talker_due = has_dead_microphone
            && now - sounded >= REMIND_TALKER_EVERY
            && self.status().floor.state == FloorState::Granted;
        let is_wearer_due = (has_dead_microphone || has_dead_button)
            && now - sounded >= REMIND_EVERY
            && self.is_worn();
        if is_talker_due || is_wearer_due {
            self.sound_fault();
        }
    }

    /// Whether the handset is used by its buttons alone, so that only sound can tell of a fault.
    pub(super) fn is_worn(&self) -> bool {
        self.config.has_no_screen && self.config.buttons().next().is_some()
    }

    fn sound_fault(&mut self) {
        self.fault_sounded = Some(clock::now());
        self.sound.handle(Audio::Tone(Tone::Fault));
    }
}
