//! The rows of the list of people.

use serde::Serialize;
use talkaround_protocol::api::{Command, KeyAge, PeerStatus, Status};
use talkaround_protocol::profile::Right;
use ts_rs::TS;

use super::banners::holder;
use super::item::{Action, Look};
use super::places::{Coordinates, Place, way, whereabouts};
use super::words::{age, battery, known};

/// A link that loses this much is worth a word.
pub(crate) const WEAK_LOSS_PERCENT: u8 = 20;

/// A link that has been silent for this long is no longer praised, even if it is not given up yet.
const SILENT_S: u32 = 20;

/// Another handset's user.
///
/// The page makes most of a person's buttons itself. Sending them for everyone in a large fleet
/// would hold up a phone's sound.
#[derive(Debug, Serialize, TS)]
pub(crate) struct Person {
    pub user: String,
    pub alias: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[ts(optional)]
    pub status: Option<String>,
    pub facts: Vec<String>,
    /// The status and the facts for a narrow row, the most important first.
    #[serde(skip)]
    pub brief: Vec<String>,
    /// It is urgent if the person has an alert.
    pub look: Look,
    pub place: Option<Place>,
    /// The person is in reach and signed in, and so can be called or instructed.
    pub is_present: bool,
    /// The groups of this user that the person listens to.
    pub groups: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[ts(optional)]
    pub sign_out: Option<Action>,
}

impl Person {
    pub(crate) fn of(peer: &PeerStatus, status: &Status, style: Coordinates) -> Person {
        let keys = match peer.keys {
            KeyAge::Same => None,
            KeyAge::Older => Some("older keys"),
            KeyAge::Newer => Some("newer keys"),
            KeyAge::Different => Some("different keys"),
        };
        let troubles = known([
            (!peer.in_reach).then(|| format!("gone for {}", age(peer.heard_s))),
            keys.map(str::to_owned),
            (!peer.signed_in).then(|| "signed out".to_owned()),
        ]);
        let link = peer.in_reach.then(|| match peer.loss_percent {
            Some(loss) => format!("{loss} % loss"),
            None => format!("{} hops", peer.hops),
        });
        let plain_link = peer.in_reach.then(|| match peer.loss_percent {
            _ if peer.heard_s >= SILENT_S => format!("not heard for {}", age(peer.heard_s)),
            Some(..WEAK_LOSS_PERCENT) => "good signal".to_owned(),
            Some(_) => "weak signal".to_owned(),
            None => "reached through others".to_owned(),
        });
        let battery = peer.battery_percent.map(battery);
        let short_battery = peer.battery_percent.map(|percent| format!("bat {percent}%"));
        let way = way(status.location, peer.location);
        let brief = known([peer.status.clone(), short_battery, way, link]);
        let whereabouts = whereabouts(status.location, peer.location, &peer.mgrs, style);
        let is_alerting = status.alerts.iter().any(|shown| holder(&shown.alert) == peer.user);
        let is_present = peer.in_reach && peer.signed_in;
        let sign_out = Command::SignOut { user: Some(peer.user.clone()) };
        Person {
            user: peer.user.clone(),
            alias: peer.alias.clone(),
            status: peer.status.clone(),
            facts: [troubles.clone(), known([plain_link, battery]), whereabouts].concat(),
            brief: [troubles, brief].concat(),
            look: match (is_alerting, peer.in_reach) {
                (true, _) => Look::Urgent,
                (false, true) => Look::Plain,
                (false, false) => Look::Gone,
            },
            place: Place::of(peer.location, &peer.mgrs, style),
            is_present,
            groups: peer.groups.clone(),
            sign_out: (is_present && status.rights.contains(&Right::ManageUsers))
                .then(|| Action::send("Sign out", sign_out, status)),
        }
    }
}
