//! An authority in memory, for simulations: the same issuing, with no files and no passphrases.

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;
use talkaround_protocol::crypto::{Secret, Signed};
use talkaround_protocol::profile::{Parcel, Profile};

use super::Revocation;
use super::issue::Issue;
use super::ledger::Ledger;
use crate::{Error, Fleet};

#[derive(Clone)]
pub struct Rehearsal {
    master: Secret,
    ledger: Ledger,
    rng: ChaCha20Rng,
}

/// One seed gives the same keys, so they protect nothing.
pub fn rehearse(seed: u64) -> Rehearsal {
    let mut rng = ChaCha20Rng::seed_from_u64(seed);
    Rehearsal { master: Secret::random(&mut rng), ledger: Ledger::default(), rng }
}

pub struct Rehearsed {
    /// By the name of each handset.
    pub profiles: Vec<(String, Profile)>,
    /// The update that a bundle would carry; none in the first issue.
    pub parcels: Vec<Signed<Parcel>>,
}

impl Rehearsal {
    pub fn issue(&mut self, fleet: &Fleet, unix_s: u64) -> Result<Rehearsed, Error> {
        let issue = Issue::new(fleet, &self.master, &mut self.ledger, unix_s)?;
        let all = 0..issue.members.len();
        let profiles = all
            .clone()
            .filter_map(|index| Some((issue.members[index].name.clone(), issue.profile(index)?)));
        let parcels =
            all.filter(|_| issue.serial > 1).map(|index| issue.parcel(index, &mut self.rng));
        let mut parcels = parcels.collect::<Result<Vec<_>, _>>()?;
        parcels.extend(issue.erasures(&self.ledger));
        Ok(Rehearsed { profiles: profiles.collect(), parcels })
    }

    pub fn revoke(&mut self, user: &str, how: Revocation) -> Result<(), Error> {
        how.apply(&mut self.ledger, user).map(drop)
    }

    pub fn rotate(&mut self) -> Result<(), Error> {
        super::plan_rotation(&mut self.ledger, None)
    }
}
