//! Who this handset is, and what its user has chosen.

use std::sync::Arc;

use super::calendar::Calendar;
use super::saved::Preferences;
use crate::api::CommandError;
use crate::base::ids::{GroupId, NameTag, NodeId};
use crate::base::time::Time;
use crate::profile::{AlertStyle, Group, Member, Profile, Right, User, Visibility};

/// How a device can reach its user just now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Attention {
    /// No speaker works.
    pub is_deaf: bool,
    /// No screen is known to show anything.
    pub is_blind: bool,
    /// The device passes speech on to an open channel, and may stand where nobody is.
    pub is_gateway: bool,
    /// The recorded speech that has the speaker, or waits for it.
    pub replay: Option<Replay>,
}

/// How recorded speech ranks against live speech.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    /// Any live speech takes the speaker.
    Routine,
    /// The user has missed a mayday, so routine speech must wait.
    Mayday,
}

/// Every state machine may read this. Only `account` changes it.
#[derive(Clone)]
pub(crate) struct Local {
    pub node: NodeId,
    /// When the handset started, or last changed to another user's profile.
    pub started: Time,
    pub member: Arc<Member>,
    pub profile: Arc<Profile>,
    pub preferences: Preferences,
    pub signed_in: bool,
    pub attention: Attention,
    /// An instant and the Unix time at that instant, if the driver knows the time of day.
    pub wall_clock: Option<(Time, u64)>,
    pub calendar: Calendar,
    /// The multicast rate that the radio was set to, if the driver knows it.
    pub radio_kbit_s: Option<u32>,
}

impl Local {
    /// The user whom a command, the profile or the stored state means by this name.
    pub(crate) fn user_named(&self, name: &str) -> User {
        User::named(self.member.fleet(), name)
    }

    /// The group that a command, the profile or the stored state means by this name.
    pub(crate) fn group_named(&self, name: &str) -> GroupId {
        self.member.fleet().group(NameTag::of(name))
    }

    /// The profile's rules and keys for a group.
    pub(crate) fn group(&self, id: GroupId) -> Option<&Group> {
        self.profile.config.groups.iter().find(|group| self.group_named(&group.name) == id)
    }

    pub(crate) fn require(&self, right: Right) -> Result<(), CommandError> {
        if self.member.may(right) { Ok(()) } else { Err(CommandError::Right(right)) }
    }

    /// The multicast rate by which the channel's load is judged.
    pub(crate) fn channel_kbit_s(&self) -> u32 {
        self.radio_kbit_s.unwrap_or(self.profile.config.network.channel_kbit_s)
    }

    /// The clock that our frames carry, in milliseconds since the start.
    pub(crate) fn clock_ms(&self, now: Time) -> u64 {
        (now - self.started).as_millis() as u64
    }

    /// The time of day, unless the clock reads earlier than the profile was issued.
    pub(crate) fn unix_s(&self, now: Time) -> Option<u64> {
        let (then, unix_s) = self.wall_clock?;
        let unix_s = unix_s.saturating_add((now - then).as_secs());
        (unix_s >= self.profile.config.issued_unix_s).then_some(unix_s)
    }

    /// The user's choice if the profile allows it, and otherwise the profile's first style.
    pub(crate) fn alert_style(&self) -> AlertStyle {
        let allowed = &self.profile.config.user.emergency.alert_styles;
        let chosen = self.preferences.alert_style.filter(|style| allowed.contains(style));
        chosen.or(allowed.first().copied()).unwrap_or_default()
    }

    /// Whether a person can notice an alert or a text here, so that its receipt means something.
    pub(crate) fn is_attended(&self) -> bool {
        !self.attention.is_gateway && (self.sounds_alerts() || !self.attention.is_blind)
    }

    pub(crate) fn sounds_alerts(&self) -> bool {
        !self.attention.is_deaf && self.alert_style() != AlertStyle::Silent
    }

    /// Whether a person can hear the speech that is played here.
    pub(crate) fn is_listener(&self) -> bool {
        !self.attention.is_gateway && !self.attention.is_deaf
    }

    /// Who may see the position in an alert. Only the administrator can withhold that.
    pub(crate) fn alert_visibility(&self) -> Visibility {
        self.profile.config.user.location.visible_to
    }

    pub(crate) fn location_visibility(&self) -> Visibility {
        if self.preferences.location_withheld && self.member.may(Right::WithholdLocation) {
            Visibility::Nobody
        } else {
            self.alert_visibility()
        }
    }
}
