//! What each fuzz target does with its input. None may panic, hang or run out of memory.
//!
//! The tests here feed them their seeds, among which is every input that once found a fault.

mod air;
mod files;

pub use air::{frame, message, outside, speech};
pub use files::{audit, bundle, control, fleet, position, roster, wav, workbook};
pub use talkaround_runtime::fuzzing::{gpsd, iw, peer, sound_server};

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    type Target = fn(&[u8]);

    #[test]
    fn every_target_survives_its_seeds_and_damaged_copies_of_them() {
        let targets: [(&str, Target); 16] = [
            ("frame", frame),
            ("message", message),
            ("speech", speech),
            ("bundle", bundle),
            ("fleet", fleet),
            ("roster", roster),
            ("workbook", workbook),
            ("control", control),
            ("audit", audit),
            ("iw", iw),
            ("gpsd", gpsd),
            ("peer", peer),
            ("wav", wav),
            ("position", position),
            ("outside", outside),
            ("sound_server", sound_server),
        ];
        for (name, target) in targets {
            let folder = format!("{}/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
            let seeds: Vec<_> = std::fs::read_dir(folder).unwrap().flatten().collect();
            assert!(!seeds.is_empty(), "{name} has no seeds");
            for seed in seeds {
                let mut bytes = std::fs::read(seed.path()).unwrap();
                let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
                for _ in 0..20 {
                    target(&bytes);
                    let at = rng.random_range(..bytes.len());
                    bytes[at] = rng.random();
                }
            }
        }
    }
}
