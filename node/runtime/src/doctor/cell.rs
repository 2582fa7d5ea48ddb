//! The doctor's check of a radio that `network up` has taken.

use talkaround_protocol::profile::Profile;

use super::Check;
use crate::sidelink::interfaces::Interface;
use crate::wifi::Cell;
use crate::wifi::record::Record;

/// A new issue may have moved the fleet since the radio joined.
pub(super) fn check(radio: &Interface, profile: &Profile) -> Option<Check> {
    let joined = Record::of(&radio.name, radio.index)?;
    let fleets = Cell::of(profile, joined.cell.mode);
    if (&fleets.name, fleets.frequency_mhz) != (&joined.cell.name, joined.cell.frequency_mhz) {
        return Some(Check::warning(
            "wi-fi",
            format!("{} is in the {}, but the profile has the {fleets}", radio.name, joined.cell),
            "run `sudo talkaround network up` on every handset, once all have the same issue",
        ));
    }
    Some(Check::ok("wi-fi", format!("{} is in the fleet's {fleets}", radio.name)))
}
