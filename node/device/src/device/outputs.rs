//! Follows what the handset puts out, and brings every part in line with it.

use talkaround_protocol::api::{CallTarget, Event, FloorState, Subject};
use talkaround_protocol::{self as protocol, Audio, ToStore};

use super::Device;
use crate::faults::Situation;
use crate::output::{Lamps, Output};

impl Device {
    /// Does whatever follows from an input, until nothing more does.
    pub(super) fn settle(&mut self) {
        self.follow_handset();
        if let Some(gateway) = &mut self.gateway {
            let trouble = gateway.review(self.now, &mut self.handset);
            self.faults.set(&mut self.fx, Subject::Gateway, trouble);
        }
        if let Some(headset) = &mut self.headset {
            headset.follow_capture(self.now, &mut self.fx, self.arbiter.take());
        }
        self.faults
            .judge_microphone(&mut self.fx, self.headset.as_ref().is_some_and(|it| it.is_starved));
        self.follow_handset();
        let catch_up_at = self.review_attention();
        if self.faults.needs_review() {
            let situation = Situation {
                is_talking: self.handset.floor_state() == FloorState::Granted
                    && !self.gateway.as_ref().is_some_and(|gateway| gateway.is_pressing()),
                is_worn: self.equipment.is_worn(),
                has_headset: self.headset.is_some(),
            };
            self.faults.review(self.now, &mut self.fx, situation);
        }
        let others = [
            self.headset.as_ref().map(|headset| headset.next_deadline()),
            self.gateway.as_ref().map(|gateway| gateway.next_deadline()),
            self.cot.as_ref().map(|cot| cot.next_deadline()),
        ];
        let own = self.arbiter.next_deadline().min(self.faults.next_deadline()).min(catch_up_at);
        self.deadline = others.into_iter().flatten().fold(own, Ord::min);
    }

    /// Takes the handset's outputs and the device's own events. Returns whether the user may have
    /// noticed any of them.
    pub(super) fn follow_handset(&mut self) -> bool {
        let (mut has_events, mut has_audio) = (false, false);
        loop {
            let own_event = self.fx.events.pop_front().map(Box::new).map(protocol::Output::Event);
            let Some(output) = own_event.or_else(|| self.handset.poll_output()) else { break };
            match output {
                protocol::Output::Transmit(frame) => self.fx.output(Output::Transmit(frame)),
                protocol::Output::Event(event) => {
                    has_events = true;
                    self.publish(event);
                }
                protocol::Output::Audio(audio) => {
                    has_audio |= !matches!(audio, Audio::Play(_));
                    self.route_audio(audio);
                }
                protocol::Output::Warning(subject, message) => {
                    self.faults.set(&mut self.fx, subject, message)
                }
                protocol::Output::Store(item) => self.store(item),
                protocol::Output::Audit(fact) => {
                    if let Some(audit) = &self.audit {
                        audit.write(self.now, &mut self.fx, fact);
                    }
                }
                protocol::Output::Captured(captured) => self.fx.output(Output::Captured(captured)),
            }
        }
        if has_events {
            self.show_lamps();
        }
        has_events || has_audio
    }

    fn store(&mut self, item: ToStore) {
        if let (Some(audit), ToStore::Mark { mark, clock_ms, at }) = (&mut self.audit, &item) {
            audit.log_session(self.now, &mut self.fx, mark.session, *clock_ms, *at);
        }
        self.fx.output(Output::Store(item));
    }

    fn keep_for_replay(&mut self, audio: &Audio) {
        match audio {
            _ if self.equipment.keeps_no_history => {}
            Audio::Play(speech) => self.bursts.record(self.now, speech, self.can_sound()),
            Audio::Keep(speech) => self.bursts.record(self.now, speech, false),
            Audio::Words(words) => self.bursts.take_words(self.now, words),
            _ => {}
        }
    }

    fn route_audio(&mut self, audio: Audio) {
        self.keep_for_replay(&audio);
        let Device { now, handset, fx, .. } = self;
        if let Some(audit) = &self.audit {
            audit.log_speech(*now, fx, handset, &audio);
        }
        self.arbiter.make_way_for(fx, &audio);
        if !self.gateway.as_mut().is_some_and(|gateway| gateway.divert(*now, fx, handset, &audio)) {
            self.arbiter.route(fx, audio);
        }
    }

    fn publish(&mut self, event: Box<Event>) {
        match *event {
            Event::FloorGranted { .. } => self.faults.is_newly_granted = true,
            Event::FloorDenied { .. } | Event::FloorRevoked { .. } => self.holders.press_failed(),
            Event::Selected { .. } if self.equipment.has_no_screen => self.announce_group(),
            // A handset with buttons is used without a screen from the start.
            Event::SignedIn { .. } if self.equipment.is_worn() => self.announce_group(),
            // A good echo test ends with the tone that also says that an alert was delivered.
            Event::EmergencyState { active: true } | Event::AlertRaised(_) => {
                self.arbiter.end_aside(&mut self.fx)
            }
            Event::AlertCancelled { ref alert, .. } => self.bursts.end_emergency(&alert.user),
            // A screen shows where the button goes, but a user without one must be told.
            Event::Target { target: Some(CallTarget::Alert(_)) }
                if self.equipment.has_no_screen =>
            {
                self.announce_casualty()
            }
            // What one user has heard and seen is not for the next.
            Event::SignedOut { .. } => {
                self.arbiter.end_aside(&mut self.fx);
                self.bursts = Default::default();
            }
            _ => {}
        }
        if let Some(audit) = &mut self.audit {
            audit.log_event(self.now, &mut self.fx, &self.handset, &event);
        }
        let document = self.cot.as_mut().and_then(|cot| cot.note(&event, self.now));
        self.fx.output(Output::Event(event));
        self.fx.outputs.extend(document.map(Output::Cot));
    }

    fn show_lamps(&mut self) {
        let lamps = Lamps {
            talk: self.handset.floor_state() == FloorState::Granted,
            receive: self.handset.is_playing(),
            alert: self.handset.is_in_emergency() || self.handset.has_sounding_alert(),
        };
        if std::mem::replace(&mut self.lamps, lamps) != lamps {
            self.fx.output(Output::Lamps(lamps));
        }
    }
}
