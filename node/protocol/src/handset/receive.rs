//! Checks, relays and opens the frames that arrive. The cheapest checks come first.

use std::sync::Arc;

use super::{Handset, ground, view};
use crate::base::ids::{DeviceId, LinkId};
use crate::base::time::Time;
use crate::env::output::ToStore;
use crate::keys::check::Other;
use crate::link::drops::DropCause;
use crate::link::waiting::Waiting;
use crate::mesh::{Arrival, Classified, Novelty, Origin};
use crate::profile::Member;
use crate::wire::frame::{Address, Datagram, Frame, LINK_VERSION, Scope, TrafficClass, Unreadable};
use crate::wire::message;
use crate::wire::message::{Incoming, Message};

/// A frame brings at most its sender's credential and that of one other handset.
const MAX_CREDENTIALS_IN_A_FRAME: usize = 2;

/// A new frame, with what is known of it before its signature is checked.
struct Unchecked {
    /// The frame's messages, if it has been opened already.
    opened: Option<Vec<Message>>,
    classified: Classified,
}

impl Handset {
    /// Takes a datagram that has arrived on a link. It may hold anything. A radio that can send
    /// unicast gives its `origin`.
    pub fn handle_frame(
        &mut self,
        now: Time,
        link: LinkId,
        datagram: &Datagram,
        origin: Option<Origin>,
    ) {
        match self.link.sender.link_keys.parse(datagram) {
            Ok(frame) if frame.session() == self.link.sender.session => {}
            Ok(frame) if self.is_own_copy(&frame) => {}
            Ok(_) if self.account.is_erased() => {}
            Ok(frame) => {
                self.handle_fleets_frame(&frame, datagram, Arrival { at: now, link, origin })
            }
            Err(Unreadable::Foreign) => self.link.diagnostics.count(DropCause::Foreign),
            Err(Unreadable::Version(version)) => {
                let is_newer = version > LINK_VERSION;
                let cause =
                    if is_newer { DropCause::NewerVersion } else { DropCause::OlderVersion };
                self.link.diagnostics.count(cause);
                self.handle_other_version(now, version);
            }
        }
    }

    /// Says that a handset of this fleet has been met whose link frame is of this other version.
    pub fn handle_other_version(&mut self, now: Time, version: u8) {
        self.step(now, |handset| {
            handset.link.versions.record(handset.now, &mut handset.fx, version)
        });
    }

    /// Whether this is a copy that we relayed ourselves. A computer hands its own multicast back,
    /// and that must count neither as load nor as the work of another relay.
    fn is_own_copy(&self, frame: &Frame<'_>) -> bool {
        frame.via == self.local().node.short() && self.link.replay.has_heard(frame.mark())
    }

    fn handle_fleets_frame(&mut self, frame: &Frame<'_>, datagram: &Datagram, arrival: Arrival) {
        let (novelty, cause) = if self.link.replay.has_heard(frame.mark()) {
            (Novelty::Duplicate, DropCause::Duplicate)
        } else {
            let unchecked = self.classify(frame, arrival);
            if unchecked.classified.is_wanted {
                return self.step(arrival.at, |handset| {
                    handset.mesh.handle_copy(
                        ground!(handset),
                        &mut handset.fx,
                        frame,
                        arrival,
                        Novelty::Wanted,
                    );
                    handset.receive(
                        frame,
                        datagram,
                        Arrival { at: handset.now, ..arrival },
                        unchecked,
                    );
                });
            }
            (Novelty::Unwanted, DropCause::NoKey)
        };
        self.link.diagnostics.count(cause);
        self.mesh.handle_copy(ground!(self), &mut self.fx, frame, arrival, novelty);
        // Most frames are duplicates, so one gets a step only if it must be acknowledged.
        if self.fx.has_outgoing() {
            self.handle_timeout(arrival.at);
        }
    }

    /// Some frames are opened before their signature is checked. One under the bootstrap key may
    /// bring the very credential that it is checked with, and one under the fleet's key may say whom
    /// it is for.
    fn classify(&mut self, frame: &Frame<'_>, arrival: Arrival) -> Unchecked {
        let opened = match self.link.sender.keyring.scope_of(frame) {
            Some(Scope::Bootstrap) => self.open(frame),
            Some(Scope::Fleet) if frame.header.class == TrafficClass::Control => self.open(frame),
            _ => None,
        };
        let messages = opened.as_deref().unwrap_or_default();
        Unchecked {
            classified: self.mesh.classify(ground!(self), frame, arrival, messages),
            opened,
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
                if let Ok(frame) = self.link.sender.link_keys.parse(&datagram)
                    && !self.link.replay.has_heard(frame.mark())
                    && !self.account.is_erased()
                {
                    let arrival = Arrival { at: arrived, link, origin: None };
                    let unchecked = self.classify(&frame, arrival);
                    self.receive(&frame, &datagram, arrival, unchecked);
                    self.run_phases();
                }
            }
        }
    }

    /// Asks the neighbours for a handset's credential, unless they were asked a moment ago.
    pub(super) fn request_credential(&mut self, device: DeviceId) {
        if self.link.directory.should_ask(device, self.now) {
            self.credentials.plan_question(view!(self), &mut self.fx, device);
        }
    }

    fn receive(
        &mut self,
        frame: &Frame<'_>,
        datagram: &Datagram,
        arrival: Arrival,
        Unchecked { opened, classified }: Unchecked,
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
        let sender = self.link.directory.get(header.sender).cloned();
        if sender.is_none() {
            self.request_credential(header.sender);
        }
        let may_await_call_key = scope.is_none() && self.calls.private.awaits_key();
        let sender = match sender {
            Some(sender) if !may_await_call_key => sender,
            _ => {
                let bytes = datagram.bytes().to_vec();
                let dropped = self.link.waiting.hold(Waiting { arrived, link, bytes });
                return self.link.diagnostics.add(DropCause::UnknownSender, dropped);
            }
        };
        if !frame.is_signed_by(&sender.keys().verifying) {
            self.link.diagnostics.count(DropCause::BadSignature);
        } else if self.is_timely(frame, arrived) {
            if classified.is_for_us {
                self.compare_issues(frame, &sender);
            }
            self.mesh.handle_authentic(
                ground!(self),
                &mut self.fx,
                frame,
                link,
                &sender,
                &classified,
            );
            match scope {
                Some(scope) if classified.is_for_us => {
                    self.deliver(frame, scope, sender, opened, arrival)
                }
                _ => self.handle_frame_without_key(frame, &sender),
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
            self.fx.store(ToStore::Mark { mark, clock_ms, at: arrived });
        }
        let is_late = arrival.is_stale && frame.header.class != TrafficClass::Alert;
        if is_late {
            self.link.diagnostics.count(DropCause::Late);
        }
        !is_late
    }

    /// Compares the sender's key and the issue of its profile with what we have.
    fn compare_issues(&mut self, frame: &Frame<'_>, sender: &Member) {
        let header = frame.header;
        if header.sender == self.local().node.device {
            self.link.diagnostics.warn_of_twin(&mut self.fx);
        }
        if header.serial < self.local().member.serial() && frame.hops == 0 {
            let is_newcomer = !view!(self).peers.is_in_reach(frame.node());
            self.updates.offer(view!(self), &mut self.fx, is_newcomer);
            self.updates.handle_outdated_peer(
                view!(self),
                &mut self.fx,
                header.sender,
                header.serial,
            );
        }
        if header.serial > sender.serial() && header.class == TrafficClass::Local {
            self.request_credential(header.sender);
        }
    }

    /// Opens a frame, unless its messages are given, and dispatches them.
    fn deliver(
        &mut self,
        frame: &Frame<'_>,
        scope: Scope,
        sender: Arc<Member>,
        opened: Option<Vec<Message>>,
        arrival: Arrival,
    ) {
        let Some(messages) = opened.or_else(|| self.open(frame)) else {
            return self.link.diagnostics.count(DropCause::Unreadable);
        };
        let incoming = Incoming {
            node: frame.node(),
            sender,
            scope,
            serial: frame.header.serial,
            counter: frame.counter(),
            clock_ms: frame.header.clock_ms,
            hops: frame.hops,
            via: frame.via,
            messages,
        };
        self.dispatch(&incoming, arrival);
    }

    fn handle_frame_without_key(&mut self, frame: &Frame<'_>, sender: &Member) {
        self.link.diagnostics.count(DropCause::NoKey);
        let header = frame.header;
        // A frame for all neighbours is under the bootstrap key, which all share, or the fleet key.
        if header.class == TrafficClass::Local && matches!(header.address, Address::Key(_)) {
            let other =
                Other { device: header.sender, user: &sender.user.name, serial: header.serial };
            self.key_check.handle_unreadable_hello(&other, self.now);
            self.emergency.alerts.handle_other_keys(view!(self), &mut self.fx, header.sender);
        }
    }
}
