//! What the authority gives a handset: who its user is, their groups and keys, and the rules.

mod credential;
mod group;
mod settings;
mod wifi;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

pub use credential::{AlertReach, Credential, DutyHours, RaisedPriority, Right, Rights, WidenTo};
pub use group::{AckBy, AckConditions, AckPolicy, Group, OnTimeout, Recheck, SecondTalker};
pub use settings::{
    AlertStyle, AlertTarget, AnswerMode, AuditPolicy, EmergencyPolicy, LocationPolicy, Network,
    Pin, Timers, Trigger, Triggers, UserSettings, Visibility, peer_address,
};
pub use wifi::Wifi;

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
    pub assignment: ProfileConfig,
    /// Credentials of others, so that their first word needs no introduction.
    pub peers: Vec<Signed<Credential>>,
}

/// The keys and settings that each issue gives one handset.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProfileConfig {
    /// A lower bound on the time of day: a clock that reads less is wrong.
    pub issued_unix_s: u64,
    /// Authenticates each hop. It never changes, so that a handset that was off stays reachable.
    pub link_key: Secret,
    /// Seals what the whole fleet may read.
    pub fleet_keys: Keys,
    /// What locations are sealed to when only dispatchers may see them.
    pub location_key: SealingKey,
    /// Opens those locations; held only with the right to see them.
    pub location_secret: Option<Secret>,
    pub groups: Vec<Group>,
    pub user: UserSettings,
    pub timers: Timers,
    pub network: Network,
    pub audit: AuditPolicy,
    pub revoked: Vec<DeviceId>,
    /// `None` if the first release issued or stored this. It is written as an addendum, because a
    /// field here would keep that release from opening a profile.
    #[serde(skip)]
    pub wifi: Option<Wifi>,
}

/// A key, and the one before it while handsets that lack the new one are still about.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Keys {
    pub current: Secret,
    pub previous: Option<Secret>,
    /// Send under `previous` while a handset with an older issue than this is in reach. It is zero
    /// after a revocation, when `previous` serves only to hear those who have yet to catch up.
    pub overlap_below_serial: u32,
}

/// One handset's share of an issue, which any other can carry but not read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProfileUpdate {
    pub serial: u32,
    pub to: DeviceId,
    pub order: UpdateAction,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UpdateAction {
    Adopt {
        credential: Signed<Credential>,
        /// An [`ProfileConfig`], sealed to the handset's key.
        #[serde(with = "crate::base::crypto::octets")]
        sealed: Vec<u8>,
    },
    /// The handset is lost: erase its keys.
    Erase,
}

impl Signable for ProfileUpdate {
    const PURPOSE: &'static str = "parcel 1";
}

impl ProfileConfig {
    const PURPOSE: &str = "assignment 1";

    pub fn seal(&self, to: &SealingKey, rng: &mut impl rand::CryptoRng) -> Option<Vec<u8>> {
        let fields = Zeroizing::new(crate::base::crypto::to_postcard(self));
        let addendum = self.wifi.as_ref().map(Wifi::to_addendum).unwrap_or_default();
        to.seal(Self::PURPOSE, &Zeroizing::new([&fields[..], &addendum].concat()), rng)
    }

    fn unseal(sealed: &[u8], secret: &Secret) -> Option<ProfileConfig> {
        let opened = secret.unseal(Self::PURPOSE, sealed)?;
        let (assignment, addendum) = postcard::take_from_bytes(&opened).ok()?;
        Some(ProfileConfig { wifi: Wifi::from_addendum(addendum).ok()?, ..assignment })
    }
}

impl Profile {
    /// `None` unless the order is for this secret.
    pub fn from_order(
        order: &UpdateAction,
        secret: &Secret,
        authority: VerifyingKey,
    ) -> Option<Profile> {
        let UpdateAction::Adopt { credential, sealed } = order else { return None };
        let profile = Profile {
            authority,
            secret: secret.clone(),
            credential: credential.clone(),
            assignment: ProfileConfig::unseal(sealed, secret)?,
            peers: Vec::new(),
        };
        profile.verified_credential().map(|_| profile)
    }

    /// `None` unless the authority signed the credential, and for this handset's key.
    pub fn verified_credential(&self) -> Option<Credential> {
        let credential = self.credential.verify(&self.authority)?;
        (credential.keys == self.secret.public_keys()).then_some(credential)
    }
}

/// The earlier name of [`ProfileConfig`].
pub use ProfileConfig as Assignment;
/// The earlier name of [`ProfileUpdate`].
pub use ProfileUpdate as Parcel;
/// The earlier name of [`UpdateAction`].
pub use UpdateAction as Order;
