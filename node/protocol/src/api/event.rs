//! What a handset tells its user.

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use super::{CallTarget, CallType, EchoResult, Location, Path, TextInfo};

/// Something that a handset tells its user.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
#[serde(tag = "event", rename_all = "kebab-case")]
pub enum Event {
    Ready {
        user: Option<String>,
    },

    FloorGranted {
        #[serde(flatten)]
        on: CallTarget,
        call_type: CallType,
        location: Option<Location>,
    },
    FloorQueued {
        #[serde(flatten)]
        on: CallTarget,
        position: u8,
    },
    FloorDenied {
        #[serde(flatten)]
        on: CallTarget,
        reason: Denial,
    },
    FloorWarning {
        #[serde(flatten)]
        on: CallTarget,
        seconds_left: f32,
    },
    FloorRevoked {
        #[serde(flatten)]
        on: CallTarget,
        reason: Revocation,
    },
    FloorReleased {
        #[serde(flatten)]
        on: CallTarget,
    },
    /// Another talker has overridden the user, who may still go on talking.
    Overridden {
        #[serde(flatten)]
        on: CallTarget,
    },
    /// The number of the user's listeners, or their worst loss, has changed.
    Listeners {
        #[serde(flatten)]
        on: CallTarget,
        #[serde(flatten)]
        hearing: ListenerStats,
    },
    /// Nobody hears the user's burst or alert, or the last peer or link has been lost.
    NobodyHears {
        reason: Unheard,
    },
    Talker(Talker),
    TalkerEnded {
        user: String,
        group: Option<String>,
        reason: TalkerEnd,
        #[serde(flatten)]
        figures: BurstFigures,
    },

    CallStarted {
        group: String,
        user: String,
        call_type: CallType,
    },
    CallEnded {
        group: String,
        reason: CallEnd,
    },
    /// Someone began or ceased to talk in a group, whether or not it is played.
    GroupActive {
        group: String,
        active: bool,
    },
    MembersMissing {
        group: String,
        missing: Vec<String>,
    },
    AwaitingAcknowledgement {
        group: String,
        missing: Vec<String>,
    },
    AcknowledgementRequested {
        group: String,
        user: String,
    },
    Acknowledged {
        group: String,
        user: String,
    },
    AcknowledgementChanged {
        group: String,
        user: String,
    },

    PrivateCallIncoming {
        user: String,
        alias: String,
        call_type: CallType,
    },
    /// The user's invitation to a private call has reached the other handset.
    PrivateCallDelivered {
        user: String,
        ringing: bool,
    },
    PrivateCallStarted {
        user: String,
        call_type: CallType,
        priority: u8,
    },
    PrivateCallChanged {
        user: String,
        call_type: CallType,
    },
    PrivateCallEnded {
        user: String,
        reason: CallEnd,
    },

    EmergencyState {
        active: bool,
    },
    /// The user has raised an alert.
    AlertRaised(AlertInfo),
    Alert(AlertInfo),
    AlertCancelled {
        #[serde(flatten)]
        alert: AlertInfo,
        by: String,
    },
    /// The user's alert was delivered to the handset of `user`. No person need have seen it.
    AlertAcknowledged {
        user: String,
    },
    /// A person has answered the user's alert.
    AlertAnswered {
        user: String,
    },
    /// The user's alert now goes to this group too, or with no group to the whole fleet.
    AlertWidened {
        group: Option<String>,
    },
    /// This user has answered the alert of `user`.
    AlertAnswerSent {
        user: String,
    },
    /// This user has silenced the alert of `user`.
    AlertDismissed {
        user: String,
    },
    /// This user has taken the alert of `user` off the display.
    AlertForgotten {
        user: String,
    },
    /// The alert's repeats have stopped. It stands until it is cancelled or forgotten.
    AlertOutOfReach {
        user: String,
    },
    GroupEmergency {
        group: String,
        call_type: CallType,
        user: String,
    },
    /// A group's emergency has ended. `call_type` is that of the group's calls from now on, and
    /// `by` is null after a timeout.
    GroupEmergencyCancelled {
        group: String,
        call_type: CallType,
        user: String,
        by: Option<String>,
    },

    Text(TextInfo),
    /// The user has written a text.
    TextSent(TextInfo),
    /// The handset of `user` has the text. No person need have read it.
    TextDelivered {
        user: String,
        id: String,
    },
    UserStatus {
        user: String,
        status: Option<String>,
    },
    /// The handset of `user` has begun or ceased to pass a group's speech on to an open channel.
    Gateway {
        group: String,
        user: String,
        active: bool,
    },

    Selected {
        group: String,
    },
    /// The talk button goes somewhere else, because the user has turned it to or from a casualty, or
    /// because of what someone else has done.
    Target {
        target: Option<CallTarget>,
    },
    /// Speech that the user has missed begins to be played. `id` is that of the burst in the status.
    CatchUp {
        id: u32,
        user: String,
    },
    Affiliations {
        groups: Vec<String>,
        by: Option<String>,
    },
    SignedIn {
        user: String,
    },
    SignedOut {
        user: String,
        by: Option<String>,
    },
    /// A dispatcher's instruction to another user has succeeded or failed.
    Instructed {
        user: String,
        action: String,
        group: Option<String>,
        error: Option<String>,
    },
    /// The user, or another user on the air, tried something without the right to.
    Refused {
        user: String,
        error: String,
    },
    Location {
        user: String,
        user_id: String,
        alias: String,
        location: Location,
    },
    Presence {
        user: String,
        in_reach: bool,
    },

    Path {
        path: Path,
    },
    Link {
        name: String,
        up: bool,
    },
    ProfileUpdated {
        serial: u32,
    },
    Erased,
    /// A client has begun or ceased to be the microphone and the speaker.
    Headset {
        on: bool,
    },
    /// An echo test has ended.
    EchoTest(EchoResult),
    /// Something needs attention: a device, the disk, or a handset with this one's key.
    Warning {
        about: String,
        message: String,
    },
    /// The fault that an earlier warning was about has ended.
    Recovered {
        about: String,
    },
    /// An event of a later version, which this one does not know.
    #[serde(other)]
    Unknown,
}

/// A user who is talking, and the call that they talk in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
pub struct Talker {
    pub user: String,
    pub user_id: String,
    pub alias: String,
    pub organization: String,
    pub participant_type: String,
    pub priority: u8,
    /// The user in whose alert's call this is said.
    #[serde(default)]
    pub alert: Option<String>,
    /// The talker's group, or null in a private call and in an alert's call.
    pub group: Option<String>,
    pub group_id: Option<String>,
    pub group_alias: Option<String>,
    pub call_type: CallType,
    pub location: Option<Location>,
    pub hops: u8,
}

impl Talker {
    /// The call that the talker is heard in, unless that is a private one.
    pub fn call(&self) -> Option<CallTarget> {
        self.group.clone().map(CallTarget::Group).or(self.alert.clone().map(CallTarget::Alert))
    }
}

/// How one burst's packets arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct BurstFigures {
    pub packets: u32,
    pub lost: u32,
    /// The packets' mean transit time, plus the unknown offset between the two handsets' clocks.
    /// The offset cancels out against a burst in the other direction.
    pub transit_ms: f64,
}

/// An emergency alert as a user is shown it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct AlertInfo {
    /// Tells one press of a user's emergency button from the next. It is the same on every handset.
    #[serde(default)]
    pub id: Option<u32>,
    /// For the user's own alert, the users to whom it is addressed beside its group.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub to: Vec<String>,
    pub user: String,
    pub user_id: String,
    pub alias: String,
    pub organization: String,
    pub group: Option<String>,
    pub group_id: Option<String>,
    pub location: Option<Location>,
    /// The owner of the sending handset, if nobody was signed in on it. `user` is then a temporary
    /// name.
    pub handset_of: Option<String>,
    /// The position is from before its handset restarted.
    #[serde(default)]
    pub location_restored: bool,
    /// Since the alert was raised.
    #[serde(default)]
    pub age_s: u32,
    /// Others passed the alert on, and its sender's own handset has not been heard with it.
    #[serde(default)]
    pub second_hand: bool,
    /// The user who vouches for a second-hand alert that its sender did not sign.
    #[serde(default)]
    pub witness: Option<String>,
}

/// Why nobody hears the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum Unheard {
    NoLink,
    /// No other handset is in reach, or none that listens to the group.
    NobodyInReach,
    /// The members who are in reach have other keys.
    OtherKeys,
    /// Members seem to be in reach, but none reports that it plays the burst.
    NoListener,
    /// No handset has acknowledged the user's alert.
    AlertUndelivered,
    /// The alert was delivered, but nobody who can help has answered it.
    AlertUnanswered,
    /// The casualty whom the user talks to does not report that they hear it.
    NotByCasualty,
}

/// Why a press did not get the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum Denial {
    Busy,
    QueueFull,
    ReceiveOnly,
    /// The talker is heard but does not hear us.
    NoAnswer,
    NotAcknowledged,
    CallEnded,
    /// The button has just changed its destination, and the user may not have noticed.
    Redirected,
    /// Other calls fill the radio channel. An emergency call is never refused for that.
    ChannelBusy,
}

/// Why the floor was taken from the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum Revocation {
    Overridden,
    /// Another talker of equal priority came into reach, and had the better claim.
    Collision,
    TalkLimit,
    CallEnded,
    /// The radio channel is full, and an emergency or an earlier call needs the room.
    ChannelBusy,
}

/// Why a talker is no longer played.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum TalkerEnd {
    Released,
    Overridden,
    TalkLimit,
    Lost,
    /// Another call is played instead.
    Switched,
}

/// Why a call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum CallEnd {
    Idle,
    Left,
    Abandoned,
    HungUp,
    Rejected,
    Busy,
    NoAnswer,
    Unreachable,
    Failed,
    Lost,
    TimeLimit,
    PreEmpted,
}

/// How many listeners report the user's burst, and how well they hear it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
pub struct ListenerStats {
    pub listeners: u16,
    /// The worst share of packets that any listener loses, before redundancy makes up for it.
    pub worst_loss_percent: u8,
}
