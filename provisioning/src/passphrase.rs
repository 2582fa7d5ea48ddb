//! The strength of the passphrases that people choose.

use std::collections::BTreeSet;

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
    use talkaround_store::passphrase::generate_passphrase;

    use super::*;

    #[test]
    fn short_common_and_repetitive_passphrases_are_weak() {
        let is_weak = |passphrase| is_weak_passphrase(passphrase, "Larch Valley Rescue");
        for weak in ["abc", "Password123456!", "LarchValleyRescue2026", "abababababababababab"] {
            assert!(is_weak(weak), "{weak}");
        }
        assert!(!is_weak("kettle moss seven ladders") && !is_weak(&generate_passphrase()));
    }
}
