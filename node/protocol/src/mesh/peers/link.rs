//! The link to one peer: whether and how well it is heard, and what its hellos ask of relays.

use std::sync::Arc;
use std::time::Duration;

use super::neighbour::{NeighbourList, Requests, Wishes};
use crate::base::ids::{LinkId, ShortAddr};
use crate::base::loss::LossMeter;
use crate::base::time::Time;

/// A handset is out of reach once this many of its hellos are missing.
pub(super) const MISSED_HELLOS: f32 = 5.5;
/// A neighbour is listed in our hellos, and so is counted on by relays, only while fewer than this
/// many of its hellos are missing.
pub(super) const MISSED_ON_GOOD_LINK: f32 = 2.6;
/// A neighbour whose hellos leave us out this many times in a row does not hear us. Even heavy loss
/// seldom causes that.
pub(super) const ONE_WAY_AFTER_HELLOS: u8 = 6;
pub(crate) const MAX_NEIGHBOURS_LISTED: usize = 460;
/// One loss in this many frames is assumed until more have been counted.
pub(super) const LOSS_PRIOR: f32 = 8.0;
/// Hellos are few, so a link that has lost some may well lose this many times as much.
const LOSS_MARGIN: f32 = 1.3;

#[derive(Clone, Default)]
pub(crate) struct PeerLink {
    pub(super) list: Option<Arc<NeighbourList>>,
    /// Those in the peer's list that do not hear it.
    pub(super) unreached: Vec<ShortAddr>,
    pub(super) wishes: Option<Arc<Wishes>>,
    pub(super) requests: Arc<Requests>,
    pub(super) hello_sequence: Option<u8>,
    pub(super) sends_unicast: bool,
    /// One of us lacks the other's fleet key, and so cannot read which frames the other wants.
    pub(super) has_other_key: bool,
    /// A stream that came from this peer has stopped, and it has not been heard since.
    pub(super) is_doubted: bool,
    /// The neighbours have been told that we hear this peer.
    pub is_listed: bool,
    /// The time between the peer's hellos to its neighbours.
    pub(super) hello_interval: Duration,
    /// The radio on which the peer was last heard with no relay, and when.
    pub(super) radio: Option<(LinkId, Time)>,
    infrastructure: Option<Time>,
    pub(super) direct_counter: Option<u64>,
    /// The number of the peer's hellos in a row that did not list us.
    pub(super) hellos_without_us: u8,
    /// Set if the link is asymmetric: this peer receives our frames, but we do not receive its
    /// frames directly. It holds the one-way neighbours from the peer's last relayed hello, and
    /// when that list expires.
    pub(super) asymmetric_link: Option<(Arc<NeighbourList>, Time)>,
    /// The radio that the peer's last frame came on, whether or not it was relayed.
    pub(super) came_on: Option<LinkId>,
    pub(super) loss: LossMeter<64>,
    pub(super) rtt: Option<Duration>,
}

impl PeerLink {
    pub(super) fn new(hello_interval: Duration) -> PeerLink {
        PeerLink { hello_interval, ..PeerLink::default() }
    }

    pub(super) fn expected_loss(&self) -> f32 {
        if self.loss.reception().loss > 0.0 {
            self.loss.cautious_loss(LOSS_PRIOR / 2.0) * LOSS_MARGIN
        } else {
            0.0
        }
    }

    fn is_recent(&self, heard: Time, now: Time, missed: f32) -> bool {
        (now - heard).as_secs_f32() < self.hello_interval.as_secs_f32() * missed
    }

    pub(super) fn radio_link(&self, now: Time, missed: f32) -> Option<LinkId> {
        self.radio.filter(|(_, heard)| self.is_recent(*heard, now, missed)).map(|(link, _)| link)
    }

    pub(super) fn is_heard_well(&self, now: Time) -> bool {
        !self.is_doubted && self.radio_link(now, MISSED_ON_GOOD_LINK).is_some()
    }

    pub(super) fn is_heard_on_infrastructure(&self, now: Time) -> bool {
        self.infrastructure.is_some_and(|heard| self.is_recent(heard, now, MISSED_HELLOS))
    }

    /// Whether we hear the peer well, although it does not hear us.
    pub(super) fn is_one_way(&self, now: Time) -> bool {
        self.hellos_without_us >= ONE_WAY_AFTER_HELLOS && self.is_heard_well(now)
    }

    /// The list of a peer that hears us, although we do not hear it.
    pub(super) fn one_way_list(&self, now: Time) -> Option<&Arc<NeighbourList>> {
        self.asymmetric_link.as_ref().filter(|(_, until)| now < *until).map(|(list, _)| list)
    }

    pub(super) fn is_neighbour(&self, now: Time) -> bool {
        self.radio_link(now, MISSED_HELLOS).is_some()
            || self.came_on.is_some() && self.one_way_list(now).is_some()
    }

    /// Records a frame that came with no relay.
    pub(super) fn record(&mut self, link: LinkId, now: Time) {
        match link {
            LinkId::Radio(_) => {
                if self.radio.is_some() && self.radio_link(now, MISSED_HELLOS).is_none() {
                    self.forget_list();
                }
                self.radio = Some((link, now));
                self.is_doubted = false;
            }
            LinkId::Infrastructure => self.infrastructure = Some(now),
        }
    }

    /// What a peer heard before it went away says nothing of where it is now.
    pub(super) fn forget_list(&mut self) {
        self.list = None;
        self.unreached.clear();
        self.hellos_without_us = 0;
    }

    pub(super) fn correct_list(&mut self, lost: &[ShortAddr], found: Option<ShortAddr>) {
        if let Some(list) = &mut self.list {
            let kept = list
                .by_preference
                .iter()
                .filter(|short| !lost.contains(short) && Some(**short) != found);
            let corrected = kept.copied().chain(found).take(2 * MAX_NEIGHBOURS_LISTED);
            *list = Arc::new(NeighbourList::new(corrected.collect()));
        }
    }
}
