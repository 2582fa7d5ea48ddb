//! Does what the device asks.

use std::sync::Arc;

use serde::Serialize;
use talkaround_device::{Output, ToSpeaker};
use talkaround_protocol::api::{Event, Subject};
use talkaround_protocol::{Captured, Time, ToStore};
use talkaround_store::printable;

use super::Driver;
use crate::storage::Job;
use crate::{Error, clock, cot};

pub(super) fn to_json(event: &impl Serialize) -> String {
    serde_json::to_string(event).expect("an event serialises")
}

impl Driver {
    pub(super) fn carry_out_outputs(&mut self) {
        let now = clock::now();
        if !Arc::ptr_eq(&self.profile, self.device.profile()) {
            self.profile = self.device.profile().clone();
            self.writer.send(Job::Signer(self.profile.clone()));
            self.links.follow(&self.profile, self.device.link_keys());
        }
        while let Some(output) = self.device.poll_output() {
            self.carry_out(now, output);
        }
    }

    fn carry_out(&mut self, now: Time, output: Output) {
        if matches!(output, Output::Sent { .. } | Output::Speaker(ToSpeaker::Play(_))) {
            self.last_speech = now;
        }
        match output {
            Output::Transmit(frame) => self.links.send(frame, now),
            Output::Event(event) => self.publish(&event),
            Output::Microphone(message) => self.sound.tell_microphone(message),
            Output::Speaker(message) => self.sound.tell_speaker(message),
            Output::UseHeadset { client, rate } => {
                // A client that has just been cut off has no lines, and the device will learn of it.
                if let Some(lines) = self.clients.lines_to(client) {
                    self.sound.use_headset(lines, rate);
                }
            }
            Output::UseOwnPorts => self.sound.use_own_ports(),
            Output::TellHeadset(client, event) => self.unsent.push((Some(client), to_json(&event))),
            Output::Announce(announcement) if self.sound.has_speaker() => {
                self.announcer.announce(announcement)
            }
            Output::Announce(_) | Output::Sent { .. } => {}
            Output::Lamps(lamps) => self.lamps.show(lamps),
            Output::Outside(packet) => {
                self.gateway_channel.iter().for_each(|channel| channel.send(&packet))
            }
            Output::Cot(document) => self.send_cot(&document),
            Output::Audit(entry) => self.writer.send(Job::Audit(entry)),
            Output::AuditSkipped => self.writer.send(Job::Dropped(1)),
            Output::Store(item) => self.store(item),

            Output::Captured(captured) => self.write_capture(&captured),
        }
    }

    fn publish(&mut self, event: &Event) {
        let json = to_json(event);
        // A log is not encrypted, so by default it tells nothing that the audit log seals.
        match event {
            Event::Warning { message, .. } => tracing::warn!("{}", printable(message)),
            Event::Link { .. } | Event::Path { .. } | Event::Recovered { .. } => {
                tracing::info!("{json}")
            }
            _ => tracing::debug!("{json}"),
        }
        self.unsent.push((None, json));
    }

    pub(super) fn send_unsent(&mut self) {
        if !self.unsent.is_empty() {
            self.quick_writer.await_state();
        }
        for (client, json) in self.unsent.drain(..) {
            match client {
                Some(client) => self.clients.send(client, &json),
                None => self.clients.broadcast(&json),
            }
        }
    }

    fn store(&mut self, item: ToStore) {
        match item {
            ToStore::Rows(mut changes) => {
                changes.append(&mut self.old_gains);
                self.quick_writer.write_rows(changes)
            }
            ToStore::Mark { mark, .. } => self.quick_writer.write_mark(mark),
            ToStore::Profile(profile) => self.writer.send(Job::Profile(profile)),
            ToStore::Updates(updates) => self.writer.send(Job::Updates(updates)),
            ToStore::Erase => {
                self.is_erased = true;
                self.report(Subject::Erase, self.store.erase());
            }
        }
    }

    fn report(&mut self, subject: Subject, result: Result<(), Error>) {
        self.set_warning(subject, result.err().map(|error| error.to_string()));
    }

    fn write_capture(&mut self, captured: &Captured) {
        if let Some(Err(error)) = self.capture.as_mut().map(|capture| capture.write(captured)) {
            self.capture = None;
            self.set_warning(Subject::Capture, Some(format!("the capture has stopped: {error}")));
        }
    }

    fn send_cot(&mut self, document: &[u8]) {
        let Some(to) = self.config.cot else { return };
        let failure = cot::send(document, to, &self.interface_names()).err();
        let message = failure.map(|error| format!("cannot send Cursor-on-Target to {to}: {error}"));
        self.set_warning(Subject::Cot, message);
    }
}
