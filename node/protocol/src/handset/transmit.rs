//! Seals what the state machines have sent, and puts it on the links with the frames to relay.

use super::{Handset, view};
use crate::base::ids::{LinkId, Ssrc};
use crate::env::effects::Outgoing;
use crate::env::output::{Captured, Output, Transmit};
use crate::link::send::{Plain, SealError};
use crate::wire::ext::hello::HelloDigests;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;
use crate::wire::{message, sdp};

impl Handset {
    pub(super) fn transmit(&mut self) {
        for mut outgoing in self.fx.take_outgoing() {
            let is_hello = matches!(outgoing.messages[..], [Message::Hello(_)]);
            if is_hello {
                outgoing.messages.push(Message::HelloDigests(self.hello_digests()));
            }
            let is_greeting = is_hello || outgoing.scope == Scope::Bootstrap;
            if is_greeting || !self.options.only_greets {
                self.send_messages(outgoing);
            }
        }
        while let Some(due) = self.mesh.relay.take_due(self.now) {
            let via = self.local().node.short();
            let bytes = self.link.sender.hop_key.wrap(due.hops, via, &due.signed);
            self.put_on_link(due.link, due.class, bytes);
        }
        // The call's key changes last, so that nothing of one call is sealed under the next one's.
        let key = self.calls.private.call.as_ref().and_then(|call| call.key.as_ref());
        if self.link.sender.set_call_key(key) {
            self.link.waiting.plan_retry();
        }
    }

    fn hello_digests(&self) -> HelloDigests {
        let key_of = |group| {
            let scope = Scope::Group(group);
            let tag = self
                .link
                .sender
                .keyring
                .sending_tag(scope, self.mesh.peers.oldest_serial(scope))?;
            Some((group, tag))
        };
        let group_key = self.calls.selected(self.local()).and_then(key_of);
        HelloDigests { alerts: self.emergency.received.digest(), group_key }
    }

    fn send_messages(&mut self, Outgoing { scope, class, messages }: Outgoing) {
        let payload: Vec<u8> = messages.iter().flat_map(message::encode).collect();
        match self.send_payload(scope, class, &payload) {
            Ok(()) => self.capture(self.local().node.ssrc, &messages),
            Err(error @ SealError::TooLong(_)) => self.fx.warn("frame", error.to_string()),
            // A call may end, or a group leave the profile, while a last message of it is due.
            Err(SealError::NoKey) => {}
        }
    }

    pub(super) fn send_payload(
        &mut self,
        scope: Scope,
        class: TrafficClass,
        payload: &[u8],
    ) -> Result<(), SealError> {
        let plain =
            Plain { scope, class, payload, oldest_serial: self.mesh.peers.oldest_serial(scope) };
        let bytes =
            self.link.sender.seal(self.now, self.account.local(), &self.link.directory, plain)?;
        for link in self.mesh.paths.links_for(view!(self), class) {
            self.put_on_link(link, class, bytes.clone());
        }
        Ok(())
    }

    fn put_on_link(&mut self, link: LinkId, class: TrafficClass, bytes: Vec<u8>) {
        self.mesh.record_airtime(self.account.local(), link, bytes.len(), false);
        self.fx.output(Output::Transmit(Transmit { link, class, bytes, to: None }));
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
