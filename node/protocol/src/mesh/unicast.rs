//! Sends a frame to each neighbour alone, where that takes less airtime than one multicast.

use std::net::SocketAddr;

/// Where a datagram came from, on a radio that can send unicast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub address: SocketAddr,
    /// The datagram was sent to this handset alone.
    pub is_unicast: bool,
    /// The rate at which the radio would send unicast to that address, if the driver knows it.
    pub unicast_kbit_s: Option<u32>,
}
