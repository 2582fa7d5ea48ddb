//! How speech is sent on a given link: the packet's length, the bit rate and the repeats.

/// Below this, repeats cost more than the loss does.
const NEGLIGIBLE_LOSS: f32 = 0.004;
/// The share of frames that may be lost with all of their repeats.
const RESIDUAL_LOSS: f32 = 0.005;
const MOST_REPEATS: usize = 4;
/// Runs this much longer than chance would make them are fades.
const FADE_FACTOR: f32 = 1.7;
/// How far back repeats reach on a link that fades. Most fades are shorter than the last.
const ACROSS_FADES_MS: [u32; 3] = [40, 80, 140];

/// How packets go missing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Loss {
    pub share: f32,
    /// The mean number lost in a row.
    pub run: f32,
}

impl Loss {
    fn fades(self) -> bool {
        self.share > 0.02 && self.run * (1.0 - self.share) > FADE_FACTOR
    }

    /// How many frames back each repeat lies. Sender and listener both work from this, so that a
    /// listener waits only for the repeats that its own link needs.
    pub(crate) fn repeats(self, frame_ms: u32) -> Vec<u32> {
        if self.share < NEGLIGIBLE_LOSS {
            return Vec::new();
        }
        if self.fades() {
            let mut back: Vec<u32> =
                ACROSS_FADES_MS.iter().map(|ms| (ms / frame_ms).max(1)).collect();
            back.dedup();
            return back;
        }
        let copies = (RESIDUAL_LOSS.ln() / self.share.min(0.9).ln()).ceil() as usize;
        (1..=copies.saturating_sub(1).clamp(1, MOST_REPEATS) as u32).collect()
    }
}

/// What a talker knows of the way to its listeners.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Conditions {
    pub loss: Loss,
    /// Relays or other talkers need the channel too.
    pub crowded: bool,
    /// The channel cannot carry the present packets.
    pub congested: bool,
    /// A length that was set: 10, 20, 40 or 60.
    pub packet_ms: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Protection {
    pub frame_ms: u32,
    pub bit_rate: i32,
    pub repeats: Vec<u32>,
}

impl Protection {
    pub(crate) fn under(conditions: Conditions) -> Protection {
        let frame_ms = match conditions.packet_ms {
            Some(set @ (10 | 20 | 40 | 60)) => set.into(),
            _ if conditions.congested => 40,
            _ => 20,
        };
        let repeats = conditions.loss.repeats(frame_ms);
        let bit_rate = match (conditions.congested, conditions.crowded, repeats.len()) {
            (true, ..) => 14_000,
            (_, true, 0) => 24_000,
            (_, true, _) => 16_000,
            (_, _, 0) => 32_000,
            (_, _, 1..=2) => 28_000,
            _ => 24_000,
        };
        Protection { frame_ms, bit_rate, repeats }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_grow_with_loss_and_spread_out_over_fades() {
        let independent = |share: f32| Loss { share, run: 1.0 / (1.0 - share) }.repeats(20);
        assert!(independent(0.0).is_empty());
        assert_eq!(independent(0.02), [1]);
        assert_eq!(independent(0.1), [1, 2]);
        assert_eq!(independent(0.3), [1, 2, 3, 4]);
        assert_eq!(independent(1.0).len(), MOST_REPEATS);
        assert_eq!(Loss { share: 0.1, run: 3.5 }.repeats(20), [2, 4, 7]);
    }

    #[test]
    fn a_congested_channel_gets_longer_packets_unless_the_length_is_set() {
        let congested = Conditions { congested: true, ..Conditions::default() };
        assert_eq!(Protection::under(congested).frame_ms, 40);
        assert_eq!(Protection::under(Conditions { packet_ms: Some(10), ..congested }).frame_ms, 10);
    }
}
