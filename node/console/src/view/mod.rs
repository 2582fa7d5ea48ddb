//! What both consoles say, as data.
//!
//! A [`View`] is made afresh from each status, so its ages are as new as the status is. The terminal
//! and the page only lay it out. Its strings hold other users' text, which a console must show as
//! text.

pub(crate) mod banners;
pub(crate) mod events;
#[cfg(test)]
pub(crate) mod examples;
pub(crate) mod floor;
pub(crate) mod groups;
pub(crate) mod history;
pub(crate) mod item;
pub(crate) mod marks;
pub(crate) mod people;
pub(crate) mod places;
pub(crate) mod questions;
pub(crate) mod reasons;
pub(crate) mod words;

use serde::Serialize;
use talkaround_protocol::api::{Command, Conversation, Path, Status};
use ts_rs::TS;

use self::floor::Floor;
use self::item::{Action, Item};
use self::marks::Mark;
use self::people::Person;
use self::places::{Coordinates, Place};

/// A handset's status in words.
#[derive(Debug, Serialize, TS)]
pub(crate) struct View {
    /// Who is signed in.
    pub who: Vec<String>,
    /// How the handset reaches the others, and its battery.
    pub reach: Vec<String>,
    /// The number of alerts and warnings, since not all of their banners may fit the screen.
    pub tally: Vec<String>,
    /// What needs the user's attention, the most urgent first.
    pub banners: Vec<Item>,
    pub floor: Floor,
    /// The user's groups, in the status's order.
    pub groups: Vec<Item>,
    /// The other handsets, in the status's order.
    pub people: Vec<Person>,
    pub marks: Vec<Mark>,
    pub own_place: Option<Place>,
    /// The same in words, with its accuracy and its age.
    pub own_whereabouts: String,
    /// The texts, the newest first.
    pub texts: Vec<Item>,
    /// The conversations, the liveliest first, each with its name.
    pub conversations: Vec<(Conversation, String)>,
    /// The bursts that can be played again, in the status's order.
    pub heard: Vec<Item>,
    /// The name and the alias of each user who can sign in.
    pub profiles: Vec<(String, String)>,
    pub sign_out: Option<Action>,
}

impl View {
    pub(crate) fn of(status: &Status, style: Coordinates) -> View {
        let banners = banners::banners(status, style);
        let profile = |user: &String| (user.clone(), status.alias_of(user).to_owned());
        let named = |it: &Conversation| (it.clone(), history::name_of(&it.with, status).to_owned());
        View {
            who: who(status),
            reach: reach(status),
            tally: if banners.len() > 1 { banners::tally(status) } else { Vec::new() },
            banners,
            floor: Floor::of(status, style),
            groups: status.groups.iter().map(|group| groups::item(group, status)).collect(),
            people: status.peers.iter().map(|peer| Person::of(peer, status, style)).collect(),
            marks: marks::marks(status),
            own_whereabouts: words::joined(&places::whereabouts(
                None,
                status.location,
                &status.mgrs,
                style,
            )),
            own_place: Place::of(status.location, &status.mgrs, style),
            texts: status.texts.iter().rev().map(|text| history::text(text, status)).collect(),
            conversations: status.conversations.iter().map(named).collect(),
            sign_out: Action::send("Sign out", Command::SignOut { user: None }, status)
                .only_if(status.user.is_some()),
            heard: status.heard.iter().map(|burst| history::burst(burst, status)).collect(),
            profiles: status.profiles.iter().map(profile).collect(),
        }
    }
}

fn who(status: &Status) -> Vec<String> {
    let name = match (&status.user, &status.user_status) {
        (None, _) => "Nobody signed in".to_owned(),
        (Some(_), Some(chosen)) => format!("{} ({chosen})", status.alias),
        (Some(_), None) => status.alias.clone(),
    };
    words::known([Some(name), Some(status.organization.clone())])
}

fn reach(status: &Status) -> Vec<String> {
    let in_reach = status.peers.iter().filter(|peer| peer.in_reach).count();
    // A handset that is signed out does not know who is in reach.
    let count = status.user.is_some().then(|| format!("{in_reach} in reach"));
    let unread: usize = status.conversations.iter().map(|it| it.unread).sum();
    words::known([
        (unread > 0).then(|| format!("{unread} unread")),
        if status.path == Path::None { Some("No link".to_owned()) } else { count },
        (status.path == Path::Infrastructure).then(|| "by infrastructure".to_owned()),
        status.direct_path_forced.then(|| "direct path only".to_owned()),
        status.battery_percent.map(words::battery),
    ])
}
