//! Seals a position that travels under the fleet's key, so that only the user's groups can read it.

use crate::base::crypto::to_postcard;
use crate::base::flags::flagged;
use crate::base::ids::NameTag;
use crate::env::effects::Effects;
use crate::env::local::Local;
use crate::wire::ext::alert::{Reader, SealedPosition};
use crate::wire::ext::location::LocationReport;
use crate::wire::ext::routing::GroupPosition;
use crate::wire::message::Message;

const PURPOSE: &str = "group position 1";
const MAX_SEALED: usize = 4;

/// `affiliated` has a bit for each group of the credential, as in a hello. A position that is for
/// the dispatchers alone is sealed already.
pub(crate) fn seal_for_groups(
    local: &Local,
    fx: &mut Effects,
    report: LocationReport,
    affiliated: u64,
) -> Message {
    if report.is_restricted() {
        return Message::Location(report);
    }
    let plain = to_postcard(&report);
    let tags = flagged(&local.credential.groups, affiliated).copied();
    let seal = |tag| {
        let group =
            local.profile.assignment.groups.iter().find(|group| NameTag::of(&group.name) == tag)?;
        let sealed = group.keys.current.sealing_key().seal(PURPOSE, &plain, fx.rng())?;
        Some(SealedPosition { reader: Reader::Group(tag), sealed })
    };
    Message::GroupPosition(GroupPosition(tags.take(MAX_SEALED).filter_map(seal).collect()))
}

/// Returns `None` if this handset is in none of the groups.
pub(crate) fn open(local: &Local, GroupPosition(copies): &GroupPosition) -> Option<LocationReport> {
    copies.iter().take(MAX_SEALED).find_map(|copy| {
        let is_reader = |name: &str| copy.reader == Reader::Group(NameTag::of(name));
        let keys =
            &local.profile.assignment.groups.iter().find(|group| is_reader(&group.name))?.keys;
        let plain = keys
            .previous
            .iter()
            .chain([&keys.current])
            .find_map(|key| key.unseal(PURPOSE, &copy.sealed))?;
        postcard::from_bytes(&plain).ok()
    })
}
