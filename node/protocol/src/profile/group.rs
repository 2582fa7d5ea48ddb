//! A talk group's key and rules.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{AnswerMode, Keys};
use crate::base::geo::Area;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Group {
    pub name: String,
    pub alias: String,
    pub keys: Keys,
    /// Decides which of two active groups is played.
    pub priority: u8,
    /// Zero denies instead of queueing.
    pub queue_depth: u8,
    /// T206 + T207.
    pub talk_limit: Duration,
    /// T230.
    pub hang_time: Duration,
    pub second_talker: SecondTalker,
    /// TFG13; `None` waits for a cancellation.
    pub emergency_timeout: Option<Duration>,
    /// TFG14; `None` waits for a cancellation.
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
    /// The one with the highest user priority.
    Priority,
    /// The most urgent one, so that an emergency is kept.
    Emergency,
    /// The most urgent one, unless that would make two dispatchers.
    NotTwoDispatchers,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AckPolicy {
    pub conditions: AckConditions,
    /// Whether the handset acknowledges, or the person must.
    pub answer: AnswerMode,
    pub recheck: Vec<Recheck>,
    /// How long a burst is that counts as long.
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
    /// `None` waits for ever.
    pub timeout: Option<Duration>,
    pub on_timeout: OnTimeout,
}

impl AckConditions {
    /// So that the names fit a frame.
    pub const MAX_REQUIRED: usize = 16;

    pub(crate) fn ask_nothing(&self) -> bool {
        self.minimum == 0 && self.required.is_empty() && self.area.is_none()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AckBy {
    #[default]
    Acknowledgement,
    Presence,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnTimeout {
    #[default]
    Proceed,
    Abandon,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Recheck {
    LongBurst,
    PriorityChange,
    PathChange,
}
