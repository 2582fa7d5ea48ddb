//! Seals what the machines have to say, and puts it on the links.

use super::Handset;
use crate::crypto::{Secret, SigningKey};
use crate::link::Scope;
use crate::link::frame::{self, Class, Header, HopKey, MAX_PAYLOAD_OCTETS};
use crate::link::keyring::Keyring;
use crate::output::{Captured, LinkId, Output, Transmit};
use crate::presence::{HelloDigests, airtime};
use crate::profile::{Credential, Profile};
use crate::wire::message::{self, Message};
use crate::wire::sdp;

/// The sending side of one start of a handset.
#[derive(Clone)]
pub(super) struct Sender {
    /// SFrame's key ID. It is random, so no nonce repeats, even from a cloned or restored disk.
    pub session: u64,
    /// One for all keys, so that relays can tell frames apart without opening them.
    counter: u64,
    signer: SigningKey,
    pub hop_key: HopKey,
    pub keyring: Keyring,
    call_key: Option<Secret>,
}

impl Sender {
    pub(super) fn new(profile: &Profile, credential: &Credential, session: u64) -> Sender {
        Sender {
            session,
            counter: 0,
            signer: profile.secret.signing_key(),
            hop_key: HopKey::new(&profile.assignment.link_key),
            keyring: Keyring::new(profile, credential.keys.identity()),
            call_key: None,
        }
    }

    pub(super) fn rekey(&mut self, profile: &Profile, credential: &Credential) {
        *self = Sender { counter: self.counter, ..Sender::new(profile, credential, self.session) };
    }
}

impl Handset {
    pub(super) fn flush(&mut self) {
        // Before the call's key changes, so that nothing of one call is sealed under the next one's.
        for mut outgoing in std::mem::take(&mut self.cx.outbox) {
            let is_hello = matches!(outgoing.messages[..], [Message::Hello(_)]);
            if is_hello {
                outgoing.messages.push(Message::HelloDigests(self.hello_digests()));
            }
            let is_greeting = is_hello || outgoing.scope == Scope::Link;
            if is_greeting || !self.options.only_greets {
                self.seal_and_send(outgoing.scope, outgoing.class, &outgoing.messages);
            }
        }
        while let Some(held) = self.relay.take_due(self.cx.now) {
            let bytes = self.sender.hop_key.wrap(held.hops, self.cx.me.short(), &held.signed);
            self.put_on(held.link, held.class, bytes);
        }
        let key = self.private.call.as_ref().and_then(|call| call.key.as_ref());
        if key != self.sender.call_key.as_ref() {
            self.sender.keyring.set(Scope::Call, key);
            self.sender.call_key = key.cloned();
            self.release_waiting();
        }
    }

    fn hello_digests(&self) -> HelloDigests {
        let group_key = self.selected().and_then(|group| {
            let scope = Scope::Group(group);
            Some((
                group,
                self.sender.keyring.sending_tag(scope, self.cx.peers.oldest_serial(scope))?,
            ))
        });
        HelloDigests { alerts: self.alerts.digest(), group_key }
    }

    fn seal_and_send(&mut self, scope: Scope, class: Class, messages: &[Message]) {
        let payload: Vec<u8> = messages.iter().flat_map(message::encode).collect();
        if self.send_payload(scope, class, &payload).is_some() {
            self.capture(self.cx.me.ssrc.0, messages);
        }
    }

    /// `None` if it could not be sent.
    pub(super) fn send_payload(
        &mut self,
        scope: Scope,
        class: Class,
        payload: &[u8],
    ) -> Option<()> {
        let (sender, cx) = (&mut self.sender, &self.cx);
        let (address, key) = sender.keyring.sealer(
            scope,
            sender.session,
            cx.peers.oldest_serial(scope),
            &cx.directory,
        )?;
        let clock_ms = cx.clock_ms();
        let header = Header {
            class,
            sender: cx.me.identity,
            serial: cx.credential.serial,
            clock_ms,
            address,
        };
        if payload.len() > MAX_PAYLOAD_OCTETS {
            self.warn(
                "frame",
                format!("a message of {} octets does not fit a frame", payload.len()),
            );
            return None;
        }
        sender.counter += 1;
        let signed = frame::seal(&header, payload, &key, sender.counter, &sender.signer)?;
        let bytes = sender.hop_key.wrap(0, cx.me.short(), &signed);
        for link in self.paths.links_for(cx, class) {
            self.put_on(link, class, bytes.clone());
        }
        Some(())
    }

    fn put_on(&mut self, link: LinkId, class: Class, bytes: Vec<u8>) {
        self.note_airtime(link, bytes.len(), false);
        self.cx.outputs.push_back(Output::Transmit(Transmit { link, class, bytes }));
    }

    pub(super) fn note_airtime(&mut self, link: LinkId, octets: usize, is_anothers: bool) {
        if link != LinkId::Infrastructure {
            let kbit_s = self.cx.channel_kbit_s();
            let airtime = airtime(octets, kbit_s);
            self.cx.pace.note_airtime(airtime, is_anothers);
            self.relay.note_airtime(link, airtime);
        }
    }

    pub(super) fn capture(&mut self, ssrc: u32, messages: &[Message]) {
        for message in messages.iter().filter(|_| self.options.capture) {
            let (port, bytes) = match message {
                Message::Monp(monp) => (sdp::MONP_PORT, monp.encode()),
                Message::Floor(floor) => (sdp::FLOOR_PORT, floor.encode()),
                Message::Rtp(rtp) => (sdp::SPEECH_PORT, rtp.encode()),
                _ => continue,
            };
            self.cx.outputs.push_back(Output::Captured(Captured { ssrc, port, bytes }));
        }
    }
}
