//! Passphrases that the program makes.

use talkaround_protocol::crypto::Secret;

use crate::random::system_rng;

/// These characters are not mistaken for each other.
const ALPHABET: &[u8] = b"abcdefghjkmnpqrstuvwxyz23456789";
const LENGTH: usize = 20;
const WORD: usize = 5;

fn in_words(letters: &[u8]) -> String {
    letters.chunks(WORD).map(String::from_utf8_lossy).collect::<Vec<_>>().join("-")
}

/// Makes a passphrase of about 98 bits.
pub fn generate_passphrase() -> String {
    passphrase_of(&Secret::random(&mut system_rng()))
}

/// The passphrase of a handset's bundles. It comes from the handset's secret, so that a new issue
/// does not void the one that its user was given.
pub fn passphrase_of(secret: &Secret) -> String {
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
}
