//! The `[users]` of a fleet file, each filled in from `[defaults]`.

use std::time::Duration;

use talkaround_config::ConfigDuration;
use talkaround_protocol::crypto::PublicKeys;
use talkaround_protocol::profile::{
    AlertReach, AlertStyle, AlertTarget, DutyHours, EmergencyPolicy, LocationPolicy, MAX_GROUPS,
    RaisedPriority, Right, Rights, Trigger, Triggers, UserSettings,
};
use talkaround_store::keys::decode_public_key;
use toml::Spanned;

use super::MAX_HANDSETS_OF_A_USER;
use super::check::{Checked, Checker};
use super::file::{Name, RaisedTable, TriggersTable, UserTable};

/// With this many callees, the most groups and the longest texts, a credential still fits a frame.
const MAX_CALLEES: usize = 48;
const MAX_AREAS: usize = 8;
const EVERYONE_MAY: [Right; 5] = [
    Right::Alert,
    Right::EmergencyCall,
    Right::ImminentPerilCall,
    Right::PrivateCall,
    Right::WithholdLocation,
];

#[derive(Clone, Debug)]
pub(crate) struct UserPlan {
    pub alias: String,
    pub organization: String,
    pub participant_type: String,
    pub priority: u8,
    pub raised_priority: Option<RaisedPriority>,
    pub rights: Rights,
    pub groups: Vec<String>,
    pub affiliated: Vec<String>,
    pub callees: Option<Vec<String>>,
    /// The user's settings without their PIN, which needs a salt.
    pub settings: UserSettings,
    pub pin: Option<(String, u8)>,
    pub handsets: u8,
    /// The public key of the user's first handset, if that made its own secret.
    pub public_key: Option<PublicKeys>,
}

/// A user's own value, or else the fleet's default.
macro_rules! inherited {
    ($checker:ident, $user:ident . $($field:ident).+) => {
        if $user.$($field).+.is_some() { &$user.$($field).+ } else { &$checker.file.defaults.$($field).+ }
    };
}

impl Checker<'_> {
    pub(super) fn user(
        self,
        name: &Name,
        user: &UserTable,
        organization: &str,
    ) -> Checked<UserPlan> {
        let defaults = &self.file.defaults;
        if let Some(personal) = defaults.alias.as_ref().or(defaults.public_key.as_ref()) {
            return Err(self.mistake(personal, "this belongs to one user, and cannot be a default"));
        }
        let listed = inherited!(self, user.groups).as_deref().unwrap_or_default();
        let groups = self.list(listed, MAX_GROUPS, |group| self.group_name(group))?;
        let own_group = |group: &Name| self.own_group(group, name, &groups);
        let affiliated = inherited!(self, user.affiliated)
            .as_ref()
            .map(|list| self.list(list, MAX_GROUPS, own_group));
        let callees = inherited!(self, user.may_call)
            .as_ref()
            .map(|list| self.list(list, MAX_CALLEES, |user| self.user_name(user)));
        let text = |value: &Option<Spanned<String>>, what, default: &str| {
            value.as_ref().map_or(Ok(default.to_owned()), |value| self.text(value, what))
        };
        let participant_type =
            text(inherited!(self, user.participant_type), "participant type", "responder")?
                .to_lowercase();
        let attempts = self.number(inherited!(self, user.pin_attempts), 1..=255)?.unwrap_or(5);
        let pin =
            inherited!(self, user.pin).as_ref().map(|pin| self.text(pin, "PIN")).transpose()?;
        let public_key = user.public_key.as_ref().map(|text| {
            let bad =
                || self.mistake(text, "this is not a handset's public key, or was copied wrongly");
            decode_public_key(text.get_ref())
                .ok_or_else(|| bad().advise("`talkaround keygen` on the handset prints it"))
        });
        let alert_reach = AlertReach {
            dispatchers: inherited!(self, user.emergency.alert_dispatchers).unwrap_or(true),
            widen_to: inherited!(self, user.emergency.widen_to).unwrap_or_default(),
        };
        Ok(UserPlan {
            alias: self.alias(&user.alias, name)?,
            organization: text(inherited!(self, user.organization), "organization", organization)?,
            priority: self.number(inherited!(self, user.priority), 0..=255)?.unwrap_or(100),
            raised_priority: inherited!(self, user.raised_priority)
                .as_ref()
                .map(|table| self.raised(table))
                .transpose()?,
            rights: rights(&participant_type, [defaults, user]).with_alert_reach(alert_reach),
            affiliated: affiliated.transpose()?.unwrap_or_else(|| groups.clone()),
            callees: callees.transpose()?,
            settings: UserSettings {
                pin: None,
                answer: inherited!(self, user.answer).unwrap_or_default(),
                relay: inherited!(self, user.relay).unwrap_or(true),
                emergency: self.emergency(user, own_group)?,
                location: self.location(user)?,
            },
            pin: pin.map(|pin| (pin, attempts)),
            handsets: self
                .number(inherited!(self, user.handsets), 1..=MAX_HANDSETS_OF_A_USER.into())?
                .unwrap_or(1),
            public_key: public_key.transpose()?,
            participant_type,
            groups,
        })
    }

    fn own_group(self, group: &Name, user: &Name, groups: &[String]) -> Checked<String> {
        let name = self.group_name(group)?;
        if !groups.contains(&name) {
            return Err(self
                .mistake(group, format!("`{user}` is not a member of `{group}`"))
                .advise("add the group to their `groups`"));
        }
        Ok(name)
    }

    fn raised(self, at: &Spanned<RaisedTable>) -> Checked<RaisedPriority> {
        let table = at.get_ref();
        let hours = table.hours.as_ref().map(|text| {
            let bad = || {
                self.mistake(text, "these are not duty hours")
                    .advise("write \"08:00-20:00\" in UTC, or \"08:00-20:00 +02:00\"")
            };
            duty_hours(text.get_ref()).ok_or_else(bad)
        });
        let area = table.area.as_ref().map(|area| self.area(area)).transpose()?;
        let hours = hours.transpose()?;
        match self.number(&table.priority, 0..=255)? {
            Some(priority) if area.is_some() || hours.is_some() => {
                Ok(RaisedPriority { priority, area, hours })
            }
            _ => Err(self.mistake(at, "a raised priority needs `priority`, and `area` or `hours`")),
        }
    }

    fn emergency(
        self,
        user: &UserTable,
        own_group: impl Fn(&Name) -> Checked<String>,
    ) -> Checked<EmergencyPolicy> {
        let group = inherited!(self, user.emergency.group).as_ref().map(&own_group).transpose()?;
        let own = user.emergency.alert_group.is_some() || user.emergency.alert_user.is_some();
        let table = if own { &user.emergency } else { &self.file.defaults.emergency };
        let alert_to = match (&table.alert_group, &table.alert_user) {
            (Some(_), Some(user)) => {
                return Err(self
                    .mistake(user, "an alert goes to `alert-group` or to `alert-user`, not both"));
            }
            (Some(group), None) => AlertTarget::Group(own_group(group)?),
            (None, Some(user)) => AlertTarget::User(self.user_name(user)?),
            (None, None) => group.clone().map_or(AlertTarget::Selected, AlertTarget::Group),
        };
        let styles = inherited!(self, user.emergency.alert_styles)
            .clone()
            .filter(|styles| !styles.is_empty());
        Ok(EmergencyPolicy {
            group,
            alert_to,
            nearby_m: self.number(inherited!(self, user.emergency.nearby_m), 1..=1_000_000)?,
            alert_with_call: inherited!(self, user.emergency.alert_with_call).unwrap_or(true),
            alert_styles: styles.unwrap_or(vec![AlertStyle::Siren, AlertStyle::Tone]),
        })
    }

    fn location(self, user: &UserTable) -> Checked<LocationPolicy> {
        let triggers = |table: &TriggersTable| {
            Ok(Triggers {
                on: table.on.clone(),
                distance_m: self.number(&table.distance_m, 1..=1_000_000)?,
                interval: self
                    .span(&table.interval, Duration::from_secs(1))?
                    .and_then(ConfigDuration::finite),
            })
        };
        let usual = Triggers {
            on: vec![Trigger::SignIn],
            distance_m: Some(50),
            interval: Some(Duration::from_secs(120)),
        };
        let in_areas = inherited!(self, user.location.in_areas).iter().flatten();
        if let Some((name, _)) = in_areas.clone().nth(MAX_AREAS) {
            return Err(self
                .mistake(name, format!("a user can have triggers for at most {MAX_AREAS} areas")));
        }
        Ok(LocationPolicy {
            visible_to: inherited!(self, user.location.visible_to).unwrap_or_default(),
            triggers: inherited!(self, user.location.triggers)
                .as_ref()
                .map_or(Ok(usual), triggers)?,
            in_emergency: inherited!(self, user.location.in_emergency)
                .as_ref()
                .map(triggers)
                .transpose()?,
            in_areas: in_areas
                .map(|(area, table)| Ok((self.area(area)?, triggers(table)?)))
                .collect::<Checked<_>>()?,
        })
    }
}

/// Works out a user's rights. A dispatcher starts with all but the system call and the gateway. Each table then
/// adds and takes away in turn.
fn rights(participant_type: &str, tables: [&UserTable; 2]) -> Rights {
    let by_type = |right: &Right| {
        EVERYONE_MAY.contains(right)
            || participant_type == "dispatcher"
                && ![Right::SystemCall, Right::Gateway].contains(right)
    };
    let granted = |right: &Right| {
        tables.iter().fold(by_type(right), |may, table| {
            (may || table.rights.contains(right)) && !table.without.contains(right)
        })
    };
    Right::ALL.into_iter().filter(granted).collect()
}

fn duty_hours(text: &str) -> Option<DutyHours> {
    let minutes = |time: &str| {
        let (hours, minutes) = time.split_once(':')?;
        let hours = hours.parse::<u8>().ok()?;
        let minutes = minutes.parse::<u8>().ok()?;
        Some(i32::from(hours) * 60 + i32::from(minutes))
            .filter(|total| minutes < 60 && *total <= 1440)
    };
    let (span, zone) = text.trim().split_once(' ').unwrap_or((text.trim(), "+0:0"));
    let offset = match zone.trim().split_at_checked(1)? {
        ("+", offset) => minutes(offset)?,
        ("-", offset) => -minutes(offset)?,
        _ => return None,
    };
    let utc = |time| Some((minutes(time)? - offset).rem_euclid(1440) as u16);
    let (from, until) = span.split_once('-')?;
    Some(DutyHours { from: utc(from)?, until: utc(until)? })
}
