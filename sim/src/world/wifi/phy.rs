//! What a receiver makes of a signal: whether it notices it, and how many bits it gets wrong.
//!
//! Every power is a multiple of the receiver's noise, so that a signal's power is also its SNR.

use std::f64::consts::{SQRT_2, TAU};
use std::sync::LazyLock;

use super::rate::{FRAMING_OCTETS, Rate};

/// A radio finds the channel busy at this power without any preamble. The standard's -62 dBm is
/// 32 dB above the noise of a usual receiver.
pub(super) const ENERGY_THRESHOLD: f64 = 1585.0;
/// A signal below this power, 13 dB under the noise, is left out so that large runs stay fast.
pub(super) const NEGLIGIBLE: f64 = 0.05;
/// A frame of this length defines the range of a rate.
const REFERENCE_OCTETS: usize = 300;
const REFERENCE_DELIVERY: f64 = 0.9;

/// The tables cover an SINR from 1/16 to 1,024. The leading bits of a float index them, in steps
/// of about 0.1 dB, which saves a logarithm for each receiver.
const TABLE_FROM: f32 = 0.0625;
const TABLE_STEPS: u32 = 14 * 32;
const STEP_BITS: u32 = 18;

/// The lowest SINR at which a receiver locks on to the preamble of a frame of this rate.
pub(super) fn detection_threshold(rate: Rate) -> f64 {
    // These are 2 dB and -5 dB. DSSS is found below the noise because it is spread.
    if rate.is_ofdm() { 1.585 } else { 0.316 }
}

/// The tail of the normal distribution, by the approximation of Börjesson and Sundberg.
fn q(x: f64) -> f64 {
    (-x * x / 2.0).exp() / TAU.sqrt() / (0.661 * x + 0.339 * (x * x + 5.51).sqrt())
}

/// The convolutional code of OFDM at one of its rates.
struct Code {
    data_bits: f64,
    free_distance: i32,
    /// The wrong bits of all error paths at each distance, from the free distance on.
    spectrum: &'static [f64],
}

const HALF: Code = Code {
    data_bits: 1.0,
    free_distance: 10,
    spectrum: &[36.0, 0.0, 211.0, 0.0, 1404.0, 0.0, 11_633.0, 0.0, 77_433.0],
};
const TWO_THIRDS: Code = Code {
    data_bits: 2.0,
    free_distance: 6,
    spectrum: &[3.0, 70.0, 285.0, 1276.0, 6160.0, 27_128.0],
};
const THREE_QUARTERS: Code = Code {
    data_bits: 3.0,
    free_distance: 5,
    spectrum: &[42.0, 201.0, 1492.0, 10_469.0, 62_935.0, 379_644.0],
};

impl Code {
    /// The union bound on the bit error rate after decoding with hard decisions.
    fn decoded(&self, raw: f64) -> f64 {
        let bhattacharyya = (4.0 * raw * (1.0 - raw)).sqrt();
        let paths = self.spectrum.iter().zip(self.free_distance..);
        paths.map(|(bits, distance)| bits * bhattacharyya.powi(distance)).sum::<f64>()
            / (2.0 * self.data_bits)
    }
}

/// The bit error rate in white noise, as which interference is also treated.
fn bit_error_rate(rate: Rate, sinr: f64) -> f64 {
    let bpsk = q((2.0 * sinr).sqrt());
    let qam = |points: f64| {
        4.0 / points.log2() * (1.0 - 1.0 / points.sqrt()) * q((3.0 * sinr / (points - 1.0)).sqrt())
    };
    // A CCK symbol gathers 16 times the SINR, and differential detection loses half of that.
    let cck = |distance: f64| q((8.0 * sinr * distance).sqrt());
    let errors = match rate {
        // The channel is 22 MHz wide, so a bit at 1 Mbit/s gathers 22 times the SINR.
        Rate::Dsss1 => 0.5 * (-22.0 * sinr).exp(),
        Rate::Dsss2 => q((22.0 * sinr * (2.0 - SQRT_2)).sqrt()),
        Rate::Cck5_5 => 14.0 * cck(1.0) / 4.0,
        Rate::Cck11 => (24.0 * cck(0.5) + 16.0 * cck(0.75) + 174.0 * cck(1.0)) / 8.0,
        Rate::Ofdm6 => HALF.decoded(bpsk),
        Rate::Ofdm9 => THREE_QUARTERS.decoded(bpsk),
        Rate::Ofdm12 => HALF.decoded(qam(4.0)),
        Rate::Ofdm18 => THREE_QUARTERS.decoded(qam(4.0)),
        Rate::Ofdm24 => HALF.decoded(qam(16.0)),
        Rate::Ofdm36 => THREE_QUARTERS.decoded(qam(16.0)),
        Rate::Ofdm48 => TWO_THIRDS.decoded(qam(64.0)),
        Rate::Ofdm54 => THREE_QUARTERS.decoded(qam(64.0)),
    };
    errors.min(0.5)
}

/// For each rate, the hazard of a microsecond at each step of SINR.
static HAZARDS: LazyLock<[Vec<f32>; 12]> = LazyLock::new(|| {
    Rate::ALL.map(|rate| {
        let at_step = |step: u32| {
            let sinr = f32::from_bits(TABLE_FROM.to_bits() + (step << STEP_BITS));
            let of_a_bit = -(-bit_error_rate(rate, f64::from(sinr))).ln_1p();
            let hazard = of_a_bit * f64::from(rate.kbit_s()) / 1000.0;
            // A hazard of exactly zero lets a clear frame arrive without a random draw.
            if hazard < 1e-12 { 0.0 } else { hazard as f32 }
        };
        (0..=TABLE_STEPS).map(at_step).collect()
    })
});

/// The hazard that one microsecond at this SINR adds to a frame. Hazards add up, and a frame whose
/// hazard is `h` has no wrong bit with the probability `exp(-h)`.
pub(super) fn hazard(rate: Rate, sinr: f64) -> f32 {
    let offset = (sinr as f32).max(TABLE_FROM).to_bits() - TABLE_FROM.to_bits();
    let step = (offset >> STEP_BITS) as usize;
    let Some(&[below, above]) = HAZARDS[rate as usize].get(step..step + 2) else { return 0.0 };
    let within = (offset % (1 << STEP_BITS)) as f32 / (1 << STEP_BITS) as f32;
    below + (above - below) * within
}

/// The chance that a frame of the reference length has no wrong bit.
pub(super) fn delivery(rate: Rate, sinr: f64) -> f64 {
    let body_us = rate.body(REFERENCE_OCTETS + FRAMING_OCTETS).as_micros() as f64;
    (-f64::from(hazard(rate, sinr)) * body_us).exp()
}

static EDGES: LazyLock<[f64; 12]> = LazyLock::new(|| {
    Rate::ALL.map(|rate| {
        let (mut low, mut high) = (f64::from(TABLE_FROM), 1024.0);
        for _ in 0..40 {
            let middle = (low + high) / 2.0;
            if delivery(rate, middle) < REFERENCE_DELIVERY {
                low = middle;
            } else {
                high = middle;
            }
        }
        high
    })
});

/// The SNR at the edge of a rate's range, where 300 octets arrive 9 times in 10.
pub(crate) fn edge_snr(rate: Rate) -> f64 {
    EDGES[rate as usize]
}
