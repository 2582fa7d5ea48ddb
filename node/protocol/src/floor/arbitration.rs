//! Claims to the floor, and the one order that every handset puts them in.

use std::cmp::Reverse;

use crate::base::ids::Station;
use crate::profile::SecondTalker;
use crate::wire::ext::floor::{Claim, Stage, Ticket};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Claimant {
    pub station: Station,
    pub claim: Claim,
    pub dispatcher: bool,
}

impl Claimant {
    /// Greater is better. A holder's standing only grows, so two talkers who compare their own
    /// with an older one of the other's can never both give way.
    pub(super) fn standing(&self) -> impl Ord + use<> {
        let Claim { rank, rested, luck, stage, .. } = self.claim;
        let (seniority, place) = match stage {
            Stage::Asking { place } => (0, place.unwrap_or(u8::MAX)),
            // Steps at 0.4, 1.6, 6.4 s and on are far wider than any delay, so both sides agree.
            Stage::Holding { held_ds, .. } => (1 + held_ds.max(1).ilog(4), 0),
        };
        (rank, seniority, Reverse(place), rested, luck, self.station)
    }

    pub(super) fn ticket(&self) -> Ticket {
        Ticket { ssrc: self.station.ssrc, burst: self.claim.burst }
    }
}

/// Of those who hold the floor: the arbitrator, and the one overridden talker who may go on.
pub(super) fn talkers(
    holders: impl Iterator<Item = Claimant> + Clone,
    rule: SecondTalker,
) -> [Option<Claimant>; 2] {
    // Asked for at every frame, and nearly always of one holder, who is then compared with nobody.
    let first = holders.clone().max_by(|a, b| a.standing().cmp(&b.standing()));
    let Some(first) = first else { return [None, None] };
    let top = first.claim.rank;
    let overridden = holders.filter(|other| other.claim.rank < top && !top.broadcast);
    let second = match rule {
        SecondTalker::None => None,
        SecondTalker::Priority => {
            overridden.max_by_key(|other| (other.claim.rank.priority, other.standing()))
        }
        SecondTalker::Emergency => overridden.max_by_key(Claimant::standing),
        SecondTalker::NotTwoDispatchers => overridden
            .filter(|other| !(first.dispatcher && other.dispatcher))
            .max_by_key(Claimant::standing),
    };
    [Some(first), second]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::ids::Identity;

    fn holder(number: u32, urgency: Urgency, priority: u8, held_ds: u16) -> Claimant {
        let rank = Rank { urgency, broadcast: false, priority };
        let stage = Stage::Holding { held_ds, after: None };
        Claimant {
            station: Station::new(Identity(number), number.into()),
            claim: Claim { call_id: 0, burst: 0, rank, rested: 0, luck: 0, stage },
            dispatcher: false,
        }
    }

    #[test]
    fn urgency_counts_before_priority_and_priority_before_seniority() {
        let rising = [
            holder(9, Urgency::Normal, 10, 0),
            holder(8, Urgency::Normal, 10, 200),
            holder(7, Urgency::Normal, 11, 0),
            holder(6, Urgency::ImminentPeril, 0, 0),
            holder(5, Urgency::SharedEmergency, 255, 0),
            holder(4, Urgency::Emergency, 0, 0),
            holder(3, Urgency::System, 0, 0),
        ];
        assert!(rising.is_sorted_by(|a, b| a.standing() < b.standing()));
    }

    #[test]
    fn two_talkers_never_both_give_way() {
        for (a_then, b_then) in (0..70).flat_map(|a| (0..70).map(move |b| (a, b))) {
            let at = |number, held| holder(number, Urgency::Normal, 1, held).standing();
            let (a_yields, b_yields) =
                (at(2, b_then) > at(1, a_then + 3), at(1, a_then) > at(2, b_then + 3));
            assert!(!(a_yields && b_yields), "{a_then} {b_then}");
        }
    }

    #[test]
    fn each_rule_keeps_its_own_second_talker() {
        let top = Claimant { dispatcher: true, ..holder(1, Urgency::Emergency, 200, 0) };
        let mayday = Claimant { dispatcher: true, ..holder(2, Urgency::Emergency, 10, 0) };
        let peril = holder(3, Urgency::ImminentPeril, 20, 0);
        let chief = holder(4, Urgency::Normal, 250, 0);
        let second = |rule| talkers([mayday, top, peril, chief].into_iter(), rule)[1];
        assert_eq!(second(SecondTalker::None), None);
        assert_eq!(second(SecondTalker::Priority), Some(chief));
        assert_eq!(second(SecondTalker::Emergency), Some(mayday));
        assert_eq!(second(SecondTalker::NotTwoDispatchers), Some(peril));
    }
}
