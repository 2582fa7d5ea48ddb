//! The octets on the air: `version, hops, via | header | SFrame | signature | hop tag`.

use std::sync::OnceLock;

use ring::hmac;
use serde::{Deserialize, Serialize};
use sframe::frame::{EncryptedFrameView, MediaFrameView, PanickingSingleUseCounter};
use sframe::key::{DecryptionKey, EncryptionKey};

use crate::base::crypto::{SIGNATURE_OCTETS, Secret, SigningKey, VerifyingKey, to_postcard};
use crate::base::ids::{DeviceId, GroupId, KeyTag, NodeId, ReplayMark, ShortAddr};

/// The version of the link frame. Handsets of different versions cannot hear each other. The first
/// octet and the hop tag are the same in every version, so that they can still warn of each other.
pub const LINK_VERSION: u8 = 2;
const PURPOSE: &str = "frame 2";
const HOP_FIELD_OCTETS: usize = 4;
const HOP_TAG_OCTETS: usize = 8;
/// The longest frame. It is short enough that no IPv6 path fragments it.
pub const MAX_FRAME_OCTETS: usize = 1200;
/// The room for messages beside the longest header, SFrame's additions and the signature.
pub(crate) const MAX_PAYLOAD_OCTETS: usize = 1060;

/// What a frame is for, as far as a relay or a full send queue needs to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TrafficClass {
    /// Speech, which is worthless when it is late.
    Speech,
    Control,
    /// An alert, which is flooded and is never dropped to make room for another frame.
    Alert,
    /// A frame for neighbours alone, which is never relayed.
    Local,
}

impl TrafficClass {
    /// The class that a frame's header claims, for a sidelink that passes on others' frames.
    pub fn of_frame(bytes: &[u8]) -> Option<TrafficClass> {
        let (header, _) =
            postcard::take_from_bytes::<Header>(bytes.get(HOP_FIELD_OCTETS..)?).ok()?;
        Some(header.class)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Address {
    Key(KeyTag),
    /// The frame is sealed under the key that the sender shares with this handset.
    Handset(DeviceId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub class: TrafficClass,
    pub sender: DeviceId,
    /// The issue of the sender's profile, which shows who needs an update.
    pub serial: u32,
    /// The milliseconds since the sender started, from which a receiver learns how long the frame
    /// was delayed.
    pub clock_ms: u64,
    pub address: Address,
}

/// A frame as it arrived. In a simulator, the handsets that are given the same datagram check its
/// tag and signature only once between them.
#[derive(Debug)]
pub struct Datagram {
    bytes: Vec<u8>,
    tagged_by: OnceLock<KeyTag>,
    signed_by: OnceLock<VerifyingKey>,
}

impl Datagram {
    /// Takes the octets that arrived, without checking them.
    pub fn new(bytes: Vec<u8>) -> Datagram {
        Datagram { bytes, tagged_by: OnceLock::new(), signed_by: OnceLock::new() }
    }

    /// The octets as they arrived.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn is_tagged_by(&self, key: &HopKey) -> bool {
        self.tagged_by.get() == Some(&key.1)
            || key.admits(&self.bytes) && self.tagged_by.set(key.1).is_ok()
    }
}

/// The fleet-wide key of the hop tag, which lets anyone of the fleet discard junk cheaply.
#[derive(Clone)]
pub(crate) struct HopKey(hmac::Key, KeyTag);

impl HopKey {
    /// Derives the hop key from the fleet's link key.
    pub(crate) fn new(link_key: &Secret) -> HopKey {
        HopKey(
            hmac::Key::new(hmac::HMAC_SHA256, link_key.derive("hop tag").expose()),
            link_key.tag(),
        )
    }

    /// Whether a handset of the fleet sent this, unaltered.
    pub(crate) fn admits(&self, bytes: &[u8]) -> bool {
        let Some((tagged, tag)) = bytes.split_last_chunk::<HOP_TAG_OCTETS>() else { return false };
        // The tags are compared as integers, which takes the same time wherever they differ.
        bytes.len() <= MAX_FRAME_OCTETS && self.tag(tagged) == u64::from_be_bytes(*tag)
    }

    fn tag(&self, bytes: &[u8]) -> u64 {
        let tag = hmac::sign(&self.0, bytes);
        u64::from_be_bytes(*tag.as_ref().first_chunk().expect("HMAC-SHA-256 has 32 octets"))
    }

    pub(crate) fn wrap(&self, hops: u8, via: ShortAddr, signed: &[u8]) -> Vec<u8> {
        let mut bytes = [&[LINK_VERSION, hops][..], &via.0.to_be_bytes(), signed].concat();
        bytes.extend(self.tag(&bytes).to_be_bytes());
        bytes
    }
}

/// Seals and signs a payload. The caller never gives one key the same counter twice.
pub(crate) fn seal(
    header: &Header,
    payload: &[u8],
    key: &EncryptionKey,
    counter: u64,
    signer: &SigningKey,
) -> Option<Vec<u8>> {
    let header = to_postcard(header);
    let mut signed = Vec::new();
    let counter = &mut PanickingSingleUseCounter::new(counter);
    // SFrame writes the header, which it authenticates as metadata, and then its own frame.
    MediaFrameView::with_meta_data(counter, payload, &header)
        .encrypt_into(key, &mut signed)
        .ok()?;
    signed.extend(signer.sign(PURPOSE, &signed));
    Some(signed)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    /// The frame is not from this fleet, or was altered.
    Foreign,
    /// The frame is from this fleet, but of another version.
    Version(u8),
}

/// A frame whose hop tag is good. Its signature is still to be checked.
pub(crate) struct Frame<'a> {
    datagram: &'a Datagram,
    pub hops: u8,
    /// The handset that transmitted this copy.
    pub via: ShortAddr,
    pub header: Header,
    /// Everything that a relay must leave as it is.
    pub signed: &'a [u8],
    sealed: EncryptedFrameView<'a>,
}

impl<'a> Frame<'a> {
    pub(crate) fn parse(datagram: &'a Datagram, key: &HopKey) -> Result<Frame<'a>, Unreadable> {
        match datagram.bytes.first() {
            _ if !datagram.is_tagged_by(key) => Err(Unreadable::Foreign),
            Some(&version) if version != LINK_VERSION => Err(Unreadable::Version(version)),
            _ => Frame::split(datagram).ok_or(Unreadable::Foreign),
        }
    }

    fn split(datagram: &'a Datagram) -> Option<Frame<'a>> {
        let (tagged, _) = datagram.bytes.split_last_chunk::<HOP_TAG_OCTETS>()?;
        let (&[_, hops, via @ ..], signed) = tagged.split_first_chunk::<HOP_FIELD_OCTETS>()?;
        let (body, _) = signed.split_last_chunk::<SIGNATURE_OCTETS>()?;
        let (header, sframe) = postcard::take_from_bytes::<Header>(body).ok()?;
        let header_octets = &body[..body.len() - sframe.len()];
        let sealed = EncryptedFrameView::try_with_meta_data(sframe, header_octets).ok()?;
        Some(Frame {
            datagram,
            hops,
            via: ShortAddr(u16::from_be_bytes(via)),
            header,
            signed,
            sealed,
        })
    }

    /// The length of the whole datagram.
    pub(crate) fn octets(&self) -> usize {
        self.datagram.bytes.len()
    }

    /// SFrame's key ID, which the sender draws at each start.
    pub(crate) fn session(&self) -> u64 {
        self.sealed.header().key_id()
    }

    pub(crate) fn counter(&self) -> u64 {
        self.sealed.header().counter()
    }

    /// What the replay windows know this frame by.
    pub(crate) fn mark(&self) -> ReplayMark {
        ReplayMark { device: self.header.sender, session: self.session(), counter: self.counter() }
    }

    pub(crate) fn node(&self) -> NodeId {
        NodeId::new(self.header.sender, self.session())
    }

    /// The tag of the key that the frame is sealed under, unless it is for one handset.
    pub(crate) fn key(&self) -> Option<KeyTag> {
        match self.header.address {
            Address::Key(key) => Some(key),
            Address::Handset(_) => None,
        }
    }

    pub(crate) fn is_signed_by(&self, key: &VerifyingKey) -> bool {
        if let Some(signer) = self.datagram.signed_by.get() {
            return signer == key;
        }
        let (body, signature) = self.signed.split_at(self.signed.len() - SIGNATURE_OCTETS);
        key.verifies(PURPOSE, body, signature) && self.datagram.signed_by.set(*key).is_ok()
    }

    pub(crate) fn open(&self, key: &DecryptionKey) -> Option<Vec<u8>> {
        let mut buffer = Vec::new();
        Some(self.sealed.decrypt_into(key, &mut buffer).ok()?.payload().to_vec())
    }
}

/// Who can open a frame, and so which key seals it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    /// Every handset that the authority ever issued, however old its profile.
    Bootstrap,
    /// Every handset that is not revoked.
    Fleet,
    Group(GroupId),
    /// One other handset.
    Unicast(DeviceId),
    /// The private call in progress.
    Call,
    /// Whoever is shown the alert of this handset.
    Alert(DeviceId),
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_of_another_version_is_told_from_a_foreign_one() {
        let [ours, theirs] =
            [1, 2].map(|octet| HopKey::new(&Secret::from_slice(&[octet; 32]).unwrap()));
        for version in [LINK_VERSION - 1, LINK_VERSION + 1] {
            let body = [version, 7, 7, 7];
            let datagram = Datagram::new([&body[..], &ours.tag(&body).to_be_bytes()].concat());
            assert_eq!(Frame::parse(&datagram, &ours).err(), Some(Unreadable::Version(version)));
            assert_eq!(Frame::parse(&datagram, &theirs).err(), Some(Unreadable::Foreign));
        }
    }
}
