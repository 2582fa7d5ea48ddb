//! A bundle: one handset's profile as it travels, signed by the authority and with its secrets
//! sealed. The handset's secret is under a passphrase, and all other keys are sealed to that
//! secret.

use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use serde::{Deserialize, Serialize};
use talkaround_protocol::crypto::{Signable, Signed, SigningKey, VerifyingKey};
use talkaround_protocol::profile::{Credential, ProfileUpdate, Right, UpdateAction};

use crate::Error;
use crate::envelope::Enveloped;
use crate::vault::Vault;

/// What the authority signs in a bundle.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contents {
    pub issued_unix_s: u64,
    pub groups: Vec<GroupSummary>,
    /// The handset's secret under its passphrase, or `None` if the handset made its own.
    pub secret: Option<Vault>,
    pub own: Signed<ProfileUpdate>,
    pub peers: Vec<Signed<Credential>>,
    /// Other handsets' updates, to pass on over the air.
    pub updates: Vec<Signed<ProfileUpdate>>,
}

impl Signable for Contents {
    const PURPOSE: &'static str = "bundle 1";
}

#[derive(Serialize, Deserialize)]
struct BundleFile {
    /// The authority's key. It serves only to tell another fleet's bundle from a forged one.
    authority: VerifyingKey,
    contents: Signed<Contents>,
}

impl Enveloped for BundleFile {
    const KIND: &str = "bundle";
    const VERSION: u32 = 1;
    const REMEDY: &str = "copy it again from where it was issued";
}

/// A file of updates alone: those that a handset carries, or those of a whole large fleet.
#[derive(Serialize, Deserialize)]
pub struct UpdateFile(pub Vec<Signed<ProfileUpdate>>);

impl Enveloped for UpdateFile {
    const KIND: &str = "update";
    const VERSION: u32 = 1;
    const REMEDY: &str = BundleFile::REMEDY;
}

/// Makes the octets of a bundle's file.
pub fn sign(contents: &Contents, signer: &SigningKey) -> Vec<u8> {
    BundleFile { authority: signer.verifying_key(), contents: Signed::new(contents, signer) }
        .to_bytes()
        .to_vec()
}

/// A bundle whose signature is good.
#[derive(Debug)]
pub struct Bundle {
    pub path: PathBuf,
    pub(crate) authority: VerifyingKey,
    pub contents: Contents,
    pub(crate) action: UpdateAction,
    pub credential: Credential,
}

/// One group of a bundle, as it is shown.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GroupSummary {
    pub group: String,
    pub alias: String,
}

/// What a bundle shows without its passphrase.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub user: String,
    pub user_id: String,
    pub alias: String,
    pub organization: String,
    pub participant_type: String,
    pub priority: u8,
    pub rights: Vec<Right>,
    pub groups: Vec<GroupSummary>,
    pub serial: u32,
    pub issued: String,
    /// The handset's public signing key, which a reissue keeps.
    pub public_key: String,
    pub needs_passphrase: bool,
    pub updates_carried: usize,
}

impl Bundle {
    /// Reads a bundle's file, and checks that this authority signed it.
    pub fn read(path: &Path, authority: &VerifyingKey) -> Result<Bundle, Error> {
        Bundle::from_bytes(&crate::files::read(path, 32)?, path, authority)
    }

    /// Reads a bundle from memory, and checks its signature.
    pub fn from_bytes(
        bytes: &[u8],
        path: &Path,
        authority: &VerifyingKey,
    ) -> Result<Bundle, Error> {
        let file = BundleFile::from_bytes(bytes, path)?;
        if file.authority != *authority {
            let cause = format!("{} was signed by another authority", path.display());
            return Err(Error::refused(
                cause,
                "give the authority.pub of the fleet that issued it",
            ));
        }
        let opened = file.contents.verify(authority).and_then(|contents| {
            let action = contents.own.unverified()?.action;
            let UpdateAction::Adopt { credential, .. } = &action else { return None };
            Some(Bundle {
                path: path.to_owned(),
                authority: *authority,
                credential: credential.unverified()?,
                action,
                contents,
            })
        });
        let forged = format!(
            "{} has been altered: the authority's signature does not match",
            path.display()
        );
        opened.ok_or_else(|| Error::refused(forged, "do not use it, and tell the administrator"))
    }

    /// What the bundle shows without its passphrase.
    pub fn summary(&self) -> Summary {
        let credential = self.credential.clone();
        let issued =
            talkaround_protocol::date(std::time::Duration::from_secs(self.contents.issued_unix_s));
        Summary {
            user_id: credential.uri_of(&credential.user),
            user: credential.user,
            alias: credential.alias,
            organization: credential.organization,
            participant_type: credential.participant_type,
            priority: credential.priority,
            rights: credential.rights.list(),
            groups: self.contents.groups.clone(),
            serial: credential.serial,
            issued: humantime::format_rfc3339_seconds(issued).to_string(),
            public_key: BASE64.encode(&credential.keys.verifying.0),
            needs_passphrase: self.contents.secret.is_some(),
            updates_carried: self.contents.updates.len(),
        }
    }
}
