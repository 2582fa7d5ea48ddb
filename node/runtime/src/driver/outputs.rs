//! Does what the core asks.

use std::sync::Arc;

use talkaround_protocol::api::Event;
use talkaround_protocol::{Audio, Output, SavedState, Time, Tone};

use super::Driver;
use super::faults::{is_about_button, is_about_microphone};
use super::requests::to_json;

use crate::audio::CLIPPING;
use crate::storage::Job;
use crate::storage::memory::{self, Gains};
use crate::{Error, clock};

impl Driver {
    pub(super) fn carry_out_outputs(&mut self) {
        let now = clock::now();
        if !Arc::ptr_eq(&self.profile, self.handset.profile()) {
            self.profile = self.handset.profile().clone();
            self.writer.send(Job::Signer(self.profile.clone()));
            self.links.follow(&self.profile, self.handset.link_keys());
        }
        while let Some(output) = self.handset.poll_output() {
            let user = self.handset.user();
            let record = self.profile.assignment.audit.record_speech;
            self.audit_filter.note(&output, user, record, now, &mut self.writer);
            match output {
                Output::Transmit(frame) => self.links.send(frame, now),
                Output::Event(event) => {
                    // A good test ends with the tone that also says that an alert was delivered.
                    if matches!(*event, Event::EmergencyState { active: true, .. }) {
                        self.interrupt_echo_test();
                    }
                    self.events.push(*event);
                }
                Output::Audio(audio) => self.carry_out_audio(audio, now),
                Output::Remember(memory) => {
                    let gains = self.stored.gains;
                    self.store_state(*memory, gains);
                }
                Output::Heard { mark, .. } => {
                    let written = self.heard.write(mark);
                    self.report("replay record", written);
                }
                Output::StoreProfile(profile) => self.writer.send(Job::Profile(profile)),
                Output::StoreParcels(parcels) => self.writer.send(Job::Parcels(parcels)),
                Output::Erase => {
                    self.erased = true;
                    self.store_state(self.stored.memory.without_texts(), self.stored.gains);
                    self.report("erase", self.store.erase());
                }
                Output::Captured(captured) => {
                    if let Some(Err(error)) =
                        self.capture.as_mut().map(|capture| capture.write(&captured))
                    {
                        self.capture = None;
                        self.set_warning(
                            "capture",
                            Some(format!("the capture has stopped: {error}")),
                        );
                    }
                }
            }
        }
    }

    fn carry_out_audio(&mut self, audio: Audio, now: Time) {
        match &audio {
            Audio::Play(speech) => self.replays.record(now, speech),
            Audio::StartCapture { .. } | Audio::Tone(Tone::Alert | Tone::Ringing) => {
                self.stop_replay()
            }
            _ => {}
        }
        if matches!(audio, Audio::Play(_) | Audio::Sent(_)) {
            self.last_speech = now;
        }
        if matches!(
            audio,
            Audio::Play(_) | Audio::StartCapture { .. } | Audio::Tone(Tone::Alert | Tone::Ringing)
        ) {
            self.interrupt_echo_test();
        }
        if !self.divert_to_gateway(&audio) {
            self.sound.handle(audio);
        }
    }

    pub(super) fn store_state(&mut self, memory: SavedState, gains: Gains) {
        if let Some(json) = self.stored.update(memory, gains) {
            // A failure here is ignored, because the writer of the durable copy reports it.
            _ = memory::save_quickly(self.store.folder(), &json);
            self.writer.send(Job::Memory(json));
        }
    }

    fn report(&mut self, about: &str, result: Result<(), Error>) {
        self.set_warning(about, result.err().map(|error| error.to_string()));
    }

    pub(super) fn publish_events(&mut self) {
        if self.events.is_empty() {
            return;
        }
        let mut check_microphone = false;
        let mut has_new_fault = false;
        for event in std::mem::take(&mut self.events) {
            match &event {
                Event::Warning { about, message } => {
                    if self.warnings.insert(about.clone(), message.clone()).as_ref()
                        == Some(message)
                    {
                        continue;
                    }
                    check_microphone |= is_about_microphone(about);
                    has_new_fault |= about == CLIPPING
                        || is_about_button(about)
                        || is_about_microphone(about) && self.is_worn();
                    tracing::warn!("{}", talkaround_store::printable(message));
                }
                Event::Recovered { about } => _ = self.warnings.remove(about),
                Event::FloorDenied { .. } | Event::FloorRevoked { .. } => {
                    self.clients.press_failed()
                }
                Event::Selected { .. } if self.config.has_no_screen => self.announce_group(),
                // A handset with buttons is used without a screen from the start.
                Event::SignedIn { .. } if self.is_worn() => self.announce_group(),
                Event::FloorGranted { .. } => check_microphone = !self.is_outside_burst(),
                Event::EmergencyState { active: true, .. } => self.warn_of_lone_alert(),
                // What one user has heard and seen is not for the next.
                Event::SignedOut { .. } => {
                    self.stop_replay();
                    self.replays = Default::default();
                    self.tracks = Default::default();
                }
                _ => {}
            }
            let json = to_json(&event);
            // A log is not encrypted, so by default it tells nothing that the audit log seals.
            if matches!(event, Event::Link { .. } | Event::Path { .. } | Event::Recovered { .. }) {
                tracing::info!("{json}");
            } else {
                tracing::debug!("{json}");
            }
            self.audit_filter.log(
                &event,
                &json,
                self.handset.user(),
                clock::now(),
                &mut self.writer,
            );
            self.clients.broadcast(&json);
            self.export_event(&event);
        }
        if check_microphone {
            self.warn_unheard_talker();
        }
        if has_new_fault {
            self.sound_new_fault();
        }
        self.show_lamps();
    }

    pub(super) fn show_lamps(&mut self) {
        if self.lamps.exist() {
            let status = self.status();
            self.lamps.show(&status);
        }
    }
}
