//! Keys, signatures and public-key sealing. These thin wrappers fix the algorithms, and bind each
//! operation to a purpose so that it cannot serve for another.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

// Every frame is signed, and AWS-LC checks an Ed25519 signature much faster than ring does.
use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use hpke::{Deserializable, Kem as _, OpModeR, OpModeS, Serializable};
use rand::CryptoRng;
use ring::hkdf;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use crate::base::ids::{DeviceId, KeyTag, short_hash};

type Kem = hpke::kem::X25519HkdfSha256;
type Kdf = hpke::kdf::HkdfSha256;
type Aead = hpke::aead::ChaCha20Poly1305;

/// The length of an Ed25519 signature.
pub const SIGNATURE_OCTETS: usize = 64;
const ENCAPSULATION_OCTETS: usize = 32;

/// A secret of 256 bits. It is wiped when it is dropped, and is never printed.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
pub struct Secret([u8; 32]);

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}

impl Secret {
    /// Draws a new secret.
    pub fn random(rng: &mut impl CryptoRng) -> Secret {
        let mut secret = Secret([0; 32]);
        rng.fill_bytes(&mut secret.0);
        secret
    }

    /// Returns `None` unless there are exactly 32 octets.
    pub fn from_slice(bytes: &[u8]) -> Option<Secret> {
        bytes.try_into().ok().map(Secret)
    }

    /// The secret's octets. They must never reach a log.
    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }

    /// Derives an independent secret for one purpose, by HKDF-SHA-256.
    pub fn derive(&self, purpose: &str) -> Secret {
        self.expand(b"talkaround", purpose)
    }

    /// Derives a secret that only a holder of both this and `other` can compute.
    pub(crate) fn derive_with(&self, other: &Secret, purpose: &str) -> Secret {
        self.expand(&other.0, purpose)
    }

    fn expand(&self, salt: &[u8], purpose: &str) -> Secret {
        let mut derived = Secret([0; 32]);
        hkdf::Salt::new(hkdf::HKDF_SHA256, salt)
            .extract(&self.0)
            .expand(&[purpose.as_bytes()], hkdf::HKDF_SHA256)
            .and_then(|output| output.fill(&mut derived.0))
            .expect("HKDF-SHA-256 gives 32 octets");
        derived
    }

    pub(crate) fn tag(&self) -> KeyTag {
        KeyTag(short_hash(&self.derive("key tag").0))
    }

    /// Derives the key with which this secret's holder signs.
    pub fn signing_key(&self) -> SigningKey {
        let pair = Ed25519KeyPair::from_seed_unchecked(&self.derive("signing").0);
        SigningKey(Arc::new(pair.expect("any 32 octets are an Ed25519 seed")))
    }

    /// The public key that others seal to, for this secret to open.
    pub fn sealing_key(&self) -> SealingKey {
        SealingKey(self.hpke_pair().1.to_bytes().into())
    }

    /// Opens what was sealed to [`Secret::sealing_key`] for the same purpose.
    pub fn unseal(&self, purpose: &str, sealed: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (encapsulation, ciphertext) = sealed.split_at_checked(ENCAPSULATION_OCTETS)?;
        let encapsulation = Deserializable::from_bytes(encapsulation).ok()?;
        hpke::single_shot_open::<Aead, Kdf, Kem>(
            &OpModeR::Base,
            &self.hpke_pair().0,
            &encapsulation,
            purpose.as_bytes(),
            ciphertext,
            &[],
        )
        .ok()
        .map(Zeroizing::new)
    }

    /// Derives the keys that a credential publishes for this secret.
    pub fn public_keys(&self) -> PublicKeys {
        let base = x25519_dalek::X25519_BASEPOINT_BYTES;
        PublicKeys {
            verifying: self.signing_key().verifying_key(),
            sealing: self.sealing_key(),
            agreement: x25519_dalek::x25519(self.derive("agreement").0, base),
        }
    }

    /// Derives a key that only this handset and `peer` can compute. Returns `None` for a public key
    /// of low order.
    pub(crate) fn shared_with(&self, peer: &PublicKeys) -> Option<Secret> {
        let shared = Secret(x25519_dalek::x25519(self.derive("agreement").0, peer.agreement));
        (shared.0 != [0; 32]).then(|| shared.derive("pairwise"))
    }

    fn hpke_pair(&self) -> (<Kem as hpke::Kem>::PrivateKey, <Kem as hpke::Kem>::PublicKey) {
        Kem::derive_keypair(&self.derive("sealing").0)
    }
}

/// The public half of a handset's secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PublicKeys {
    pub verifying: VerifyingKey,
    pub sealing: SealingKey,
    agreement: [u8; 32],
}

impl PublicKeys {
    /// The device ID that these keys stand for.
    pub fn device(&self) -> DeviceId {
        DeviceId(short_hash(&self.verifying.0))
    }
}

/// An X25519 public key for HPKE (RFC 9180, base mode).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SealingKey([u8; 32]);

impl SealingKey {
    /// Encrypts `plain` so that only this key's holder can read it. Returns `None` if the key is of
    /// low order.
    pub fn seal(&self, purpose: &str, plain: &[u8], rng: &mut impl CryptoRng) -> Option<Vec<u8>> {
        let recipient = Deserializable::from_bytes(&self.0).ok()?;
        let (encapsulation, ciphertext) = hpke::single_shot_seal_with_rng::<Aead, Kdf, Kem>(
            &OpModeS::Base,
            &recipient,
            purpose.as_bytes(),
            plain,
            &[],
            rng,
        )
        .ok()?;
        Some([encapsulation.to_bytes().as_slice(), &ciphertext].concat())
    }
}

/// An Ed25519 private key.
#[derive(Clone)]
pub struct SigningKey(Arc<Ed25519KeyPair>);

impl SigningKey {
    /// The public key that checks this key's signatures.
    pub fn verifying_key(&self) -> VerifyingKey {
        let key = self.0.public_key().as_ref().try_into();
        VerifyingKey(key.expect("an Ed25519 public key has 32 octets"))
    }

    /// Signs a message. `purpose` keeps a signature on one kind of thing from passing for another.
    pub fn sign(&self, purpose: &str, message: &[u8]) -> [u8; SIGNATURE_OCTETS] {
        let signature = self.0.sign(&with_purpose(purpose, message));
        signature.as_ref().try_into().expect("an Ed25519 signature has 64 octets")
    }
}

/// An Ed25519 public key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VerifyingKey(pub [u8; 32]);

impl VerifyingKey {
    /// Whether this key's holder signed `message` for this purpose.
    pub fn verifies(&self, purpose: &str, message: &[u8], signature: &[u8]) -> bool {
        let key = UnparsedPublicKey::new(&ED25519, &self.0);
        key.verify(&with_purpose(purpose, message), signature).is_ok()
    }
}

fn with_purpose(purpose: &str, message: &[u8]) -> Vec<u8> {
    [b"talkaround ", purpose.as_bytes(), b"\0", message].concat()
}

/// A type whose values can be put in a [`Signed`].
pub trait Signable: Serialize + DeserializeOwned {
    /// Names the type inside each signature. It is part of the format, and never changes.
    const PURPOSE: &'static str;
}

/// A value in postcard followed by a signature, so that anyone can pass it on.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Signed<T> {
    #[serde(with = "octets")]
    bytes: Vec<u8>,
    #[serde(skip)]
    kind: PhantomData<T>,
}

impl<T> fmt::Debug for Signed<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Signed").field(&self.bytes).finish()
    }
}

impl<T: Signable> Signed<T> {
    /// Signs a value.
    pub fn new(value: &T, key: &SigningKey) -> Signed<T> {
        let mut bytes = to_postcard(value);
        bytes.extend(key.sign(T::PURPOSE, &bytes));
        Signed { bytes, kind: PhantomData }
    }

    /// Returns the value if `key` signed it.
    pub fn verify(&self, key: &VerifyingKey) -> Option<T> {
        let (body, signature) = self.bytes.split_last_chunk::<SIGNATURE_OCTETS>()?;
        key.verifies(T::PURPOSE, body, signature).then(|| self.unverified()).flatten()
    }

    /// Reads the value without checking the signature. Use it only to learn whose key to check
    /// with, or after an earlier check.
    pub fn unverified(&self) -> Option<T> {
        postcard::from_bytes(self.bytes.split_last_chunk::<SIGNATURE_OCTETS>()?.0).ok()
    }

    /// The length of the value and its signature.
    pub fn octets(&self) -> usize {
        self.bytes.len()
    }
}

/// Encodes a value in postcard.
pub fn to_postcard(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("our types all serialise")
}

/// Serialises octets as they are in postcard, and as Base64 in JSON.
pub mod octets {
    use data_encoding::BASE64;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    /// Writes octets, for serde's `with` attribute.
    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&BASE64.encode(bytes))
        } else {
            serializer.serialize_bytes(bytes)
        }
    }

    /// Reads octets, for serde's `with` attribute.
    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        if deserializer.is_human_readable() {
            BASE64.decode(String::deserialize(deserializer)?.as_bytes()).map_err(D::Error::custom)
        } else {
            <&[u8]>::deserialize(deserializer).map(Vec::from)
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha20Rng;

    use super::*;

    #[test]
    fn a_signature_holds_for_its_purpose_alone() {
        let key = Secret([1; 32]).signing_key();
        let signature = key.sign("frame", b"hello");
        assert!(key.verifying_key().verifies("frame", b"hello", &signature));
        assert!(!key.verifying_key().verifies("notice", b"hello", &signature));
    }

    #[test]
    fn only_the_recipient_unseals() {
        let recipient = Secret([1; 32]);
        let other = Secret([2; 32]);
        let mut rng = ChaCha20Rng::seed_from_u64(0);
        let sealed = recipient.sealing_key().seal("test", b"key", &mut rng).unwrap();
        assert_eq!(recipient.unseal("test", &sealed).unwrap().as_slice(), b"key");
        assert!(recipient.unseal("other purpose", &sealed).is_none());
        assert!(other.unseal("test", &sealed).is_none());
    }

    #[test]
    fn a_pair_agrees_a_key_that_a_third_lacks() {
        let [a, b, c] = [1, 2, 3].map(|seed| Secret([seed; 32]));
        assert_eq!(a.shared_with(&b.public_keys()), b.shared_with(&a.public_keys()));
        assert_ne!(a.shared_with(&b.public_keys()), c.shared_with(&b.public_keys()));
        assert_eq!(a.shared_with(&PublicKeys { agreement: [0; 32], ..b.public_keys() }), None);
    }

    #[test]
    fn a_secret_is_never_printed() {
        assert_eq!(format!("{:?}", Secret([77; 32])), "Secret(..)");
    }
}
