//! Statuses for the tests of both consoles.

use serde_json::json;
use talkaround_protocol::api::{AlertInfo, AlertStatus, GroupStatus, Location, Status};

pub(crate) fn at(lat: f64, lon: f64, age_s: u32) -> Option<Location> {
    Some(Location { lat, lon, age_s, altitude_m: None, accuracy_m: None, restricted: false })
}

/// A dispatcher has three alerts, of which Ann's is the oldest and has been answered. Ann also
/// calls, and the handset has a warning.
pub(crate) fn incident() -> Status {
    let users = [("ann", "Ann"), ("bea", "Bea"), ("cal", "Cal")];
    let alert = |(user, alias): (&str, &str)| AlertStatus {
        alert: AlertInfo {
            user: user.into(),
            alias: alias.into(),
            location: at(47.001, 8.0, 0),
            ..AlertInfo::default()
        },
        heard_s: 0,
        in_reach: true,
        dismissed: false,
        answered_by: if user == "ann" { vec!["cal".into()] } else { vec![] },
        answer_delivered: true,
        can_talk: true,
        words: None,
        mgrs: Some("32T MT 23974 05760".into()),
    };
    let call = json!({ "user": "ann", "state": "ringing", "call_type": "normal", "priority": 1 });
    let mut status = Status {
        user: Some("desk".into()),
        location: at(47.0, 8.0, 0),
        alerts: users.map(alert).into(),
        aliases: users.map(|(user, alias)| (user.into(), alias.into())).into(),
        groups: vec![GroupStatus {
            group: "ann".into(),
            alias: "Annex".into(),
            ..Default::default()
        }],
        private_call: serde_json::from_value(call).unwrap(),
        ..Status::default()
    };
    status.devices.warnings.insert("version".into(), "a handset runs another release".into());
    status
}
