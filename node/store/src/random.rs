//! Randomness from the operating system.

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;
use ring::rand::{SecureRandom, SystemRandom};

/// Returns 256 random bits from the operating system.
pub fn system_seed() -> [u8; 32] {
    let mut seed = [0; 32];
    SystemRandom::new()
        .fill(&mut seed)
        .expect("the operating system has a random number generator");
    seed
}

/// A generator that is fit for making keys.
pub fn system_rng() -> ChaCha20Rng {
    ChaCha20Rng::from_seed(system_seed())
}
