//! The fleet-wide keys by which handsets know each other's frames from junk, however old their
//! profiles are.

use crate::base::crypto::Secret;
use crate::base::ids::ShortAddr;
use crate::profile::Profile;
use crate::wire::frame::{Datagram, Frame, HopKey, Unreadable};

#[derive(Clone)]
struct LinkKey {
    secret: Secret,
    hop_key: HopKey,
}

/// The link keys that a handset accepts, and the one that it sends under. A profile gives one key,
/// which is both.
#[derive(Clone)]
pub struct LinkKeys {
    sending: LinkKey,
}

impl LinkKeys {
    pub(crate) fn of(profile: &Profile) -> LinkKeys {
        let secret = profile.config.link_key.clone();
        LinkKeys { sending: LinkKey { hop_key: HopKey::new(&secret), secret } }
    }

    fn accepted(&self) -> impl Iterator<Item = &LinkKey> {
        std::iter::once(&self.sending)
    }

    /// Whether a handset of the fleet sent this, unaltered.
    pub fn admits(&self, bytes: &[u8]) -> bool {
        self.accepted().any(|key| key.hop_key.admits(bytes))
    }

    /// Shows that we hold a link key. `subject` binds the proof to one use, such as one peer's ID.
    pub fn proof(&self, subject: &str) -> String {
        self.sending.proof(subject)
    }

    /// Whether another handset's proof is of a key that we accept.
    pub fn accepts_proof(&self, subject: &str, proof: &str) -> bool {
        // The two are compared through a keyed hash, so that the time taken tells nothing of the proof.
        self.accepted()
            .any(|key| key.secret.derive(proof) == key.secret.derive(&key.proof(subject)))
    }

    pub(crate) fn parse<'a>(&self, datagram: &'a Datagram) -> Result<Frame<'a>, Unreadable> {
        let mut results = self.accepted().map(|key| Frame::parse(datagram, &key.hop_key));
        let is_known = |result: &Result<_, _>| !matches!(result, Err(Unreadable::Foreign));
        results.find(is_known).unwrap_or(Err(Unreadable::Foreign))
    }

    /// Makes a datagram of a signed frame, which may be our own or one that we relay.
    pub(crate) fn wrap(&self, hops: u8, via: ShortAddr, signed: &[u8]) -> Vec<u8> {
        self.sending.hop_key.wrap(hops, via, signed)
    }

    /// The key that seals credentials and updates.
    pub(super) fn bootstrap_key(&self) -> Secret {
        self.sending.secret.derive("link scope")
    }
}

impl LinkKey {
    fn proof(&self, subject: &str) -> String {
        data_encoding::HEXLOWER.encode(self.secret.derive(subject).expose())
    }
}
