//! How speech is sent on a given link: the packet's length, the bit rate and the redundant frames.

use crate::red;

/// The bit rates for an overloaded channel, and the most repeats that its long packets may have.
const LOW_BIT_RATES: [i32; 3] = [12_000, 10_000, 8_000];
const MOST_LONG_REPEATS: usize = 3;
/// With less loss than this, no redundancy is sent, because it would cost more than the loss does.
const NEGLIGIBLE_LOSS: f32 = 0.004;
/// The share of frames that may be lost with all of their redundant copies.
const RESIDUAL_LOSS: f32 = 0.005;
const MOST_REPEATS: usize = 4;
/// A link fades if its runs of losses are this much longer than chance would make them.
const FADE_FACTOR: f32 = 1.7;
/// How far back the redundant frames lie on a link that fades. Most fades are shorter than the last
/// of these.
const ACROSS_FADES_MS: [u32; 3] = [40, 80, 140];
/// A measured loss is multiplied by this, because it may be below the true one.
const DOUBT: f32 = 1.4;

/// How packets go missing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Loss {
    pub share: f32,
    /// The mean number of packets that are lost in a row.
    pub run: f32,
}

/// The redundant frames that a link needs. Sender and listener both work from this, so that a
/// listener waits only for those that its own link needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RedDepth {
    count: usize,
    fades: bool,
}

impl RedDepth {
    fn needed(Loss { share, run }: Loss) -> RedDepth {
        let copies = (RESIDUAL_LOSS.ln() / share.min(0.9).ln()).ceil() as usize;
        let count = copies.saturating_sub(1).clamp(1, MOST_REPEATS);
        RedDepth {
            count: if share < NEGLIGIBLE_LOSS { 0 } else { count },
            fades: share > 0.02 && run * (1.0 - share) > FADE_FACTOR,
        }
    }

    /// Follows the loss. The depth grows at once, but shrinks only when the loss has clearly
    /// fallen, because each change moves the delay.
    pub(crate) fn follow(&mut self, loss: Loss) {
        let least = RedDepth::needed(loss);
        let most = RedDepth::needed(Loss { share: loss.share * DOUBT, run: loss.run * DOUBT });
        self.count = self.count.min(most.count).max(least.count);
        self.fades = least.fades || self.fades && most.fades;
    }

    /// How many frames back each redundant frame lies.
    pub(crate) fn repeats(self, frame_ms: u32) -> Vec<u32> {
        if !self.fades {
            return (1..=self.count as u32).collect();
        }
        let mut back: Vec<u32> = ACROSS_FADES_MS.iter().map(|ms| (ms / frame_ms).max(1)).collect();
        if self.count == MOST_REPEATS {
            back.insert(0, 1);
        }
        back.dedup();
        back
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
    /// Set if the channel is overloaded. Packets must then be as long as can be, and have no more
    /// than this payload.
    pub payload_octets: Option<u16>,
    /// A packet length that was set in milliseconds: 10, 20, 40 or 60.
    pub packet_ms: Option<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct EncoderSettings {
    pub frame_ms: u32,
    pub bit_rate: i32,
    pub repeats: Vec<u32>,
}

impl EncoderSettings {
    pub(crate) fn under(conditions: Conditions, red_depth: RedDepth) -> EncoderSettings {
        let frame_ms = match conditions.packet_ms {
            Some(set @ (10 | 20 | 40 | 60)) => set.into(),
            _ if conditions.payload_octets.is_some() => 60,
            _ if conditions.congested => 40,
            _ if conditions.crowded || red_depth != RedDepth::default() => 20,
            _ => 10,
        };
        let repeats = red_depth.repeats(frame_ms);
        if let Some(octets) = conditions.payload_octets {
            return EncoderSettings::within(octets.into(), frame_ms, repeats);
        }
        let bit_rate = match (conditions.congested, conditions.crowded, repeats.len()) {
            (true, ..) => 14_000,
            (_, true, 0) => 24_000,
            (_, true, _) => 16_000,
            (_, _, 0) if frame_ms == 10 => 40_000,
            (_, _, 0) => 32_000,
            (_, _, 1..=2) => 28_000,
            _ => 24_000,
        };
        EncoderSettings { frame_ms, bit_rate, repeats }
    }

    /// Lowers the bit rate, and only then drops repeats, until a packet fits. Rough speech is
    /// understood better than speech with gaps.
    fn within(octets: usize, frame_ms: u32, mut repeats: Vec<u32>) -> EncoderSettings {
        repeats.truncate(MOST_LONG_REPEATS);
        let fits = |bit_rate: i32, repeats: usize| {
            (bit_rate as usize * frame_ms as usize / 8000 + red::HEADER_OCTETS) * (repeats + 1)
                <= octets
        };
        let [.., lowest] = LOW_BIT_RATES;
        while !fits(lowest, repeats.len()) && repeats.pop().is_some() {}
        let bit_rate = LOW_BIT_RATES.into_iter().find(|rate| fits(*rate, repeats.len()));
        EncoderSettings { frame_ms, bit_rate: bit_rate.unwrap_or(lowest), repeats }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn independent(share: f32) -> Loss {
        Loss { share, run: 1.0 / (1.0 - share) }
    }

    #[test]
    fn repeats_grow_with_loss_and_spread_out_over_fades() {
        let repeats = |loss| RedDepth::needed(loss).repeats(20);
        assert!(repeats(independent(0.0)).is_empty());
        assert_eq!(repeats(independent(0.02)), [1]);
        assert_eq!(repeats(independent(0.1)), [1, 2]);
        assert_eq!(repeats(independent(0.3)), [1, 2, 3, 4]);
        assert_eq!(repeats(independent(1.0)).len(), MOST_REPEATS);
        assert_eq!(repeats(Loss { share: 0.1, run: 3.5 }), [2, 4, 7]);
    }

    #[test]
    fn a_wavering_estimate_does_not_move_the_repeats() {
        let mut red_depth = RedDepth::default();
        let counts = [0.08, 0.06, 0.08, 0.055, 0.03, 0.0].map(|share| {
            red_depth.follow(independent(share));
            red_depth.count
        });
        assert_eq!(counts, [2, 2, 2, 2, 1, 0]);
    }

    #[test]
    fn packets_are_short_on_a_free_clean_channel_and_long_on_a_congested_one_unless_set() {
        let frame_ms =
            |conditions| EncoderSettings::under(conditions, RedDepth::default()).frame_ms;
        let congested = Conditions { congested: true, ..Conditions::default() };
        assert_eq!(frame_ms(Conditions::default()), 10);
        assert_eq!(frame_ms(Conditions { crowded: true, ..Conditions::default() }), 20);
        assert_eq!(frame_ms(congested), 40);
        assert_eq!(frame_ms(Conditions { packet_ms: Some(10), ..congested }), 10);
    }
}
