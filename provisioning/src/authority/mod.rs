//! The authority's folder: its key, its fleet file and its ledger.

mod backup;
mod bundles;
mod catch_up;
mod evidence;
mod issue;
mod ledger;
mod rehearsal;
mod revocation;
mod status;

use std::fs::File;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use talkaround_config::Source;
use talkaround_protocol::crypto::{Secret, VerifyingKey};
use talkaround_store::audit::AuditKey;
use talkaround_store::files::{self, PRIVATE, PUBLIC};
use talkaround_store::keys::{AUTHORITY_PUB, encode_authority_key};
use talkaround_store::{Effort, Enveloped, Error, Vault, system_rng};

pub use self::bundles::Issued;
pub use self::catch_up::CaughtUp;
use self::issue::audit_secret;
use self::ledger::Ledger;
pub use self::rehearsal::{InMemoryAuthority, Rehearsed, rehearse};
pub use self::revocation::Revocation;
use self::revocation::plan_rotation;
pub use self::status::{FleetStatus, GroupStatus, RevokedStatus, UserStatus};
use crate::Fleet;

const KEY: &str = "authority.key";
const FLEET: &str = "fleet.toml";
const LEDGER: &str = "ledger.json";
/// A copy of the fleet file as it was in the last issue.
const ISSUED: &str = "last-issue.toml";

#[derive(Serialize, Deserialize)]
struct KeyFile(Vault);

impl Enveloped for KeyFile {
    const KIND: &str = "authority-key";
    const VERSION: u32 = 1;
    const REMEDY: &str = "restore the authority's folder from its backup";
}

impl KeyFile {
    fn unlock(&self, passphrase: &str, path: &Path) -> Result<Unlocked, Error> {
        let remedy = "give the one from `provision init`, in TALKAROUND_AUTHORITY_PASSPHRASE or at \
                      the prompt";
        self.0.open(passphrase, path, remedy).map(Unlocked)
    }
}

/// An authority's folder, locked against a second administrator.
pub struct Authority {
    folder: PathBuf,
    _lock: File,
}

/// The authority's secret, once its passphrase has been given.
pub struct Unlocked(Secret);

impl Unlocked {
    /// The key that opens the fleet's audit logs.
    pub fn audit_key(&self) -> AuditKey {
        AuditKey { secret: audit_secret(&self.0), authority: self.public_key() }
    }

    /// The key that handsets check this authority's signatures with.
    pub fn public_key(&self) -> VerifyingKey {
        self.0.derive("authority").signing_key().verifying_key()
    }
}

impl Authority {
    /// Makes a new authority. `passphrase` is called only once everything else is known to be in
    /// order.
    pub fn init(
        folder: &Path,
        organization: &str,
        passphrase: impl FnOnce() -> Result<String, Error>,
    ) -> Result<(), Error> {
        if let Some(name) =
            [KEY, AUTHORITY_PUB, LEDGER].into_iter().find(|name| folder.join(name).exists())
        {
            let cause = format!(
                "{} exists already, and a key is never overwritten",
                folder.join(name).display()
            );
            return Err(Error::refused(cause, "use this authority, or give another folder"));
        }
        let text = include_str!("fleet.toml").replacen(
            "\"ORGANIZATION\"",
            &toml::Value::from(organization).to_string(),
            1,
        );
        Fleet::parse(&Source { name: "--organization".to_owned(), text: text.clone() })?;
        let mut rng = system_rng();
        let master = Unlocked(Secret::random(&mut rng));
        let key = KeyFile(Vault::seal(&master.0, &passphrase()?, Effort::AUTHORITY, &mut rng));
        files::make_private_folder(folder)?;
        files::create(&folder.join(KEY), &key.to_bytes(), PRIVATE)?;
        files::create(
            &folder.join(AUTHORITY_PUB),
            encode_authority_key(&master.public_key()).as_bytes(),
            PUBLIC,
        )?;
        if !folder.join(FLEET).exists() {
            files::create(&folder.join(FLEET), text.as_bytes(), PRIVATE)?;
        }
        Authority::open(folder)?.save(&mut Ledger::default())
    }

    /// Opens and locks an authority's folder.
    pub fn open(folder: &Path) -> Result<Authority, Error> {
        if !folder.join(KEY).exists() {
            let cause =
                format!("{} has no {KEY}, so it is not an authority's folder", folder.display());
            let help = "name the folder that `talkaround provision init` made, or make one";
            return Err(Error::refused(cause, help));
        }
        let busy = || {
            Error::refused(
                format!("another command is at work in {}", folder.display()),
                "wait for it to finish",
            )
        };
        Ok(Authority { _lock: files::lock(folder)?.ok_or_else(busy)?, folder: folder.to_owned() })
    }

    /// The path of the fleet file.
    pub fn fleet_path(&self) -> PathBuf {
        self.folder.join(FLEET)
    }

    /// The path of the public key's file.
    pub fn public_key_path(&self) -> PathBuf {
        self.folder.join(AUTHORITY_PUB)
    }

    /// Opens the authority's secret with its passphrase.
    pub fn unlock(&self, passphrase: &str) -> Result<Unlocked, Error> {
        let path = self.folder.join(KEY);
        KeyFile::read(&path)?.unlock(passphrase, &path)
    }

    fn ledger(&self) -> Result<Ledger, Error> {
        files::read_json(&self.folder.join(LEDGER), ledger::VERSION)
    }

    fn save(&self, ledger: &mut Ledger) -> Result<(), Error> {
        ledger.save(&self.folder.join(LEDGER))
    }

    /// Revokes a user's handsets with the next issue, and returns their names.
    pub fn revoke(&self, user: &str, how: Revocation) -> Result<Vec<String>, Error> {
        let mut ledger = self.ledger()?;
        let handsets = how.apply(&mut ledger, user)?;
        self.save(&mut ledger).map(|()| handsets)
    }

    /// Plans a new key for one group, or for all and the fleet, with the next issue.
    pub fn rotate(&self, group: Option<&str>) -> Result<(), Error> {
        let mut ledger = self.ledger()?;
        plan_rotation(&mut ledger, group)?;
        self.save(&mut ledger)
    }
}
