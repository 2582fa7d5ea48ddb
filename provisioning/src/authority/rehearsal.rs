//! An authority in memory, for simulations: the same issuing, with no files and no passphrases.

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;
use talkaround_protocol::crypto::{Secret, Signed};
use talkaround_protocol::profile::{Profile, ProfileUpdate};
use talkaround_store::Error;

use super::issue::Issue;
use super::ledger::Ledger;
use super::revocation::{Revocation, plan_rotation};
use crate::Fleet;

/// An authority that keeps everything in memory, for simulations.
#[derive(Clone)]
pub struct InMemoryAuthority {
    master: Secret,
    ledger: Ledger,
    rng: ChaCha20Rng,
}

/// Makes an authority in memory. One seed always gives the same keys, so they protect nothing.
pub fn rehearse(seed: u64) -> InMemoryAuthority {
    let mut rng = ChaCha20Rng::seed_from_u64(seed);
    InMemoryAuthority { master: Secret::random(&mut rng), ledger: Ledger::default(), rng }
}

/// What an issue of an [`InMemoryAuthority`] gives the handsets.
pub struct Rehearsed {
    /// Each handset's name and profile.
    pub profiles: Vec<(String, Profile)>,
    /// The updates that a bundle would carry. The first issue has none.
    pub updates: Vec<Signed<ProfileUpdate>>,
}

impl InMemoryAuthority {
    /// Makes the next issue, dated `unix_s`.
    pub fn issue(&mut self, fleet: &Fleet, unix_s: u64) -> Result<Rehearsed, Error> {
        let issue = Issue::new(fleet, &self.master, &mut self.ledger, unix_s)?;
        let all = 0..issue.members.len();
        let profiles = all
            .clone()
            .filter_map(|index| Some((issue.members[index].name.clone(), issue.profile(index)?)));
        let updated = if issue.serial > 1 { all } else { 0..0 };
        let updates = updated.map(|index| issue.update(index, &mut self.rng));
        let mut updates = updates.collect::<Result<Vec<_>, _>>()?;
        updates.extend(issue.erasures(&self.ledger));
        Ok(Rehearsed { profiles: profiles.collect(), updates })
    }

    /// Revokes a user's handsets with the next issue.
    pub fn revoke(&mut self, user: &str, how: Revocation) -> Result<(), Error> {
        how.apply(&mut self.ledger, user).map(drop)
    }

    /// Changes all keys with the next issue.
    pub fn rotate(&mut self) -> Result<(), Error> {
        plan_rotation(&mut self.ledger, None)
    }
}
