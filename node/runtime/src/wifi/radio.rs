//! One Wi-Fi interface, read through sysfs and changed with `iw` and `ip`.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::iw::{self, Chip, Device};

use super::manager::{self, Holder};
use super::tool::{await_that, run};
use super::{Cell, Error, Mode};

const INTERFACES: &str = "/sys/class/net";
const IFF_UP: u32 = 1;
/// The value of `addr_gen_mode` with which Linux makes no link-local address.
const NO_LINK_LOCAL_ADDRESS: &str = "1";
/// The kernel's code for a domain that combines a country with what a driver or access point says.
const INTERSECTED: &str = "98";
/// The code of the domain whose rules hold in every country.
const WORLD: &str = "00";

pub(super) struct Radio {
    pub name: String,
    pub index: u32,
    wiphy: String,
}

fn read(path: impl AsRef<Path>) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

impl Radio {
    pub(super) fn all() -> Vec<Radio> {
        let radio = |entry: fs::DirEntry| {
            Some(Radio {
                name: entry.file_name().into_string().ok()?,
                index: read(entry.path().join("ifindex"))?.parse().ok()?,
                wiphy: read(entry.path().join("phy80211/name"))?,
            })
        };
        let entries = fs::read_dir(INTERFACES).into_iter().flatten().flatten();
        let mut radios: Vec<_> = entries.filter_map(radio).collect();
        radios.sort_by(|one, other| one.name.cmp(&other.name));
        radios
    }

    pub(super) fn named(name: &str) -> Result<Radio, Error> {
        let found = Radio::all().into_iter().find(|radio| radio.name == name);
        found.ok_or_else(|| Error::NoSuchRadio(name.to_owned()))
    }

    fn sysfs(&self, attribute: &str) -> PathBuf {
        Path::new(INTERFACES).join(&self.name).join(attribute)
    }

    fn iw(&self, words: &[&str]) -> Result<String, Error> {
        run("iw", &[&["dev", &self.name], words].concat())
    }

    fn set_link(&self, words: &[&str]) -> Result<(), Error> {
        run("ip", &[&["link", "set", "dev", &self.name], words].concat()).map(drop)
    }

    pub(super) fn device(&self) -> Result<Device, Error> {
        Ok(Device::parse(&self.iw(&["info"])?))
    }

    fn chip(&self) -> Result<Chip, Error> {
        run("iw", &["phy", &self.wiphy, "info"]).map(Chip)
    }

    pub(super) fn check_mode(&self, mode: Mode) -> Result<(), Error> {
        let chip = self.chip()?;
        if chip.has_mode(mode.iw_name()) {
            return Ok(());
        }
        let has_other =
            [Mode::AdHoc, Mode::Mesh].iter().any(|other| chip.has_mode(other.iw_name()));
        Err(Error::LacksMode { interface: self.name.clone(), mode, has_other })
    }

    pub(super) fn check_frequency(&self, frequency_mhz: u16) -> Result<(), Error> {
        match self.chip()?.objection_to(frequency_mhz) {
            Some(reason) => {
                Err(Error::Frequency { interface: self.name.clone(), frequency_mhz, reason })
            }
            None => Ok(()),
        }
    }

    /// The `soft` or `hard` attribute of the chip's rfkill switch.
    fn rfkill(&self, attribute: &str) -> Option<PathBuf> {
        let mut entries = fs::read_dir(self.sysfs("phy80211")).ok()?.flatten();
        let switch =
            entries.find(|entry| entry.file_name().to_string_lossy().starts_with("rfkill"));
        Some(switch?.path().join(attribute))
    }

    fn is_set(&self, rfkill_attribute: &str) -> bool {
        self.rfkill(rfkill_attribute).and_then(read).is_some_and(|value| value == "1")
    }

    /// Raspberry Pi OS starts with its radio blocked, until a country is chosen.
    pub(super) fn is_blocked(&self) -> bool {
        self.is_set("soft")
    }

    pub(super) fn set_blocked(&self, blocked: bool) -> Result<(), Error> {
        if self.is_blocked() != blocked
            && let Some(path) = self.rfkill("soft")
        {
            let value = if blocked { "1" } else { "0" };
            fs::write(&path, value).map_err(crate::Error::io("write", &path))?;
        }
        Ok(())
    }

    pub(super) fn check_switched_on(&self) -> Result<(), Error> {
        if self.is_blocked() || self.is_set("hard") {
            return Err(Error::SwitchedOff(self.name.clone()));
        }
        Ok(())
    }

    pub(super) fn is_enabled(&self) -> bool {
        let flags = read(self.sysfs("flags")).unwrap_or_default();
        u32::from_str_radix(flags.trim_start_matches("0x"), 16).is_ok_and(|bits| bits & IFF_UP != 0)
    }

    /// `None` if the driver does not say.
    pub(super) fn power_save(&self) -> Option<bool> {
        iw::power_save(&self.iw(&["get", "power_save"]).ok()?)
    }

    /// Some drivers refuse the command even when it would change nothing.
    pub(super) fn set_power_save(&self, on: bool) -> Result<(), Error> {
        if self.power_save() == Some(!on) {
            self.iw(&["set", "power_save", if on { "on" } else { "off" }])?;
        }
        Ok(())
    }

    /// Network managers turn this off, since they make the address themselves.
    pub(super) fn makes_link_local_address(&self) -> bool {
        let mode = read(format!("/proc/sys/net/ipv6/conf/{}/addr_gen_mode", self.name));
        mode.is_none_or(|mode| mode != NO_LINK_LOCAL_ADDRESS)
    }

    pub(super) fn await_address(&self) -> Result<(), Error> {
        let words = ["-oneline", "address", "show", "dev", &self.name, "-tentative"];
        if await_that(|| Ok(!run("ip", &words)?.trim().is_empty()))? {
            Ok(())
        } else {
            Err(Error::NoAddress(self.name.clone()))
        }
    }

    pub(super) fn is_in(&self, cell: &Cell) -> Result<bool, Error> {
        if read(self.sysfs("carrier")).is_none_or(|carrier| carrier != "1") {
            return Ok(false);
        }
        let device = self.device()?;
        // `iw` does not print the name of a mesh.
        Ok(device.mode == cell.mode.iw_name()
            && device.frequency_mhz == Some(cell.frequency_mhz)
            && device.ssid.is_none_or(|ssid| ssid == cell.name))
    }

    /// Leaves the interface down, which also takes it out of any cell.
    fn set_mode(&self, iw_name: &str, power_save: Option<bool>) -> Result<(), Error> {
        self.set_link(&["down"])?;
        // Most drivers take this setting only in managed mode. The others take it only while the
        // interface is up, so the caller tries again then, and reports a failure.
        if let Some(on) = power_save
            && self.power_save() == Some(!on)
        {
            _ = self.iw(&["set", "type", "managed"]).and_then(|_| self.set_power_save(on));
        }
        let word = match iw_name {
            "IBSS" => "ibss",
            "mesh point" => "mp",
            "monitor" => "monitor",
            _ => "managed",
        };
        self.iw(&["set", "type", word]).map(drop)
    }

    /// Returns the multicast rate, if the driver took it.
    pub(super) fn join(&self, cell: &Cell) -> Result<Option<u32>, Error> {
        self.set_mode(cell.mode.iw_name(), Some(false))?;
        if !self.makes_link_local_address() {
            self.set_link(&["addrgenmode", "eui64"])?;
        }
        self.set_link(&["up"])?;

        let frequency = cell.frequency_mhz.to_string();
        let mut words = match cell.mode {
            Mode::AdHoc => vec!["ibss", "join", &cell.name, &frequency, "fixed-freq", &cell.bssid],
            Mode::Mesh => vec!["mesh", "join", &cell.name, "freq", &frequency],
        };
        let sets_rate = self.chip()?.sets_multicast_rate();
        let mbit_s = (f64::from(cell.multicast_kbit_s) / 1000.0).to_string();
        if sets_rate {
            words.extend(["mcast-rate", &mbit_s]);
        }
        if cell.mode == Mode::Mesh {
            // The handsets relay with fewer frames than the mesh's flooding, and both would be
            // worse.
            words.push("mesh_fwding=0");
        }
        self.iw(&words)?;
        if !await_that(|| self.is_in(cell))? {
            return Err(Error::NotJoined(self.name.clone()));
        }
        Ok(sets_rate.then_some(cell.multicast_kbit_s))
    }

    pub(super) fn restore(&self, before: &Before) -> Result<(), Error> {
        self.set_mode(&before.mode, before.power_save)?;
        if !before.makes_link_local_address {
            self.set_link(&["addrgenmode", "none"])?;
        }
        if before.is_enabled && self.check_switched_on().is_ok() {
            self.set_link(&["up"])?;
        }
        if before.is_blocked {
            self.set_blocked(true)?;
        }
        before.power_save.map_or(Ok(()), |on| self.set_power_save(on))
    }
}

pub(super) fn country() -> Result<Option<String>, Error> {
    Ok(iw::country(&run("iw", &["reg", "get"])?).map(str::to_owned))
}

/// A domain that the kernel made up itself has a number, and cannot be asked for again.
pub(super) fn restore_country(code: &str) -> Result<(), Error> {
    let is_country = code.bytes().all(|letter| letter.is_ascii_uppercase());
    set_country(if is_country { code } else { WORLD })
}

/// The kernel looks the country up after `iw` has returned, and ignores one that it does not know.
pub(super) fn set_country(code: &str) -> Result<(), Error> {
    let is_set = || Ok(country()?.is_some_and(|current| current == code || current == INTERSECTED));
    run("iw", &["reg", "set", code])?;
    if await_that(is_set)? { Ok(()) } else { Err(Error::Country(code.to_owned())) }
}

/// What `network down` restores.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Before {
    pub mode: String,
    pub is_enabled: bool,
    pub is_blocked: bool,
    pub power_save: Option<bool>,
    pub makes_link_local_address: bool,
    pub country: Option<String>,
    pub manager: Holder,
}

impl Before {
    pub(super) fn read(radio: &Radio) -> Result<Before, Error> {
        let manager = manager::find(&radio.name)?;
        let mode = radio.device()?.mode;
        // NetworkManager starts its own access point again, but nothing would start hostapd's.
        if mode == "AP" && !matches!(manager, Holder::NetworkManager { .. }) {
            return Err(Error::Held { interface: radio.name.clone(), holder: "an access point" });
        }
        Ok(Before {
            mode,
            is_enabled: radio.is_enabled(),
            is_blocked: radio.is_blocked(),
            power_save: radio.power_save(),
            makes_link_local_address: radio.makes_link_local_address(),
            country: country()?,
            manager,
        })
    }
}
