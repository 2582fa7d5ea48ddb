//! Checks, relays and opens the frames that arrive. The cheapest checks come first.

use std::sync::Arc;

use super::routing::Addressees;
use super::{Handset, view};
use crate::base::airtime::airtime;
use crate::base::ids::{DeviceId, LinkId};
use crate::base::time::Time;
use crate::env::output::Output;
use crate::link::drops::DropCause;
use crate::link::waiting::Waiting;
use crate::mesh::key_check::Other;
use crate::mesh::relay::Purpose;
use crate::mesh::unicast::Origin;
use crate::profile::Credential;
use crate::wire::frame::{Address, Datagram, Frame, LINK_VERSION, Scope, TrafficClass, Unreadable};
use crate::wire::message;
use crate::wire::message::{Incoming, Message};

/// A frame brings at most its sender's credential and that of one other handset.
const MAX_CREDENTIALS_IN_A_FRAME: usize = 2;

/// When and how a frame arrived.
#[derive(Clone, Copy)]
struct Arrival {
    at: Time,
    link: LinkId,
    origin: Option<Origin>,
}

impl Handset {
    /// Takes a datagram that has arrived on a link. It may hold anything.
    pub fn handle_frame(&mut self, now: Time, link: LinkId, datagram: &Datagram) {
        self.handle_datagram(datagram, Arrival { at: now, link, origin: None });
    }

    /// As [`Handset::handle_frame`], on a radio that can send unicast.
    pub fn handle_frame_from(
        &mut self,
        now: Time,
        link: LinkId,
        datagram: &Datagram,
        origin: Origin,
    ) {
        self.handle_datagram(datagram, Arrival { at: now, link, origin: Some(origin) });
    }

    /// Says that a handset of this fleet has been met whose link frame is of this other version.
    pub fn handle_other_version(&mut self, now: Time, version: u8) {
        self.step(now, |handset| {
            handset.link.versions.record(handset.now, &mut handset.fx, version)
        });
    }

    fn handle_datagram(&mut self, datagram: &Datagram, arrival: Arrival) {
        match Frame::parse(datagram, &self.link.sender.hop_key) {
            Ok(frame) if frame.session() == self.link.sender.session => {}
            Ok(frame) if self.is_own_copy(&frame) => {}
            Ok(_) if self.account.is_erased() => {}
            Ok(frame) => self.handle_fleets_frame(&frame, datagram, arrival),
            Err(Unreadable::Foreign) => self.link.diagnostics.count(DropCause::Foreign),
            Err(Unreadable::Version(version)) => {
                if version > LINK_VERSION {
                    self.link.diagnostics.count(DropCause::NewerVersion);
                } else {
                    self.link.diagnostics.count(DropCause::OlderVersion);
                }
                self.handle_other_version(arrival.at, version);
            }
        }
    }

    /// Whether this is a copy that we relayed ourselves. A computer hands its own multicast back,
    /// and that must count neither as load nor as the work of another relay.
    fn is_own_copy(&self, frame: &Frame<'_>) -> bool {
        frame.via == self.local().node.short() && self.link.replay.has_heard(frame.mark())
    }

    fn handle_fleets_frame(&mut self, frame: &Frame<'_>, datagram: &Datagram, arrival: Arrival) {
        let Arrival { at: now, link, origin } = arrival;
        let octets = datagram.bytes().len();
        let airtime = match origin {
            Some(origin) if origin.is_unicast => origin.airtime(octets),
            _ => airtime(octets, self.local().channel_kbit_s()),
        };
        let owes_ack =
            origin.is_some_and(|origin| self.mesh.unicast.record_arrival(now, frame, origin));
        if self.link.replay.has_heard(frame.mark()) {
            self.link.diagnostics.count(DropCause::Duplicate);
            self.mesh.record_airtime(link, airtime, false);
            self.mesh.peers.handle_copy(frame, link, now);
            self.mesh.joins.handle_copy(frame);
            self.mesh.relay.overhear(&self.mesh.peers, frame, link);
        } else {
            let opened = self.open_early(frame);
            let addressees = self.addressees(frame, opened.as_deref());
            if self.is_for_us(frame, &addressees)
                || self.may_forward(frame, link, &addressees)
                || link != LinkId::Infrastructure && self.mesh.load.needs_proof(now, frame)
            {
                return self.step(now, |handset| {
                    handset.mesh.record_airtime(link, airtime, true);
                    let arrival = Arrival { at: handset.now, ..arrival };
                    handset.receive(frame, datagram, arrival, opened, &addressees);
                });
            }
            self.link.diagnostics.count(DropCause::NoKey);
            self.mesh.record_airtime(link, airtime, true);
        }
        if link != LinkId::Infrastructure && origin.is_none_or(|origin| !origin.is_unicast) {
            self.mesh.load.record_unchecked(frame);
        }
        if owes_ack {
            self.handle_timeout(now);
        }
    }

    /// Opens a frame before its signature is checked. One under the bootstrap key may bring the
    /// very credential that it is checked with, and one under the fleet's key may say whom it is for.
    fn open_early(&mut self, frame: &Frame<'_>) -> Option<Vec<Message>> {
        match self.link.sender.keyring.scope_of(frame)? {
            Scope::Bootstrap => self.open(frame),
            Scope::Fleet if frame.header.class == TrafficClass::Control => self.open(frame),
            _ => None,
        }
    }

    pub(super) fn expire_waiting(&mut self) {
        let expired = self.link.waiting.expire(self.now);
        self.link.diagnostics.add(DropCause::UnknownSender, expired);
    }

    /// Once a credential or a key has come, gives each frame that waited for one its own step.
    pub(super) fn retry_waiting_frames(&mut self) {
        while self.link.waiting.is_retry_planned() {
            self.expire_waiting();
            for Waiting { arrived, link, bytes } in self.link.waiting.take_all() {
                let datagram = Datagram::new(bytes);
                if let Ok(frame) = Frame::parse(&datagram, &self.link.sender.hop_key)
                    && !self.link.replay.has_heard(frame.mark())
                    && !self.account.is_erased()
                {
                    let opened = self.open_early(&frame);
                    let addressees = self.addressees(&frame, opened.as_deref());
                    let arrival = Arrival { at: arrived, link, origin: None };
                    self.receive(&frame, &datagram, arrival, opened, &addressees);
                    self.run_phases();
                }
            }
        }
    }

    /// Asks the neighbours for a handset's credential, unless they were asked a moment ago.
    pub(super) fn request_credential(&mut self, identity: DeviceId) {
        if self.link.directory.should_ask(identity, self.now) {
            self.mesh.credentials.plan_question(view!(self), &mut self.fx, identity);
        }
    }

    fn receive(
        &mut self,
        frame: &Frame<'_>,
        datagram: &Datagram,
        arrival: Arrival,
        opened: Option<Vec<Message>>,
        addressees: &Addressees,
    ) {
        let Arrival { at: arrived, link, .. } = arrival;
        let header = frame.header;
        if self.link.directory.is_revoked(header.sender) {
            self.link.diagnostics.count(DropCause::Revoked);
            return self.updates.handle_revoked(view!(self), header.sender);
        }
        let scope = self.link.sender.keyring.scope_of(frame);
        if scope == Some(Scope::Bootstrap) {
            self.learn_credentials(opened.as_deref().unwrap_or_default());
        }
        let credential = self.link.directory.get(header.sender).cloned();
        if credential.is_none() {
            self.request_credential(header.sender);
        }
        let may_await_call_key = scope.is_none() && self.calls.private.awaits_key();
        let credential = match credential {
            Some(credential) if !may_await_call_key => credential,
            _ => {
                let bytes = datagram.bytes().to_vec();
                let dropped = self.link.waiting.hold(Waiting { arrived, link, bytes });
                return self.link.diagnostics.add(DropCause::UnknownSender, dropped);
            }
        };
        if !frame.is_signed_by(&credential.keys.verifying) {
            self.link.diagnostics.count(DropCause::BadSignature);
        } else if self.is_timely(frame, arrived) {
            self.clash.handle_sender(self.account.local().node, frame.node());
            let is_for_us = self.is_for_us(frame, addressees);
            if is_for_us {
                self.record_sender(frame, link, &credential);
            }
            self.record_stream(frame, link);
            self.forward(frame, link, addressees);
            match scope {
                Some(scope) if is_for_us => self.deliver(frame, scope, credential, opened, arrival),
                _ => self.handle_frame_without_key(frame, &credential),
            }
        }
    }

    fn open(&mut self, frame: &Frame<'_>) -> Option<Vec<Message>> {
        let payload = self.link.sender.keyring.open(frame, &self.link.directory)?;
        Some(message::decode_all(&payload))
    }

    /// Takes the credentials at the front of a frame.
    pub(super) fn learn_credentials(&mut self, messages: &[Message]) {
        for message in messages.iter().take(MAX_CREDENTIALS_IN_A_FRAME) {
            if let Message::Credential(signed) = message
                && self.link.directory.learn(signed)
            {
                self.link.waiting.plan_retry();
            }
        }
    }

    /// Records an authentic frame in its replay window. Returns whether it came soon enough to be
    /// of use, as an alert always does.
    fn is_timely(&mut self, frame: &Frame<'_>, arrived: Time) -> bool {
        let mark = frame.mark();
        let clock_ms = frame.header.clock_ms;
        let arrival = self.link.replay.record(mark, clock_ms, arrived);
        if arrival.is_highest {
            self.fx.output(Output::Heard { mark, clock_ms, at: arrived });
        }
        let is_late = arrival.is_stale && frame.header.class != TrafficClass::Alert;
        if is_late {
            self.link.diagnostics.count(DropCause::Late);
        }
        !is_late
    }

    /// Records that the sender is in reach, and compares the issue of its profile with what we
    /// have.
    fn record_sender(&mut self, frame: &Frame<'_>, link: LinkId, credential: &Arc<Credential>) {
        let header = frame.header;
        if header.sender == self.local().node.identity {
            self.link.diagnostics.warn_of_twin(&mut self.fx);
        }
        let is_newcomer = !self.mesh.peers.is_in_reach(frame.node());
        self.mesh.peers.record_sender(self.now, &mut self.fx, frame, credential, link);
        if header.class == TrafficClass::Local
            && let Some(key) = frame.key()
        {
            let keyring = &self.link.sender.keyring;
            let is_current = keyring.tags(Scope::Fleet).is_some_and(|(current, _)| current == key);
            if !keyring.opens(Scope::Bootstrap, key) {
                let is_shared = is_current || self.sending_key(Scope::Fleet) == Some(key);
                self.mesh.peers.record_key(frame.node(), !is_shared);
            }
        }
        if header.serial < self.local().credential.serial && frame.hops == 0 {
            self.updates.offer(view!(self), &mut self.fx, is_newcomer);
            self.updates.handle_outdated_peer(
                view!(self),
                &mut self.fx,
                header.sender,
                header.serial,
            );
        }
        if header.serial > credential.serial && header.class == TrafficClass::Local {
            self.request_credential(header.sender);
        }
    }

    fn may_forward(&self, frame: &Frame<'_>, link: LinkId, addressees: &Addressees) -> bool {
        self.mesh.paths.is_bridge()
            || link != LinkId::Infrastructure
                && self.relays()
                && self.mesh.relay.may_need(view!(self), frame, addressees.destination())
    }

    /// Offers a frame for relaying on its own radio, and for bridging to the other links.
    fn forward(&mut self, frame: &Frame<'_>, link: LinkId, addressees: &Addressees) {
        let destination = addressees.destination();
        let goes_further = match frame.header.class {
            TrafficClass::Local => false,
            // No hop limit stops an alert. Each handset relays a frame once, so a flood still ends.
            TrafficClass::Alert => true,
            TrafficClass::Speech | TrafficClass::Control => {
                frame.hops < self.local().profile.assignment.network.hop_limit
            }
        };
        if !goes_further {
            return;
        }
        if link != LinkId::Infrastructure && self.relays() {
            let purpose = match (addressees, frame.key()) {
                (Addressees::Searched, _) => Purpose::Search,
                (_, Some(key)) if self.mesh.load.is_emergency(self.now, key) => Purpose::Emergency,
                _ => Purpose::Routine,
            };
            self.mesh.relay.consider(view!(self), &mut self.fx, frame, link, destination, purpose);
        }
        for other in self.mesh.paths.others(view!(self), link) {
            self.mesh.relay.bridge(view!(self), frame, (link, other), destination);
        }
    }

    /// Opens a frame, unless its messages are given, and dispatches them.
    fn deliver(
        &mut self,
        frame: &Frame<'_>,
        scope: Scope,
        credential: Arc<Credential>,
        opened: Option<Vec<Message>>,
        arrival: Arrival,
    ) {
        let Some(messages) = opened.or_else(|| self.open(frame)) else {
            return self.link.diagnostics.count(DropCause::Unreadable);
        };
        let incoming = Incoming {
            node: frame.node(),
            credential,
            scope,
            serial: frame.header.serial,
            counter: frame.counter(),
            clock_ms: frame.header.clock_ms,
            hops: frame.hops,
            via: frame.via,
            messages,
        };
        self.dispatch(&incoming, arrival.origin.map(|origin| (arrival.link, origin)));
    }

    fn handle_frame_without_key(&mut self, frame: &Frame<'_>, sender: &Credential) {
        self.link.diagnostics.count(DropCause::NoKey);
        let header = frame.header;
        // A frame for all neighbours is under the bootstrap key, which all share, or the fleet key.
        if header.class == TrafficClass::Local && matches!(header.address, Address::Key(_)) {
            let other =
                Other { identity: header.sender, user: &sender.user, serial: header.serial };
            self.mesh.key_check.handle_unreadable_hello(&other, self.now);
            self.emergency.alerts.handle_other_keys(view!(self), &mut self.fx, header.sender);
        }
    }
}
