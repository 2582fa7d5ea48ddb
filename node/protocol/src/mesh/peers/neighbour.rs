//! A handset in radio range, as a relay needs to know it.

use std::sync::Arc;

use crate::base::ids::{DeviceId, KeyTag, LinkId, ShortAddr};
use crate::base::time::Time;
use crate::wire::ext::routing::{DISPATCHERS, Interest, MAX_PARTS, Routes, UNREACHABLE};

#[derive(Clone, PartialEq)]
pub(crate) struct Neighbour {
    pub short: ShortAddr,
    pub device: DeviceId,
    pub link: LinkId,
    pub quality: LinkQuality,
    pub relays: bool,
    pub bridges: bool,
    pub on_infrastructure: bool,
    /// The handsets that this neighbour hears well. It is `None` until its first hello.
    pub list: Option<Arc<NeighbourList>>,
    /// Those in its list that do not hear it.
    pub(super) unreached: Vec<ShortAddr>,
    /// The frames that the neighbour's last hello asked for, unless we cannot read its hellos.
    pub wishes: Option<Arc<Wishes>>,
    pub requests: Arc<Requests>,
    /// The neighbour has asked for the frames of every key, or cannot say which it needs.
    pub wants_all: bool,
    /// A bit for each key that the neighbour may want. It is asked about at every frame, and most
    /// answers then need no search.
    pub(super) key_filter: u64,
}

fn filter_bit(key: KeyTag) -> u64 {
    1 << (key.0 % u64::BITS)
}

pub(super) fn key_filter(wishes: Option<&Wishes>, requests: &Requests) -> u64 {
    let wished = wishes.iter().flat_map(|wishes| &wishes.keys).map(|wish| wish.key);
    wished
        .chain(requests.keys.iter().map(|(key, _)| *key))
        .fold(0, |filter, key| filter | filter_bit(key))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LinkQuality {
    Good,
    /// One end has lately missed the other's hellos.
    Weak,
    /// Only one end is known to hear the other.
    OneWay,
}

/// The neighbours that a hello listed.
#[derive(Debug, PartialEq)]
pub(crate) struct NeighbourList {
    /// The order of the hello, which has the sender's preferred relays first.
    pub by_preference: Vec<ShortAddr>,
    sorted: Vec<ShortAddr>,
}

impl NeighbourList {
    pub(super) fn new(by_preference: Vec<ShortAddr>) -> NeighbourList {
        let mut sorted = by_preference.clone();
        sorted.sort_unstable();
        NeighbourList { by_preference, sorted }
    }

    pub(crate) fn contains(&self, short: ShortAddr) -> bool {
        self.sorted.binary_search(&short).is_ok()
    }
}

/// The frames that a neighbour's last hello asked for.
#[derive(Debug, PartialEq)]
pub(crate) struct Wishes {
    pub(super) wants_all: bool,
    pub keys: Vec<Wish>,
    /// The neighbour's next hop to the dispatchers.
    pub towards_dispatchers: Option<ShortAddr>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Wish {
    pub key: KeyTag,
    pub parent: Option<ShortAddr>,
    pub interest: Interest,
    /// The part of the routes that had this wish.
    part: u8,
}

impl Wishes {
    /// The wishes in `routes`, with the `earlier` ones that belong to its other parts.
    pub(super) fn new(routes: &Routes, earlier: Option<&Wishes>) -> Wishes {
        let (part, parts) = routes.part;
        let is_kept = |wish: &&Wish| wish.part != part && wish.part < parts.min(MAX_PARTS);
        let mut wishes = Wishes {
            wants_all: routes.wants_all,
            keys: earlier
                .iter()
                .flat_map(|earlier| &earlier.keys)
                .filter(is_kept)
                .cloned()
                .collect(),
            towards_dispatchers: earlier.and_then(|earlier| earlier.towards_dispatchers),
        };
        for route in &routes.routes {
            let parent = (route.distance != UNREACHABLE).then_some(route.parent);
            if route.key == DISPATCHERS {
                wishes.towards_dispatchers = parent;
            }
            if let Some(interest) = route.interest.clone() {
                wishes.keys.push(Wish { key: route.key, parent, interest, part });
            }
        }
        wishes
    }
}

/// The frames that a neighbour has asked for between its hellos.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Requests {
    /// Each key, and until when it is wanted.
    pub keys: Vec<(KeyTag, Time)>,
    /// Until this time, the neighbour's list is not trusted, because it has asked twice in vain.
    pub starved_until: Time,
}

impl Neighbour {
    pub(crate) fn hears(&self, transmitter: ShortAddr) -> bool {
        self.short == transmitter
            || self.list.as_ref().is_some_and(|list| list.contains(transmitter))
    }

    /// A link is taken to work both ways, unless the neighbour has said that it does not.
    pub(crate) fn reaches(&self, receiver: ShortAddr) -> bool {
        self.hears(receiver) && !self.unreached.contains(&receiver)
    }

    pub(crate) fn interest(&self, key: KeyTag) -> Option<&Interest> {
        if self.key_filter & filter_bit(key) == 0 {
            return None;
        }
        let wish = self.wishes.as_ref()?.keys.iter().find(|wish| wish.key == key)?;
        Some(&wish.interest)
    }

    /// Whether the neighbour needs the frames of a key.
    pub(crate) fn wants(&self, key: KeyTag, now: Time) -> bool {
        self.wants_all
            || self.key_filter & filter_bit(key) != 0
                && (self.interest(key).is_some()
                    || self
                        .requests
                        .keys
                        .iter()
                        .any(|(joined, until)| *joined == key && now < *until))
    }

    pub(crate) fn is_starved(&self, now: Time) -> bool {
        now < self.requests.starved_until
    }
}
