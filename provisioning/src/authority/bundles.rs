//! Writes an issue's bundles.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use talkaround_protocol::crypto::Signed;
use talkaround_protocol::profile::{ProfileUpdate, Wifi};
use talkaround_store::bundle::{self, Contents, GroupSummary, UpdateFile};
use talkaround_store::files::{self, PRIVATE};
use talkaround_store::passphrase::passphrase_of;
use talkaround_store::{Bundle, Effort, Enveloped, Error, Vault, system_rng};

use super::issue::{Issue, MOST_CARRIED};
use super::ledger::{Ledger, channel_of};
use super::{Authority, ISSUED, LEDGER, Unlocked};
use crate::Fleet;

const UPDATE_FILE: &str = "fleet.update";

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
    pub update_file: Option<PathBuf>,
}

impl Authority {
    /// Refuses to issue from a ledger that is older than the bundles. One from an old backup would
    /// give revoked handsets their keys again.
    fn refuse_if_behind(&self, ledger: &Ledger, key: &Unlocked, out: &Path) -> Result<(), Error> {
        let catch_up = format!("talkaround provision catch-up {}", self.folder.display());
        if ledger.may_be_behind {
            return Err(Error::refused(
                "this authority was restored from a backup, and may not know of later revocations",
                format!(
                    "run `{catch_up} BUNDLE` with the newest bundle or a handset's state folder, \
                     or `{catch_up} --nothing-newer` if nothing was issued after the backup"
                ),
            ));
        }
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
                    format!(
                        "run `{catch_up} {}` first: an old ledger undoes revocations",
                        out.display()
                    ),
                ))
            }
            _ => Ok(()),
        }
    }

    /// Writes a bundle for each handset. Without a `passphrase`, each gets one of its own,
    /// which is the same in every issue.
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
        let updates: Vec<_> =
            all().map(|index| issue.update(index, &mut system_rng())).collect::<Result<_, _>>()?;
        let erasures = issue.erasures(&ledger);
        let channel = channel_of(&fleet.network.under(&key.public_key()));
        let moved = ledger.channel.replace(channel.clone()).is_some_and(|old| old != channel);
        let frequency_mhz = fleet.wifi.frequency_mhz;
        let earlier_mhz = ledger.frequency_mhz.replace(frequency_mhz);
        let retuned = issue.serial > 1
            && earlier_mhz.unwrap_or(Wifi::default().frequency_mhz) != frequency_mhz;
        ledger.issued_unix_s = Some(unix_s);
        ledger.revocations_issued = Some(ledger.revoked.len());
        ledger.lost_pins.clear();
        files::make_private_folder(out)?;
        // The ledger is saved first, so that a crash can waste a serial number but never reuse one.
        self.save(&mut ledger)?;
        files::replace(&self.folder.join(ISSUED), fleet.text.as_bytes(), PRIVATE)?;
        let write = |index: usize| {
            let member = &issue.members[index];
            let made = member.secret.as_ref().filter(|_| passphrase.is_none()).map(passphrase_of);
            let passphrase = passphrase.or(made.as_deref()).unwrap_or_default();
            let contents = contents(&issue, index, &updates, &erasures, passphrase);
            files::replace_quickly(
                &out.join(format!("{}.bundle", member.name)),
                &bundle::sign(&contents, &issue.signer),
                PRIVATE,
            )?;
            progress();
            Ok((member.name.clone(), made))
        };
        let bundles = all().map(write).collect::<Result<Vec<_>, Error>>()?;
        let update_file =
            (issue.serial > 1 && updates.len() > MOST_CARRIED + 1).then(|| out.join(UPDATE_FILE));
        if let Some(path) = &update_file {
            files::replace(path, &UpdateFile([updates, erasures].concat()).to_bytes(), PRIVATE)?;
        }
        let revoked = ledger
            .handsets
            .iter()
            .filter(|(_, record)| record.device.is_none())
            .map(|(name, _)| name.clone());
        Ok(Issued {
            serial: issue.serial,
            bundles,
            revoked: revoked.collect(),
            changed_groups: issue.changed_groups.clone(),
            moved,
            retuned,
            update_file,
        })
    }
}

fn contents(
    issue: &Issue<'_>,
    index: usize,
    updates: &[Signed<ProfileUpdate>],
    erasures: &[Signed<ProfileUpdate>],
    passphrase: &str,
) -> Contents {
    let member = &issue.members[index];
    let colleagues = issue.colleagues(index);
    // Nobody is in the field before the first issue, so that one carries no update.
    let nobody = BTreeSet::new();
    let (introduced, updated) =
        if issue.serial == 1 { (&colleagues, &nobody) } else { (&nobody, &colleagues) };
    let groups = issue.config(member).groups.into_iter();
    Contents {
        issued_unix_s: issue.unix_s,
        groups: groups
            .map(|group| GroupSummary { group: group.name, alias: group.alias })
            .collect(),
        secret: member
            .secret
            .as_ref()
            .map(|secret| Vault::seal(secret, passphrase, Effort::BUNDLE, &mut system_rng())),
        own: updates[index].clone(),
        peers: introduced.iter().map(|other| issue.credentials[*other].clone()).collect(),
        updates: updated.iter().map(|other| &updates[*other]).chain(erasures).cloned().collect(),
    }
}
