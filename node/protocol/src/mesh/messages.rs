//! What opened frames say to the mesh: hellos, routes, joins, queries and reports.

use super::arrival::WISH_LASTS;
use super::view::Ground;
use super::{Arrival, Mesh};
use crate::api::Event;
use crate::env::effects::Effects;
use crate::profile::Right;
use crate::wire::ext::hello::Hello;
use crate::wire::ext::routing::{Join, JoinQuery};
use crate::wire::floor::Subtype;
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message};

/// An emergency call within this many relays may collide with our frames.
const NEAR_RELAYS: u8 = 2;

impl Mesh {
    pub(crate) fn handle_hello(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        hello: &Hello,
    ) {
        let Ground { now, local, .. } = ground;
        let me = local.node.short();
        self.peers.handle_hello(frame, hello, me, now);
        self.hellos.handle_frame(now, fx, frame);
        self.clash.handle_hello(local.node, hello);
        if let Some(echo) = hello.echoes.iter().find(|echo| self.hellos.is_own_echo(me, echo))
            && frame.hops == 0
            && !self.link_stats.has_queues(now)
        {
            self.peers.handle_echo(frame.node, echo, local.clock_ms(now));
        }
        if self.peers.record_condition(frame, &hello.condition) && local.signed_in {
            let status = self.peers.get(frame.node).and_then(|peer| peer.condition.status.clone());
            fx.emit(Event::UserStatus { user: frame.sender.name(), status });
        }
    }

    /// Takes the messages of a frame that bear on routing.
    pub(crate) fn handle_routing(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        arrival: Arrival,
    ) {
        let (now, me, from) = (ground.now, ground.local.node.short(), frame.node.short());
        let is_neighbours = frame.scope == Scope::Fleet && frame.hops == 0;
        for message in &frame.messages {
            match message {
                Message::Routes(routes) if is_neighbours => {
                    self.peers.handle_routes(frame.node, routes, now);
                    self.summarise_peers(ground);
                    self.trees.handle_routes(view!(self, ground), from, routes);
                    if let Some(origin) = arrival.origin {
                        self.unicast.handle_routes(now, from, (arrival.link, origin), routes);
                    }
                }
                Message::Join(join) if is_neighbours => {
                    self.handle_join(ground, frame, join, arrival)
                }
                Message::JoinQuery(query) if frame.scope == Scope::Fleet => {
                    self.handle_query(ground, fx, frame, *query)
                }
                Message::QueryRequest(request) if request.talker == me => {
                    let presses = [self.interests.press, self.interests.copy].into_iter();
                    let mut queries = presses.filter_map(|press| self.query_for(ground, press));
                    if let Some(query) = queries.find(|query| query.key == request.key) {
                        self.queries.handle_request(now, fx, query);
                    }
                }
                Message::QueryRequest(request) => {
                    self.joins.handle_search(view!(self, ground), *request)
                }
                Message::UnicastAck(ack) if is_neighbours => {
                    self.unicast.handle_ack(now, from, *ack)
                }
                Message::Floor(floor)
                    if matches!(floor.subtype, Subtype::Release | Subtype::Granted) =>
                {
                    if let Some(key) = self.sending_key(ground, frame.scope) {
                        self.joins.handle_end(key, from);
                    }
                }
                Message::ReceiverReport(report) => {
                    self.peers.record_reported_loss(now, report.loss_percent);
                    let talker = report.about.short();
                    let Some(key) = self.sending_key(ground, frame.scope) else { continue };
                    if self.wants(key) && talker != me {
                        self.joins.handle_report(view!(self, ground), fx, key, talker);
                    }
                    self.unicast.handle_report(now, from, key, report.loss_percent);
                }
                _ => {}
            }
        }
    }

    fn handle_join(&mut self, ground: Ground<'_>, frame: &Incoming, join: &Join, arrival: Arrival) {
        let (now, from) = (ground.now, frame.node.short());
        self.peers.handle_join(frame.node, join, now);
        if self.wants(join.key) && !join.hears_talker {
            let came_by_unicast = arrival.origin.is_some_and(|origin| origin.is_unicast);
            self.unicast.handle_join(now, from, came_by_unicast);
        }
        let may_forward = self.trees.own().relays;
        self.joins.handle_join(view!(self, ground), from, join, may_forward);
        if join.talker == ground.local.node.short() && self.interests.call_key() == Some(join.key) {
            self.queries.record_contact(now, join.key);
        }
    }

    fn handle_query(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        frame: &Incoming,
        query: JoinQuery,
    ) {
        let JoinQuery { key, includes_unaffiliated, is_emergency } = query;
        let (now, talker) = (ground.now, frame.node.short());
        self.joins.record_way_back(talker, frame.via);
        if is_emergency
            && (frame.sender.may(Right::EmergencyCall) || frame.sender.may(Right::Alert))
        {
            self.load.record_emergency(now, key, frame.hops <= NEAR_RELAYS);
        }
        if frame.hops == 0 {
            self.peers.record_wish(frame.node, key, now + WISH_LASTS, now);
        }
        let own = self.trees.own();
        let is_served = match ground.keyring().scope_of_key(key) {
            Some(Scope::Call) => {
                self.queries.record_contact(now, key);
                self.peers
                    .neighbours
                    .iter()
                    .any(|near| near.short != talker && near.wants(key, now))
            }
            // An alert's call has no tree.
            Some(Scope::Alert(_)) => false,
            Some(Scope::Group(_)) if own.groups.contains(&key) => true,
            Some(Scope::Group(_)) if includes_unaffiliated || own.previous.contains(&key) => false,
            _ => return,
        };
        self.joins.handle_query(view!(self, ground), fx, key, talker, is_served);
    }
}
