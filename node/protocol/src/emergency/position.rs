//! Seals the position in an alert's record, and opens it.
//!
//! Every handset of the fleet can check and carry a record. Only the alert's audience is shown it,
//! and only they can open the position in it.

use crate::base::crypto::{SealingKey, Secret, to_postcard};
use crate::base::ids::NameTag;
use crate::env::effects::Effects;
use crate::link::directory::Directory;
use crate::mesh::view::View;
use crate::profile::{Member, Profile, Right};
use crate::wire::ext::alert::{Audience, Reader, RecordedPosition, SealedPosition};
use crate::wire::ext::location::LocationReport;

const POSITION_PURPOSE: &str = "alert position 1";
/// With this many sealed copies of the position, a record still fits a frame.
const MAX_SEALED: usize = 8;

pub(super) fn seal_position(
    view: View<'_>,
    fx: &mut Effects,
    report: LocationReport,
    audience: &Audience,
    sender: &Member,
) -> RecordedPosition {
    if audience.is_whole_fleet || audience.nearby_m.is_some() || report.is_restricted() {
        return RecordedPosition::Open(report);
    }
    let plain = to_postcard(&report);
    let seal = |(reader, key): (Reader, SealingKey)| {
        Some(SealedPosition { reader, sealed: key.seal(POSITION_PURPOSE, &plain, fx.rng())? })
    };
    let readers = readers(&view.local.profile, view.directory, audience, sender);
    RecordedPosition::Sealed(readers.into_iter().filter_map(seal).collect())
}

/// `None` if this handset has none of the keys.
pub(super) fn open_position(view: View<'_>, position: &RecordedPosition) -> Option<LocationReport> {
    let copies = match position {
        RecordedPosition::Open(report) => return Some(report.clone()),
        RecordedPosition::Sealed(copies) => copies,
    };
    copies.iter().take(MAX_SEALED).find_map(|copy| {
        let secrets = secrets_of(view, copy.reader);
        let plain =
            secrets.iter().find_map(|secret| secret.unseal(POSITION_PURPOSE, &copy.sealed))?;
        postcard::from_bytes(&plain).ok()
    })
}

/// The keys to seal a position to, the most needed first.
fn readers(
    profile: &Profile,
    directory: &Directory,
    audience: &Audience,
    sender: &Member,
) -> Vec<(Reader, SealingKey)> {
    let config = &profile.config;
    let to_dispatchers = sender.alert_reach().dispatchers;
    let mut readers = Vec::new();
    for group in &config.groups {
        let tag = NameTag::of(&group.name);
        if audience.groups.contains(&tag) {
            readers.push((Reader::Group(tag), group.keys.current.sealing_key()));
        }
    }
    if to_dispatchers {
        readers.push((Reader::Dispatchers, config.location_key));
    }
    let is_addressed =
        |user: &&Member| audience.users.iter().any(|tag| sender.fleet().user(*tag) == user.user.id);
    let lacks_dispatchers_key = |user: &&Member| {
        to_dispatchers && user.is_dispatcher() && !user.may(Right::SeeRestrictedLocations)
    };
    let addressed = directory.all().filter(is_addressed);
    for user in addressed.chain(directory.all().filter(lacks_dispatchers_key)) {
        readers.push((Reader::Handset(user.device), user.keys().sealing));
    }
    readers.truncate(MAX_SEALED);
    readers
}

fn secrets_of(view: View<'_>, reader: Reader) -> Vec<&Secret> {
    let config = &view.local.profile.config;
    match reader {
        Reader::Group(tag) => {
            let groups = config.groups.iter().filter(|group| NameTag::of(&group.name) == tag);
            groups
                .flat_map(|group| group.keys.previous.iter().chain([&group.keys.current]))
                .collect()
        }
        Reader::Dispatchers => config.location_secret.iter().collect(),
        Reader::Handset(device) if device == view.local.node.device => {
            vec![&view.local.profile.secret]
        }
        Reader::Handset(_) => Vec::new(),
    }
}
