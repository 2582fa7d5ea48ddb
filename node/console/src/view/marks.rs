//! The marks on the map.

use serde::Serialize;
use talkaround_protocol::api::{Location, Status, UNKNOWN_AGE_S};
use ts_rs::TS;

use super::banners::holder;
use super::places::ROUGH_M;
use super::words::age;

/// A position that is this old is drawn hollow, with its age.
const OLD_S: u32 = 300;

/// Someone's position on the map.
#[derive(Debug, Serialize, TS)]
pub(crate) struct Mark {
    /// It is empty for the user's own mark.
    pub user: String,
    pub at: (f64, f64),
    /// How far off the position may be, if that is worth drawing.
    pub accuracy_m: Option<u16>,
    pub label: String,
    pub look: MarkLook,
    pub is_old: bool,
}

/// Whom a mark stands for.
#[derive(Clone, Copy, Debug, Serialize, TS)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MarkLook {
    Person,
    Talking,
    Own,
    Alerting,
}

/// One mark for each handset whose position is known. The most important are last, and so on top.
pub(crate) fn marks(status: &Status) -> Vec<Mark> {
    let mut marks = Vec::new();
    for peer in &status.peers {
        let (label, look) = if status.groups.iter().any(|it| it.talkers.contains(&peer.user)) {
            (format!("{} ▶", peer.alias), MarkLook::Talking)
        } else {
            (peer.alias.clone(), MarkLook::Person)
        };
        marks.extend(peer.location.map(|at| mark(&peer.user, at, label, look)));
    }
    marks.extend(status.location.map(|at| mark("", at, "You".to_owned(), MarkLook::Own)));
    for alert in status.alerts.iter().map(|shown| &shown.alert) {
        let user = holder(alert);
        // An alert that was passed on has a position even if its sender has never been heard.
        let as_peer = || status.peers.iter().find(|peer| peer.user == user)?.location;
        if let Some(at) = alert.location.or_else(as_peer) {
            marks.retain(|mark| mark.user != user);
            marks.push(mark(user, at, format!("{}: ALERT", alert.alias), MarkLook::Alerting));
        }
    }
    marks
}

fn mark(user: &str, at: Location, label: String, look: MarkLook) -> Mark {
    let is_old = at.age_s >= OLD_S;
    let label = match at.age_s {
        _ if !is_old => label,
        UNKNOWN_AGE_S => format!("{label} (position of unknown age)"),
        age_s => format!("{label} (position {} old)", age(age_s)),
    };
    let accuracy_m = at.accuracy_m.filter(|metres| *metres >= ROUGH_M);
    Mark { user: user.to_owned(), at: (at.lat, at.lon), accuracy_m, label, look, is_old }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::view::examples::at;

    #[test]
    fn a_mark_gives_its_age_after_five_minutes() {
        for (age_s, label, is_old) in [(299, "You", false), (300, "You (position 5 min old)", true)]
        {
            let marks = marks(&Status { location: at(47.0, 8.0, age_s), ..Status::default() });
            assert_eq!((marks[0].label.as_str(), marks[0].is_old), (label, is_old));
        }
    }
}
