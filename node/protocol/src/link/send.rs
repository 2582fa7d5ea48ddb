//! Seals and signs the frames of one start of a handset.

use super::directory::Directory;
use super::keyring::Keyring;
use super::keyring::only;
use super::link_keys::LinkKeys;
use crate::base::crypto::{Secret, SigningKey};
use crate::base::ids::DeviceId;
use crate::base::time::Time;
use crate::env::local::Local;
use crate::profile::Keys;
use crate::wire::frame;
use crate::wire::frame::{Header, MAX_PAYLOAD_OCTETS, Scope, TrafficClass};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SealError {
    #[error("this handset has no key for that scope")]
    NoKey,
    #[error("a message of {0} octets does not fit a frame")]
    TooLong(usize),
}

/// What is to be sealed, and for whom.
pub(crate) struct Plain<'a> {
    pub scope: Scope,
    pub class: TrafficClass,
    pub payload: &'a [u8],
    /// The oldest issue in reach, which decides whether the previous key is still used.
    pub oldest_serial: u32,
}

#[derive(Clone)]
pub(crate) struct Sender {
    /// SFrame's key ID. It is random, so no nonce repeats, even from a cloned or restored disk.
    pub session: u64,
    /// The counter runs over all keys, so that relays can tell frames apart without opening them.
    counter: u64,
    signer: SigningKey,
    pub link_keys: LinkKeys,
    pub keyring: Keyring,
    call_key: Option<Secret>,
    alert_keys: Vec<(DeviceId, Secret)>,
}

impl Sender {
    pub(crate) fn new(local: &Local, session: u64) -> Sender {
        let link_keys = LinkKeys::of(&local.profile);
        Sender {
            session,
            counter: 0,
            signer: local.profile.secret.signing_key(),
            keyring: Keyring::new(local, &link_keys),
            link_keys,
            call_key: None,
            alert_keys: Vec::new(),
        }
    }

    /// Takes the keys of a new profile. The session and its counter go on.
    pub(crate) fn rekey(&mut self, local: &Local) {
        *self = Sender { counter: self.counter, ..Sender::new(local, self.session) };
    }

    /// Sets the key of the private call. Returns whether it has changed.
    pub(crate) fn set_call_key(&mut self, key: Option<&Secret>) -> bool {
        if key == self.call_key.as_ref() {
            return false;
        }
        self.keyring.set(Scope::Call, key.cloned().map(only));
        self.call_key = key.cloned();
        true
    }

    /// Sets the keys of the alerts' calls, given each emergency's key. They depend on the fleet's key
    /// too, so that a handset which is revoked during an emergency drops out of its call.
    pub(crate) fn set_alert_keys<'a>(
        &mut self,
        local: &Local,
        keys: impl Iterator<Item = (DeviceId, &'a Secret)>,
    ) {
        let keys: Vec<_> = keys.map(|(casualty, key)| (casualty, key.clone())).collect();
        if keys == self.alert_keys {
            return;
        }
        for (casualty, _) in self.alert_keys.drain(..) {
            self.keyring.set(Scope::Alert(casualty), None);
        }
        let fleet = &local.profile.config.fleet_keys;
        for (casualty, key) in keys {
            let derive = |fleet_key: &Secret| key.derive_with(fleet_key, "alert call 1");
            let (current, previous) = (derive(&fleet.current), fleet.previous.as_ref().map(derive));
            self.keyring.set(Scope::Alert(casualty), Some(Keys { current, previous, ..*fleet }));
            self.alert_keys.push((casualty, key));
        }
    }

    /// Returns the octets of the whole frame.
    pub(crate) fn seal(
        &mut self,
        now: Time,
        local: &Local,
        directory: &Directory,
        plain: Plain<'_>,
    ) -> Result<Vec<u8>, SealError> {
        let sealer = self.keyring.sealer(plain.scope, self.session, plain.oldest_serial, directory);
        let (address, key) = sealer.ok_or(SealError::NoKey)?;
        if plain.payload.len() > MAX_PAYLOAD_OCTETS {
            return Err(SealError::TooLong(plain.payload.len()));
        }
        let header = Header {
            class: plain.class,
            sender: local.node.device,
            serial: local.member.serial(),
            clock_ms: local.clock_ms(now),
            address,
        };
        self.counter += 1;
        let signed = frame::seal(&header, plain.payload, &key, self.counter, &self.signer);
        Ok(self.link_keys.wrap(0, local.node.short(), &signed.ok_or(SealError::NoKey)?))
    }
}
