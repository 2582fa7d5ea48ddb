//! Holds the keys, and chooses the one that seals or opens each frame.

use std::collections::BTreeMap;
use std::sync::Arc;

use sframe::CipherSuite;
use sframe::key::{DecryptionKey, EncryptionKey};

use super::directory::Directory;
use super::link_keys::LinkKeys;
use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::Secret;
use crate::base::ids::{DeviceId, KeyTag};
use crate::env::local::Local;
use crate::profile::Keys;
use crate::wire::frame::{Address, Frame, Scope};

const SUITE: CipherSuite = CipherSuite::AesGcm128Sha256;

#[derive(Clone)]
struct Sending {
    current: KeyTag,
    /// The previous key, and the issue below which a handset lacks the current one.
    overlap: Option<(KeyTag, u32)>,
}

#[derive(Clone)]
pub(crate) struct Keyring {
    own: Secret,
    device: DeviceId,
    keys: BTreeMap<KeyTag, (Scope, Secret)>,
    sending: BTreeMap<Scope, Sending>,
    pairs: BoundedMap<DeviceId, Secret, 64>,
    /// The keys derived for sealing. They are indexed by address and not by tag, because a member
    /// could search for a unicast key that has a group's tag.
    sealers: BoundedMap<(Address, u64), Arc<EncryptionKey>, 256>,
    openers: BoundedMap<(Address, u64), Arc<DecryptionKey>, 1024>,
}

/// The keys of a scope whose key never changes.
pub(super) fn only(current: Secret) -> Keys {
    Keys { current, previous: None, overlap_below_serial: 0 }
}

impl Keyring {
    pub(crate) fn new(local: &Local, link_keys: &LinkKeys) -> Keyring {
        let profile = &local.profile;
        let mut keyring = Keyring {
            own: profile.secret.clone(),
            device: local.member.device,
            keys: BTreeMap::new(),
            sending: BTreeMap::new(),
            pairs: BoundedMap::default(),
            sealers: BoundedMap::default(),
            openers: BoundedMap::default(),
        };
        let config = &profile.config;
        keyring.set(Scope::Bootstrap, Some(only(link_keys.bootstrap_key())));
        keyring.add(Scope::Fleet, &config.fleet_keys);
        for group in &config.groups {
            keyring.add(Scope::Group(local.group_named(&group.name)), &group.keys);
        }
        keyring
    }

    /// Gives a scope its keys, or takes them away.
    pub(crate) fn set(&mut self, scope: Scope, keys: Option<Keys>) {
        if let Some(Sending { current, overlap }) = self.sending.remove(&scope) {
            for tag in overlap.map(|(previous, _)| previous).into_iter().chain([current]) {
                self.keys.remove(&tag);
                self.sealers.retain(|(address, _), _| *address != Address::Key(tag));
                self.openers.retain(|(address, _), _| *address != Address::Key(tag));
            }
        }
        // Another user chooses a call's key, and must not be able to displace a group's with it.
        let is_new = |keys: &Keys| {
            keys.previous
                .iter()
                .chain([&keys.current])
                .all(|key| !self.keys.contains_key(&key.tag()))
        };
        if let Some(keys) = keys.filter(is_new) {
            self.add(scope, &keys);
        }
    }

    fn add(&mut self, scope: Scope, keys: &Keys) {
        for key in keys.previous.iter().chain([&keys.current]) {
            self.keys.insert(key.tag(), (scope, key.clone()));
        }
        let overlap = keys.previous.as_ref().map(|key| (key.tag(), keys.overlap_below_serial));
        self.sending.insert(scope, Sending { current: keys.current.tag(), overlap });
    }

    /// The key that a scope's frames are sealed under now.
    pub(crate) fn sending_tag(&self, scope: Scope, oldest_serial_in_reach: u32) -> Option<KeyTag> {
        let sending = self.sending.get(&scope)?;
        let overlap = sending.overlap.filter(|(_, below)| oldest_serial_in_reach < *below);
        Some(overlap.map_or(sending.current, |(previous, _)| previous))
    }

    /// Whether this is a scope's previous key, and one under which nobody of this issue seals.
    pub(crate) fn is_withdrawn(&self, scope: Scope, key: KeyTag) -> bool {
        self.sending.get(&scope).is_some_and(|sending| sending.overlap == Some((key, 0)))
    }

    /// The tags of a scope's current key, and of its previous one if it has that.
    pub(crate) fn tags(&self, scope: Scope) -> Option<(KeyTag, Option<KeyTag>)> {
        let Sending { current, overlap } = self.sending.get(&scope)?;
        Some((*current, overlap.map(|(previous, _)| previous)))
    }

    pub(crate) fn scope_of_key(&self, key: KeyTag) -> Option<Scope> {
        self.keys.get(&key).map(|(scope, _)| *scope)
    }

    pub(crate) fn opens(&self, scope: Scope, key: KeyTag) -> bool {
        self.keys.get(&key).is_some_and(|(known, _)| *known == scope)
    }

    /// The address and key with which to seal for a scope. Returns `None` without the scope's key,
    /// because a wider key must never be used in its place.
    pub(crate) fn sealer(
        &mut self,
        scope: Scope,
        session: u64,
        oldest_serial_in_reach: u32,
        directory: &Directory,
    ) -> Option<(Address, Arc<EncryptionKey>)> {
        let address = if let Scope::Unicast(peer) = scope {
            Address::Handset(peer)
        } else {
            Address::Key(self.sending_tag(scope, oldest_serial_in_reach)?)
        };
        let key = self.key(address, directory)?;
        if self.sealers.get(&(address, session)).is_none() {
            let sealer = EncryptionKey::derive_from(SUITE, session, key.expose()).ok()?;
            self.sealers.insert((address, session), Arc::new(sealer));
        }
        Some((address, self.sealers.get(&(address, session))?.clone()))
    }

    /// The scope of a frame that this handset has the key to.
    pub(crate) fn scope_of(&self, frame: &Frame<'_>) -> Option<Scope> {
        match frame.header.address {
            Address::Key(tag) => self.scope_of_key(tag),
            Address::Handset(to) => {
                (to == self.device).then_some(Scope::Unicast(frame.header.sender))
            }
        }
    }

    pub(crate) fn open(&mut self, frame: &Frame<'_>, directory: &Directory) -> Option<Vec<u8>> {
        let address = match frame.header.address {
            Address::Handset(_) => Address::Handset(frame.header.sender),
            tagged => tagged,
        };
        let slot = (address, frame.session());
        if let Some(opener) = self.openers.get(&slot) {
            return frame.open(opener);
        }
        let key = self.key(address, directory)?;
        let opener = DecryptionKey::derive_from(SUITE, frame.session(), key.expose()).ok()?;
        let payload = frame.open(&opener)?;
        self.openers.insert(slot, Arc::new(opener));
        Some(payload)
    }

    fn key(&mut self, address: Address, directory: &Directory) -> Option<Secret> {
        let peer = match address {
            Address::Key(tag) => return Some(self.keys.get(&tag)?.1.clone()),
            Address::Handset(peer) => peer,
        };
        if self.pairs.get(&peer).is_none() {
            let key = self.own.shared_with(directory.get(peer)?.keys())?;
            self.pairs.insert(peer, key);
        }
        self.pairs.get(&peer).cloned()
    }
}
