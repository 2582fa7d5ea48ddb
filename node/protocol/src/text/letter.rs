//! Seals a text for one user, so that others can carry it and the disk need not hold it open.

use rand::CryptoRng;

use crate::base::crypto::{PublicKeys, Secret, to_postcard};
use crate::base::ids::DeviceId;
use crate::wire::ext::alert::{Reader, SealedCopy};
use crate::wire::ext::text::{Content, TextRecord};

const KEY_PURPOSE: &str = "letter key 1";
const PURPOSE: &str = "letter 1";
/// A user has at most eight handsets, and the writer needs a copy too.
const MOST_KEYS: usize = 9;

pub(crate) fn seal<'a>(
    text: &TextRecord,
    handsets: impl IntoIterator<Item = &'a PublicKeys>,
    rng: &mut impl CryptoRng,
) -> Option<Content> {
    let key = Secret::random(rng);
    let sealed = key.sealing_key().seal(PURPOSE, &to_postcard(text), rng)?;
    let copy = |handset: &PublicKeys| {
        let sealed = handset.sealing.seal(KEY_PURPOSE, key.expose(), rng)?;
        Some(SealedCopy { reader: Reader::Handset(handset.device()), sealed })
    };
    Some(Content::Letter {
        keys: handsets.into_iter().take(MOST_KEYS).filter_map(copy).collect(),
        sealed,
    })
}

/// The handsets that can open a letter.
pub(super) fn handsets(keys: &[SealedCopy]) -> impl Iterator<Item = DeviceId> {
    let handset =
        |copy: &SealedCopy| if let Reader::Handset(it) = copy.reader { Some(it) } else { None };
    keys.iter().take(MOST_KEYS).filter_map(handset)
}

pub(super) fn open(letter: &Content, handset: DeviceId, secret: &Secret) -> Option<TextRecord> {
    let Content::Letter { keys, sealed } = letter else { return None };
    let own = keys.iter().find(|copy| copy.reader == Reader::Handset(handset))?;
    let key = Secret::from_slice(&secret.unseal(KEY_PURPOSE, &own.sealed)?)?;
    postcard::from_bytes(&key.unseal(PURPOSE, sealed)?).ok()
}
