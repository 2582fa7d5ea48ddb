//! Each frame that arrives: whom it is for, what it shows of the links, and whether to relay it.

use std::sync::Arc;
use std::time::Duration;

use super::peers::LinkQuality;
use super::relay::{Destination, Purpose};
use super::view::Ground;
use super::{Mesh, Origin};
use crate::base::airtime::airtime;
use crate::base::ids::{DeviceId, KeyTag, LinkId};
use crate::base::time::{Time, secs};
use crate::env::effects::{Delivery, Effects};
use crate::profile::Member;
use crate::wire::ext::routing::Recipients;
use crate::wire::frame::{Address, Frame, Scope, TrafficClass};
use crate::wire::message::Message;

/// A neighbour that talks, or sends a query, wants its call's frames for this long.
pub(super) const WISH_LASTS: Duration = secs(5);

/// When and how a frame arrived.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub at: Time,
    pub link: LinkId,
    /// A radio that can send unicast gives this.
    pub origin: Option<Origin>,
}

/// What becomes of a copy of a frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Novelty {
    Duplicate,
    /// The frame is new, but is not checked, because it is of no use here.
    Unwanted,
    Wanted,
}

/// What the mesh makes of a new frame, before its signature is checked.
pub(crate) struct Classified {
    addressees: Addressees,
    /// The frame is of use to this handset itself.
    pub is_for_us: bool,
    /// The frame is worth checking, for this handset or for its neighbours.
    pub is_wanted: bool,
}

/// Whom a frame is for. Unlike a [`Destination`], it owns its keys.
enum Addressees {
    Everyone,
    /// Everyone, by a frame that searches for a path.
    Searched,
    Key(KeyTag),
    Keys(Vec<KeyTag>),
    Handset(DeviceId),
}

impl Addressees {
    fn destination(&self) -> Destination<'_> {
        match self {
            Addressees::Everyone | Addressees::Searched => Destination::Everyone,
            Addressees::Key(key) => Destination::Listeners(std::slice::from_ref(key)),
            Addressees::Keys(keys) => Destination::Listeners(keys),
            Addressees::Handset(device) => Destination::Handset(*device),
        }
    }

    /// Those whom a message under the fleet's key is for, if that is not everyone.
    fn named_by(message: &Message) -> Option<Addressees> {
        match message {
            Message::Recipients(Recipients(keys)) => Some(Addressees::Keys(keys.clone())),
            Message::JoinQuery(_) | Message::QueryRequest(_) => Some(Addressees::Searched),
            _ => None,
        }
    }
}

impl Mesh {
    /// `opened` are the frame's messages, if it is under the fleet's key.
    pub(crate) fn classify(
        &self,
        ground: Ground<'_>,
        frame: &Frame<'_>,
        arrival: Arrival,
        opened: &[Message],
    ) -> Classified {
        let addressees = self.addressees(ground, frame, opened);
        // A neighbour's own frame always shows the state of its link.
        let is_for_us = frame.hops == 0 || self.includes_us(ground, &addressees);
        let is_on_radio = arrival.link != LinkId::Infrastructure;
        let may_relay = || {
            self.relays(ground)
                && self.relay.may_need(self.view(ground), frame, addressees.destination())
        };
        let is_wanted = is_for_us
            || self.paths.is_bridge()
            || is_on_radio && (may_relay() || self.load.needs_proof(arrival.at, frame));
        Classified { addressees, is_for_us, is_wanted }
    }

    fn addressees(&self, ground: Ground<'_>, frame: &Frame<'_>, opened: &[Message]) -> Addressees {
        if matches!(frame.header.class, TrafficClass::Alert | TrafficClass::Local) {
            return Addressees::Everyone;
        }
        match frame.header.address {
            // Nobody keeps a way to each handset, so such a frame spreads until its handset is near.
            Address::Handset(to) => {
                let mut neighbours = self.peers.neighbours.iter();
                let is_near = to == ground.local.node.device
                    || neighbours
                        .any(|near| near.device == to && near.quality == LinkQuality::Good);
                if is_near { Addressees::Handset(to) } else { Addressees::Everyone }
            }
            Address::Key(key) => match ground.keyring().scope_of_key(key) {
                Some(Scope::Bootstrap | Scope::Fleet) => {
                    opened.iter().find_map(Addressees::named_by).unwrap_or(Addressees::Everyone)
                }
                // A handset with other keys builds no tree with us, and joins no path.
                _ if self.peers.has_neighbour_with_other_key && !self.trees.has_path(key) => {
                    Addressees::Everyone
                }
                _ => Addressees::Key(key),
            },
        }
    }

    fn includes_us(&self, ground: Ground<'_>, addressees: &Addressees) -> bool {
        match addressees {
            Addressees::Everyone | Addressees::Searched => true,
            Addressees::Key(key) => {
                ground.keyring().scope_of_key(*key).is_some() || self.interests.awaits_call_key
            }
            Addressees::Keys(keys) => keys.iter().any(|key| self.trees.own().groups.contains(key)),
            Addressees::Handset(to) => *to == ground.local.node.device,
        }
    }

    /// Takes every copy of every frame of the fleet. Its signature has not been checked, so it
    /// tells only of the channel and of other relays' work.
    pub(crate) fn handle_copy(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
        arrival: Arrival,
        novelty: Novelty,
    ) {
        let Arrival { at, link, origin } = arrival;
        if let Some(ack) = origin.and_then(|origin| self.unicast.record_arrival(at, frame, origin))
        {
            let messages = vec![Message::UnicastAck(ack)];
            fx.send_by(Delivery::Ack(frame.via), Scope::Fleet, TrafficClass::Local, messages);
        }
        let unicast = origin.filter(|origin| origin.is_unicast);
        let airtime = match unicast {
            Some(origin) => origin.airtime(frame.octets()),
            None => airtime(frame.octets(), ground.local.channel_kbit_s()),
        };
        self.record_airtime(link, airtime, novelty != Novelty::Duplicate);
        if novelty == Novelty::Duplicate {
            self.peers.handle_copy(frame, link, at);
            self.joins.handle_copy(frame);
            self.relay.overhear(&self.peers, frame, link);
        }
        if novelty != Novelty::Wanted && link != LinkId::Infrastructure && unicast.is_none() {
            self.load.record_unchecked(frame);
        }
    }

    /// Takes a new frame that its sender has signed, and that has come in time.
    pub(crate) fn handle_authentic(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
        link: LinkId,
        member: &Arc<Member>,
        classified: &Classified,
    ) {
        self.clash.handle_sender(ground.local.node, frame.node());
        if classified.is_for_us {
            self.peers.record_sender(ground.now, fx, frame, member, link);
            self.compare_fleet_key(ground, frame);
        }
        self.record_stream(ground, fx, frame, link);
        self.forward(ground, fx, frame, link, &classified.addressees);
    }

    /// Notes whether a neighbour's own frames are under a fleet key that we share.
    fn compare_fleet_key(&mut self, ground: Ground<'_>, frame: &Frame<'_>) {
        let keyring = ground.keyring();
        if frame.header.class == TrafficClass::Local
            && let Some(key) = frame.key()
            && !keyring.opens(Scope::Bootstrap, key)
        {
            let is_current = keyring.tags(Scope::Fleet).is_some_and(|(current, _)| current == key);
            let is_shared = is_current || self.sending_key(ground, Scope::Fleet) == Some(key);
            self.peers.record_key(frame.node(), !is_shared);
        }
    }

    /// Records a frame among the streams that this handset follows.
    fn record_stream(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
        link: LinkId,
    ) {
        let Some(key) = frame.key() else { return };
        let (now, class) = (ground.now, frame.header.class);
        let is_fleets =
            matches!(ground.keyring().scope_of_key(key), Some(Scope::Fleet | Scope::Bootstrap));
        if link != LinkId::Infrastructure
            && !is_fleets
            && matches!(class, TrafficClass::Speech | TrafficClass::Control)
        {
            self.load.record(now, key, frame);
        }
        if self.trees.own().call == Some(key) {
            self.queries.record_contact(now, key);
        }
        // A talker wants a rival's frames, even if we have not had its hello yet.
        let talker =
            self.peers.neighbour(frame.via).filter(|near| near.short == frame.node().short());
        if class == TrafficClass::Speech && talker.is_some_and(|near| !near.wants(key, now)) {
            self.peers.record_wish(frame.node(), key, now + WISH_LASTS, now);
        }
        if class != TrafficClass::Local && self.wants(key) {
            let is_listened_to = self.trees.own().includes(key);
            self.joins.handle_frame(view!(self, ground), fx, key, frame, is_listened_to);
        }
    }

    /// Offers a frame for relaying on its own radio, and for bridging to the other links.
    fn forward(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        frame: &Frame<'_>,
        link: LinkId,
        addressees: &Addressees,
    ) {
        let goes_further = match frame.header.class {
            TrafficClass::Local => false,
            // No hop limit stops an alert. Each handset relays a frame once, so a flood still ends.
            TrafficClass::Alert => true,
            TrafficClass::Speech | TrafficClass::Control => {
                frame.hops < ground.local.profile.config.network.hop_limit
            }
        };
        if !goes_further {
            return;
        }
        let view = view!(self, ground);
        let destination = addressees.destination();
        if link != LinkId::Infrastructure && self.relays(ground) {
            let purpose = match (addressees, frame.key()) {
                (Addressees::Searched, _) => Purpose::Search,
                (_, Some(key)) if self.load.is_emergency(ground.now, key) => Purpose::Emergency,
                _ => Purpose::Routine,
            };
            self.relay.consider(view, fx, frame, link, destination, purpose);
        }
        for other in self.paths.others(view, link) {
            self.relay.bridge(view, frame, (link, other), destination);
        }
    }
}
