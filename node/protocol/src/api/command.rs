//! What a user can ask of a handset, and why it may refuse.

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use super::{CallType, MAX_TEXT_CHARACTERS};
use crate::profile::{AlertStyle, OnTimeout, Right};

/// Something that a user asks of their handset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
#[ts(optional_fields = nullable)]
pub enum Command {
    /// Presses the talk button. While it is down, another press can raise the call type.
    Press {
        #[serde(default)]
        #[ts(as = "Option<_>", optional)]
        call_type: CallType,
        group: Option<String>,
    },
    Release,
    QueuePosition,
    Select {
        group: String,
    },
    /// Joins a group. A dispatcher can name another `user`, who then joins it.
    Affiliate {
        group: String,
        user: Option<String>,
    },
    Deaffiliate {
        group: String,
        user: Option<String>,
    },
    Call {
        user: String,
        #[serde(default)]
        #[ts(as = "Option<_>", optional)]
        mode: CallMode,
        #[serde(default)]
        #[ts(as = "Option<_>", optional)]
        emergency: bool,
    },
    Answer,
    Reject,
    HangUp,
    Alert,
    CancelAlert {
        user: Option<String>,
    },
    /// Stops the siren of one `user`'s alert. With no user it stops all of them, and forgets the
    /// alerts that are out of reach.
    DismissAlerts {
        user: Option<String>,
    },
    /// Tells the sender of an alert that a person has seen it.
    AnswerAlert {
        user: String,
    },
    /// Answers the alert of `user`, and turns the talk button to them. With no user, it turns the
    /// button back.
    TalkTo {
        user: Option<String>,
    },
    /// Takes an alert whose sender is out of reach off this handset's display.
    ForgetAlert {
        user: String,
    },
    /// Ends the emergency or imminent peril of a group, or of the private call.
    CancelEmergency {
        group: Option<String>,
    },
    /// Answers another's request for acknowledgement.
    Acknowledge,
    /// Talks without the acknowledgements that are still missing.
    Proceed,
    SetAcknowledgement(AckSettings),
    /// Writes to a group or a user, and by default to the selected group.
    Text {
        text: String,
        group: Option<String>,
        user: Option<String>,
    },
    /// Takes the unread mark off these texts. Their authors are not told.
    MarkRead {
        ids: Vec<String>,
    },
    /// Chooses one of the fleet's statuses, or none.
    SetStatus {
        status: Option<String>,
    },
    SignIn {
        user: String,
        pin: Option<String>,
    },
    SignOut {
        user: Option<String>,
    },
    Position {
        lat: f64,
        lon: f64,
        altitude_m: Option<f64>,
        accuracy_m: Option<f64>,
        /// The handset does not move, so the position never ages.
        #[serde(default)]
        #[ts(as = "Option<_>", optional)]
        fixed: bool,
    },
    ShareLocation {
        on: bool,
    },
    CallTone {
        on: bool,
    },
    AlertStyle {
        style: AlertStyle,
    },
    DirectPath {
        on: bool,
    },
}

impl Command {
    /// An ordinary press of the talk button.
    pub const PRESS: Command = Command::Press { call_type: CallType::Normal, group: None };
}

/// How a private call asks to be answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum CallMode {
    /// The call is answered as the called user's profile says.
    #[default]
    Automatic,
    Manual,
    /// The call is answered at once, whatever the called user's profile says.
    Forced,
}

/// A change to a group's conditions for acknowledged set-up. A setting that is left out keeps its
/// value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
#[serde(deny_unknown_fields)]
#[ts(optional_fields = nullable)]
pub struct AckSettings {
    pub group: String,
    pub minimum: Option<u16>,
    pub required: Option<Vec<String>>,
    pub timeout_s: Option<Timeout>,
    pub on_timeout: Option<OnTimeout>,
}

/// A number of seconds, or the word `infinite`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum Timeout {
    Infinite,
    #[serde(untagged)]
    Seconds(f64),
}

/// Why a handset refused a command.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum CommandError {
    #[error("nobody is signed in; sign in first (an alert works without)")]
    SignedOut,
    #[error("you are not a member of the group {group:?}; yours are: {yours}")]
    NotAMember { group: String, yours: String },
    #[error("you have no group to talk to; select one, or ask for a profile that has one")]
    NoGroup,
    #[error("no other handset of a user {0:?} is known here")]
    UnknownUser(String),
    #[error("your profile lacks the right {0}; the administrator grants it in the fleet file")]
    Right(Right),
    #[error("your profile does not let you call {0:?}")]
    NotACallee(String),
    #[error("only an owner of the group {0:?} may do that")]
    NotAnOwner(String),
    #[error("your profile does not allow the alert style {0}")]
    AlertStyle(AlertStyle),
    #[error("no profile of {user:?} is installed; these are: {installed}")]
    NoProfile { user: String, installed: String },
    #[error("wrong PIN; {left} attempts left")]
    WrongPin { left: u8 },
    #[error("this profile needs its PIN")]
    PinNeeded,
    #[error("too many wrong PINs; try again in {seconds} s")]
    Locked { seconds: u64 },
    #[error("no alert of a user {0:?} is shown here")]
    NoAlert(String),
    #[error("a text can have {MAX_TEXT_CHARACTERS} characters, and this one has {0}")]
    LongText(usize),
    #[error("the fleet has no status {status:?}; it has: {offered}")]
    NoStatus { status: String, offered: String },
    /// The command makes no sense just now, or with these arguments.
    #[error("{0}")]
    Unfit(&'static str),
}

impl CommandError {
    pub(crate) fn is_failed_authorisation(&self) -> bool {
        !matches!(
            self,
            CommandError::Unfit(_)
                | CommandError::NoGroup
                | CommandError::UnknownUser(_)
                | CommandError::NoAlert(_)
                | CommandError::LongText(_)
                | CommandError::NoStatus { .. }
        )
    }
}
