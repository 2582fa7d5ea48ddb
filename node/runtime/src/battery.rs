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

/// The share of their energy that the computer's own batteries have left. That of a mouse or a headset
/// does not count. If one does not give its size, all count the same.
fn read(supplies: &Path) -> Option<u8> {
    let battery = |supply: &Path| {
        let field = |name| std::fs::read_to_string(supply.join(name)).unwrap_or_default();
        let number = |name| field(name).trim().parse::<u32>().ok().map(f64::from);
        let is_own = field("type").trim() == "Battery" && field("scope").trim() != "Device";
        let by_charge = || Some(number("charge_full")? * number("voltage_min_design")? / 1e6);
        let level = number("capacity").filter(|_| is_own && number("present") != Some(0.0))?;
        Some((
            level.min(100.0),
            number("energy_full").or_else(by_charge).filter(|size| *size > 0.0),
        ))
    };
    let all: Vec<_> =
        supplies.read_dir().ok()?.flatten().filter_map(|it| battery(&it.path())).collect();
    let has_sizes = all.iter().all(|(_, size)| size.is_some());
    let weight = |size: &Option<f64>| size.filter(|_| has_sizes).unwrap_or(1.0);
    let whole: f64 = all.iter().map(|(_, size)| weight(size)).sum();
    let left: f64 = all.iter().map(|(level, size)| level * weight(size)).sum();
    (!all.is_empty()).then(|| (left / whole).round() as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_computers_own_batteries_count_and_each_by_its_size() {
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
        for (name, size) in [("BAT0", "24000000"), ("BAT1", "72000000")] {
            std::fs::write(folder.path().join(name).join("energy_full"), size).unwrap();
        }
        assert_eq!(read(folder.path()), Some(50));
    }
}
