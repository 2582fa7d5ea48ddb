//! Everything that a console shows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use ts_rs::TS;

use super::{
    AlertInfo, CallTarget, CallType, Conversation, EchoTest, HeardBurst, ListenerStats, Location,
    Path, Talker, TextInfo, Unheard,
};
use crate::profile::{AlertStyle, Right};

/// The whole state of a handset at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct Status {
    /// The user who is signed in, or null if nobody is.
    pub user: Option<String>,
    pub user_id: String,
    pub alias: String,
    pub organization: String,
    pub participant_type: String,
    pub priority: u8,
    pub rights: Vec<Right>,
    pub serial: u32,
    /// The users who can sign in here.
    pub profiles: Vec<String>,
    pub selected: Option<String>,
    /// The call that the present press goes to, or that the next one would.
    pub target: Option<CallTarget>,
    pub floor: FloorStatus,
    /// The talkers who are being played.
    pub talkers: Vec<Talker>,
    pub groups: Vec<GroupStatus>,
    pub private_call: Option<PrivateCallStatus>,
    pub emergency: Option<OwnEmergency>,
    pub alerts: Vec<AlertStatus>,
    /// The number of alerts that wait to be shown, because nobody is signed in.
    #[serde(default)]
    pub locked_alerts: usize,
    pub alert_style: AlertStyle,
    pub alert_styles: Vec<AlertStyle>,
    pub call_tone: bool,
    pub peers: Vec<PeerStatus>,
    pub location: Option<Location>,
    pub location_shared: bool,
    pub path: Path,
    pub direct_path_forced: bool,
    pub round_trip_ms: f32,
    /// The multicast rate by which the channel's load is judged.
    #[serde(default)]
    pub channel_kbit_s: u32,
    pub clock_known: bool,
    /// How long the handset has run. A burst's `transit_ms` compares two of these clocks.
    #[serde(default)]
    pub uptime_ms: Option<u64>,
    /// The number of frames that were another fleet's, or were damaged.
    pub foreign_frames: u64,
    /// The frames that were dropped since the start, by cause.
    #[serde(default)]
    pub dropped_frames: BTreeMap<String, u64>,
    /// Why nobody would hear a press, if that is so.
    #[serde(default)]
    pub nobody_hears: Option<Unheard>,
    /// The other user who ended this user's last emergency, until their next press or alert.
    #[serde(default)]
    pub alert_cancelled_by: Option<String>,
    /// The other user who signed this one out, until someone signs in.
    #[serde(default)]
    pub signed_out_by: Option<String>,
    /// The status that the user has chosen, and those that the fleet offers.
    #[serde(default)]
    pub user_status: Option<String>,
    #[serde(default)]
    pub statuses: Vec<String>,
    #[serde(default)]
    pub battery_percent: Option<u8>,
    /// The newest texts of all and of each conversation, the oldest of them first.
    #[serde(default)]
    pub texts: Vec<TextInfo>,
    /// The conversation with the newest text is the first.
    #[serde(default)]
    pub conversations: Vec<Conversation>,
    /// The alias of each user who is named elsewhere in the status.
    #[serde(default)]
    pub aliases: BTreeMap<String, String>,
    /// The last bursts that have come, the newest first. The device adds them.
    #[serde(default)]
    pub heard: Vec<HeardBurst>,
    /// `location` as a grid reference. The driver adds this, and those of peers and alerts.
    #[serde(default)]
    pub mgrs: Option<String>,
    pub devices: DeviceStatus,
}

impl Status {
    /// A user's alias, or else their name.
    pub fn alias_of<'a>(&'a self, user: &'a str) -> &'a str {
        self.aliases.get(user).map_or(user, String::as_str)
    }

    /// A group's alias, or else its name.
    pub fn alias_of_group<'a>(&'a self, group: &'a str) -> &'a str {
        self.groups.iter().find(|known| known.group == group).map_or(group, |known| &known.alias)
    }
}

/// The driver's part of the status.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct DeviceStatus {
    /// The name of the open microphone, or null while there is none.
    pub microphone: Option<String>,
    pub speaker: Option<String>,
    pub mic_level_db: f32,
    pub mic_gain_db: f32,
    pub volume_db: f32,
    /// The gain of tones against that of speech.
    #[serde(default)]
    pub tone_volume_db: f32,
    /// The gain that the microphone's sound gets in all, from automatic level and `mic_gain_db`.
    #[serde(default)]
    pub total_gain_db: f32,
    /// The microphone's surroundings were noisy at the last burst.
    #[serde(default)]
    pub noisy: bool,
    #[serde(default)]
    pub echo_test: Option<EchoTest>,
    /// A client is the microphone and the speaker.
    #[serde(default)]
    pub headset: bool,
    /// The times that the speaker has run out of sound, and that the microphone has lost some.
    #[serde(default)]
    pub underruns: u64,
    #[serde(default)]
    pub overruns: u64,
    /// Each link's name, and whether it is up.
    pub links: BTreeMap<String, bool>,
    /// What each standing warning is about, and its message.
    pub warnings: BTreeMap<String, String>,
}

/// The user's part in one floor.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct FloorStatus {
    pub state: FloorState,
    pub position: Option<u8>,
    pub talked_s: Option<f32>,
    pub limit_s: Option<f32>,
    pub hearing: Option<ListenerStats>,
    /// The users whose acknowledgements are still awaited.
    pub missing: Vec<String>,
}

/// Whether the user has the floor, waits for it, or listens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum FloorState {
    #[default]
    Idle,
    /// Another user has the floor.
    Taken,
    /// The press waits for acknowledgements, or for a private call to be answered.
    Waiting,
    Requesting,
    Queued,
    Granted,
}

impl FloorState {
    /// Whether the user's button is down for this floor.
    pub fn is_pressing(self) -> bool {
        !matches!(self, FloorState::Idle | FloorState::Taken)
    }
}

/// One of the user's groups, with its call and its floor.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct GroupStatus {
    pub group: String,
    pub group_id: String,
    pub alias: String,
    pub priority: u8,
    pub affiliated: bool,
    pub call_id: Option<u16>,
    pub call_type: CallType,
    /// The users who began the group's emergency or imminent peril.
    pub begun_by: Vec<String>,
    pub talkers: Vec<String>,
    pub queue: Vec<String>,
    pub members: Vec<String>,
    /// The users who pass this group's speech on to an open channel.
    #[serde(default)]
    pub gateways: Vec<String>,
    /// The caller who waits for this user's acknowledgement.
    pub acknowledge: Option<String>,
}

/// The private call that the user is in, or that rings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
pub struct PrivateCallStatus {
    pub user: String,
    pub state: PrivateCallState,
    pub call_type: CallType,
    pub priority: u8,
}

/// How far a private call's set-up has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum PrivateCallState {
    Calling,
    /// The call rings on this handset.
    Ringing,
    Connecting,
    Active,
}

/// The user's own emergency state, and who knows of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, TS)]
pub struct OwnEmergency {
    pub alert: bool,
    /// The users to whose handsets the alert was delivered.
    pub acknowledged_by: Vec<String>,
    /// The people who have answered it.
    #[serde(default)]
    pub answered_by: Vec<String>,
    /// Nobody has answered, or only those who need help themselves.
    #[serde(default)]
    pub unanswered: bool,
}

/// Another user's alert that is on display.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
pub struct AlertStatus {
    #[serde(flatten)]
    pub alert: AlertInfo,
    pub heard_s: u32,
    pub in_reach: bool,
    pub dismissed: bool,
    /// The people who have answered the alert.
    #[serde(default)]
    pub answered_by: Vec<String>,
    /// The alert's sender has been told that someone answered.
    #[serde(default)]
    pub answer_delivered: bool,
    /// The talk button can be turned to the alert's sender.
    #[serde(default)]
    pub can_talk: bool,
    /// The ID in `heard` of the words that have come with the alert.
    #[serde(default)]
    pub words: Option<u32>,
    #[serde(default)]
    pub mgrs: Option<String>,
}

/// Another handset that has been heard.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, TS)]
pub struct PeerStatus {
    pub user: String,
    pub alias: String,
    pub in_reach: bool,
    pub signed_in: bool,
    pub heard_s: u32,
    /// The number of hops to the peer, which is 1 for a neighbour.
    pub hops: u8,
    pub loss_percent: Option<u8>,
    pub round_trip_ms: Option<u32>,
    /// The groups of this user that the peer is affiliated to.
    pub groups: Vec<String>,
    pub location: Option<Location>,
    pub keys: KeyAge,
    #[serde(default)]
    pub mgrs: Option<String>,
    #[serde(default)]
    pub status: Option<String>,
    #[serde(default)]
    pub battery_percent: Option<u8>,
}

/// How a peer's profile compares with ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, TS)]
#[serde(rename_all = "kebab-case")]
pub enum KeyAge {
    Same,
    Older,
    Newer,
    /// The two have issues of the same number, but other keys.
    Different,
}
