//! Gives an emergency's key to the audience of its alert, and seals its position with that key.
//!
//! Every handset of the fleet can check and carry a record. Only those to whom the alert may widen
//! can open its key, and a handset does that only once the alert is for its user.

use zeroize::Zeroizing;

use crate::base::crypto::{SealingKey, Secret, to_postcard};
use crate::base::ids::NameTag;
use crate::env::effects::Effects;
use crate::link::directory::Directory;
use crate::mesh::view::View;
use crate::profile::WidenTo;
use crate::profile::{Member, Profile, Right};
use crate::wire::ext::alert::{Audience, Reader, RecordedPosition, SealedCopy};
use crate::wire::ext::alert::{EmergencyKey, SharedSecret};
use crate::wire::ext::location::LocationReport;

const POSITION_PURPOSE: &str = "alert position 1";
const KEY_PURPOSE: &str = "emergency key 1";
/// With this many sealed copies of the key, a record still fits a frame.
const MAX_SEALED: usize = 7;

/// `widens_to` is the group that an alert for users alone may widen to.
pub(super) fn share_key(
    view: View<'_>,
    fx: &mut Effects,
    key: &Secret,
    audience: &Audience,
    widens_to: Option<NameTag>,
) -> EmergencyKey {
    let sender = &view.local.member;
    let may_reach_all = audience.is_whole_fleet
        || audience.nearby_m.is_some()
        || sender.alert_reach().widen_to == WidenTo::Fleet;
    let secret = if may_reach_all {
        SharedSecret::Open(key.clone())
    } else {
        let mut widest = audience.clone();
        widest.groups.extend(widens_to);
        let seal = |(reader, to): (Reader, SealingKey)| {
            Some(SealedCopy { reader, sealed: to.seal(KEY_PURPOSE, key.expose(), fx.rng())? })
        };
        let readers = readers(&view.local.profile, view.directory, &widest, sender);
        SharedSecret::Sealed(readers.into_iter().filter_map(seal).collect())
    };
    EmergencyKey { tag: key.tag(), widens_to, secret }
}

/// `None` if this handset has none of the keys.
pub(super) fn open_key(view: View<'_>, shared: &EmergencyKey) -> Option<Secret> {
    let key = match &shared.secret {
        SharedSecret::Open(key) => key.clone(),
        SharedSecret::Sealed(copies) => {
            Secret::from_slice(&open(view, copies, KEY_PURPOSE, None)?)?
        }
    };
    (key.tag() == shared.tag).then_some(key)
}

pub(super) fn seal_position(
    fx: &mut Effects,
    report: &LocationReport,
    key: &Secret,
) -> Option<RecordedPosition> {
    let sealed = key.sealing_key().seal(POSITION_PURPOSE, &to_postcard(report), fx.rng())?;
    Some(RecordedPosition::Sealed(vec![SealedCopy { reader: Reader::Audience, sealed }]))
}

/// `key` is the emergency's. A stored record may have its position sealed to other keys.
pub(super) fn open_position(
    view: View<'_>,
    position: &RecordedPosition,
    key: Option<&Secret>,
) -> Option<LocationReport> {
    match position {
        RecordedPosition::Open(report) => Some(report.clone()),
        RecordedPosition::Sealed(copies) => {
            postcard::from_bytes(&open(view, copies, POSITION_PURPOSE, key)?).ok()
        }
    }
}

fn open(
    view: View<'_>,
    copies: &[SealedCopy],
    purpose: &str,
    key: Option<&Secret>,
) -> Option<Zeroizing<Vec<u8>>> {
    copies.iter().find_map(|copy| {
        let secrets = secrets_of(view, copy.reader, key);
        secrets.iter().find_map(|secret| secret.unseal(purpose, &copy.sealed))
    })
}

/// The keys to seal an emergency's key to, the most needed first.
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

fn secrets_of<'a>(view: View<'a>, reader: Reader, key: Option<&'a Secret>) -> Vec<&'a Secret> {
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
        Reader::Audience => key.into_iter().collect(),
    }
}
