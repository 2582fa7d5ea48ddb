//! Joins one group to a channel of plain Opus over RTP, as OpenMANET and ATAK's Vx use.

pub(crate) mod inbound;
pub(crate) mod outbound;
pub(crate) mod socket;

use std::net::SocketAddr;
use std::str::FromStr;

/// Every gateway's source identifier begins with these 16 bits. No gateway takes such packets in, so
/// nothing loops, however many gateways share a channel.
const SSRC_MARK: u32 = 0x7461;

/// A group, and the channel that it is joined to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GatewaySpec {
    pub group: String,
    pub address: SocketAddr,
}

impl FromStr for GatewaySpec {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<GatewaySpec, &'static str> {
        let how = "write GROUP=ADDRESS:PORT, such as team=239.192.41.1:38801";
        let (group, address) = text.split_once('=').ok_or(how)?;
        let address: SocketAddr = address.trim().parse().map_err(|_| how)?;
        if group.trim().is_empty() || address.port() == 0 {
            Err(how)
        } else if !address.ip().is_multicast() {
            Err("the address must be a multicast one, such as 239.192.41.1")
        } else {
            Ok(GatewaySpec { group: group.trim().to_owned(), address })
        }
    }
}
