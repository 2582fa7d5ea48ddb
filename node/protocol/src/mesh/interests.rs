//! What this handset wants of the mesh, and the trees, joins and queries by which it gets that.

use super::Mesh;
use super::peers::LinkQuality;
use super::trees::OwnInterests;
use super::view::Ground;
use crate::api::Path;
use crate::base::flags::flagged;
use crate::base::ids::{KeyTag, UserId};
use crate::base::time::Time;
use crate::env::effects::{Delivery, Effects};
use crate::profile::Right;
use crate::wire::ext::routing::{DISPATCHERS, JoinQuery};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;

/// What the user is doing, as far as the mesh needs to know.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interests {
    /// One bit for each group of the profile, which is set if its frames are wanted.
    pub followed: u64,
    pub focus: Focus,
    /// The press that needs a way to its listeners. One that waits in a queue does not.
    pub press: Option<Press>,
    /// The same for the copy of a mayday in its alert's call.
    pub copy: Option<Press>,
    /// The user's speech is a mayday, which even members who have left the group hear.
    pub is_mayday: bool,
    pub call: Option<CallInterest>,
    /// A private call's key is still to come, and a frame under an unknown key may be of that call.
    pub awaits_call_key: bool,
    /// A press or a private call is under way.
    pub is_busy: bool,
}

/// What the estimates of the link are about.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Focus {
    /// The call that the user is talking in, or would talk in.
    pub scope: Option<Scope>,
    /// When the user pressed the button, if it is down.
    pub pressed_at: Option<Time>,
}

#[derive(Clone, Copy)]
pub(crate) struct Press {
    pub scope: Scope,
    pub includes_unaffiliated: bool,
    pub is_emergency: bool,
}

/// A private call that has its key.
#[derive(Clone, Copy)]
pub(crate) struct CallInterest {
    pub key: KeyTag,
    pub peer: UserId,
    pub is_ongoing: bool,
}

/// The trees are reviewed at once when any of this changes.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct TreeBasis {
    followed: u64,
    serial: u32,
    has_call: bool,
}

impl Interests {
    pub(super) fn call_key(&self) -> Option<KeyTag> {
        self.call.map(|call| call.key)
    }
}

impl Mesh {
    pub(crate) fn set_interests(&mut self, interests: Interests) {
        self.interests = interests;
    }

    pub(super) fn review_trees_if_changed(&mut self, ground: Ground<'_>) {
        let basis = TreeBasis {
            followed: self.interests.followed,
            serial: ground.local.member.serial(),
            has_call: self.interests.call.is_some(),
        };
        if self.tree_basis.replace(basis) != Some(basis) {
            self.review_trees(ground);
        }
    }

    pub(super) fn review_trees(&mut self, ground: Ground<'_>) {
        let view = view!(self, ground);
        let relays = self.relays(ground);
        let mut neighbours = view.peers.neighbours.iter();
        let has_one_way_link =
            neighbours.any(|near| near.wishes.is_none() && near.quality == LinkQuality::OneWay);
        let mut own = OwnInterests {
            call: self.interests.call_key(),
            wants_all: self.paths.uses_infrastructure(view)
                || relays && (view.peers.has_neighbour_with_other_key || has_one_way_link),
            relays: relays || self.paths.is_bridge(),
            ..OwnInterests::default()
        };
        let member = &view.local.member;
        if view.local.signed_in
            && (member.is_dispatcher() || member.may(Right::SeeRestrictedLocations))
        {
            own.groups.push(DISPATCHERS);
        }
        for group in flagged(&view.local.profile.config.groups, self.interests.followed) {
            let scope = Scope::Group(view.local.group_named(&group.name));
            let Some((current, previous)) = ground.keyring().tags(scope) else { continue };
            own.groups.push(current);
            let is_in_use = previous == self.sending_key(ground, scope);
            if is_in_use { &mut own.groups } else { &mut own.previous }.extend(previous);
        }
        self.trees.review(view, own);
    }

    /// Whether the private call's frames would have a way to go. Its path is joined only after its
    /// set-up.
    pub(crate) fn has_way_for_call(&self, now: Time) -> bool {
        self.interests.call.is_none_or(|call| {
            self.paths.in_use != Path::Direct
                || self.peers.neighbours.iter().any(|near| near.wants(call.key, now))
                || self.is_direct(call, now)
        })
    }

    fn is_direct(&self, call: CallInterest, now: Time) -> bool {
        self.peers.all().any(|peer| peer.member.user.id == call.peer && peer.is_direct(now))
    }

    /// Sends the queries and the requests for streams that are due.
    pub(crate) fn join(&mut self, ground: Ground<'_>, fx: &mut Effects) {
        let now = ground.now;
        // A query crosses the whole mesh. In a large fleet, only a call that must reach members off
        // its tree is worth that.
        let is_cheap = self.hellos.meshed && !self.presence.is_fleet_large(now);
        let press = self
            .query_for(ground, self.interests.press)
            .filter(|query| query.is_emergency || query.includes_unaffiliated || is_cheap);
        if let Some(call) = self.interests.call {
            let is_near = !self.queries.knows_call(call.key) && self.is_direct(call, now);
            // The end that has the key first leaves the first query to the other.
            if is_near || !call.is_ongoing {
                self.queries.record_contact(now, call.key);
            }
            self.joins.keep_paths(now, call.key);
        }
        let view = view!(self, ground);
        self.queries.handle_timeout(view, fx, press, self.interests.call_key());
        let copy = self.query_for(ground, self.interests.copy);
        self.copy_queries.handle_timeout(view, fx, copy, None);
        let is_listened_to = |key| ground.keyring().scope_of_key(key).is_some();
        for request in self.joins.take_searches(view, is_listened_to) {
            let messages = vec![Message::QueryRequest(request)];
            fx.send_by(Delivery::Search, Scope::Fleet, TrafficClass::Control, messages);
        }
        for join in self.joins.take_due(view, fx) {
            self.peers.record_own_join(&join);
            let delivery = if join.lost.is_empty() {
                Delivery::Usual
            } else {
                Delivery::ToLost(join.lost.clone())
            };
            fx.send_by(delivery, Scope::Fleet, TrafficClass::Local, vec![Message::Join(join)]);
        }
    }

    pub(super) fn query_for(&self, ground: Ground<'_>, press: Option<Press>) -> Option<JoinQuery> {
        let Press { scope, includes_unaffiliated, is_emergency } = press?;
        Some(JoinQuery {
            key: self.sending_key(ground, scope)?,
            includes_unaffiliated,
            is_emergency,
        })
    }
}
