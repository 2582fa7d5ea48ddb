//! Does what the core asks.

use std::sync::Arc;

use talkaround_protocol::api::{Event, FloorState};
use talkaround_protocol::{Audio, Memory, Output, Tone};

use super::Driver;
use super::requests::to_json;
use crate::audio::{MICROPHONE, MUTE};
use crate::storage::Job;
use crate::storage::memory::{self, Gains};
use crate::{Error, clock};

impl Driver {
    pub(super) fn carry_out_outputs(&mut self) {
        let now = clock::now();
        if !Arc::ptr_eq(&self.profile, self.handset.profile()) {
            self.profile = self.handset.profile().clone();
            self.writer.send(Job::Signer(self.profile.clone()));
            self.links.follow(&self.profile);
        }
        while let Some(output) = self.handset.poll_output() {
            let (user, record) = (self.handset.user(), self.profile.assignment.audit.record_speech);
            self.auditor.note(&output, user, record, now, &mut self.writer);
            match output {
                Output::Transmit(frame) => self.links.send(frame, now),
                Output::Event(event) => self.events.push(*event),
                Output::Audio(audio) => {
                    if matches!(audio, Audio::Play(_) | Audio::Sent(_)) {
                        self.last_speech = now;
                    }
                    self.sound.handle(audio);
                }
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
                    self.report("erase", self.store.erase());
                }
                Output::Captured(captured) => {
                    if let Some(Err(error)) =
                        self.capture.as_mut().map(|capture| capture.write(&captured))
                    {
                        self.capture = None;
                        self.trouble("capture", Some(format!("the capture has stopped: {error}")));
                    }
                }
            }
        }
    }

    pub(super) fn store_state(&mut self, memory: Memory, gains: Gains) {
        if let Some(json) = self.stored.update(memory, gains) {
            // The durable copy's failure is the one that is reported.
            _ = memory::save_quickly(self.store.folder(), &json);
            self.writer.send(Job::Memory(json));
        }
    }

    fn report(&mut self, about: &str, result: Result<(), Error>) {
        self.trouble(about, result.err().map(|error| error.to_string()));
    }

    pub(super) fn publish_events(&mut self) {
        if self.events.is_empty() {
            return;
        }
        let mut check_microphone = false;
        for event in std::mem::take(&mut self.events) {
            match &event {
                Event::Warning { about, message } => {
                    if self.warnings.insert(about.clone(), message.clone()).as_ref()
                        == Some(message)
                    {
                        continue;
                    }
                    check_microphone |= about == MICROPHONE || about == MUTE;
                    tracing::warn!("{}", talkaround_provisioning::text::printable(message));
                }
                Event::Recovered { about } => _ = self.warnings.remove(about),
                Event::FloorDenied { .. } | Event::FloorRevoked { .. } => {
                    self.clients.press_failed()
                }
                Event::Selected { .. } if self.config.has_no_screen => self.announce_group(),
                // A handset with buttons is used without a screen from the start.
                Event::SignedIn { .. }
                    if self.config.has_no_screen && self.config.buttons().next().is_some() =>
                {
                    self.announce_group()
                }
                Event::FloorGranted { .. } => check_microphone = true,
                _ => {}
            }
            let json = to_json(&event);
            // A log is not encrypted, so by default it tells nothing that the audit log seals.
            if matches!(event, Event::Link { .. } | Event::Path { .. } | Event::Recovered { .. }) {
                tracing::info!("{json}");
            } else {
                tracing::debug!("{json}");
            }
            self.auditor.log(&event, &json, self.handset.user(), clock::now(), &mut self.writer);
            self.clients.broadcast(&json);
            self.export_event(&event);
        }
        // A talker must not believe that they are heard.
        let fault = [MICROPHONE, MUTE].into_iter().find(|about| self.warnings.contains_key(*about));
        if let Some(about) = fault.filter(|_| check_microphone)
            && self.status().floor.state == FloorState::Granted
        {
            self.sound.handle(Audio::Tone(Tone::Fault));
            let message = format!("nobody can hear you: {}", self.warnings[about]);
            self.clients.broadcast(&to_json(&Event::Warning { about: about.to_owned(), message }));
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
