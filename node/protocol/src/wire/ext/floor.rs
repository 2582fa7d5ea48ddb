//! Claims to the floor, the queue, and receiver reports.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::api::CallType;
use crate::base::ids::{NodeId, Ssrc};
use crate::profile::{Member, Right};
use crate::wire::floor::indicator;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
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
        EffectivePriority { urgency: self, ..EffectivePriority::default() }.call_type()
    }
}

/// The priority of a claim: its urgency, the broadcast flag and the floor priority. Only a strictly
/// higher one overrides. Fields compare in the order written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct EffectivePriority {
    pub urgency: Urgency,
    pub broadcast: bool,
    pub priority: u8,
}

impl EffectivePriority {
    /// Lowers this priority to what the sender's credential allows, in a call whose own urgency is
    /// `shared`.
    pub(crate) fn capped_by_credential(
        self,
        member: &Member,
        shared: Urgency,
    ) -> EffectivePriority {
        let may = |right| member.may(right);
        let in_emergency = may(Right::EmergencyCall) || may(Right::Alert);
        let allowed = match self.urgency {
            Urgency::Normal => true,
            Urgency::ImminentPeril => may(Right::ImminentPerilCall) || in_emergency,
            Urgency::SharedEmergency | Urgency::Emergency => in_emergency,
            Urgency::System => may(Right::SystemCall),
        };
        let urgency = if allowed { self.urgency } else { self.urgency.min(shared) };
        EffectivePriority {
            urgency,
            broadcast: self.broadcast && (may(Right::Broadcast) || urgency == Urgency::System),
            priority: self.priority.min(member.highest_priority()),
        }
    }

    /// Whether the talker is in the emergency state.
    pub(crate) fn is_mayday(self) -> bool {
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

    pub(crate) fn indicator(self) -> u16 {
        match self.call_type() {
            CallType::Normal => indicator::NORMAL,
            CallType::Broadcast => indicator::BROADCAST,
            CallType::ImminentPeril => indicator::IMMINENT_PERIL,
            CallType::Emergency => indicator::EMERGENCY,
            CallType::System => indicator::SYSTEM,
        }
    }
}

/// Identifies one talk burst, or the request for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TalkBurstId {
    pub ssrc: Ssrc,
    pub burst: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ClaimState {
    Requesting {
        /// The request's index in the queue, as far as its sender knows.
        place: Option<u8>,
    },
    Granted {
        held_ds: u16,
        /// The burst that this one follows, for listeners who missed its end.
        after: Option<TalkBurstId>,
    },
}

/// A claim to the floor. It goes with every request and every speech frame, so that any one frame
/// is enough for arbitration and late entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FloorClaim {
    #[serde(with = "postcard::fixint::be")]
    pub call_id: u16,
    pub burst: u8,
    pub rank: EffectivePriority,
    /// The number of others' bursts since this handset's last. Whoever has waited longer wins a
    /// tie.
    pub bursts_waited: u8,
    pub tie_break: u8,
    pub state: ClaimState,
}

impl FloorClaim {
    pub(crate) fn held(&self) -> Option<Duration> {
        let ClaimState::Granted { held_ds, .. } = self.state else { return None };
        Some(Duration::from_millis(u64::from(held_ds) * 100))
    }

    /// This claim at the instant of its grant.
    pub(crate) fn granted(self) -> FloorClaim {
        FloorClaim { state: ClaimState::Granted { held_ds: 0, after: None }, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct QueuedRequest {
    pub node: NodeId,
    pub burst: u8,
    pub rank: EffectivePriority,
}

impl QueuedRequest {
    pub(crate) fn burst_id(&self) -> TalkBurstId {
        TalkBurstId { ssrc: self.node.ssrc, burst: self.burst }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ReceiverReport {
    pub about: Ssrc,
    pub loss_percent: u8,
    pub run_tenths: u8,
    /// The report counts enough packets for the talker to reduce its redundancy.
    pub settled: bool,
    /// A person can hear what the handset plays.
    pub is_heard: bool,
}

/// Asks a talker to send a span of their speech again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Nack {
    pub about: Ssrc,
    #[serde(with = "postcard::fixint::be")]
    pub timestamp: u32,
    pub samples: u16,
}

impl Nack {
    pub(crate) fn covers(&self, other: &Nack) -> bool {
        let end =
            u64::from(other.timestamp.wrapping_sub(self.timestamp)) + u64::from(other.samples);
        self.about == other.about && end <= u64::from(self.samples)
    }
}
