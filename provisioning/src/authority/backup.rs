//! The whole of an authority in one file, under the authority's passphrase.

use std::path::Path;

use serde::{Deserialize, Serialize};
use talkaround_config::MAX_TEXT_MIB;
use talkaround_protocol::crypto::to_postcard;
use talkaround_store::files::{self, PRIVATE, PUBLIC};
use talkaround_store::keys::{AUTHORITY_PUB, encode_authority_key};
use talkaround_store::{Enveloped, Error, system_rng};
use zeroize::Zeroizing;

use super::ledger::{self, Ledger};
use super::{Authority, FLEET, ISSUED, KEY, KeyFile, LEDGER, Unlocked};

const PURPOSE: &str = "backup 1";
const MAX_BACKUP_MIB: u64 = 128;

#[derive(Serialize, Deserialize)]
struct BackupFile {
    key: KeyFile,
    /// The [`Contents`]. They are sealed, because the fleet file holds PINs.
    sealed: Vec<u8>,
}

impl Enveloped for BackupFile {
    const KIND: &str = "backup";
    const VERSION: u32 = 1;
    const REMEDY: &str = "give a file that `talkaround provision backup` wrote";
}

/// The files of the folder, octet for octet.
#[derive(Serialize, Deserialize)]
struct Contents {
    fleet: Vec<u8>,
    ledger: Vec<u8>,
    issued: Option<Vec<u8>>,
}

impl Authority {
    /// Writes a backup, and returns the number of the last issue in it. Only an earlier backup of
    /// this authority is ever overwritten.
    pub fn back_up(&self, key: &Unlocked, out: &Path) -> Result<u32, Error> {
        let serial = self.ledger()?.serial;
        if out.exists() {
            let earlier = files::read(out, MAX_BACKUP_MIB)
                .and_then(|bytes| BackupFile::from_bytes(&bytes, out))
                .and_then(|earlier| earlier.open(key, out));
            if let Ok((_, newer)) = &earlier
                && newer.serial > serial
            {
                return Err(Error::refused(
                    format!(
                        "{} knows issue {}, and this authority knows only issue {serial}",
                        out.display(),
                        newer.serial
                    ),
                    "this folder is out of date; restore that backup, and use it instead",
                ));
            } else if earlier.is_err() {
                return Err(Error::refused(
                    format!(
                        "{} exists, and is not an earlier backup of this authority",
                        out.display()
                    ),
                    "name another file",
                ));
            }
        }
        let issued = self.folder.join(ISSUED);
        let contents = Contents {
            fleet: files::read(&self.fleet_path(), MAX_TEXT_MIB)?,
            ledger: files::read(&self.folder.join(LEDGER), 64)?,
            issued: issued.exists().then(|| files::read(&issued, MAX_TEXT_MIB)).transpose()?,
        };
        let sealed = key
            .0
            .derive("backup")
            .sealing_key()
            .seal(PURPOSE, &Zeroizing::new(to_postcard(&contents)), &mut system_rng())
            .expect("a key that we derived is usable");
        let backup = BackupFile { key: KeyFile::read(&self.folder.join(KEY))?, sealed };
        files::replace(out, &backup.to_bytes(), PRIVATE).map(|()| serial)
    }

    /// Makes an authority's folder from a backup, and returns the number of the last issue in it.
    /// The authority issues nothing until it has caught up, because the backup may be old.
    pub fn restore(
        backup: &Path,
        folder: &Path,
        passphrase: impl FnOnce() -> Result<String, Error>,
    ) -> Result<u32, Error> {
        let file = BackupFile::from_bytes(&files::read(backup, MAX_BACKUP_MIB)?, backup)?;
        let mut ours = [KEY, FLEET, LEDGER].into_iter().map(|name| folder.join(name));
        if let Some(path) = ours.find(|path| path.exists()) {
            return Err(Error::refused(
                format!("{} exists already, and is never overwritten", path.display()),
                "restore into a new folder",
            ));
        }
        let key = file.key.unlock(&passphrase()?, backup)?;
        let (contents, mut ledger) = file.open(&key, backup)?;
        ledger.may_be_behind = true;
        files::make_private_folder(folder)?;
        files::create(&folder.join(FLEET), &contents.fleet, PRIVATE)?;
        if let Some(issued) = &contents.issued {
            files::replace(&folder.join(ISSUED), issued, PRIVATE)?;
        }
        let public_key = encode_authority_key(&key.public_key());
        files::replace(&folder.join(AUTHORITY_PUB), public_key.as_bytes(), PUBLIC)?;
        ledger.save(&folder.join(LEDGER))?;
        // The key comes last, so that a folder that is cut short is never taken for an authority.
        files::create(&folder.join(KEY), &file.key.to_bytes(), PRIVATE).map(|()| ledger.serial)
    }
}

impl BackupFile {
    fn open(&self, key: &Unlocked, path: &Path) -> Result<(Contents, Ledger), Error> {
        let damaged =
            || Error::refused(format!("{} is damaged inside", path.display()), Self::REMEDY);
        let plain = key.0.derive("backup").unseal(PURPOSE, &self.sealed).ok_or_else(damaged)?;
        let contents: Contents = postcard::from_bytes(&plain).map_err(|_| damaged())?;
        let ledger = files::parse_json(&contents.ledger, path, ledger::VERSION)?;
        Ok((contents, ledger))
    }
}
