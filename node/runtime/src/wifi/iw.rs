//! Reads what `iw` prints.

/// The rest of the first line that begins with the label.
fn after<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.trim_start().strip_prefix(label)).map(str::trim)
}

/// The entries of the list under a heading, each of which begins with a star.
fn list<'a>(text: &'a str, heading: &str) -> Vec<&'a str> {
    let below = text.lines().map(str::trim).skip_while(|line| *line != heading).skip(1);
    below.map_while(|line| line.strip_prefix("* ")).collect()
}

/// Reads `2437 MHz ...`, which newer versions of `iw` write as `2437.0 MHz ...`.
fn megahertz(text: &str) -> Option<u16> {
    let (number, _) = text.split_once(" MHz")?;
    number.strip_suffix(".0").unwrap_or(number).parse().ok()
}

/// The output of `iw dev NAME info`.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Device {
    pub mode: String,
    pub ssid: Option<String>,
    pub frequency_mhz: Option<u16>,
}

impl Device {
    pub(crate) fn parse(text: &str) -> Device {
        let channel = after(text, "channel ").and_then(|line| line.split_once('('));
        Device {
            mode: after(text, "type ").unwrap_or_default().to_owned(),
            ssid: after(text, "ssid ").map(str::to_owned),
            frequency_mhz: channel.and_then(|(_, rest)| megahertz(rest)),
        }
    }
}

/// The output of `iw phy NAME info`.
pub(crate) struct Chip(pub String);

impl Chip {
    pub(crate) fn has_mode(&self, mode: &str) -> bool {
        list(&self.0, "Supported interface modes:").contains(&mode)
    }

    /// A driver without this command may accept a rate at the join, and then ignore it.
    pub(crate) fn sets_multicast_rate(&self) -> bool {
        list(&self.0, "Supported commands:").contains(&"set_mcast_rate")
    }

    /// Why the chip may not be the first to send on this frequency.
    pub(crate) fn objection_to(&self, frequency_mhz: u16) -> Option<&'static str> {
        let mut entries = self.0.lines().filter_map(|line| line.trim().strip_prefix("* "));
        match entries.find(|entry| megahertz(entry) == Some(frequency_mhz)) {
            None => Some("its chip lacks that channel"),
            Some(entry) if entry.contains("disabled") => Some("the channel is closed here"),
            Some(entry) if entry.contains("radar") => Some("the channel needs radar detection"),
            Some(entry) if entry.contains("no IR") => Some("it may only listen on that channel"),
            Some(_) => None,
        }
    }
}

/// Reads `iw dev NAME get power_save`.
pub(crate) fn power_save(text: &str) -> Option<bool> {
    after(text, "Power save:").map(|state| state == "on")
}

/// Reads the global domain from `iw reg get`, which prints it before those of single chips.
pub(crate) fn country(text: &str) -> Option<&str> {
    after(text, "country ")?.split_once(':').map(|(code, _)| code)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHIP: &str = "Wiphy phy0
	Supported interface modes:
		 * IBSS
		 * managed
	Band 1:
		Bitrates (non-HT):
			* 1.0 Mbps
		Frequencies:
			* 2437 MHz [6] (20.0 dBm)
			* 2467.0 MHz [12] (20.0 dBm) (no IR)
			* 2484 MHz [14] (disabled)
			* 5260 MHz [52] (20.0 dBm) (no IR, radar detection)
	Supported commands:
		 * join_ibss
	software interface modes (can always be added):
		 * mesh point
";

    #[test]
    fn a_chips_modes_and_commands_come_from_their_own_lists() {
        let chip = Chip(CHIP.to_owned());
        assert!(chip.has_mode("IBSS") && !chip.has_mode("mesh point"));
        assert!(!chip.sets_multicast_rate());
        assert!(Chip(CHIP.replace("join_ibss", "set_mcast_rate")).sets_multicast_rate());
    }

    #[test]
    fn each_kind_of_closed_channel_has_its_reason() {
        let chip = Chip(CHIP.to_owned());
        assert_eq!(chip.objection_to(2437), None);
        for (mhz, word) in [(2467, "listen"), (2484, "closed"), (5260, "radar"), (5180, "lacks")] {
            assert!(chip.objection_to(mhz).unwrap().contains(word), "{mhz}");
        }
    }

    #[test]
    fn a_devices_cell_and_the_global_country_are_read() {
        let info = "Interface wlan0\n\tssid a type b\n\ttype IBSS\n\tchannel 6 (2437 MHz), width: 20 MHz\n";
        let ssid = Some("a type b".to_owned());
        assert_eq!(
            Device::parse(info),
            Device { mode: "IBSS".into(), ssid, frequency_mhz: Some(2437) }
        );
        assert_eq!(
            country("global\ncountry 00: DFS-UNSET\n\nphy#0\ncountry US: DFS-FCC\n"),
            Some("00")
        );
        assert_eq!(power_save("Power save: on\n"), Some(true));
    }
}
