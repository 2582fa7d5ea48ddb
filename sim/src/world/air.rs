//! What a link does to a frame.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use talkaround_protocol::Time;

use super::Unevenness;

/// The loss and delay of the radio channel, which each receiver suffers independently.
#[derive(Clone, Debug, PartialEq)]
pub struct Air {
    pub delay: Duration,
    /// A further delay, drawn uniformly up to this.
    pub jitter: Duration,
    /// Jitter may change the order of frames, which on Wi-Fi it does not.
    pub reorders: bool,
    pub loss: f64,
    pub duplication: f64,
    pub fades: Option<Fades>,
    /// Frames are delivered in clumps, as under Wi-Fi power save. These are the shortest and the
    /// longest time between clumps.
    pub power_save: Option<[Duration; 2]>,
    /// All handsets share one channel of this rate. They wait for each other, and hidden ones
    /// collide.
    pub kbit_s: Option<u32>,
    pub model: RadioModel,
    /// The network carries unicast, but delivers no multicast. Only [`RadioModel::Wifi`] heeds this.
    pub drops_multicast: bool,
    /// Only [`RadioModel::Wifi`] heeds this, and only between handsets that have a range.
    pub unevenness: Unevenness,
}

/// How frames travel between radios.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RadioModel {
    /// Range is a disc, any overlap destroys both frames, and there is no unicast.
    #[default]
    Disc,
    /// 802.11, with path loss, capture, back-off and unicast. Multicast goes at the fastest of its
    /// rates that does not exceed [`Air::kbit_s`], or else at 1 Mbit/s.
    Wifi,
}

/// Periods in which a link passes nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fades {
    /// The share of the time in which the link passes nothing.
    pub share: f64,
    pub mean: Duration,
}

impl Default for Air {
    fn default() -> Air {
        Air {
            delay: crate::ms(2),
            jitter: Duration::ZERO,
            reorders: false,
            loss: 0.0,
            duplication: 0.0,
            fades: None,
            power_save: None,
            kbit_s: None,
            model: RadioModel::Disc,
            drops_multicast: false,
            unevenness: Unevenness::default(),
        }
    }
}

impl Air {
    /// A channel that loses this share of frames, each independently.
    pub fn lossy(loss: f64) -> Air {
        Air { loss, ..Air::default() }
    }

    /// Draws how many times a frame reaches one receiver.
    pub(super) fn draw_copies(&self, rng: &mut ChaCha8Rng) -> u8 {
        1 + u8::from(self.duplication > 0.0 && rng.random::<f64>() < self.duplication)
    }

    /// The field rig's channels, by its names.
    pub fn of_the_rig() -> [(&'static str, Air); 5] {
        let beacon = Duration::from_micros(102_400);
        [
            ("clean", Air::default()),
            ("loss10", Air::lossy(0.1)),
            ("loss30", Air::lossy(0.3)),
            (
                "fades",
                Air {
                    fades: Some(Fades { share: 0.1, mean: crate::ms(60) }),
                    jitter: crate::ms(20),
                    ..Air::default()
                },
            ),
            ("powersave", Air { power_save: Some([beacon; 2]), ..Air::lossy(0.02) }),
        ]
    }
}

#[derive(Clone, Default)]
struct LinkState {
    fade: (Time, Time),
    last_arrival: Time,
}

/// The state of one link's loss model, which makes its losses and delays come in runs.
#[derive(Clone, Default)]
pub(super) struct LossModel {
    links: BTreeMap<(usize, usize), LinkState>,
    next_clump: BTreeMap<usize, Time>,
}

fn exponential(mean: Duration, rng: &mut ChaCha8Rng) -> Duration {
    mean.mul_f64(-(1.0 - rng.random::<f64>()).ln())
}

impl LossModel {
    /// When a frame that ends at `now` arrives, if it does.
    pub(super) fn arrival(
        &mut self,
        air: &Air,
        link: (usize, usize),
        now: Time,
        rng: &mut ChaCha8Rng,
    ) -> Option<Time> {
        self.passes(air, link, now, rng).then(|| self.delayed(air, link, now, rng))
    }

    /// Whether a frame that ends at `now` escapes loss and fades.
    pub(super) fn passes(
        &mut self,
        air: &Air,
        link: (usize, usize),
        now: Time,
        rng: &mut ChaCha8Rng,
    ) -> bool {
        if air.loss > 0.0 && rng.random::<f64>() < air.loss {
            return false;
        }
        let Some(Fades { share, mean }) = air.fades.filter(|fades| fades.share > 0.0) else {
            return true;
        };
        let state = self.links.entry(link).or_default();
        while state.fade.1 < now {
            let start = state.fade.1 + exponential(mean.mul_f64((1.0 - share) / share), rng);
            state.fade = (start, start + exponential(mean, rng));
        }
        now < state.fade.0
    }

    /// When a frame that ends at `now`, and is not lost, arrives.
    pub(super) fn delayed(
        &mut self,
        air: &Air,
        link: (usize, usize),
        now: Time,
        rng: &mut ChaCha8Rng,
    ) -> Time {
        let mut at = now + air.delay;
        if air.fades.is_none() && air.jitter.is_zero() && air.power_save.is_none() {
            return at;
        }
        let state = self.links.entry(link).or_default();
        at = at + air.jitter.mul_f64(rng.random());
        if let Some([shortest, longest]) = air.power_save {
            let clump = self.next_clump.entry(link.1).or_default();
            while *clump < at {
                *clump = *clump + shortest + longest.saturating_sub(shortest).mul_f64(rng.random());
            }
            at = *clump;
        }
        state.last_arrival = state.last_arrival.max(at);
        if air.reorders { at } else { state.last_arrival }
    }
}
