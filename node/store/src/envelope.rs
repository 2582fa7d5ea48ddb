//! The outside of every binary file: `talkaround KIND VERSION\n`, a length, the body in postcard,
//! and a SHA-256 of all that. The outside is the same in every version, so that damage is never
//! mistaken for a newer format.

use std::path::Path;

use ring::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use serde::Serialize;
use serde::de::DeserializeOwned;
use talkaround_protocol::crypto::to_postcard;
use zeroize::Zeroizing;

use crate::Error;

/// A value that is kept as a binary file of its own.
pub trait Enveloped: Serialize + DeserializeOwned {
    const KIND: &'static str;
    const VERSION: u32;
    /// What to tell the user if the file is damaged.
    const REMEDY: &'static str;

    fn to_body(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(to_postcard(self))
    }

    fn from_body(body: &[u8]) -> postcard::Result<Self> {
        postcard::from_bytes(body)
    }

    fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        let body = self.to_body();
        let head = format!("talkaround {} {}\n", Self::KIND, Self::VERSION);
        let mut bytes =
            Zeroizing::new(Vec::with_capacity(head.len() + 4 + body.len() + SHA256_OUTPUT_LEN));
        bytes.extend(
            [head.as_bytes(), &(body.len() as u32).to_be_bytes(), &body].into_iter().flatten(),
        );
        let checksum = digest(&SHA256, &bytes);
        bytes.extend(checksum.as_ref());
        bytes
    }

    fn from_bytes(bytes: &[u8], path: &Path) -> Result<Self, Error> {
        let refuse =
            |cause: &str| Error::refused(format!("{} {cause}", path.display()), Self::REMEDY);
        let magic = format!("talkaround {} ", Self::KIND);
        let Some(rest) = bytes.strip_prefix(magic.as_bytes()) else {
            let cut = magic.as_bytes().starts_with(bytes);
            let foreign =
                format!("is not a talkaround {} file, or is damaged at its start", Self::KIND);
            return Err(refuse(if cut { "is cut short" } else { &foreign }));
        };
        let mut parts = rest.splitn(2, |octet| *octet == b'\n');
        let version = parts.next().unwrap_or_default();
        let counted = parts.next().unwrap_or_default();
        let (length, rest) =
            counted.split_first_chunk().ok_or_else(|| refuse("is cut short or damaged"))?;
        let whole = (u32::from_be_bytes(*length) as usize).saturating_add(SHA256_OUTPUT_LEN);
        if rest.len() < whole {
            return Err(refuse(&format!(
                "is cut short or damaged: {} octets are missing",
                whole - rest.len()
            )));
        }
        let (summed, checksum) = bytes.split_at(bytes.len() - SHA256_OUTPUT_LEN);
        if rest.len() > whole || digest(&SHA256, summed).as_ref() != checksum {
            return Err(refuse("is damaged: its checksum does not match"));
        }
        match str::from_utf8(version).ok().and_then(|version| version.parse().ok()) {
            Some(version) if version > Self::VERSION => {
                Err(Error::newer(path, version, Self::VERSION))
            }
            _ => Self::from_body(&rest[..whole - SHA256_OUTPUT_LEN])
                .map_err(|_| refuse("is damaged inside")),
        }
    }

    fn read(path: &Path) -> Result<Self, Error> {
        Self::from_bytes(&Zeroizing::new(crate::files::read(path, 32)?), path)
    }
}
