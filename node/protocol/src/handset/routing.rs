//! Says what this handset wants of the mesh, and whom the frames that it hears are for.

use std::time::Duration;

use super::{Handset, view};
use crate::api::{FloorState, Path};
use crate::base::ids::{DeviceId, KeyTag, LinkId, ShortAddr};
use crate::base::time::secs;
use crate::call::Target;
use crate::call::group::talkgroup::Talkgroup;
use crate::mesh::Mesh;
use crate::mesh::peers::LinkQuality;
use crate::mesh::relay::Destination;
use crate::mesh::trees::OwnInterests;
use crate::mesh::unicast::Origin;
use crate::mesh::view::View;
use crate::profile::Right;
use crate::wire::ext::floor::Urgency;
use crate::wire::ext::routing::{DISPATCHERS, JoinQuery, Recipients};
use crate::wire::floor::Subtype;
use crate::wire::frame::{Address, Frame, Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};

/// An emergency call within this many relays may collide with our frames.
const NEAR_RELAYS: u8 = 2;
/// A neighbour that sends a query wants its call's frames for this long.
const QUERY_LASTS: Duration = secs(5);

/// Whom a frame is for. Unlike a [`Destination`], it owns its keys.
pub(super) enum Addressees {
    Everyone,
    /// Everyone, by a frame that searches for a path.
    Searched,
    Key(KeyTag),
    Keys(Vec<KeyTag>),
    Handset(DeviceId),
}

impl Addressees {
    pub(super) fn destination(&self) -> Destination<'_> {
        match self {
            Addressees::Everyone | Addressees::Searched => Destination::Everyone,
            Addressees::Key(key) => Destination::Listeners(std::slice::from_ref(key)),
            Addressees::Keys(keys) => Destination::Listeners(keys),
            Addressees::Handset(identity) => Destination::Handset(*identity),
        }
    }
}

/// A user who has left a group still follows it during its emergency, to learn when that is over.
fn is_followed(view: View<'_>, talkgroup: &Talkgroup) -> bool {
    talkgroup.is_monitored(view) || talkgroup.emergency.urgency() != Urgency::Normal
}

impl Handset {
    /// `opened` are the frame's messages, if it is under the fleet's key.
    pub(super) fn addressees(&self, frame: &Frame<'_>, opened: Option<&[Message]>) -> Addressees {
        let peers = &self.mesh.peers;
        if matches!(frame.header.class, TrafficClass::Alert | TrafficClass::Local) {
            return Addressees::Everyone;
        }
        match frame.header.address {
            // Nobody keeps a way to each handset, so such a frame spreads until its handset is near.
            Address::Handset(to) => {
                let is_near = to == self.local().node.identity
                    || peers
                        .neighbours
                        .iter()
                        .any(|near| near.identity == to && near.quality == LinkQuality::Good);
                if is_near { Addressees::Handset(to) } else { Addressees::Everyone }
            }
            Address::Key(key) => match self.link.sender.keyring.scope_of_key(key) {
                Some(Scope::Bootstrap | Scope::Fleet) => {
                    let special = |message: &Message| match message {
                        Message::Recipients(Recipients(keys)) => {
                            Some(Addressees::Keys(keys.clone()))
                        }
                        Message::JoinQuery(_) | Message::QueryRequest(_) => {
                            Some(Addressees::Searched)
                        }
                        _ => None,
                    };
                    opened
                        .unwrap_or_default()
                        .iter()
                        .find_map(special)
                        .unwrap_or(Addressees::Everyone)
                }
                // A handset with other keys builds no tree with us, and joins no path.
                _ if peers.has_neighbour_with_other_key && !self.mesh.trees.has_path(key) => {
                    Addressees::Everyone
                }
                _ => Addressees::Key(key),
            },
        }
    }

    /// Whether a frame is of use to this handset itself. A neighbour's own frame always shows the
    /// state of its link.
    pub(super) fn is_for_us(&self, frame: &Frame<'_>, addressees: &Addressees) -> bool {
        frame.hops == 0
            || match addressees {
                Addressees::Everyone | Addressees::Searched => true,
                Addressees::Key(key) => {
                    self.link.sender.keyring.scope_of_key(*key).is_some()
                        || self.calls.private.awaits_key()
                }
                Addressees::Keys(keys) => {
                    keys.iter().any(|key| self.mesh.trees.own().groups.contains(key))
                }
                Addressees::Handset(to) => *to == self.local().node.identity,
            }
    }

    /// The key that a scope's frames are sealed under now.
    pub(super) fn sending_key(&self, scope: Scope) -> Option<KeyTag> {
        match scope {
            Scope::Call => self.call_key(),
            _ => self.link.sender.keyring.sending_tag(scope, self.mesh.peers.oldest_serial(scope)),
        }
    }

    fn call_key(&self) -> Option<KeyTag> {
        Some(self.calls.private.call.as_ref()?.key.as_ref()?.tag())
    }

    /// The call that the user is talking in, or would talk in.
    pub(super) fn focus(&self) -> Option<Scope> {
        let held = self.ptt.button.target().map(Target::scope);
        let private = self.calls.private.engaged().map(|_| Scope::Call);
        held.or(private).or_else(|| self.calls.selected(self.local()).map(Scope::Group))
    }

    /// A value that changes whenever the user's own interests do, and is quick to work out.
    pub(super) fn interests_mark(&self) -> (u64, u32, bool) {
        let monitored =
            self.calls.talkgroups.iter().map(|talkgroup| is_followed(view!(self), talkgroup));
        let bits = monitored
            .fold(0u64, |bits, is_monitored| bits.rotate_left(1) ^ u64::from(is_monitored));
        let has_call = self.calls.private.call.as_ref().is_some_and(|call| call.key.is_some());
        (bits, self.local().credential.serial, has_call)
    }

    pub(super) fn own_interests(&self) -> OwnInterests {
        let view = view!(self);
        let has_one_way_link = view
            .peers
            .neighbours
            .iter()
            .any(|near| near.wishes.is_none() && near.quality == LinkQuality::OneWay);
        let mut own = OwnInterests {
            call: self.call_key(),
            wants_all: self.mesh.paths.uses_infrastructure(view)
                || self.relays() && (view.peers.has_neighbour_with_other_key || has_one_way_link),
            relays: self.relays() || self.mesh.paths.is_bridge(),
            ..OwnInterests::default()
        };
        let credential = &view.local.credential;
        if view.local.signed_in
            && (credential.is_dispatcher() || credential.may(Right::SeeRestrictedLocations))
        {
            own.groups.push(DISPATCHERS);
        }
        for talkgroup in
            self.calls.talkgroups.iter().filter(|talkgroup| is_followed(view, talkgroup))
        {
            let Some((current, previous)) = self.link.sender.keyring.tags(talkgroup.scope()) else {
                continue;
            };
            own.groups.push(current);
            let is_in_use = previous == self.sending_key(talkgroup.scope());
            if is_in_use { &mut own.groups } else { &mut own.previous }.extend(previous);
        }
        own
    }

    /// Whether the frames of a press would have a way to go. A private call's path is joined only
    /// after its set-up.
    pub(super) fn has_way_for(&self, target: Target) -> bool {
        let (Target::Private(_), Some(key)) = (target, self.call_key()) else { return true };
        let peers = &self.mesh.peers;
        self.mesh.paths.in_use != Path::Direct
            || peers.neighbours.iter().any(|near| near.wants(key, self.now))
            || self.is_other_party_direct()
    }

    fn is_other_party_direct(&self) -> bool {
        let Some(call) = &self.calls.private.call else { return false };
        self.mesh
            .peers
            .all()
            .any(|peer| peer.credential.user == call.peer() && peer.is_direct(self.now))
    }

    /// Sends the queries and the requests for streams that are due.
    pub(super) fn run_joins(&mut self) {
        // A query crosses the whole mesh. In a large fleet, only a call that must reach members off
        // its tree is worth that.
        let is_cheap = self.mesh.hellos.meshed && !self.mesh.presence.is_fleet_large(self.now);
        let press = self
            .query_for_press()
            .filter(|query| query.is_emergency || query.includes_unaffiliated || is_cheap);
        let call = self.call_key();
        if let Some((key, private)) = call.zip(self.calls.private.call.as_ref()) {
            let is_near = !self.mesh.queries.knows_call(key) && self.is_other_party_direct();
            // The end that has the key first leaves the first query to the other.
            if is_near || !private.is_ongoing() {
                self.mesh.queries.record_contact(self.now, key);
            }
            self.mesh.joins.keep_paths(self.now, key);
        }
        self.mesh.queries.handle_timeout(view!(self), &mut self.fx, press, call);
        let keyring = &self.link.sender.keyring;
        for request in
            self.mesh.joins.take_searches(view!(self), |key| keyring.scope_of_key(key).is_some())
        {
            self.fx.send(Scope::Fleet, TrafficClass::Control, vec![Message::QueryRequest(request)]);
        }
        for join in self.mesh.joins.take_due(view!(self), &mut self.fx) {
            self.mesh.peers.record_own_join(&join);
            self.fx.send(Scope::Fleet, TrafficClass::Local, vec![Message::Join(join)]);
        }
    }

    fn query_for_press(&self) -> Option<JoinQuery> {
        let target = self.ptt.button.target()?;
        if self.calls.floor(target)?.own_state() == FloorState::Queued {
            return None;
        }
        let is_emergency = self.emergency.is_active()
            || self.calls.shared_urgency(target) >= Urgency::SharedEmergency;
        let talkgroup =
            if let Target::Group(tag) = target { self.calls.talkgroup(tag) } else { None };
        let is_asking = talkgroup.is_some_and(|talkgroup| talkgroup.ack_setup.is_some());
        let includes_unaffiliated = is_asking || self.ptt.button.urgency() >= Urgency::Emergency;
        Some(JoinQuery {
            key: self.sending_key(target.scope())?,
            includes_unaffiliated,
            is_emergency,
        })
    }

    /// Gives the mesh the messages that are about routing. `arrival` says how the frame came, if the
    /// driver has unicast.
    pub(super) fn handle_routing(&mut self, frame: &Incoming, arrival: Option<(LinkId, Origin)>) {
        let from = frame.node.short();
        let is_neighbours = frame.scope == Scope::Fleet && frame.hops == 0;
        for message in &frame.messages {
            match message {
                Message::Routes(routes) if is_neighbours => {
                    self.mesh.peers.handle_routes(frame.node, routes, self.now);
                    self.summarise_peers();
                    self.mesh.trees.handle_routes(view!(self), from, routes);
                    if let Some(arrival) = arrival {
                        self.mesh.unicast.handle_routes(self.now, from, arrival, routes);
                    }
                }
                Message::Join(join) if is_neighbours => {
                    self.mesh.peers.handle_join(frame.node, join, self.now);
                    if self.mesh.wants(join.key) && !join.hears_talker {
                        let came_by_unicast = arrival.is_some_and(|(_, origin)| origin.is_unicast);
                        self.mesh.unicast.handle_join(self.now, from, came_by_unicast);
                    }
                    let may_forward = self.mesh.trees.own().relays;
                    self.mesh.joins.handle_join(view!(self), from, join, may_forward);
                    if join.talker == self.local().node.short() && self.call_key() == Some(join.key)
                    {
                        self.mesh.queries.record_contact(self.now, join.key);
                    }
                }
                Message::JoinQuery(query) if frame.scope == Scope::Fleet => {
                    self.handle_query(frame, *query)
                }
                Message::QueryRequest(request) if request.talker == self.local().node.short() => {
                    if let Some(query) =
                        self.query_for_press().filter(|query| query.key == request.key)
                    {
                        self.mesh.queries.handle_request(self.now, &mut self.fx, query);
                    }
                }
                Message::QueryRequest(request) => {
                    self.mesh.joins.handle_search(view!(self), *request)
                }
                Message::UnicastAck(ack) if is_neighbours => {
                    self.mesh.unicast.handle_ack(self.now, from, *ack)
                }
                Message::Floor(floor)
                    if matches!(floor.subtype, Subtype::Release | Subtype::Granted) =>
                {
                    if let Some(key) = self.sending_key(frame.scope) {
                        self.mesh.joins.handle_end(key, from);
                    }
                }
                Message::ReceiverReport(report) => {
                    let talker = ShortAddr(report.about.0 as u16);
                    let Some(key) = self.sending_key(frame.scope) else { continue };
                    if self.mesh.wants(key) && talker != self.local().node.short() {
                        self.mesh.joins.handle_report(view!(self), &mut self.fx, key, talker);
                    }
                    self.mesh.unicast.handle_report(self.now, from, key, report.loss_percent);
                }
                _ => {}
            }
        }
    }

    fn handle_query(&mut self, frame: &Incoming, query: JoinQuery) {
        let JoinQuery { key, includes_unaffiliated, is_emergency } = query;
        let talker = frame.node.short();
        let Mesh { joins, load, peers, queries, trees, .. } = &mut self.mesh;
        joins.record_way_back(talker, frame.via);
        if is_emergency
            && (frame.credential.may(Right::EmergencyCall) || frame.credential.may(Right::Alert))
        {
            load.record_emergency(self.now, key, frame.hops <= NEAR_RELAYS);
        }
        if frame.hops == 0 {
            peers.record_wish(frame.node, key, self.now + QUERY_LASTS, self.now);
        }
        let is_served = match self.link.sender.keyring.scope_of_key(key) {
            Some(Scope::Call) => {
                queries.record_contact(self.now, key);
                peers
                    .neighbours
                    .iter()
                    .any(|near| near.short != talker && near.wants(key, self.now))
            }
            Some(Scope::Group(_)) if trees.own().groups.contains(&key) => true,
            Some(Scope::Group(_))
                if includes_unaffiliated || trees.own().previous.contains(&key) =>
            {
                false
            }
            _ => return,
        };
        self.mesh.joins.handle_query(view!(self), &mut self.fx, key, talker, is_served);
    }

    /// Records a new, authentic frame among the streams that this handset follows.
    pub(super) fn record_stream(&mut self, frame: &Frame<'_>, link: LinkId) {
        let Some(key) = frame.key() else { return };
        let is_fleets = matches!(
            self.link.sender.keyring.scope_of_key(key),
            Some(Scope::Fleet | Scope::Bootstrap)
        );
        if link != LinkId::Infrastructure
            && !is_fleets
            && matches!(frame.header.class, TrafficClass::Speech | TrafficClass::Control)
        {
            self.mesh.load.record(self.now, key, frame);
        }
        if self.mesh.trees.own().call == Some(key) {
            self.mesh.queries.record_contact(self.now, key);
        }
        // A talker wants a rival's frames, even if we have not had its hello yet.
        let talker =
            self.mesh.peers.neighbour(frame.via).filter(|near| near.short == frame.node().short());
        if frame.header.class == TrafficClass::Speech
            && talker.is_some_and(|near| !near.wants(key, self.now))
        {
            self.mesh.peers.record_wish(frame.node(), key, self.now + QUERY_LASTS, self.now);
        }
        if frame.header.class != TrafficClass::Local && self.mesh.wants(key) {
            let is_listened_to = self.mesh.trees.own().includes(key);
            self.mesh.joins.handle_frame(view!(self), &mut self.fx, key, frame, is_listened_to);
        }
    }
}
