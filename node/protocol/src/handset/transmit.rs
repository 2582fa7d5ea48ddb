//! Seals what the state machines have sent, and puts it on the links with the frames to relay.

use super::{Handset, view};

use crate::base::airtime::airtime;
use crate::base::ids::{KeyTag, LinkId, ShortAddr, Ssrc};

use crate::env::effects::Outgoing;
use crate::env::output::{Captured, Output, Transmit};
use crate::link::send::{Plain, SealError};

use crate::mesh::peers::Neighbour;
use crate::mesh::relay::Pending;
use crate::mesh::unicast::{Delivery, Departure, Kind};
use crate::wire::ext::floor::Urgency;
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;
use crate::wire::{message, sdp};

impl Handset {
    pub(super) fn transmit(&mut self) {
        for (to, ack) in self.mesh.unicast.take_acks() {
            self.reply(to, Scope::Fleet, TrafficClass::Local, &[Message::UnicastAck(ack)]);
        }
        for outgoing in self.fx.take_outgoing() {
            let is_hello = matches!(outgoing.messages[..], [Message::Hello(_), ..]);
            let is_greeting = is_hello || outgoing.scope == Scope::Bootstrap;
            if is_greeting || !self.options.only_greets {
                self.send_messages(outgoing);
            }
        }

        while let Some(due) = self.mesh.relay.take_due(self.now) {
            self.send_relayed(&due);
        }
        // The call's key changes last, so that nothing of one call is sealed under the next one's.
        let key = self.calls.private.call.as_ref().and_then(|call| call.key.as_ref());
        if self.link.sender.set_call_key(key) {
            self.link.waiting.plan_retry();
        }
    }

    fn send_messages(&mut self, Outgoing { scope, class, messages }: Outgoing) {
        // A talker that sends by unicast is the only one who needs a report.
        if let [Message::ReceiverReport(report)] = &messages[..]
            && self.reply(ShortAddr(report.about.0 as u16), scope, class, &messages)
        {
            return;
        }
        self.introduce_if_needed(scope, class, &messages);
        let payload: Vec<u8> = messages.iter().flat_map(message::encode).collect();
        match self.seal(scope, class, &payload) {
            Ok(bytes) => {
                self.send_own(scope, class, bytes, &messages);
                self.capture(self.local().node.ssrc, &messages);
            }
            Err(error @ SealError::TooLong(_)) => self.fx.warn("frame", error.to_string()),
            // A call may end, or a group leave the profile, while a last message of it is due.
            Err(SealError::NoKey) => {}
        }
    }

    /// In a large fleet, most relays do not know us. Our credential therefore goes ahead of what is
    /// urgent and crosses the whole mesh, or each hop would wait to ask for it.
    fn introduce_if_needed(&mut self, scope: Scope, class: TrafficClass, messages: &[Message]) {
        let goes_far = class == TrafficClass::Alert
            || matches!(scope, Scope::Unicast(_))
            || matches!(messages, [Message::JoinQuery(_) | Message::QueryRequest(_)]);
        if goes_far && self.mesh.presence.take_introduction(self.now) {
            let messages = vec![Message::Credential(self.local().profile.credential.clone())];
            self.send_messages(Outgoing { scope: Scope::Bootstrap, class, messages });
        }
    }

    /// Sends messages by unicast to a neighbour whose unicast we are receiving. Returns whether it
    /// is such a neighbour.
    fn reply(
        &mut self,
        to: ShortAddr,
        scope: Scope,
        class: TrafficClass,
        messages: &[Message],
    ) -> bool {
        let Some((link, origin)) = self.mesh.unicast.reply_address(self.now, to) else {
            return false;
        };
        let payload: Vec<u8> = messages.iter().flat_map(message::encode).collect();
        if let Ok(bytes) = self.seal(scope, class, &payload) {
            self.mesh.record_airtime(link, origin.airtime(bytes.len()), false);
            self.fx.output(Output::Transmit(Transmit {
                link,
                class,
                bytes,
                to: Some(origin.address),
            }));
        }
        true
    }

    pub(super) fn seal(
        &mut self,
        scope: Scope,
        class: TrafficClass,
        payload: &[u8],
    ) -> Result<Vec<u8>, SealError> {
        let plain =
            Plain { scope, class, payload, oldest_serial: self.mesh.peers.oldest_serial(scope) };
        self.link.sender.seal(self.now, self.account.local(), &self.link.directory, plain)
    }

    pub(super) fn send_own(
        &mut self,
        scope: Scope,
        class: TrafficClass,
        bytes: Vec<u8>,
        messages: &[Message],
    ) {
        let key = if matches!(scope, Scope::Group(_) | Scope::Call) {
            self.sending_key(scope)
        } else {
            None
        };
        let is_mayday = self.ptt.button.urgency() >= Urgency::Emergency;
        let (kind, lost) = match messages {
            // Members who have left the group hear a mayday, although they have not asked for it.
            _ if class == TrafficClass::Speech && is_mayday => (Kind::OpenSpeech, None),
            _ if class == TrafficClass::Speech => (Kind::Speech, None),
            _ if class == TrafficClass::Alert => (Kind::Vital, None),
            [.., Message::Routes(routes)] if routes.hears_no_multicast => (Kind::Lifeline, None),
            [Message::Join(join)] if !join.lost.is_empty() => (Kind::Vital, Some(&join.lost)),
            _ => (Kind::Other, None),
        };
        for link in self.mesh.paths.links_for(view!(self), class) {
            let recipients = lost.cloned().unwrap_or_else(|| self.recipients(link, class, key));
            self.put_on_link(link, class, key, &bytes, &recipients, kind);
        }
    }

    fn send_relayed(&mut self, due: &Pending) {
        let bytes = self.link.sender.hop_key.wrap(due.hops, self.local().node.short(), &due.signed);
        let is_routine = |key| !self.mesh.load.is_emergency(self.now, key);
        let may_unicast = due.class == TrafficClass::Speech
            && self.mesh.unicast.is_on(due.link)
            && due.key.is_some_and(is_routine);
        let (recipients, kind) = match may_unicast.then(|| due.sole_targets(&self.mesh.peers)) {
            Some(Some(targets)) => (targets, Kind::Speech),
            _ => (self.recipients(due.link, due.class, due.key), Kind::Other),
        };
        self.put_on_link(due.link, due.class, due.key, &bytes, &recipients, kind);
    }

    /// The neighbours on a link with unicast that want a frame.
    fn recipients(&self, link: LinkId, class: TrafficClass, key: Option<KeyTag>) -> Vec<ShortAddr> {
        if !self.mesh.unicast.is_on(link) {
            return Vec::new();
        }
        let wants = |near: &&Neighbour| {
            class == TrafficClass::Alert || key.is_none_or(|key| near.wants(key, self.now))
        };
        let on_link = self.mesh.peers.neighbours.iter().filter(|near| near.link == link);
        on_link.filter(wants).map(|near| near.short).collect()
    }

    fn put_on_link(
        &mut self,
        link: LinkId,
        class: TrafficClass,
        key: Option<KeyTag>,
        bytes: &[u8],
        recipients: &[ShortAddr],
        kind: Kind,
    ) {
        let departure = Departure { link, octets: bytes.len(), key, recipients, kind };
        let Delivery { multicast, unicast } = self.mesh.unicast.choose(view!(self), departure);
        let multicast =
            multicast.then(|| (None, airtime(bytes.len(), self.local().channel_kbit_s())));
        let unicast = unicast.into_iter().map(|(address, airtime)| (Some(address), airtime));
        for (to, airtime) in multicast.into_iter().chain(unicast) {
            self.mesh.record_airtime(link, airtime, false);
            self.fx.output(Output::Transmit(Transmit { link, class, bytes: bytes.to_vec(), to }));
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
