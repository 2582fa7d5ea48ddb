//! A talk group's key and rules.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use super::{AnswerMode, Keys};
use crate::base::geo::Area;

/// A talkgroup's keys and rules.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Group {
    pub name: String,
    pub alias: String,
    pub keys: Keys,
    /// Of two active groups, the one with the higher priority is played.
    pub priority: u8,
    /// The number of requests that may wait for the floor. With zero, a request is denied instead.
    pub queue_depth: u8,
    /// The longest talk burst (T206 plus T207).
    pub talk_limit: Duration,
    /// A call ends after this much silence (T230).
    pub hang_time: Duration,
    pub second_talker: SecondTalker,
    /// A group's emergency lapses after this time (TFG13). With `None`, it lasts until it is
    /// cancelled.
    pub emergency_timeout: Option<Duration>,
    /// An imminent peril lapses after this time (TFG14). With `None`, it lasts until it is
    /// cancelled.
    pub peril_timeout: Option<Duration>,
    pub acknowledge: AckPolicy,
    /// Users who may change the conditions of acknowledged set-up.
    pub owners: Vec<String>,
    pub affiliated_at_start: bool,
}

/// Which overridden talker, if any, goes on beside the highest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SecondTalker {
    #[default]
    None,
    /// The overridden talker with the highest user priority goes on.
    Priority,
    /// The most urgent overridden talker goes on, so that an emergency is still heard.
    Emergency,
    /// The most urgent overridden talker goes on, unless both talkers would be dispatchers.
    NotTwoDispatchers,
}

/// A group's rules for acknowledged call set-up.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AckPolicy {
    pub conditions: AckConditions,
    /// Whether the handset acknowledges, or the person must.
    pub answer: AnswerMode,
    pub recheck: Vec<Recheck>,
    /// A burst of at least this length counts as long.
    pub long_burst: Duration,
}

/// What must hold before a call's audio flows. With nothing asked for, it flows at once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AckConditions {
    pub minimum: u16,
    pub minimum_by: AckBy,
    pub required: Vec<String>,
    pub required_by: AckBy,
    pub area: Option<Area>,
    pub area_by: AckBy,
    /// How long the caller waits for the conditions. With `None`, the caller waits for ever.
    pub timeout: Option<Duration>,
    pub on_timeout: OnTimeout,
}

impl AckConditions {
    /// At most this many users can be required, so that their names fit a frame.
    pub const MAX_REQUIRED: usize = 16;

    pub(crate) fn ask_nothing(&self) -> bool {
        self.minimum == 0 && self.required.is_empty() && self.area.is_none()
    }
}

/// What counts as a member's acknowledgement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AckBy {
    #[default]
    Acknowledgement,
    Presence,
}

/// What a caller does if the acknowledgements have not come in time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum OnTimeout {
    #[default]
    Proceed,
    Abandon,
}

/// A cause for asking a group's members to acknowledge again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Recheck {
    LongBurst,
    PriorityChange,
    PathChange,
}
