//! A model of 802.11: path loss, bit errors, capture, back-off, and unicast with retries.
//!
//! The [`Medium`] knows nothing of handsets, so that a benchmark can drive it with any traffic.

mod coverage;
mod dcf;
mod ground;
mod handsets;
mod medium;
mod phy;
mod queue;
mod rate;
mod receiver;
#[cfg(test)]
mod tests;

use std::time::Duration;

use rand_chacha::ChaCha8Rng;
use talkaround_protocol::Time;

pub use self::ground::Unevenness;
pub(super) use self::handsets::{LastFrames, Packet};
pub(crate) use self::medium::Medium;
pub(crate) use self::phy::edge_snr;
pub(crate) use self::queue::Frame;
pub(crate) use self::rate::Rate;

/// Whoever runs a medium: it supplies the randomness, and learns what happens to the frames.
pub(crate) trait Host<P> {
    fn rng(&mut self) -> &mut ChaCha8Rng;

    /// A try at a frame begins, after so many failures. Its `airtime` includes the mean wait for
    /// the channel and any ACK.
    fn on_air(&mut self, from: usize, frame: &Frame<P>, failures: u8, airtime: Duration);

    /// Whether a try that `to` could decode also escapes the losses that the host adds.
    fn passes(&mut self, now: Time, from: usize, to: usize) -> bool;

    /// A frame has reached these radios, none of which had it before.
    fn deliver(&mut self, now: Time, from: usize, frame: &Frame<P>, receivers: &[usize]);

    /// A radio in range has lost a frame that was meant for it, during another transmission.
    fn collided(&mut self) {}

    /// A radio has found the channel busy, or has itself sent, for this long.
    fn was_busy(&mut self, _who: usize, _span: Duration) {}
}
