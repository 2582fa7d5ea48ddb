//! The control interface: what a user can ask, and what they are told. Each type is one line of
//! JSON on the control socket.

pub mod audit;
mod command;
mod event;
mod sound;
mod status;
mod subject;
mod text;

use serde::{Deserialize, Serialize};
use ts_rs::TS;

pub use command::{AckSettings, CallMode, Command, CommandError, Timeout};
pub use event::{
    AlertInfo, BurstFigures, CallEnd, Denial, Event, ListenerStats, Revocation, Talker, TalkerEnd,
    Unheard,
};
pub use sound::{EchoResult, EchoTest, EchoVerdict, HeardBurst};
pub use status::{
    AlertStatus, DeviceStatus, FloorState, FloorStatus, GroupStatus, KeyAge, OwnEmergency,
    PeerStatus, PrivateCallState, PrivateCallStatus, Status,
};
pub use subject::Subject;
pub use text::{Conversation, MAX_TEXT_CHARACTERS, TextInfo, TextPage};

pub use crate::base::time::{TimeSource, UNKNOWN_AGE_S};

/// Where a floor is: a group, the private call with a user, or the call of a user's alert.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum CallTarget {
    Group(String),
    User(String),
    Alert(String),
}

/// The kind of a call, which decides its urgency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum CallType {
    #[default]
    Normal,
    Broadcast,
    ImminentPeril,
    Emergency,
    System,
}

/// The kind of link that a handset's frames go on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum Path {
    /// No link is up.
    #[default]
    None,
    Direct,
    Infrastructure,
}

/// A position as a user is shown it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, TS)]
pub struct Location {
    pub lat: f64,
    pub lon: f64,
    pub age_s: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub altitude_m: Option<i16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accuracy_m: Option<u16>,
    /// Only dispatchers may see this position, so a program must not pass it on.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub restricted: bool,
}

/// Where one handset of a user has been.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct Track {
    pub user: String,
    pub alias: String,
    /// Only dispatchers may see this track, so a program must not pass it on.
    pub restricted: bool,
    /// The latitude, longitude and age in seconds of each point, the oldest first.
    pub points: Vec<(f64, f64, u32)>,
    /// The index of each point to which the way from the one before is not known.
    #[serde(default)]
    pub breaks: Vec<usize>,
}

impl Track {
    /// The runs of points between the breaks.
    pub fn stretches(&self) -> impl Iterator<Item = &[(f64, f64, u32)]> {
        let starts = [0].into_iter().chain(self.breaks.iter().copied());
        let ends = self.breaks.iter().copied().chain([self.points.len()]);
        starts.zip(ends).filter_map(|(start, end)| self.points.get(start..end))
    }
}

/// Shows a plain enum by its name in the interface.
macro_rules! display_by_name {
    ($($name:ty),+) => {$(
        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.serialize(formatter)
            }
        }
    )+};
}

display_by_name!(CallType, Path, CallEnd, Denial, Revocation, TalkerEnd, crate::profile::Right);
display_by_name!(crate::profile::AlertStyle);

impl std::fmt::Display for CallTarget {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (CallTarget::Group(name) | CallTarget::User(name) | CallTarget::Alert(name)) = self;
        formatter.write_str(name)
    }
}

/// Replaces a character that could move a cursor, change a colour or reorder a line, so that other
/// users' text stays text.
pub fn harmless(c: char) -> char {
    let reorders = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if c.is_control() || reorders { char::REPLACEMENT_CHARACTER } else { c }
}
