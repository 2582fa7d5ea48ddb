//! Takes a radio from NetworkManager, and gives it back.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use talkaround_store::files;

use super::Error;
use super::tool::{await_that, run};

/// NetworkManager reads this folder when it starts, and a restart of the machine empties it.
const RUNTIME_CONFIGURATION: &str = "/run/NetworkManager/conf.d";
/// wpa_supplicant has a socket here for each interface that it holds.
const SUPPLICANT_SOCKETS: &str = "/run/wpa_supplicant";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Holder {
    /// No manager was running.
    Nobody,
    /// NetworkManager was running, and had been told to leave the radio alone.
    Exempt,
    /// With the UUID of the connection that was active.
    NetworkManager { connection: Option<String> },
}

fn nmcli(words: &[&str]) -> Result<String, Error> {
    run("nmcli", words).map(|text| text.trim().to_owned())
}

fn network_manager_runs() -> bool {
    nmcli(&["general", "status"]).is_ok()
}

/// False too if NetworkManager is not installed, or does not run.
fn is_managed(interface: &str) -> bool {
    nmcli(&["--get-values", "GENERAL.NM-MANAGED", "device", "show", interface])
        .is_ok_and(|answer| answer == "yes")
}

/// A wpa_supplicant that was killed leaves its socket behind, so the file alone proves nothing.
fn has_supplicant(interface: &str) -> bool {
    let path = Path::new(SUPPLICANT_SOCKETS).join(interface);
    UnixDatagram::unbound().and_then(|socket| socket.connect(path)).is_ok()
}

/// Even when it is told to disconnect, wpa_supplicant leaves any cell that it did not join itself.
fn held_by_supplicant(name: &str) -> Error {
    Error::Held { interface: name.to_owned(), holder: "wpa_supplicant" }
}

fn drop_in(interface: &str) -> PathBuf {
    Path::new(RUNTIME_CONFIGURATION).join(format!("talkaround-{interface}.conf"))
}

pub(super) fn find(name: &str) -> Result<Holder, Error> {
    if is_managed(name) {
        let active = nmcli(&["--get-values", "DEVICE,UUID", "connection", "show", "--active"])?;
        let prefix = format!("{name}:");
        let connection = active.lines().find_map(|line| line.strip_prefix(&prefix));
        Ok(Holder::NetworkManager { connection: connection.map(str::to_owned) })
    } else if has_supplicant(name) {
        Err(held_by_supplicant(name))
    } else if network_manager_runs() {
        Ok(Holder::Exempt)
    } else {
        Ok(Holder::Nobody)
    }
}

pub(super) fn take(name: &str) -> Result<(), Error> {
    // The file covers a NetworkManager that starts later, and an adapter that is plugged in again.
    let path = drop_in(name);
    if !path.exists() {
        let folder = Path::new(RUNTIME_CONFIGURATION);
        fs::create_dir_all(folder).map_err(crate::Error::io("create", folder))?;
        let text =
            format!("[device-talkaround-{name}]\nmatch-device=interface-name:={name}\nmanaged=0\n");
        files::replace_quickly(&path, text.as_bytes(), 0o644)?;
        reload_configuration();
    }
    if is_managed(name) {
        nmcli(&["device", "set", name, "managed", "no"])?;
    }
    // NetworkManager's wpa_supplicant resets the interface as it lets go, which would undo a join.
    if await_that(|| Ok(!has_supplicant(name)))? { Ok(()) } else { Err(held_by_supplicant(name)) }
}

/// This fails only where NetworkManager does not run, and then there is nothing to reload.
fn reload_configuration() {
    _ = nmcli(&["general", "reload", "conf"]);
}

pub(super) fn give_back(interface: &str, is_present: bool, to: &Holder) -> Result<(), Error> {
    let path = drop_in(interface);
    match fs::remove_file(&path) {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            return Err(crate::Error::io("delete", &path)(error).into());
        }
        _ => reload_configuration(),
    }
    if !is_present {
        return Ok(());
    }
    match to {
        Holder::NetworkManager { connection } if network_manager_runs() => {
            nmcli(&["device", "set", interface, "managed", "yes"])?;
            connection.iter().try_for_each(|uuid| reconnect(interface, uuid))
        }
        // One that started meanwhile does not look at its configuration for this device again.
        Holder::Nobody if network_manager_runs() => {
            nmcli(&["device", "set", interface, "managed", "yes"]).map(drop)
        }
        _ => Ok(()),
    }
}

/// NetworkManager returns by itself only to a connection that is marked to connect automatically.
fn reconnect(interface: &str, uuid: &str) -> Result<(), Error> {
    // A device refuses connections until NetworkManager has its wpa_supplicant back.
    await_that(|| {
        let state = nmcli(&["--get-values", "GENERAL.STATE", "device", "show", interface])?;
        Ok(!state.contains("unmanaged") && !state.contains("unavailable"))
    })?;
    // The access point may be out of reach by now, which is no failure to give the radio back.
    _ = nmcli(&["--wait", "0", "connection", "up", "uuid", uuid, "ifname", interface]);
    Ok(())
}
