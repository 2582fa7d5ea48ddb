//! Reads the level of this computer's battery, as Linux reports it.

use std::path::Path;
use std::time::Duration;

use talkaround_device::Input;

use crate::inbox::{Inbox, spawn};

const SUPPLIES: &str = "/sys/class/power_supply";
const READ_EVERY: Duration = Duration::from_secs(30);

/// Reads on a thread, because a battery's controller can take a good while to answer.
pub(crate) fn start(inbox: Inbox) {
    spawn("battery", move || {
        let mut last = None;
        while !inbox.is_closed() {
            // With no battery nothing is posted, so a level that a program has given stays.
            let percent = read(Path::new(SUPPLIES));
            if std::mem::replace(&mut last, percent) != percent {
                inbox.post(Input::Battery { percent });
            }
            std::thread::sleep(READ_EVERY);
        }
    });
}

/// The mean of the computer's own batteries. That of a mouse or a headset does not count.
fn read(supplies: &Path) -> Option<u8> {
    let level = |supply: &Path| {
        let field = |name| std::fs::read_to_string(supply.join(name)).unwrap_or_default();
        let is_own = field("type").trim() == "Battery" && field("scope").trim() != "Device";
        if is_own { field("capacity").trim().parse::<u32>().ok() } else { None }
    };
    let levels: Vec<_> =
        supplies.read_dir().ok()?.flatten().filter_map(|supply| level(&supply.path())).collect();
    let sum: u32 = levels.iter().map(|level| level.min(&100)).sum();
    sum.checked_div(levels.len() as u32).map(|mean| mean as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_computers_own_batteries_count() {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(read(folder.path()), None);
        let supplies = [
            ("BAT0", "Battery", "System", "80"),
            ("BAT1", "Battery", "", "40"),
            ("mouse", "Battery", "Device", "5"),
            ("AC", "Mains", "", "1"),
        ];
        for (name, kind, scope, capacity) in supplies {
            std::fs::create_dir(folder.path().join(name)).unwrap();
            for (field, value) in [("type", kind), ("scope", scope), ("capacity", capacity)] {
                std::fs::write(folder.path().join(name).join(field), format!("{value}\n")).unwrap();
            }
        }
        assert_eq!(read(folder.path()), Some(60));
    }
}
