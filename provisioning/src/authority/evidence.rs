//! What bundles and handsets' folders show of the issues that the fleet has had.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use rayon::prelude::*;
use talkaround_protocol::DeviceId;
use talkaround_protocol::crypto::{Secret, Signed};
use talkaround_protocol::profile::{
    Credential, Profile, ProfileConfig, ProfileUpdate, UpdateAction,
};
use talkaround_store::bundle::UpdateFile;
use talkaround_store::{Bundle, Enveloped, Error, Store};

use super::Unlocked;
use super::issue::{handset_name, handset_secret};
use super::ledger::Ledger;
use crate::fleet::MAX_HANDSETS_OF_A_USER;

/// A handset is looked for up to this many replacements beyond the last that the ledger knows.
const MOST_REPLACEMENTS: u32 = 32;

/// One handset, as the newest issue that was found for it has it.
pub(super) struct Sighting {
    pub credential: Credential,
    /// The handset's number among its user's, and its generation. It is `None` for a handset that
    /// made its own key.
    pub derived: Option<(u8, u32)>,
    /// Its keys and settings, if they could be opened.
    pub config: Option<ProfileConfig>,
}

#[derive(Default)]
pub(super) struct Evidence {
    /// The number of the newest issue that was found.
    pub serial: u32,
    /// The handsets that no issue has revoked, with those of the newest issue last.
    pub handsets: Vec<Sighting>,
    pub revoked: BTreeSet<DeviceId>,
    pub erased: BTreeSet<DeviceId>,
}

/// What the files hold, before any of it is checked.
#[derive(Default)]
struct Papers {
    profiles: Vec<Profile>,
    updates: Vec<Signed<ProfileUpdate>>,
    credentials: Vec<Signed<Credential>>,
}

impl Papers {
    fn read(&mut self, path: &Path, key: &Unlocked) -> Result<(), Error> {
        let store = Store::at(path);
        if !path.is_dir() {
            return self.read_file(path, key);
        }
        let entries = std::fs::read_dir(path).map_err(Error::io("read", path))?.flatten();
        let files: Vec<_> = entries.map(|entry| entry.path()).collect();
        let with =
            |wanted| files.iter().filter(move |it| it.extension().is_some_and(|it| it == wanted));
        if with("profile").next().is_none() {
            let neither = Error::refused(
                format!("{} holds neither a handset's profile nor a bundle", path.display()),
                "give a bundle, a folder of bundles, or the state folder of a handset",
            );
            with("bundle").next().ok_or(neither)?;
            return with("bundle").try_for_each(|bundle| self.read_file(bundle, key));
        } else if store.authority() != Some(key.public_key()) {
            let cause = format!("{} belongs to a handset of another authority", path.display());
            return Err(Error::refused(
                cause,
                "give the state folder of one of this fleet's handsets",
            ));
        }
        let installation = store.load()?;
        self.updates.extend(installation.updates);
        for profile in installation.profiles {
            self.credentials.extend(profile.peers.iter().cloned());
            self.profiles.push(profile);
        }
        Ok(())
    }

    fn read_file(&mut self, path: &Path, key: &Unlocked) -> Result<(), Error> {
        if Store::is_update(path) {
            self.updates.extend(UpdateFile::read(path)?.0);
        } else {
            let contents = Bundle::read(path, &key.public_key())?.contents;
            self.updates.extend(contents.updates.into_iter().chain([contents.own]));
            self.credentials.extend(contents.peers);
        }
        // The bundles of one issue carry the same updates, which need to be checked only once.
        let mut seen = BTreeSet::new();
        self.updates.retain(|it| seen.insert(talkaround_protocol::crypto::to_postcard(it)));
        self.credentials.retain(|it| seen.insert(talkaround_protocol::crypto::to_postcard(it)));
        Ok(())
    }
}

/// Finds which of its user's handsets a credential is for, with its generation and its secret.
fn find_secret(
    credential: &Credential,
    key: &Unlocked,
    ledger: &Ledger,
) -> Option<(u8, u32, Secret)> {
    let names =
        (1..=MAX_HANDSETS_OF_A_USER).map(|number| (number, handset_name(&credential.user, number)));
    let known = names.clone().filter_map(|(_, name)| Some(ledger.handsets.get(&name)?.generation));
    (0..=known.max().unwrap_or(0).saturating_add(MOST_REPLACEMENTS)).find_map(|generation| {
        names.clone().find_map(|(number, name)| {
            let secret = handset_secret(&key.0, &name, generation);
            (secret.public_keys() == credential.keys).then_some((number, generation, secret))
        })
    })
}

impl Evidence {
    /// Reads bundles, folders of bundles, files of updates, and handsets' state folders.
    pub(super) fn gather(
        sources: &[impl AsRef<Path>],
        key: &Unlocked,
        ledger: &Ledger,
    ) -> Result<Evidence, Error> {
        let mut papers = Papers::default();
        sources.iter().try_for_each(|path| papers.read(path.as_ref(), key))?;
        let authority = key.public_key();
        let mut evidence = Evidence::default();
        let mut found: Vec<(Signed<Credential>, Option<UpdateAction>)> =
            papers.credentials.into_iter().map(|credential| (credential, None)).collect();
        for update in papers.updates.iter().filter_map(|update| update.verify(&authority)) {
            evidence.serial = evidence.serial.max(update.serial);
            match &update.action {
                UpdateAction::Erase => _ = evidence.erased.insert(update.to),
                UpdateAction::Adopt { credential, .. } => {
                    found.push((credential.clone(), Some(update.action)));
                }
            }
        }
        let sight = |(signed, action): &(Signed<Credential>, Option<UpdateAction>)| {
            let credential = signed.verify(&authority)?;
            let secret = find_secret(&credential, key, ledger);
            let opened = action.as_ref().zip(secret.as_ref());
            let opened = opened
                .and_then(|(action, (.., secret))| Profile::from_action(action, secret, authority));
            Some(Sighting {
                credential,
                derived: secret.map(|(number, generation, _)| (number, generation)),
                config: opened.map(|profile| profile.config),
            })
        };
        let mut sightings: Vec<_> = found.par_iter().filter_map(sight).collect();
        for profile in papers.profiles {
            let config = Some(profile.config);
            sightings
                .extend(sight(&(profile.credential, None)).map(|it| Sighting { config, ..it }));
        }
        evidence.keep_newest(sightings);
        Ok(evidence)
    }

    fn keep_newest(&mut self, mut sightings: Vec<Sighting>) {
        let rank = |sighting: &Sighting| (sighting.credential.serial, sighting.config.is_some());
        sightings.sort_by_key(rank);
        self.revoked.extend(&self.erased);
        let mut newest = BTreeMap::new();
        for sighting in sightings {
            self.serial = self.serial.max(sighting.credential.serial);
            self.revoked.extend(sighting.config.iter().flat_map(|config| &config.revoked));
            newest.insert(sighting.credential.keys.device(), sighting);
        }
        newest.retain(|device, _| !self.revoked.contains(device));
        self.handsets = newest.into_values().collect();
        self.handsets.sort_by_key(rank);
    }

    /// The keys and settings of the newest issue, as each handset got them.
    pub(super) fn configs(&self) -> impl Iterator<Item = &ProfileConfig> {
        let newest = self.handsets.iter().filter(|it| it.credential.serial == self.serial);
        newest.filter_map(|sighting| sighting.config.as_ref())
    }
}
