//! Reads frames in both IP versions, and notices neighbours that send in the other one.
//!
//! Such a neighbour may be unable to hear ours, so the radio then sends a copy of each frame in
//! their version. A copy comes from another port than the fleet's. Otherwise two handsets would
//! take each other's copies for such a neighbour, and never stop sending them.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use talkaround_protocol::{LinkId, LinkKeys, MAX_FRAME_OCTETS, Origin, Time};
use tokio::net::UdpSocket;
use tokio::sync::watch;

use super::PROBE;
use super::rates::Rates;
use crate::inbox::{Frames, Received};
use crate::sidelink::drops::{Cause, Drops};
use crate::{IpVersion, clock};

/// A quiet neighbour in a crowd says hello only about once a minute.
const COPIES_LAST: Duration = Duration::from_secs(300);
/// A copy follows its frame at once, but the two sockets are read in turns of many frames.
const RECENT_FRAMES: usize = 256;

#[derive(Default)]
struct Heard {
    hasher: RandomState,
    recent: VecDeque<(u64, IpVersion)>,
    copies_until: Option<Time>,
}

impl Heard {
    /// The core would take a frame's second version for a relay's transmission, and relay less.
    fn came_in_other_version(&mut self, frame: &[u8], version: IpVersion) -> bool {
        let hash = self.hasher.hash_one(frame);
        if self.recent.contains(&(hash, version.other())) {
            return true;
        }
        if self.recent.len() == RECENT_FRAMES {
            self.recent.pop_front();
        }
        self.recent.push_back((hash, version));
        false
    }
}

/// What a radio and the readers of its sockets have in common.
#[derive(Clone)]
pub(super) struct Reception {
    link: LinkId,
    frames: Frames,
    link_keys: watch::Receiver<LinkKeys>,
    drops: Drops,
    heard: Arc<Mutex<Heard>>,
    pub rates: Rates,
}

impl Reception {
    pub(super) fn new(
        link: LinkId,
        frames: Frames,
        link_keys: watch::Receiver<LinkKeys>,
        drops: Drops,
    ) -> Reception {
        Reception { link, frames, link_keys, drops, heard: Arc::default(), rates: Rates::default() }
    }

    fn heard(&self) -> MutexGuard<'_, Heard> {
        self.heard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn wants_copies(&self, now: Time) -> bool {
        self.heard().copies_until.is_some_and(|until| now < until)
    }

    pub(super) async fn read_multicast(
        self,
        socket: UdpSocket,
        version: IpVersion,
        sending: IpVersion,
    ) {
        let fleets_port = socket.local_addr().map_or(0, |address| address.port());
        loop {
            let (frame, source) = self.next_datagram(&socket).await;
            if version != sending
                && source.port() == fleets_port
                && self.link_keys.borrow().admits(&frame)
            {
                self.heard().copies_until = Some(clock::now() + COPIES_LAST);
            }
            if frame == PROBE || self.heard().came_in_other_version(&frame, version) {
                continue;
            }
            if !self.hand_over(frame, source, false).await {
                return;
            }
        }
    }

    pub(super) async fn read_unicast(self, socket: UdpSocket) {
        loop {
            let (frame, source) = self.next_datagram(&socket).await;
            if !self.hand_over(frame, source, true).await {
                return;
            }
        }
    }

    async fn next_datagram(&self, socket: &UdpSocket) -> (Vec<u8>, SocketAddr) {
        // The buffer is one octet longer than any frame, so that a longer datagram is not taken for
        // its start.
        let mut buffer = [0; MAX_FRAME_OCTETS + 1];
        loop {
            match socket.recv_from(&mut buffer).await {
                Ok((length, _)) if length > MAX_FRAME_OCTETS => {
                    self.drops.count(Cause::Oversize, 1)
                }
                Ok((length, source)) => return (buffer[..length].to_vec(), source),
                Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
    }

    /// Returns whether the driver is still running.
    async fn hand_over(&self, bytes: Vec<u8>, address: SocketAddr, is_unicast: bool) -> bool {
        let origin = Origin { address, is_unicast, unicast_kbit_s: self.rates.of(address.ip()) };
        self.frames.send(Received { link: self.link, bytes, origin: Some(origin) }).await.is_ok()
    }
}
