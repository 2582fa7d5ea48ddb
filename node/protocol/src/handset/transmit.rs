//! Seals what the state machines have sent, and gives it to the mesh to deliver.

use super::{Handset, ground, view};
use crate::api::Subject;
use crate::base::ids::Ssrc;
use crate::env::effects::{Delivery, Outgoing};
use crate::env::output::{Captured, Output};
use crate::link::send::{Plain, SealError};
use crate::wire::frame::Scope;
use crate::wire::message::Message;
use crate::wire::{message, sdp};

impl Handset {
    pub(super) fn transmit(&mut self) {
        let keys = self.calls.alerts.iter().map(|call| (call.casualty.device, &call.key));
        self.link.sender.set_alert_keys(self.account.local(), keys);
        for outgoing in self.fx.take_outgoing() {
            let is_greeting = outgoing.scope == Scope::Bootstrap
                || matches!(outgoing.delivery, Delivery::Hello | Delivery::Lifeline);
            if !is_greeting && self.options.only_greets {
                continue;
            }
            if self.mesh.take_introduction(self.now, &outgoing) {
                self.send(&Outgoing {
                    scope: Scope::Bootstrap,
                    class: outgoing.class,
                    delivery: Delivery::Usual,
                    messages: vec![Message::Credential(self.local().profile.credential.clone())],
                });
            }
            self.send(&outgoing);
        }
        self.mesh.relay_due(ground!(self), &mut self.fx);
        // The call's key changes last, so that nothing of one call is sealed under the next one's.
        let key = self.calls.private.call.as_ref().and_then(|call| call.key.as_ref());
        if self.link.sender.set_call_key(key) {
            self.link.waiting.plan_retry();
        }
    }

    fn send(&mut self, outgoing: &Outgoing) {
        let payload: Vec<u8> = outgoing.messages.iter().flat_map(message::encode).collect();
        self.seal_and_deliver(outgoing, &payload);
    }

    pub(super) fn seal_and_deliver(&mut self, outgoing: &Outgoing, payload: &[u8]) {
        let Outgoing { scope, class, .. } = *outgoing;
        let oldest_serial = view!(self).peers.oldest_serial(scope);
        let plain = Plain { scope, class, payload, oldest_serial };
        match self.link.sender.seal(self.now, self.account.local(), &self.link.directory, plain) {
            Ok(bytes) => {
                self.mesh.deliver(ground!(self), &mut self.fx, outgoing, bytes);
                self.capture(self.local().node.ssrc, &outgoing.messages);
            }
            Err(error @ SealError::TooLong(_)) => self.fx.warn(Subject::Frame, error.to_string()),
            // A call may end, or a group leave the profile, while a last message of it is due.
            Err(SealError::NoKey) => {}
        }
    }

    /// Hands the standard's messages to the driver's packet capture, if it has asked for them.
    pub(super) fn capture(&mut self, source: Ssrc, messages: &[Message]) {
        if !self.options.capture {
            return;
        }
        for message in messages {
            let (port, bytes) = match message {
                Message::Monp(monp) => (sdp::MONP_PORT, monp.encode()),
                Message::Floor(floor) => (sdp::FLOOR_PORT, floor.encode()),
                Message::Rtp(rtp) => (sdp::SPEECH_PORT, rtp.encode()),
                _ => continue,
            };
            self.fx.output(Output::Captured(Captured { ssrc: source.0, port, bytes }));
        }
    }
}
