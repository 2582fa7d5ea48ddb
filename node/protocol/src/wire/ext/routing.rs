//! The messages by which frames find their listeners.
//!
//! A relay cannot read a group's frames, so these messages name a group by the tag of its key, which
//! every frame shows.

use serde::{Deserialize, Serialize};

use super::alert::SealedCopy;
use crate::base::ids::{KeyTag, ShortAddr};

/// The dispatchers have a tree as a group does, and this stands for their key.
pub(crate) const DISPATCHERS: KeyTag = KeyTag(0);
/// The distance of a route that leads nowhere.
pub(crate) const UNREACHABLE: u8 = u8::MAX;

/// A hello's routes take at most this many frames, with this many in each.
pub(crate) const MAX_PARTS: u8 = 4;
pub(crate) const ROUTES_IN_A_PART: usize = 50;

/// Follows each hello to the neighbours. It is a message of its own, because it can take several
/// frames.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Routes {
    /// The number of the hello. Loss is counted from it, because unicast leaves gaps in the frame
    /// counter.
    pub sequence: u8,
    /// How long these routes hold if they are not repeated.
    pub lasts_s: u16,
    /// The sender wants the frames of every key, for handsets that cannot say what they want.
    pub wants_all: bool,
    /// The number of handsets that a dispatcher has in reach.
    pub fleet_size: u16,
    pub unicast_port: Option<u16>,
    /// The sender has lately heard no multicast from anyone.
    pub hears_no_multicast: bool,
    /// Many routes take several frames. These are this frame's index, and the number of frames.
    pub part: (u8, u8),
    pub routes: Vec<Route>,
}

/// The member at the root of a group's tree. The least one is elected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Core {
    /// A member that does not relay cannot join its neighbours, so it is elected last.
    pub is_leaf: bool,
    pub short: ShortAddr,
}

/// The sender's way to the core of one group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Route {
    pub key: KeyTag,
    pub core: Core,
    /// The core's clock in seconds, which tells news from an echo of an older route.
    pub sequence: u16,
    pub distance: u8,
    /// The next hop. The core names itself.
    pub parent: ShortAddr,
    /// Set if the sender wants the group's frames. Its parent then wants them too.
    pub interest: Option<Interest>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Interest {
    /// The sender listens itself, and does not only forward.
    pub is_member: bool,
    /// The number of the sender's neighbours that want these frames.
    pub degree: u8,
    /// The relays that the sender prefers for these frames, the best first.
    pub relays: Vec<ShortAddr>,
}

/// Asks the neighbours for a talker's frames, as ODMRP's Join Reply does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Join {
    pub key: KeyTag,
    pub talker: ShortAddr,
    pub lasts_s: u8,
    /// The neighbour that is to forward the frames, and to join towards the talker in its turn.
    pub via: Option<ShortAddr>,
    /// The neighbours that the sender has listed, but no longer hears.
    pub lost: Vec<ShortAddr>,
    /// The sender hears the talker directly after all, and needs no relay.
    pub hears_talker: bool,
    /// An earlier request brought nothing, so any neighbour that has the frames should relay.
    pub is_starved: bool,
}

/// Crosses the whole mesh ahead of a call, so that members off the tree can join along its way
/// back. This is ODMRP's Join Query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct JoinQuery {
    pub key: KeyTag,
    /// Members who have left the group are to join too.
    pub includes_unaffiliated: bool,
    /// Ordinary calls nearby are to make room.
    pub is_emergency: bool,
}

/// Crosses the whole mesh to ask a talker for a query, because no neighbour has its frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct QueryRequest {
    pub key: KeyTag,
    pub talker: ShortAddr,
}

/// Confines a frame under the fleet's key to those who want the frames of any of these keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Recipients(pub Vec<KeyTag>);

/// A position for a dispatcher who is in the sender's group, but is not affiliated to it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct GroupPosition(pub Vec<SealedCopy>);

/// Tells a neighbour that its unicast arrives. It stops sending unicast when these stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct UnicastAck {
    pub hears_multicast: bool,
}
