//! Claims to the floor, and the one order that every handset puts them in.

use std::cmp::Reverse;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::api::CallType;
use crate::ids::{Ssrc, Station};
use crate::profile::{Credential, Right, SecondTalker};
use crate::wire::floor::indicator;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Urgency {
    #[default]
    Normal,
    ImminentPeril,
    /// The user only shares the emergency priority of their group or private call.
    SharedEmergency,
    /// The user is in the emergency state.
    Emergency,
    System,
}

impl Urgency {
    pub(crate) fn call_type(self) -> CallType {
        Rank { urgency: self, ..Rank::default() }.call_type()
    }
}

/// Only a strictly higher rank overrides. Fields compare in the order written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Rank {
    pub urgency: Urgency,
    pub broadcast: bool,
    pub priority: u8,
}

impl Rank {
    /// The most of this rank that a credential backs, in a call whose own urgency is `shared`.
    pub(crate) fn vetted(self, credential: &Credential, shared: Urgency) -> Rank {
        let may = |right| credential.may(right);
        let in_emergency = may(Right::EmergencyCall) || may(Right::Alert);
        let allowed = match self.urgency {
            Urgency::Normal => true,
            Urgency::ImminentPeril => may(Right::ImminentPerilCall) || in_emergency,
            Urgency::SharedEmergency | Urgency::Emergency => in_emergency,
            Urgency::System => may(Right::SystemCall),
        };
        let urgency = if allowed { self.urgency } else { self.urgency.min(shared) };
        Rank {
            urgency,
            broadcast: self.broadcast && (may(Right::Broadcast) || urgency == Urgency::System),
            priority: self.priority.min(credential.highest_priority()),
        }
    }

    /// Whether the talker is in the emergency state.
    pub(super) fn is_mayday(self) -> bool {
        self.urgency == Urgency::Emergency
    }

    pub(crate) fn call_type(self) -> CallType {
        match self.urgency {
            Urgency::System => CallType::System,
            Urgency::Emergency | Urgency::SharedEmergency => CallType::Emergency,
            _ if self.broadcast => CallType::Broadcast,
            Urgency::ImminentPeril => CallType::ImminentPeril,
            Urgency::Normal => CallType::Normal,
        }
    }

    pub(super) fn indicator(self) -> u16 {
        match self.call_type() {
            CallType::Normal => indicator::NORMAL,
            CallType::Broadcast => indicator::BROADCAST,
            CallType::ImminentPeril => indicator::IMMINENT_PERIL,
            CallType::Emergency => indicator::EMERGENCY,
            CallType::System => indicator::SYSTEM,
        }
    }
}

/// One press of one handset's button.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Ticket {
    pub ssrc: Ssrc,
    pub burst: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Stage {
    Asking {
        /// The asker's index in the queue, as far as it knows.
        place: Option<u8>,
    },
    Holding {
        held_ds: u16,
        /// The burst that this one follows, for listeners who missed its end.
        after: Option<Ticket>,
    },
}

/// Goes with every request and every speech frame, so that any one frame tells the whole story.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Claim {
    #[serde(with = "postcard::fixint::be")]
    pub call_id: u16,
    pub burst: u8,
    pub rank: Rank,
    /// Bursts of others since this handset's last. Whoever has waited longer wins a tie.
    pub rested: u8,
    pub luck: u8,
    pub stage: Stage,
}

impl Claim {
    pub(crate) fn held(&self) -> Option<Duration> {
        let Stage::Holding { held_ds, .. } = self.stage else { return None };
        Some(Duration::from_millis(u64::from(held_ds) * 100))
    }

    /// This claim at the instant of its grant.
    pub(super) fn granted(self) -> Claim {
        Claim { stage: Stage::Holding { held_ds: 0, after: None }, ..self }
    }
}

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
    use crate::ids::Identity;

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
