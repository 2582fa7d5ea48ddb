//! Who is in reach, and what the link to them is like. The standard has none of this.

mod beacon;
mod pace;
mod peers;

pub(crate) use beacon::{Beacon, Hello, HelloDigests};
pub(crate) use pace::Pace;
pub use pace::airtime;
pub(crate) use peers::{Neighbour, Peer, Peers};
