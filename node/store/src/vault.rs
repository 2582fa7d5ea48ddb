//! A secret under a passphrase: Argon2id, then ChaCha20-Poly1305.

use std::path::Path;

use argon2::{Algorithm, Argon2, Params, Version};
use rand::{CryptoRng, RngExt};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};
use talkaround_protocol::crypto::Secret;
use zeroize::Zeroizing;

use crate::Error;
use crate::passphrase::as_generated;

/// A file that asks for more effort than this is refused, so that it cannot exhaust the machine.
const MOST_EFFORT: Effort = Effort { memory_kib: 128 << 10, passes: 6 };

/// The memory and time that it takes to try one passphrase.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Effort {
    memory_kib: u32,
    passes: u32,
}

impl Effort {
    /// The effort for the authority's key, which is the second recommendation of RFC 9106, on one
    /// lane.
    pub const AUTHORITY: Effort = Effort { memory_kib: 64 << 10, passes: 3 };
    /// The effort for a bundle. It is lower, because it is spent for every bundle of a fleet and on
    /// the smallest board.
    pub const BUNDLE: Effort = Effort { memory_kib: 19 << 10, passes: 2 };
}

/// A secret that is sealed under a passphrase.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Vault {
    effort: Effort,
    salt: [u8; 16],
    sealed: Vec<u8>,
}

impl Vault {
    /// Seals a secret, with a new salt.
    pub fn seal(
        secret: &Secret,
        passphrase: &str,
        effort: Effort,
        rng: &mut impl CryptoRng,
    ) -> Vault {
        let mut vault = Vault { effort, salt: rng.random(), sealed: secret.expose().to_vec() };
        let key = vault.key(passphrase).expect("our own parameters are valid");
        key.seal_in_place_append_tag(nonce(), Aad::empty(), &mut vault.sealed)
            .expect("32 octets can be sealed");
        vault
    }

    /// Opens the secret of the file at `path`. A generated passphrase may be typed in any case, and
    /// with any dashes and spaces. `remedy` says where to find the right passphrase.
    pub fn open(&self, typed: &str, path: &Path, remedy: &str) -> Result<Secret, Error> {
        let Effort { memory_kib, passes } = self.effort;
        if memory_kib > MOST_EFFORT.memory_kib || passes > MOST_EFFORT.passes {
            return Err(Error::refused(
                format!(
                    "{} asks for more memory or time to check its passphrase than talkaround \
                     ever does: {} MiB and {passes} passes",
                    path.display(),
                    memory_kib >> 10
                ),
                "someone has altered the file; use a copy that you trust",
            ));
        }
        let forgiven = || as_generated(typed).filter(|generated| generated != typed);
        self.open_exactly(typed)
            .or_else(|| self.open_exactly(&forgiven()?))
            .ok_or_else(|| Error::WrongPassphrase { path: path.into(), remedy: remedy.into() })
    }

    fn open_exactly(&self, passphrase: &str) -> Option<Secret> {
        let mut sealed = Zeroizing::new(self.sealed.clone());
        Secret::from_slice(
            self.key(passphrase)?.open_in_place(nonce(), Aad::empty(), &mut sealed).ok()?,
        )
    }

    fn key(&self, passphrase: &str) -> Option<LessSafeKey> {
        let Effort { memory_kib, passes } = self.effort;
        let params = Params::new(memory_kib, passes, 1, None).ok()?;
        let mut key = Zeroizing::new([0; 32]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(passphrase.as_bytes(), &self.salt, &mut *key)
            .ok()?;
        UnboundKey::new(&CHACHA20_POLY1305, &*key).ok().map(LessSafeKey::new)
    }
}

/// The nonce can be constant, because each salt is new and so each key seals one message only.
fn nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; NONCE_LEN])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_asks_for_more_effort_than_a_small_board_has_is_refused_with_that_cause() {
        let refusal = |effort| {
            let vault = Vault { effort, salt: [0; 16], sealed: vec![0; 48] };
            vault.open("a guess", Path::new("key"), "").unwrap_err().to_string()
        };
        for effort in [Effort::AUTHORITY, Effort::BUNDLE] {
            assert!(!refusal(effort).contains("more memory or time"));
        }
        assert!(refusal(Effort { memory_kib: 512 << 10, passes: 1 }).contains("512 MiB"));
        assert!(refusal(Effort { memory_kib: 64 << 10, passes: 16 }).contains("16 passes"));
    }
}
