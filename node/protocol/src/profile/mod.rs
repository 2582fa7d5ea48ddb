//! What the authority gives a handset: who its user is, their groups and keys, and the rules.

mod addendum;
mod credential;
mod group;
mod settings;
mod trust;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

pub use addendum::{Addendum, MAX_STATUS_OCTETS, USUAL_STATUSES, Wifi};
pub use credential::{AlertReach, Credential, DutyHours, RaisedPriority, Right, Rights, WidenTo};
pub use group::{AckBy, AckConditions, AckPolicy, Group, OnTimeout, Recheck, SecondTalker};
pub use settings::{
    AlertStyle, AlertTarget, AnswerMode, AuditPolicy, EmergencyPolicy, LocationPolicy, Network,
    Pin, Timers, Trigger, Triggers, UserSettings, Visibility, peer_address,
};
pub(crate) use trust::Trust;
pub use trust::{Member, User};

use crate::base::crypto::{SealingKey, Secret, Signable, Signed, VerifyingKey};
use crate::base::ids::DeviceId;

/// The most groups of one user. Presence carries affiliations as one bit for each.
pub const MAX_GROUPS: usize = 64;

/// Everything that a handset needs to serve one user.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Profile {
    pub authority: VerifyingKey,
    /// The handset's own secret, which outlasts every reissue.
    pub secret: Secret,
    pub credential: Signed<Credential>,
    pub config: ProfileConfig,
    /// Other handsets' credentials, so that their first frames can be checked without asking.
    pub peers: Vec<Signed<Credential>>,
}

/// The keys and settings that each issue gives one handset.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProfileConfig {
    /// A lower bound on the time of day: a clock that reads less is wrong.
    pub issued_unix_s: u64,
    /// The key that authenticates each hop. It never changes, so that a handset that was off stays
    /// reachable.
    pub link_key: Secret,
    /// The keys that seal what the whole fleet may read.
    pub fleet_keys: Keys,
    /// The key that a position is sealed to when only dispatchers may see it.
    pub location_key: SealingKey,
    /// The secret that opens such positions. Only a user with the right to see them has it.
    pub location_secret: Option<Secret>,
    pub groups: Vec<Group>,
    pub user: UserSettings,
    pub timers: Timers,
    pub network: Network,
    pub audit: AuditPolicy,
    pub revoked: Vec<DeviceId>,
    /// This is written after the rest, because a stored profile may end without it.
    #[serde(skip)]
    pub addendum: Addendum,
}

/// A key, and the one before it while handsets that lack the new one are still about.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Keys {
    pub current: Secret,
    pub previous: Option<Secret>,
    /// Frames are sealed under `previous` while a handset with an older issue than this is in
    /// reach. It is zero after a revocation, when `previous` serves only to hear handsets that are
    /// not yet updated.
    pub overlap_below_serial: u32,
}

/// One handset's part of an issue, for over-the-air rekeying (OTAR). Any other handset can carry
/// it, but cannot read it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProfileUpdate {
    pub serial: u32,
    pub to: DeviceId,
    pub action: UpdateAction,
}

/// What an update makes its handset do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UpdateAction {
    Adopt {
        credential: Signed<Credential>,
        /// An [`ProfileConfig`], sealed to the handset's key.
        #[serde(with = "crate::base::crypto::octets")]
        sealed: Vec<u8>,
    },
    /// The handset is lost, and must erase its keys.
    Erase,
}

impl Signable for ProfileUpdate {
    const PURPOSE: &'static str = "parcel 1";
}

impl ProfileConfig {
    const PURPOSE: &str = "assignment 1";

    /// Seals these keys and settings to one handset's key.
    pub fn seal(&self, to: &SealingKey, rng: &mut impl rand::CryptoRng) -> Option<Vec<u8>> {
        let fields = Zeroizing::new(crate::base::crypto::to_postcard(self));
        let addendum = self.addendum.to_octets();
        to.seal(Self::PURPOSE, &Zeroizing::new([&fields[..], &addendum].concat()), rng)
    }

    fn unseal(sealed: &[u8], secret: &Secret) -> Option<ProfileConfig> {
        let opened = secret.unseal(Self::PURPOSE, sealed)?;
        let (config, addendum) = postcard::take_from_bytes(&opened).ok()?;
        Some(ProfileConfig { addendum: Addendum::from_octets(addendum).ok()?, ..config })
    }
}

impl Profile {
    /// Builds the profile that an update gives. Returns `None` unless the update is for this
    /// secret.
    pub fn from_action(
        action: &UpdateAction,
        secret: &Secret,
        authority: VerifyingKey,
    ) -> Option<Profile> {
        let UpdateAction::Adopt { credential, sealed } = action else { return None };
        let profile = Profile {
            authority,
            secret: secret.clone(),
            credential: credential.clone(),
            config: ProfileConfig::unseal(sealed, secret)?,
            peers: Vec::new(),
        };
        profile.verified_credential().map(|_| profile)
    }

    /// Whether this profile lacks a revocation that the other has. Its keys may then be ones that
    /// the revoked handset holds.
    pub fn forgets_revocations_of(&self, other: &Profile) -> bool {
        let revoked: BTreeSet<_> = self.config.revoked.iter().collect();
        other.config.revoked.iter().any(|device| !revoked.contains(device))
    }

    /// Returns the credential, if the authority signed it and it is for this handset's key.
    pub fn verified_credential(&self) -> Option<Credential> {
        self.member().map(|member| member.to_stored())
    }

    pub(crate) fn member(&self) -> Option<Member> {
        let member = Trust::new(self.authority).admit(&self.credential)?;
        (*member.keys() == self.secret.public_keys()).then_some(member)
    }
}
