//! Public keys as lines of text, which people copy: the authority's, and a handset's.

use std::path::Path;

use data_encoding::{BASE64, BASE64URL_NOPAD};
use talkaround_protocol::crypto::{PublicKeys, VerifyingKey, to_postcard};

use crate::Error;

/// The name of the file that holds the authority's public key.
pub const AUTHORITY_PUB: &str = "authority.pub";

const AUTHORITY_PREFIX: &str = "talkaround-authority";
const AUTHORITY_VERSION: u32 = 1;
const HANDSET_PREFIX: &str = "handset1:";
const KEY_CHECK_OCTETS: usize = 3;

/// The content of an `authority.pub`.
pub fn encode_authority_key(key: &VerifyingKey) -> String {
    format!("{AUTHORITY_PREFIX} {AUTHORITY_VERSION} {}\n", BASE64.encode(&key.0))
}

/// Reads an `authority.pub`, also one that went through an e-mail or an editor.
pub fn read_authority_key(path: &Path) -> Result<VerifyingKey, Error> {
    let path = &if path.is_dir() { path.join(AUTHORITY_PUB) } else { path.to_owned() };
    let bytes = crate::files::read(path, 1)?;
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let mut words = text.split_whitespace();
    let version = words
        .next()
        .filter(|word| *word == AUTHORITY_PREFIX)
        .and(words.next())
        .and_then(|word| word.parse().ok());
    if let Some(version) = version.filter(|version| *version > AUTHORITY_VERSION) {
        return Err(Error::newer(path, version, AUTHORITY_VERSION));
    }
    let key = version
        .and_then(|_| BASE64.decode(words.collect::<String>().as_bytes()).ok()?.try_into().ok());
    let cause = format!("{} is not an authority's public key, or is damaged", path.display());
    key.map(VerifyingKey)
        .ok_or_else(|| Error::refused(cause, "give the authority.pub that `provision init` made"))
}

fn key_check(key: &[u8]) -> Vec<u8> {
    ring::digest::digest(&ring::digest::SHA256, key).as_ref()[..KEY_CHECK_OCTETS].to_vec()
}

/// A handset's public keys, as `talkaround keygen` prints them.
pub fn encode_public_key(keys: &PublicKeys) -> String {
    let key = to_postcard(keys);
    format!("{HANDSET_PREFIX}{}", BASE64URL_NOPAD.encode(&[key_check(&key), key].concat()))
}

/// Reads what [`encode_public_key`] gave, unless it was copied wrongly.
pub fn decode_public_key(text: &str) -> Option<PublicKeys> {
    let bytes =
        BASE64URL_NOPAD.decode(text.trim().strip_prefix(HANDSET_PREFIX)?.as_bytes()).ok()?;
    let (check, key) = bytes.split_at_checked(KEY_CHECK_OCTETS)?;
    if check == key_check(key) { postcard::from_bytes(key).ok() } else { None }
}
