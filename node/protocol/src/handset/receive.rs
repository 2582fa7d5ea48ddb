//! From octets on a link to the machine that they are for. The cheapest checks come first.

use std::sync::Arc;

use super::Handset;
use crate::api::Event;
use crate::directory::Waiting;
use crate::emergency::notice::notices;
use crate::link::drops::{DropCause, Drops};
use crate::link::frame::{Address, Class, Datagram, Frame, Unreadable};
use crate::link::key_check::Other;
use crate::link::sessions::HighWater;
use crate::link::{Incoming, Scope};
use crate::output::{LinkId, Output};
use crate::profile::Credential;
use crate::time::Time;
use crate::wire::message::{self, Message, find};

/// The sender, and one whom it was asked about.
const MOST_INTRODUCED: usize = 2;

/// What is counted or said once, however often the air brings it up.
#[derive(Clone, Default)]
pub(super) struct Concerns {
    pub drops: Drops,
    newer_version: bool,
    own_identity: bool,
}

impl Handset {
    pub fn handle_frame(&mut self, now: Time, link: LinkId, datagram: &Datagram) {
        match Frame::parse(datagram, &self.sender.hop_key) {
            Ok(frame) if frame.session() == self.sender.session || self.erased => {}
            Ok(frame) if self.sessions.has_heard(mark_of(&frame)) => {
                self.concerns.drops.count(DropCause::Duplicate);
                self.note_airtime(link, datagram.bytes().len(), false);
                self.cx.peers.hear_copy(&frame, link, now);
                self.relay.overhear(&frame, link);
            }
            Ok(frame) => self.step(now, |handset| {
                handset.note_airtime(link, datagram.bytes().len(), true);
                handset.receive(&frame, link, datagram, handset.cx.now);
            }),
            Err(Unreadable::Foreign) => self.concerns.drops.count(DropCause::Foreign),
            Err(Unreadable::Version(version)) => {
                self.concerns.drops.count(DropCause::NewerVersion);
                if !std::mem::replace(&mut self.concerns.newer_version, true) {
                    self.warn("version", format!("a handset of this fleet sends frames of version {version}, which this program cannot read; upgrade it"));
                }
            }
        }
    }

    pub(super) fn expire_waiting(&mut self) {
        let expired = self.cx.directory.expire_waiting(self.cx.now);
        self.concerns.drops.add(DropCause::UnknownSender, expired);
    }

    /// Tries again the frames that waited for a credential or a key.
    pub(super) fn release_waiting(&mut self) {
        self.expire_waiting();
        for Waiting { arrived, link, bytes } in self.cx.directory.take_waiting() {
            let datagram = Datagram::new(bytes);
            if let Ok(frame) = Frame::parse(&datagram, &self.sender.hop_key)
                && !self.sessions.has_heard(mark_of(&frame))
            {
                self.receive(&frame, link, &datagram, arrived);
                self.scan();
            }
        }
    }

    fn receive(&mut self, frame: &Frame<'_>, link: LinkId, datagram: &Datagram, arrived: Time) {
        let header = frame.header;
        if self.cx.directory.is_revoked(header.sender) {
            self.concerns.drops.count(DropCause::Revoked);
            return self.courier.hear_revoked(&self.cx, header.sender);
        }
        let scope = self.sender.keyring.scope_of(frame);
        let open = |handset: &mut Handset| {
            let payload =
                scope.and_then(|_| handset.sender.keyring.open(frame, &handset.cx.directory));
            payload.map(|payload| message::decode_all(&payload))
        };
        // A frame may bring the very credential that it is checked with.
        let introduction = if scope == Some(Scope::Link) { open(self) } else { None };
        let credentials = introduction.iter().flatten().take(MOST_INTRODUCED);
        let learned = credentials.fold(false, |learned, message| {
            learned
                | matches!(message, Message::Credential(signed) if self.cx.directory.learn(signed))
        });
        let credential = self.cx.directory.get(header.sender).cloned();
        let Some(credential) = credential.filter(|_| scope.is_some() || !self.private.awaits_key())
        else {
            if self.cx.directory.get(header.sender).is_none() {
                self.cx.ask_who(header.sender);
            }
            let bytes = datagram.bytes().to_vec();
            let dropped = self.cx.directory.hold(Waiting { arrived, link, bytes });
            return self.concerns.drops.add(DropCause::UnknownSender, dropped);
        };
        if !frame.is_signed_by(&credential.keys.verifying) {
            self.concerns.drops.count(DropCause::BadSignature);
        } else if self.admit(frame, link, &credential, arrived) {
            match (scope, introduction.or_else(|| open(self))) {
                (Some(scope), Some(messages)) => self.dispatch(&Incoming {
                    station: frame.station(),
                    credential,
                    scope,
                    serial: header.serial,
                    counter: frame.counter(),
                    clock_ms: header.clock_ms,
                    hops: frame.hops,
                    messages,
                }),
                (Some(_), None) => self.concerns.drops.count(DropCause::Unreadable),
                (None, _) => self.hear_without_key(frame, &credential),
            }
        }
        if learned {
            self.release_waiting();
        }
    }

    fn hear_without_key(&mut self, frame: &Frame<'_>, sender: &Credential) {
        self.concerns.drops.count(DropCause::NoKey);
        let header = frame.header;
        // What is sent to all neighbours is under the link key, which all share, or the fleet key.
        if header.class == Class::Local && matches!(header.address, Address::Key(_)) {
            let other =
                Other { identity: header.sender, user: &sender.user, serial: header.serial };
            self.key_check.hear_unreadable_hello(&other, self.cx.now);
            self.alerts.hear_other_keys(&mut self.cx, header.sender);
        }
    }

    /// Takes note of an authentic frame and passes it on. Tells whether it is still worth opening.
    fn admit(
        &mut self,
        frame: &Frame<'_>,
        link: LinkId,
        credential: &Arc<Credential>,
        arrived: Time,
    ) -> bool {
        let (header, mark) = (frame.header, mark_of(frame));
        let arrival = self.sessions.record(mark, header.clock_ms, arrived);
        if arrival.is_highest {
            self.cx.outputs.push_back(Output::Heard {
                mark,
                clock_ms: header.clock_ms,
                at: arrived,
            });
        }
        if arrival.is_stale && header.class != Class::Alert {
            self.concerns.drops.count(DropCause::Late);
            return false;
        }
        if header.sender == self.cx.me.identity
            && !std::mem::replace(&mut self.concerns.own_identity, true)
        {
            self.warn("identity", "another handset uses this one's key, as a cloned disk would; issue each its own bundle".to_owned());
        }
        let is_newcomer = !self.cx.peers.is_in_reach(frame.station());
        self.cx.note_sender(frame, credential, link);
        if header.serial < self.cx.credential.serial && frame.hops == 0 {
            self.courier.offer(&mut self.cx, is_newcomer);
            self.courier.hear_behind(&mut self.cx, header.sender, header.serial);
        }
        if header.serial > credential.serial && header.class == Class::Local {
            self.cx.ask_who(header.sender);
        }
        let goes_further = match header.class {
            Class::Local => false,
            // No hop limit stops an alert. Each handset relays a frame once, so a flood still ends.
            Class::Alert => true,
            Class::Speech | Class::Control => {
                frame.hops < self.cx.profile.assignment.network.hop_limit
            }
        };
        if goes_further {
            if link != LinkId::Infrastructure && self.relays() {
                self.relay.consider(&mut self.cx, frame, link);
            }
            for other in self.paths.others(&self.cx, link) {
                self.relay.bridge(&mut self.cx, frame, link, other);
            }
        }
        true
    }

    fn dispatch(&mut self, frame: &Incoming) {
        // A group's key may have leaked, or outlasted a membership: the credential decides.
        if matches!(frame.scope, Scope::Group(tag) if !frame.credential.groups.contains(&tag)) {
            return self.concerns.drops.count(DropCause::NotAMember);
        }
        self.capture(frame.station.ssrc.0, &frame.messages);
        if frame.scope == Scope::Link {
            return self.hear_on_link(frame);
        }
        self.hear_location(frame);
        let cx = &mut self.cx;
        // A record that is passed on comes with the credentials of those who signed it.
        for message in frame.messages.iter().take(MOST_INTRODUCED) {
            if let Message::Credential(signed) = message {
                cx.directory.learn(signed);
            }
        }
        for (signed, notice, _) in notices(frame) {
            self.cancellations.learn(cx, signed, &notice);
        }
        self.alerts.hear(cx, frame, &mut self.cancellations);
        self.alert.hear(cx, frame);
        match frame.scope {
            Scope::Group(tag) => {
                if let Some(channel) = self.channels.iter_mut().find(|channel| channel.tag == tag) {
                    channel.hear(cx, frame, &mut self.cancellations);
                }
            }
            Scope::Call => self.private.hear_in_call(cx, frame),
            Scope::Pair(_) => {
                self.private.hear(cx, frame, self.alert.in_emergency());
                self.hear_remote(frame);
            }
            Scope::Fleet | Scope::Link => {
                if let Some(hello) = find!(frame, Message::Hello(hello) => hello) {
                    let is_newcomer =
                        cx.peers.get(frame.station).is_some_and(|peer| !peer.has_said_hello());
                    self.beacon.hear(cx, frame, hello);
                    let (identity, user) = (frame.station.identity, &frame.credential.user);
                    let other = Other { identity, user, serial: frame.serial };
                    let announced =
                        find!(frame, Message::HelloDigests(it) => it.group_key).flatten();
                    self.key_check.hear_hello(cx, &self.sender.keyring, &other, announced);
                    if hello.stock != self.courier.digest() && frame.hops == 0 {
                        self.courier.offer(cx, is_newcomer);
                    }
                }
            }
        }
    }

    fn hear_location(&mut self, frame: &Incoming) {
        let report = find!(frame, Message::Location(report) => report);
        let is_details = find!(frame, Message::Queue(_) => ())
            .and(find!(frame, Message::Rtp(_) => ()))
            .is_some();
        if report.is_none() && !is_details {
            return;
        }
        self.cx.note_location(frame.station, report);
        let sighting = self.cx.peers.get(frame.station).and_then(|peer| peer.sighting.as_ref());
        if let Some(sighting) = sighting.filter(|_| frame.messages.len() == 1 && self.cx.signed_in)
        {
            let (user, alias) = (frame.credential.user.clone(), frame.credential.alias.clone());
            let location = sighting.shown(self.cx.now);
            self.cx.tell(Event::Location {
                user,
                user_id: frame.credential.user_id(),
                alias,
                location,
            });
        }
    }

    fn hear_on_link(&mut self, frame: &Incoming) {
        self.cx.hear_introductions(frame);
        if let Some(parcel) = self.courier.hear(&mut self.cx, frame) {
            self.obey_parcel(&parcel);
        }
    }
}

fn mark_of(frame: &Frame<'_>) -> HighWater {
    HighWater { identity: frame.header.sender, session: frame.session(), counter: frame.counter() }
}
