//! The one order in which every handset puts the claims to the floor.

use std::cmp::Reverse;

use crate::base::ids::NodeId;
use crate::profile::SecondTalker;
use crate::wire::ext::floor::{ClaimState, FloorClaim, TalkBurstId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Contender {
    pub node: NodeId,
    pub claim: FloorClaim,
    pub dispatcher: bool,
}

impl Contender {
    /// The key by which claims are compared, of which the greatest wins. A talker's key only grows,
    /// so two talkers who each compare their own with an older key of the other can never both give
    /// way.
    pub(super) fn arbitration_key(&self) -> impl Ord + use<> {
        let FloorClaim { rank, bursts_waited, tie_break, state, .. } = self.claim;
        let (seniority, place) = match state {
            ClaimState::Requesting { place } => (0, place.unwrap_or(u8::MAX)),
            // Seniority rises at 0.4, 1.6 and 6.4 s and so on. Those steps are far wider than any
            // delay, so both sides agree on them.
            ClaimState::Granted { held_ds, .. } => (1 + held_ds.max(1).ilog(4), 0),
        };
        (rank, seniority, Reverse(place), bursts_waited, tie_break, self.node)
    }

    pub(super) fn burst_id(&self) -> TalkBurstId {
        TalkBurstId { ssrc: self.node.ssrc, burst: self.claim.burst }
    }
}

/// Chooses, among those who hold the floor, the arbitrator and the one overridden talker who may go
/// on.
pub(super) fn talkers(
    remote_talkers: impl Iterator<Item = Contender> + Clone,
    rule: SecondTalker,
) -> [Option<Contender>; 2] {
    // This runs at every frame, nearly always with one talker. `max_by` then computes no key.
    let first = remote_talkers.clone().max_by(|a, b| a.arbitration_key().cmp(&b.arbitration_key()));
    let Some(first) = first else { return [None, None] };
    let top = first.claim.rank;
    let overridden = remote_talkers.filter(|other| other.claim.rank < top && !top.broadcast);
    let second = match rule {
        SecondTalker::None => None,
        SecondTalker::Priority => {
            overridden.max_by_key(|other| (other.claim.rank.priority, other.arbitration_key()))
        }
        SecondTalker::Emergency => overridden.max_by_key(Contender::arbitration_key),
        SecondTalker::NotTwoDispatchers => overridden
            .filter(|other| !(first.dispatcher && other.dispatcher))
            .max_by_key(Contender::arbitration_key),
    };
    [Some(first), second]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::ids::DeviceId;
    use crate::wire::ext::floor::{EffectivePriority, Urgency};

    fn remote_talker(number: u32, urgency: Urgency, priority: u8, held_ds: u16) -> Contender {
        let rank = EffectivePriority { urgency, broadcast: false, priority };
        let state = ClaimState::Granted { held_ds, after: None };
        Contender {
            node: NodeId::new(DeviceId(number), number.into()),
            claim: FloorClaim { call_id: 0, burst: 0, rank, bursts_waited: 0, tie_break: 0, state },
            dispatcher: false,
        }
    }

    #[test]
    fn urgency_counts_before_priority_and_priority_before_seniority() {
        let rising = [
            remote_talker(9, Urgency::Normal, 10, 0),
            remote_talker(8, Urgency::Normal, 10, 200),
            remote_talker(7, Urgency::Normal, 11, 0),
            remote_talker(6, Urgency::ImminentPeril, 0, 0),
            remote_talker(5, Urgency::SharedEmergency, 255, 0),
            remote_talker(4, Urgency::Emergency, 0, 0),
            remote_talker(3, Urgency::System, 0, 0),
        ];
        assert!(rising.is_sorted_by(|a, b| a.arbitration_key() < b.arbitration_key()));
    }

    #[test]
    fn two_talkers_never_both_give_way() {
        for (a_then, b_then) in (0..70).flat_map(|a| (0..70).map(move |b| (a, b))) {
            let at =
                |number, held| remote_talker(number, Urgency::Normal, 1, held).arbitration_key();
            let a_yields = at(2, b_then) > at(1, a_then + 3);
            let b_yields = at(1, a_then) > at(2, b_then + 3);
            assert!(!(a_yields && b_yields), "{a_then} {b_then}");
        }
    }

    #[test]
    fn each_rule_keeps_its_own_second_talker() {
        let top = Contender { dispatcher: true, ..remote_talker(1, Urgency::Emergency, 200, 0) };
        let mayday = Contender { dispatcher: true, ..remote_talker(2, Urgency::Emergency, 10, 0) };
        let peril = remote_talker(3, Urgency::ImminentPeril, 20, 0);
        let chief = remote_talker(4, Urgency::Normal, 250, 0);
        let second = |rule| talkers([mayday, top, peril, chief].into_iter(), rule)[1];
        assert_eq!(second(SecondTalker::None), None);
        assert_eq!(second(SecondTalker::Priority), Some(chief));
        assert_eq!(second(SecondTalker::Emergency), Some(mayday));
        assert_eq!(second(SecondTalker::NotTwoDispatchers), Some(peril));
    }
}
