//! A handset's state folder: the pinned authority, its profiles, and the updates that it carries.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use talkaround_protocol::crypto::{Secret, Signed, VerifyingKey, to_postcard};
use talkaround_protocol::profile::{Addendum, Profile, ProfileUpdate, UpdateAction};
use zeroize::Zeroizing;

use crate::Error;
use crate::bundle::{Bundle, UpdateFile};
use crate::database::DAMAGED;
use crate::envelope::Enveloped;
use crate::files::{self, PRIVATE, shred};
use crate::keys::{AUTHORITY_PUB, encode_authority_key, encode_public_key, read_authority_key};
use crate::random::system_rng;

const UPDATES: &str = "parcels";
const OWN_KEY: &str = "own.key";
const PROFILE: &str = "profile";
const PREVIOUS: &str = "previous";

impl Enveloped for Profile {
    const KIND: &str = "profile";
    const VERSION: u32 = 1;
    const REMEDY: &str = "install the bundle again";

    fn to_body(&self) -> Zeroizing<Vec<u8>> {
        let fields = Zeroizing::new(to_postcard(self));
        let addendum = self.config.addendum.to_octets();
        Zeroizing::new([&fields[..], &addendum].concat())
    }

    fn from_body(body: &[u8]) -> postcard::Result<Profile> {
        let (mut profile, addendum): (Profile, _) = postcard::take_from_bytes(body)?;
        profile.config.addendum = Addendum::from_octets(addendum)?;
        Ok(profile)
    }
}

/// A secret that this handset made, while it waits for its first bundle.
#[derive(Serialize, Deserialize)]
struct OwnKey(Secret);

impl Enveloped for OwnKey {
    const KIND: &str = "handset-key";
    const VERSION: u32 = 1;
    const REMEDY: &str = "delete it, and make a new one with `talkaround keygen`";
}

/// A handset's state folder.
#[derive(Clone, Debug)]
pub struct Store {
    folder: PathBuf,
}

/// What is installed.
#[derive(Debug, Default)]
pub struct Installation {
    pub profiles: Vec<Profile>,
    pub updates: Vec<Signed<ProfileUpdate>>,
    /// Files that could not be used, but that the handset can start without.
    pub problems: Vec<Error>,
}

impl Store {
    /// Names the folder, without touching it.
    pub fn at(folder: &Path) -> Store {
        Store { folder: folder.to_owned() }
    }

    /// The folder's path.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    fn path_of(&self, user: &str, extension: &str) -> PathBuf {
        self.folder.join(format!("{user}.{extension}"))
    }

    fn with_extension(&self, wanted: &str) -> Vec<PathBuf> {
        let paths =
            fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut paths: Vec<_> = paths
            .filter(|path| path.extension().is_some_and(|extension| extension == wanted))
            .collect();
        paths.sort();
        paths
    }

    /// The authority of the first bundle that was installed.
    pub fn authority(&self) -> Option<VerifyingKey> {
        let of_a_profile = || {
            self.with_extension(PROFILE)
                .iter()
                .find_map(|path| Some(Profile::read(path).ok()?.authority))
        };
        read_authority_key(&self.folder.join(AUTHORITY_PUB)).ok().or_else(of_a_profile)
    }

    /// Makes a secret that never leaves this handset, and returns its public key. A second call
    /// returns the same key.
    pub fn make_own_key(&self) -> Result<String, Error> {
        let path = self.folder.join(OWN_KEY);
        if !path.exists() {
            files::make_private_folder(&self.folder)?;
            files::create(&path, &OwnKey(Secret::random(&mut system_rng())).to_bytes(), PRIVATE)?;
        }
        Ok(encode_public_key(&OwnKey::read(&path)?.0.public_keys()))
    }

    /// Installs a bundle. Nothing changes unless the whole bundle is good, and `passphrase` is
    /// called only if this handset does not hold the bundle's secret already.
    pub fn install(
        &self,
        bundle: &Bundle,
        passphrase: impl FnOnce() -> Result<String, Error>,
    ) -> Result<(), Error> {
        let name = bundle.path.display();
        let user = &bundle.credential.user;
        let serial = bundle.credential.serial;
        if self.authority().is_some_and(|pinned| pinned != bundle.authority) {
            let cause = format!(
                "{name} is from another authority than the one pinned in {}",
                self.folder.display()
            );
            return Err(Error::refused(
                cause,
                "use another --state-dir, or delete this one to leave its fleet",
            ));
        }
        let installed = Profile::read(&self.path_of(user, PROFILE)).ok();
        if let Some(newer) = installed
            .as_ref()
            .and_then(Profile::verified_credential)
            .filter(|old| old.serial > serial)
        {
            let cause = format!(
                "{name} is older than the installed profile: issue {serial}, against {}",
                newer.serial
            );
            return Err(Error::refused(
                cause,
                "keep the installed one, or ask for the newest bundle",
            ));
        }
        let is_its = |secret: &Secret| secret.public_keys() == bundle.credential.keys;
        let own_key = OwnKey::read(&self.folder.join(OWN_KEY)).ok().map(|key| key.0).filter(is_its);
        let previous = Profile::read(&self.path_of(user, PREVIOUS)).ok();
        let held = installed.iter().chain(&previous).map(|profile| profile.secret.clone());
        let secret = match (
            own_key.clone().into_iter().chain(held).find(is_its),
            &bundle.contents.secret,
        ) {
            (None, Some(vault)) => {
                let remedy = "give the one it was issued with, in TALKAROUND_BUNDLE_PASSPHRASE or \
                              at the prompt";
                Some(vault.open(&passphrase()?, &bundle.path, remedy)?)
            }
            (secret, _) => secret,
        };
        let foreign = || {
            Error::refused(
                format!("{name} is for a handset that made its own key, and that is not this one"),
                "install it where `talkaround keygen` was run",
            )
        };
        let mut profile = secret
            .and_then(|secret| Profile::from_action(&bundle.action, &secret, bundle.authority))
            .ok_or_else(foreign)?;
        if installed.is_some_and(|old| profile.forgets_revocations_of(&old)) {
            return Err(Error::refused(
                format!(
                    "{name} would let a revoked handset back in, because its authority was \
                     restored from an old backup"
                ),
                format!(
                    "have the administrator run `talkaround provision catch-up` with a copy of {}, \
                     and issue again",
                    self.folder.display()
                ),
            ));
        }
        let carried =
            bundle.contents.updates.iter().filter_map(|update| match update.unverified()?.action {
                UpdateAction::Adopt { credential, .. } => Some(credential),
                UpdateAction::Erase => None,
            });
        profile.peers = bundle.contents.peers.iter().cloned().chain(carried).collect();

        files::make_private_folder(&self.folder)?;
        files::replace(
            &self.folder.join(AUTHORITY_PUB),
            encode_authority_key(&bundle.authority).as_bytes(),
            PRIVATE,
        )?;
        if !bundle.contents.updates.is_empty() {
            self.add_updates(bundle.contents.updates.iter().chain([&bundle.contents.own]))?;
        }
        self.save_profile(&profile)?;
        if own_key.is_some() {
            shred(&self.folder.join(OWN_KEY))?;
        }
        Ok(())
    }

    /// Whether this file holds a fleet's updates, and not one handset's bundle.
    pub fn is_update(path: &Path) -> bool {
        files::read(path, 32).is_ok_and(|bytes| {
            bytes.starts_with(format!("talkaround {} ", UpdateFile::KIND).as_bytes())
        })
    }

    /// Installs a whole fleet's updates to pass on, and returns their number. `bytes` were read
    /// from `path`.
    pub fn install_update(&self, bytes: &[u8], path: &Path) -> Result<usize, Error> {
        let UpdateFile(updates) = UpdateFile::from_bytes(bytes, path)?;
        let authority = self.authority().ok_or_else(|| self.empty())?;
        if !updates.iter().all(|update| update.verify(&authority).is_some()) {
            let cause = format!("{} was not signed by this handset's authority", path.display());
            return Err(Error::refused(cause, "ask the administrator for this fleet's update"));
        }
        self.add_updates(&updates).map(|()| updates.len())
    }

    /// Stores a profile. The one before is kept, in case the memory card damages the new one.
    pub fn save_profile(&self, profile: &Profile) -> Result<(), Error> {
        let Some(credential) = profile.verified_credential() else { return Ok(()) };
        let path = self.path_of(&credential.user, PROFILE);
        let mut profile = profile.clone();
        if let Ok(old) = Profile::read(&path) {
            if old.verified_credential().is_some_and(|old| old.serial > credential.serial) {
                return Ok(());
            }
            files::replace(&self.path_of(&credential.user, PREVIOUS), &old.to_bytes(), PRIVATE)?;
            // The old profile's revocations are kept, because an authority that was restored from
            // an old backup has forgotten some.
            let revoked: BTreeSet<_> =
                profile.config.revoked.drain(..).chain(old.config.revoked).collect();
            profile.config.revoked.extend(revoked);
        }
        files::replace(&path, &profile.to_bytes(), PRIVATE)
    }

    /// Stores updates, and keeps the newest for each handset.
    pub fn add_updates<'a>(
        &self,
        updates: impl IntoIterator<Item = &'a Signed<ProfileUpdate>>,
    ) -> Result<(), Error> {
        let path = self.folder.join(UPDATES);
        let stored = UpdateFile::read(&path).map(|file| file.0).unwrap_or_default();
        let mut newest = BTreeMap::new();
        for signed in stored.into_iter().chain(updates.into_iter().cloned()) {
            if let Some(ProfileUpdate { to, serial, .. }) = signed.unverified()
                && newest.get(&to).is_none_or(|(known, _)| *known < serial)
            {
                newest.insert(to, (serial, signed));
            }
        }
        files::replace(
            &path,
            &UpdateFile(newest.into_values().map(|(_, signed)| signed).collect()).to_bytes(),
            PRIVATE,
        )
    }

    fn empty(&self) -> Error {
        let cause = format!("no profile is installed in {}", self.folder.display());
        Error::refused(
            cause,
            "run `talkaround install BUNDLE --authority authority.pub`, or give --state-dir",
        )
    }

    /// Reads the installed profiles and updates.
    pub fn load(&self) -> Result<Installation, Error> {
        if self.folder.exists() {
            fs::read_dir(&self.folder).map_err(Error::io("read", &self.folder))?;
        }
        let mut installation = Installation::default();
        for path in self.with_extension(PROFILE) {
            match Profile::read(&path) {
                Ok(profile) => installation.profiles.push(profile),
                Err(newer @ Error::Newer { .. }) => return Err(newer),
                Err(problem) => {
                    installation.problems.push(problem);
                    installation.profiles.extend(Profile::read(&path.with_extension(PREVIOUS)));
                }
            }
        }
        if installation.profiles.is_empty() {
            return Err(installation.problems.pop().unwrap_or_else(|| self.empty()));
        }
        let path = self.folder.join(UPDATES);
        match path.exists().then(|| UpdateFile::read(&path)) {
            Some(Ok(UpdateFile(updates))) => installation.updates = updates,
            Some(Err(problem)) => installation.problems.push(problem),
            None => {}
        }
        for profile in &mut installation.profiles {
            if profile.config.addendum.wifi.is_none() {
                profile.config.addendum =
                    addendum_from_updates(profile, &installation.updates).unwrap_or_default();
            }
        }
        Ok(installation)
    }

    /// Changes whenever something is installed or gets other permissions, whatever the clock reads.
    pub fn fingerprint(&self) -> u64 {
        let paths = self.with_extension(PROFILE).into_iter().chain([self.folder.join(UPDATES)]);
        let mut hasher = DefaultHasher::new();
        for file in paths.filter_map(|path| fs::metadata(path).ok()) {
            (file.ino(), file.modified().ok(), file.uid(), file.mode()).hash(&mut hasher);
        }
        hasher.finish()
    }

    /// Destroys every key. Audit logs stay: only the authority can read them.
    pub fn erase(&self) -> Result<(), Error> {
        let paths = fs::read_dir(&self.folder).map_err(Error::io("read", &self.folder))?.flatten();
        let unfinished = paths
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(files::UNFINISHED))
            .map(|entry| entry.path());
        let secret: Vec<_> = [PREVIOUS, PROFILE, "key", DAMAGED]
            .into_iter()
            .flat_map(|kind| self.with_extension(kind))
            .chain(unfinished)
            .collect();
        // Every file is tried, even if an earlier one fails.
        let results: Vec<_> = secret.iter().map(|path| shred(path)).collect();
        results.into_iter().collect()
    }
}

/// An old state folder has its profile without the addendum, which is then in the stored update.
fn addendum_from_updates(profile: &Profile, updates: &[Signed<ProfileUpdate>]) -> Option<Addendum> {
    let device = profile.verified_credential()?.keys.device();
    let is_own =
        |signed: &&Signed<ProfileUpdate>| signed.unverified().is_some_and(|it| it.to == device);
    let update = updates.iter().find(is_own)?.verify(&profile.authority)?;
    Some(Profile::from_action(&update.action, &profile.secret, profile.authority)?.config.addendum)
}
