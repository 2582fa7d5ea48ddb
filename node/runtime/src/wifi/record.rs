//! The record of each radio that `network up` took: its cell, and how it was before. Records live
//! in /run, because a restart undoes the changes too. Any user may read them.

use std::fs::{self, File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use talkaround_store::files;

use super::radio::{Before, Radio};
use super::{Cell, Error};

const FOLDER: &str = "/run/talkaround-network";
const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    version: u32,
    pub(super) interface: String,
    /// The interface's index, which is another after the adapter has been plugged in again.
    pub(super) index: u32,
    pub(super) cell: Cell,
    /// The rate that the driver took, if it took one.
    pub(super) multicast_kbit_s: Option<u32>,
    pub(super) before: Before,
}

fn path_of(interface: &str) -> PathBuf {
    Path::new(FOLDER).join(format!("{interface}.json"))
}

impl Record {
    pub(super) fn new(radio: &Radio, cell: &Cell, before: Before) -> Record {
        Record {
            version: VERSION,
            interface: radio.name.clone(),
            index: radio.index,
            cell: cell.clone(),
            multicast_kbit_s: None,
            before,
        }
    }

    pub(super) fn load(interface: &str) -> Result<Option<Record>, Error> {
        match files::read_json(&path_of(interface), VERSION) {
            Ok(record) => Ok(Some(record)),
            Err(crate::Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub(super) fn all() -> Result<Vec<Record>, Error> {
        let mut records = Vec::new();
        for entry in fs::read_dir(FOLDER).into_iter().flatten().flatten() {
            if let Some(interface) = entry.file_name().to_string_lossy().strip_suffix(".json") {
                records.extend(Record::load(interface)?);
            }
        }
        records.sort_by(|one, other| one.interface.cmp(&other.interface));
        Ok(records)
    }

    /// The record of this very interface, and not of an earlier one with its name.
    pub(crate) fn of(interface: &str, index: u32) -> Option<super::Joined> {
        let record = Record::load(interface).ok()??;
        (record.index == index).then(|| record.into())
    }

    pub(super) fn save(&self) -> Result<(), Error> {
        let json = serde_json::to_vec_pretty(self).expect("a record serialises");
        Ok(files::replace_quickly(&path_of(&self.interface), &json, 0o644)?)
    }

    pub(super) fn remove(&self) -> Result<(), Error> {
        let path = path_of(&self.interface);
        Ok(fs::remove_file(&path).map_err(crate::Error::io("delete", &path))?)
    }
}

/// Waits until no other command is changing a radio. The lock lasts until it is dropped.
pub(super) fn lock() -> Result<File, Error> {
    if !rustix::process::geteuid().is_root() {
        return Err(Error::NotRoot);
    }
    let path = Path::new(FOLDER).join("lock");
    let open = || {
        fs::create_dir_all(FOLDER)?;
        // The handset reads the records, whatever root's umask is.
        fs::set_permissions(FOLDER, Permissions::from_mode(0o755))?;
        let file = File::options().create(true).append(true).mode(0o600).open(&path)?;
        file.lock().map(|()| file)
    };
    Ok(open().map_err(crate::Error::io("lock", &path))?)
}
