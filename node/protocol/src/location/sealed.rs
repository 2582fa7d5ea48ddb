//! Seals a position that travels under the fleet's key, so that only the user's groups can read it.

use crate::base::crypto::to_postcard;
use crate::base::flags::flagged;
use crate::base::ids::{FleetId, GroupId};
use crate::env::effects::Effects;
use crate::env::local::Local;
use crate::wire::ext::alert::{Reader, SealedCopy};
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
    let seal = |group_id: &GroupId| {
        let group = local.group(*group_id)?;
        let sealed = group.keys.current.sealing_key().seal(PURPOSE, &plain, fx.rng())?;
        Some(SealedCopy { reader: Reader::Group(group_id.tag), sealed })
    };
    let groups = flagged(&local.member.groups, affiliated);
    Message::GroupPosition(GroupPosition(groups.take(MAX_SEALED).filter_map(seal).collect()))
}

/// Returns `None` if this handset is in none of the groups, which are of the sender's `fleet`.
pub(crate) fn open(
    local: &Local,
    fleet: FleetId,
    GroupPosition(copies): &GroupPosition,
) -> Option<LocationReport> {
    copies.iter().take(MAX_SEALED).find_map(|copy| {
        let Reader::Group(tag) = copy.reader else { return None };
        let keys = &local.group(fleet.group(tag))?.keys;
        let plain = keys
            .previous
            .iter()
            .chain([&keys.current])
            .find_map(|key| key.unseal(PURPOSE, &copy.sealed))?;
        postcard::from_bytes(&plain).ok()
    })
}
