//! The authority's folder: its key, its fleet file and its ledger.

mod issue;
mod ledger;
mod rehearsal;

use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use talkaround_protocol::crypto::{Secret, Signed, VerifyingKey};
use talkaround_protocol::profile::{ProfileUpdate, Wifi};

use self::issue::{Issue, MOST_CARRIED, handset_name};
use self::ledger::Ledger;
pub use self::rehearsal::{InMemoryAuthority, Rehearsed, rehearse};
use crate::bundle::PUBLIC_KEY;
use crate::bundle::{self, Contents, GroupSummary, Update};
use crate::envelope::Enveloped;
use crate::files::{self, PRIVATE, PUBLIC};
use crate::suggesting::suggestion;
use crate::text::Source;
use crate::vault::{Effort, Vault, system_rng};
use crate::{Bundle, Error, Fleet};

const KEY: &str = "authority.key";
const FLEET: &str = "fleet.toml";
const LEDGER: &str = "ledger.json";
const UPDATE: &str = "fleet.update";

#[derive(Serialize, Deserialize)]
struct KeyFile(Vault);

impl Enveloped for KeyFile {
    const KIND: &str = "authority-key";
    const VERSION: u32 = 1;
    const REMEDY: &str = "restore the authority's folder from its backup";
}

/// An authority's folder, locked against a second administrator.
pub struct Authority {
    folder: PathBuf,
    _lock: File,
}

/// The authority's secret, once its passphrase has been given.
pub struct Unlocked(Secret);

/// How a user's handsets are revoked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Revocation {
    /// Revokes only this one of the user's handsets.
    pub handset: Option<u8>,
    /// Tells the handset to erase its keys, should it be heard again.
    pub erase: bool,
    /// Gives the user a new device ID in the next issue.
    pub replace: bool,
}

/// What an issue has written.
#[derive(Debug, Default)]
pub struct Issued {
    pub serial: u32,
    /// Each handset's name, and its bundle's passphrase if one was made for it.
    pub bundles: Vec<(String, Option<String>)>,
    /// Handsets that are revoked, and get no bundle.
    pub revoked: Vec<String>,
    pub changed_groups: Vec<String>,
    /// The address or port has changed, so that this issue cannot spread by itself.
    pub moved: bool,
    /// The Wi-Fi frequency is another than in the issue before.
    pub retuned: bool,
    /// The file of updates, which is written if the fleet is too large for a bundle to carry them
    /// all.
    pub update: Option<PathBuf>,
}

fn audit_secret(master: &Secret) -> Secret {
    master.derive("audit")
}

impl Unlocked {
    pub(crate) fn audit_secret(&self) -> Secret {
        audit_secret(&self.0)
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
            [KEY, PUBLIC_KEY, LEDGER].into_iter().find(|name| folder.join(name).exists())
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
            &folder.join(PUBLIC_KEY),
            bundle::encode_authority_key(&master.public_key()).as_bytes(),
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
        self.folder.join(PUBLIC_KEY)
    }

    /// Opens the authority's secret with its passphrase.
    pub fn unlock(&self, passphrase: &str) -> Result<Unlocked, Error> {
        let path = self.folder.join(KEY);
        let wrong = || {
            Error::refused(
                format!("wrong passphrase for {}", path.display()),
                "give the one from `provision init`, in TALKAROUND_AUTHORITY_PASSPHRASE or at the prompt",
            )
        };
        KeyFile::read(&path)?.0.open(passphrase).map(Unlocked).ok_or_else(wrong)
    }

    fn ledger(&self) -> Result<Ledger, Error> {
        files::read_json(&self.folder.join(LEDGER), ledger::VERSION)
    }

    fn save(&self, ledger: &mut Ledger) -> Result<(), Error> {
        ledger.version = ledger::VERSION;
        let json = serde_json::to_vec_pretty(ledger).expect("a ledger serialises");
        files::replace(&self.folder.join(LEDGER), &json, PRIVATE)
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

    /// Refuses to issue from a ledger that is older than the bundles. One from an old backup would
    /// give revoked handsets their keys again.
    fn refuse_if_behind(&self, ledger: &Ledger, key: &Unlocked, out: &Path) -> Result<(), Error> {
        let files = std::fs::read_dir(out).into_iter().flatten().flatten();
        let bundles = files.filter(|file| file.path().extension().is_some_and(|it| it == "bundle"));
        let newest = bundles.max_by_key(|file| file.metadata().and_then(|it| it.modified()).ok());
        match newest.and_then(|file| Bundle::read(&file.path(), &key.public_key()).ok()) {
            Some(Bundle { path, credential, .. }) if credential.serial > ledger.serial => {
                Err(Error::refused(
                    format!(
                        "{} is of issue {}, but {} knows only {}",
                        path.display(),
                        credential.serial,
                        self.folder.join(LEDGER).display(),
                        ledger.serial
                    ),
                    "restore the newest backup, or start a new authority: an old ledger undoes revocations",
                ))
            }
            _ => Ok(()),
        }
    }

    /// Writes a bundle for each handset. Without a `passphrase`, each gets one of its own.
    pub fn issue(
        &self,
        key: &Unlocked,
        fleet: &Fleet,
        out: &Path,
        passphrase: Option<&str>,
        unix_s: u64,
        progress: impl Fn() + Sync,
    ) -> Result<Issued, Error> {
        if fleet.users.is_empty() {
            let cause = format!("{} has no users", self.fleet_path().display());
            return Err(Error::refused(
                cause,
                "add some, or import a roster with `talkaround provision import`",
            ));
        }
        let mut ledger = self.ledger()?;
        self.refuse_if_behind(&ledger, key, out)?;
        let issue = Issue::new(fleet, &key.0, &mut ledger, unix_s)?;
        let all = || (0..issue.members.len()).into_par_iter();
        let parcels: Vec<_> =
            all().map(|index| issue.parcel(index, &mut system_rng())).collect::<Result<_, _>>()?;
        let erasures = issue.erasures(&ledger);
        let network = fleet.network.under(&key.public_key());
        let channel = format!("{} {} {}", network.ipv4, network.ipv6, network.port);
        let moved = ledger.channel.replace(channel.clone()).is_some_and(|old| old != channel);
        let frequency_mhz = fleet.wifi.frequency_mhz;
        let earlier_mhz = ledger.frequency_mhz.replace(frequency_mhz);
        let retuned = issue.serial > 1
            && earlier_mhz.unwrap_or(Wifi::default().frequency_mhz) != frequency_mhz;
        files::make_private_folder(out)?;
        // The ledger is saved first, so that a crash can waste a serial number but never reuse one.
        self.save(&mut ledger)?;
        let write = |index: usize| {
            let member = &issue.members[index];
            let made =
                (passphrase.is_none() && member.secret.is_some()).then(crate::generate_passphrase);
            let passphrase = passphrase.or(made.as_deref()).unwrap_or_default();
            let contents = contents(&issue, index, &parcels, &erasures, passphrase);
            files::replace_quickly(
                &out.join(format!("{}.bundle", member.name)),
                &bundle::sign(&contents, &issue.signer),
                PRIVATE,
            )?;
            progress();
            Ok((member.name.clone(), made))
        };
        let bundles = all().map(write).collect::<Result<Vec<_>, Error>>()?;
        let update =
            (issue.serial > 1 && parcels.len() > MOST_CARRIED + 1).then(|| out.join(UPDATE));
        if let Some(path) = &update {
            files::replace(path, &Update([parcels, erasures].concat()).to_bytes(), PRIVATE)?;
        }
        let revoked = ledger
            .handsets
            .iter()
            .filter(|(_, record)| record.identity.is_none())
            .map(|(name, _)| name.clone());
        Ok(Issued {
            serial: issue.serial,
            bundles,
            revoked: revoked.collect(),
            changed_groups: issue.changed_groups.clone(),
            moved,
            retuned,
            update,
        })
    }
}

fn contents(
    issue: &Issue<'_>,
    index: usize,
    parcels: &[Signed<ProfileUpdate>],
    erasures: &[Signed<ProfileUpdate>],
    passphrase: &str,
) -> Contents {
    let member = &issue.members[index];
    let colleagues = issue.colleagues(index);
    // Nobody is in the field before the first issue, so that one carries no update.
    let nobody = BTreeSet::new();
    let (introduced, updated) =
        if issue.serial == 1 { (&colleagues, &nobody) } else { (&nobody, &colleagues) };
    let groups = issue.assignment(member).groups.into_iter();
    Contents {
        issued_unix_s: issue.unix_s,
        groups: groups
            .map(|group| GroupSummary { group: group.name, alias: group.alias })
            .collect(),
        secret: member
            .secret
            .as_ref()
            .map(|secret| Vault::seal(secret, passphrase, Effort::BUNDLE, &mut system_rng())),
        own: parcels[index].clone(),
        peers: introduced.iter().map(|other| issue.credentials[*other].clone()).collect(),
        update: updated.iter().map(|other| &parcels[*other]).chain(erasures).cloned().collect(),
    }
}

impl Revocation {
    fn apply(self, ledger: &mut Ledger, user: &str) -> Result<Vec<String>, Error> {
        let wanted =
            |name: &String| self.handset.is_none_or(|number| *name == handset_name(user, number));
        let theirs =
            ledger.handsets.iter().filter(|(name, record)| record.user == user && wanted(name));
        let names: Vec<String> = theirs.map(|(name, _)| name.clone()).collect();
        if names.is_empty() {
            let known = ledger.handsets.values().map(|record| record.user.as_str());
            let name = handset_name(user, self.handset.unwrap_or(1));
            return Err(Error::refused(
                format!("no bundle was ever issued to {name:?}"),
                suggestion(user, known),
            ));
        }
        for name in &names {
            ledger.revoke(name);
            ledger.handsets.entry(name.clone()).or_default().barred = !self.replace;
        }
        ledger
            .revoked
            .iter_mut()
            .filter(|gone| names.contains(&gone.handset))
            .for_each(|gone| gone.erase |= self.erase);
        Ok(names)
    }
}

fn plan_rotation(ledger: &mut Ledger, group: Option<&str>) -> Result<(), Error> {
    if let Some(group) = group.filter(|group| !ledger.groups.contains_key(*group)) {
        let known = ledger.groups.keys().map(String::as_str);
        return Err(Error::refused(
            format!("no key was ever issued for a group {group:?}"),
            suggestion(group, known),
        ));
    }
    ledger.fleet_key.change_planned |= group.is_none();
    for (_, record) in
        ledger.groups.iter_mut().filter(|(name, _)| group.is_none_or(|group| group == *name))
    {
        record.change_planned = true;
    }
    Ok(())
}
