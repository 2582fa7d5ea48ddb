//! The rates of 802.11a, b and g, and how long their frames and gaps last.

use std::time::Duration;

/// The octets of the UDP, IPv4, LLC and 802.11 headers and of the checksum.
pub(super) const FRAMING_OCTETS: usize = 64;
pub(super) const ACK_OCTETS: usize = 14;

/// A rate at which a radio sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rate {
    Dsss1,
    Dsss2,
    Cck5_5,
    Cck11,
    Ofdm6,
    Ofdm9,
    Ofdm12,
    Ofdm18,
    Ofdm24,
    Ofdm36,
    Ofdm48,
    Ofdm54,
}

use Rate::*;

impl Rate {
    /// Every rate, in the order of the variants.
    pub(crate) const ALL: [Rate; 12] =
        [Dsss1, Dsss2, Cck5_5, Cck11, Ofdm6, Ofdm9, Ofdm12, Ofdm18, Ofdm24, Ofdm36, Ofdm48, Ofdm54];

    /// The rate of exactly this many kbit/s, if 802.11 has one.
    pub(crate) fn of_kbit_s(kbit_s: u32) -> Option<Rate> {
        Rate::ALL.into_iter().find(|rate| rate.kbit_s() == kbit_s)
    }

    /// The fastest rate that does not exceed `kbit_s`, or else the slowest of all.
    pub(crate) fn at_most(kbit_s: u32) -> Rate {
        let slower = Rate::ALL.into_iter().filter(|rate| rate.kbit_s() <= kbit_s);
        slower.max_by_key(|rate| rate.kbit_s()).unwrap_or(Dsss1)
    }

    pub(crate) fn kbit_s(self) -> u32 {
        [1000, 2000, 5500, 11_000, 6000, 9000, 12_000, 18_000, 24_000, 36_000, 48_000, 54_000]
            [self as usize]
    }

    pub(super) fn is_ofdm(self) -> bool {
        !matches!(self, Dsss1 | Dsss2 | Cck5_5 | Cck11)
    }

    /// The length of the preamble and the physical header. DSSS uses the long preamble.
    pub(super) fn preamble(self) -> Duration {
        Duration::from_micros(if self.is_ofdm() { 20 } else { 192 })
    }

    /// The length of what follows the preamble, in a frame of this many octets with its framing.
    pub(super) fn body(self, octets: usize) -> Duration {
        let bits = octets as u64 * 8;
        let kbit_s = u64::from(self.kbit_s());
        // OFDM adds 16 service bits and 6 tail bits, and sends whole symbols of 4 µs.
        Duration::from_micros(if self.is_ofdm() {
            4 * ((bits + 22) * 250).div_ceil(kbit_s)
        } else {
            (bits * 1000).div_ceil(kbit_s)
        })
    }

    /// The basic rate at which a frame of this rate is acknowledged.
    pub(super) fn of_ack(self) -> Rate {
        match self {
            Dsss1 => Dsss1,
            Dsss2 | Cck5_5 | Cck11 => Dsss2,
            Ofdm6 | Ofdm9 => Ofdm6,
            Ofdm12 | Ofdm18 => Ofdm12,
            Ofdm24 | Ofdm36 | Ofdm48 | Ofdm54 => Ofdm24,
        }
    }
}

/// The timing of a network, which follows from its multicast rate.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    pub slot: Duration,
    pub sifs: Duration,
    pub cw_min: u32,
    /// The silence that ends an OFDM frame in a DSSS network, whose SIFS is too short to decode it.
    signal_extension: Duration,
    /// The rates that unicast may use, slowest first.
    pub unicast_rates: &'static [Rate],
}

impl Timing {
    pub(super) const CW_MAX: u32 = 1023;

    pub(super) fn of(multicast: Rate) -> Timing {
        let us = Duration::from_micros;
        if multicast.is_ofdm() {
            Timing {
                slot: us(9),
                sifs: us(16),
                cw_min: 15,
                signal_extension: us(0),
                unicast_rates: &[Ofdm6, Ofdm9, Ofdm12, Ofdm18, Ofdm24],
            }
        } else {
            Timing {
                slot: us(20),
                sifs: us(10),
                cw_min: 31,
                signal_extension: us(6),
                unicast_rates: &[Dsss1, Dsss2, Cck5_5, Cck11, Ofdm12, Ofdm18, Ofdm24],
            }
        }
    }

    pub(super) fn difs(&self) -> Duration {
        self.sifs + self.slot * 2
    }

    /// How long a frame of this many octets, with its framing, is on the air.
    pub(super) fn frame(&self, rate: Rate, octets: usize) -> Duration {
        let extension = if rate.is_ofdm() { self.signal_extension } else { Duration::ZERO };
        rate.preamble() + rate.body(octets) + extension
    }

    /// The time from the end of a frame of this rate to the end of its ACK.
    pub(super) fn until_acked(&self, rate: Rate) -> Duration {
        self.sifs + self.frame(rate.of_ack(), ACK_OCTETS)
    }

    /// The mean wait before a frame on a channel that has just fallen idle.
    pub(super) fn mean_access(&self) -> Duration {
        self.difs() + self.slot * self.cw_min / 2
    }
}
