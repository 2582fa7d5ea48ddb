//! Passphrases that the program makes, and the strength of those that people choose.

use std::collections::BTreeSet;

use talkaround_protocol::crypto::Secret;

use crate::vault::system_rng;

/// These characters are not mistaken for each other.
const ALPHABET: &[u8] = b"abcdefghjkmnpqrstuvwxyz23456789";
const LENGTH: usize = 20;
const WORD: usize = 5;
/// Anyone who guesses passphrases tries these first.
const GUESSED_FIRST: [&str; 14] = [
    "talkaround",
    "passphrase",
    "password",
    "passwort",
    "authority",
    "qwertyuiop",
    "qwertz",
    "qwerty",
    "azerty",
    "letmein",
    "rescue",
    "1234567890",
    "123456",
    "abcdef",
];

fn in_words(letters: &[u8]) -> String {
    letters.chunks(WORD).map(String::from_utf8_lossy).collect::<Vec<_>>().join("-")
}

/// Makes a passphrase of about 98 bits.
pub fn generate_passphrase() -> String {
    passphrase_of(&Secret::random(&mut system_rng()))
}

/// The passphrase of a handset's bundles. It comes from the handset's secret, so that a new issue
/// does not void the one that its user was given.
pub(crate) fn passphrase_of(secret: &Secret) -> String {
    let letter = |octet: &u8| ALPHABET[usize::from(*octet) % ALPHABET.len()];
    let seed = secret.derive("bundle passphrase");
    in_words(&seed.expose()[..LENGTH].iter().map(letter).collect::<Vec<_>>())
}

/// The generated passphrase that someone meant to type, if it looks like one.
pub(crate) fn as_generated(typed: &str) -> Option<String> {
    let letters = typed.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "").into_bytes();
    let is_generated = letters.len() == LENGTH && letters.iter().all(|it| ALPHABET.contains(it));
    is_generated.then(|| in_words(&letters))
}

/// Whether a passphrase is short or repetitive, once common words and the organization's own name
/// are taken out.
pub fn is_weak_passphrase(passphrase: &str, organization: &str) -> bool {
    let organization = organization.to_lowercase();
    let own_words = organization.split_whitespace().filter(|word| word.len() > 3);
    let obvious = GUESSED_FIRST.into_iter().chain(own_words);
    let rest = obvious.fold(passphrase.to_lowercase(), |rest, word| rest.replace(word, ""));
    rest.chars().count() < 14 || rest.chars().collect::<BTreeSet<_>>().len() < 7
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_generated_passphrase_is_recognised_however_it_is_typed() {
        let made = generate_passphrase();
        for typed in [made.to_uppercase(), made.replace('-', ""), made.replace('-', " – ") + " "]
        {
            assert_eq!(as_generated(&typed), Some(made.clone()));
        }
        assert_eq!(as_generated(&made[1..]), None);
    }

    #[test]
    fn short_common_and_repetitive_passphrases_are_weak() {
        let is_weak = |passphrase| is_weak_passphrase(passphrase, "Larch Valley Rescue");
        for weak in ["abc", "Password123456!", "LarchValleyRescue2026", "abababababababababab"] {
            assert!(is_weak(weak), "{weak}");
        }
        assert!(!is_weak("kettle moss seven ladders") && !is_weak(&generate_passphrase()));
    }
}
