//! One file of a log: a header sealed to the audit key, then batches of entries.
//!
//! Each record is `length, body, signature`. The signature covers the hash of the record before,
//! across files too. Each batch has a key of its own, derived from the last and then forgotten,
//! so the handset itself cannot read what it has written.

use std::fs;
use std::path::{Path, PathBuf};

use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use talkaround_protocol::crypto::{
    SIGNATURE_OCTETS, Secret, Signed, SigningKey, VerifyingKey, to_postcard,
};
use talkaround_protocol::profile::{Credential, Profile};
use zeroize::Zeroizing;

use super::{Entry, Series};
use crate::random::system_rng;

/// What every segment begins with, before its version.
pub const MAGIC: &str = "talkaround audit ";
/// The version of the format.
pub const VERSION: u32 = 2;
const PURPOSE: &str = "audit 1";

fn extension(series: Series) -> &'static str {
    match series {
        Series::Log => "log",
        Series::Recording => "rec",
    }
}

/// The path of a series' segment of that number.
pub fn segment_path(folder: &Path, series: Series, number: u64) -> PathBuf {
    folder.join(format!("{number:08}.{}", extension(series)))
}

/// The files of a series in a folder, by number.
pub fn segments(folder: &Path, series: Series) -> Vec<(u64, PathBuf)> {
    let numbered = |path: PathBuf| {
        let number = path.file_stem()?.to_str()?.parse().ok()?;
        (path.extension()? == extension(series)).then_some((number, path))
    };
    let mut found: Vec<_> = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| numbered(entry.path()))
        .collect();
    found.sort();
    found
}

/// The hash of a record, which the next one's signature covers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link([u8; 32]);

impl Link {
    /// The hash of this record.
    pub fn of(record: &[u8]) -> Link {
        Link(digest(&SHA256, record).as_ref().try_into().expect("SHA-256 has 32 octets"))
    }

    /// The hash of a file's last whole record. Finding it needs no key.
    pub fn at_end_of(file: &[u8]) -> Link {
        split(file)
            .and_then(|parts| parts.records.last().map(|record| Link::of(record)))
            .unwrap_or_default()
    }

    fn with(self, body: &[u8]) -> Vec<u8> {
        [&self.0, body].concat()
    }
}

/// A segment's first record.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub credential: Signed<Credential>,
    pub issued_unix_s: u64,
    pub series: Series,
    pub number: u64,
    /// A number that is the same in all segments of one run of the handset.
    pub run: u64,
    pub follows: Link,
    pub key: Secret,
}

/// A segment, cut into its records.
pub struct Parts<'a> {
    pub version: u32,
    /// The records, each of which is a body and its signature.
    pub records: Vec<&'a [u8]>,
    /// The number of octets at the end that are no whole record.
    pub left_over: usize,
}

/// Cuts a file into records, unless it does not begin as a segment.
pub fn split(file: &[u8]) -> Option<Parts<'_>> {
    let mut parts = file.strip_prefix(MAGIC.as_bytes())?.splitn(2, |octet| *octet == b'\n');
    let version = str::from_utf8(parts.next()?).ok()?.parse().ok()?;
    let mut rest = parts.next()?;
    let mut records = Vec::new();
    while let Some((length, after)) = rest.split_first_chunk()
        && let Some((record, after)) = after.split_at_checked(u32::from_be_bytes(*length) as usize)
        && record.len() >= SIGNATURE_OCTETS
    {
        records.push(record);
        rest = after;
    }
    Some(Parts { version, records, left_over: rest.len() })
}

/// Derives the key of the next batch. The key seals that batch only, so its nonce can be constant.
fn ratchet(key: &mut Secret) -> (LessSafeKey, Nonce) {
    let batch = UnboundKey::new(&CHACHA20_POLY1305, key.derive("batch").expose());
    *key = key.derive("next");
    (
        LessSafeKey::new(batch.expect("the key has 32 octets")),
        Nonce::assume_unique_for_key([0; NONCE_LEN]),
    )
}

/// Makes the octets of one segment.
pub struct Writer {
    signer: SigningKey,
    key: Secret,
    last: Link,
}

impl Writer {
    /// Begins a segment. Returns the writer, and the octets that the file begins with.
    pub fn begin(
        profile: &Profile,
        series: Series,
        number: u64,
        run: u64,
        follows: Link,
    ) -> Option<(Writer, Vec<u8>)> {
        let mut rng = system_rng();
        let credential = profile.credential.clone();
        let issued_unix_s = profile.config.issued_unix_s;
        let header = Header {
            credential,
            issued_unix_s,
            series,
            number,
            run,
            follows,
            key: Secret::random(&mut rng),
        };
        let sealed = profile.config.audit.key.seal(
            PURPOSE,
            &Zeroizing::new(to_postcard(&header)),
            &mut rng,
        )?;
        let mut writer =
            Writer { signer: profile.secret.signing_key(), key: header.key.clone(), last: follows };
        let start = [format!("{MAGIC}{VERSION}\n").into_bytes(), writer.record(sealed)].concat();
        Some((writer, start))
    }

    /// Seals and signs a batch of entries, and returns the octets to append to the file.
    pub fn append(&mut self, entries: &[Entry]) -> Vec<u8> {
        let mut body = to_postcard(&entries);
        let (key, nonce) = ratchet(&mut self.key);
        key.seal_in_place_append_tag(nonce, Aad::empty(), &mut body)
            .expect("a batch is far below the cipher's limit");
        self.record(body)
    }

    /// The hash of the last record, from which the next segment goes on.
    pub fn last_link(&self) -> Link {
        self.last
    }

    fn record(&mut self, mut record: Vec<u8>) -> Vec<u8> {
        record.extend(self.signer.sign(PURPOSE, &self.last.with(&record)));
        self.last = Link::of(&record);
        [(record.len() as u32).to_be_bytes().as_slice(), &record].concat()
    }
}

/// What opens a fleet's logs.
pub struct AuditKey {
    pub secret: Secret,
    pub authority: VerifyingKey,
}

impl AuditKey {
    /// Opens a record of [`split`] as a header, if a handset of this fleet signed it.
    pub fn open_header(&self, record: &[u8]) -> Option<(Header, Credential)> {
        let plain = self.secret.unseal(PURPOSE, &record[..record.len() - SIGNATURE_OCTETS])?;
        let header: Header = postcard::from_bytes(&plain).ok()?;
        let credential = header.credential.verify(&self.authority)?;
        is_signed(record, header.follows, &credential.keys.verifying)
            .then_some((header, credential))
    }
}

/// Whether a record of [`split`] was signed as the one after `follows`.
pub fn is_signed(record: &[u8], follows: Link, signer: &VerifyingKey) -> bool {
    let (body, signature) = record.split_at(record.len() - SIGNATURE_OCTETS);
    signer.verifies(PURPOSE, &follows.with(body), signature)
}

/// Opens the body of a record. The key moves on to the next batch, whether or not this one opens.
pub fn open_batch(body: &[u8], key: &mut Secret) -> Option<Vec<Entry>> {
    let (key, nonce) = ratchet(key);
    let mut body = body.to_vec();
    postcard::from_bytes(key.open_in_place(nonce, Aad::empty(), &mut body).ok()?).ok()
}
