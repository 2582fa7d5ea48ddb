//! A copy of a frame that waits for its turn to be relayed.

use super::turn::{Destination, Target, Turn};
use crate::base::ids::{KeyTag, LinkId, ShortAddr};
use crate::base::time::Time;
use crate::mesh::peers::Peers;
use crate::wire::frame::{Frame, TrafficClass};

#[derive(Clone)]
pub(crate) struct Pending {
    pub(super) id: (u64, u64),
    pub link: LinkId,
    pub class: TrafficClass,
    pub hops: u8,
    pub signed: Vec<u8>,
    /// The key of a frame that only its listeners want.
    pub key: Option<KeyTag>,
    pub talker: ShortAddr,
    /// The transmitter that we have the frame from.
    pub via: ShortAddr,
    pub(super) at: Time,
    /// Set if the copy waits for better relays. It is dropped if the channel is not free by this
    /// time.
    pub(super) yields_until: Option<Time>,
    pub(super) targets: Vec<Target>,
    /// A flooded copy is cancelled once this many more have been overheard.
    pub(super) copies_wanted: u8,
    pub(super) copies_heard: u8,
    /// The copy is dropped if the talker's previous frame did not need it.
    pub(super) may_be_spared: bool,
}

impl Pending {
    /// The neighbours that the copy is for, if no other relay needs to overhear it.
    pub(crate) fn sole_targets(&self, peers: &Peers) -> Option<Vec<ShortAddr>> {
        let has_no_other_relay = |target: &Target| {
            let near = peers.neighbour(target.short);
            let others = || peers.neighbours.iter().filter(|other| other.short != target.short);
            target.turn == Turn::After(0)
                && near.is_some_and(|near| !others().any(|other| near.hears(other.short)))
        };
        let is_sole = self.copies_wanted == 0 && self.targets.iter().all(has_no_other_relay);
        is_sole.then(|| self.targets.iter().map(|target| target.short).collect())
    }

    pub(super) fn new(
        frame: &Frame<'_>,
        link: LinkId,
        destination: Destination<'_>,
        targets: Vec<Target>,
        copies_wanted: u8,
    ) -> Pending {
        Pending {
            id: (frame.session(), frame.counter()),
            link,
            class: frame.header.class,
            hops: frame.hops.saturating_add(1),
            signed: frame.signed.to_vec(),
            key: match destination {
                Destination::Listeners(&[key]) => Some(key),
                _ => None,
            },
            talker: frame.node().short(),
            via: frame.via,
            at: Time::ZERO,
            yields_until: None,
            targets,
            copies_wanted,
            copies_heard: 0,
            may_be_spared: false,
        }
    }
}
