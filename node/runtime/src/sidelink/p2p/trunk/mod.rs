//! Frames between two handsets over their QUIC connection.
//!
//! Frames travel as datagrams (RFC 9221), so a lost one holds up no other, just as on the radio.
//! An alert goes on a stream of its own as well, from a queue that speech cannot fill. Heartbeats
//! travel as the frames do, and so show whether frames cross in both directions.

#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use libp2p::PeerId;
use quinn::Connection;
use serde::{Deserialize, Serialize};
use talkaround_protocol::{MAX_FRAME_OCTETS, TrafficClass};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::task::JoinHandle;

use super::{MAX_PEERS, Pace, TICK};
use crate::sidelink::drops::{Cause, Drops};

const MAX_MESSAGE_OCTETS: usize = 4096;
/// Speech that would queue on the path for longer comes too late to be played, and only delays
/// alerts.
const MAX_BACKLOG: Duration = Duration::from_millis(700);
const MAX_WAITING_ALERTS: usize = 256;
const MAX_WAITING_LONG_FRAMES: usize = 32;

/// A peer's ID, shortened so that a hub's list of neighbours stays small.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ShortId([u8; 8]);

impl ShortId {
    pub(super) fn of(peer: &PeerId) -> ShortId {
        ShortId(peer.as_ref().digest().last_chunk().copied().unwrap_or_default())
    }
}

/// One datagram or one stream, in postcard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Message {
    Frame(Vec<u8>),
    Heartbeat {
        /// How long ago the sender last heard the receiver, if ever.
        silent_ms: Option<u32>,
        /// How often the sender wants heartbeats in return.
        every_ms: u16,
    },
    /// The peers to which the sender's frames cross, so that the receiver need not forward to them.
    Neighbours(Vec<ShortId>),
}

impl Message {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Message, Cause> {
        match postcard::from_bytes(bytes).map_err(|_| Cause::Malformed)? {
            Message::Frame(frame) if frame.len() > MAX_FRAME_OCTETS => Err(Cause::Oversize),
            Message::Neighbours(list) if list.len() > MAX_PEERS => Err(Cause::Malformed),
            message => Ok(message),
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a message serialises")
    }
}

pub(super) struct Arrival {
    pub peer: PeerId,
    pub trunk: usize,
    pub message: Message,
}

/// What all trunks of a handset have in common.
#[derive(Clone)]
pub(super) struct Shared {
    pub arrivals: mpsc::Sender<Arrival>,
    pub own_neighbours: watch::Receiver<Vec<ShortId>>,
    pub drops: Drops,
    pub pace: Pace,
}

pub(super) struct Trunk {
    connection: Connection,
    alerts: broadcast::Sender<Vec<u8>>,
    /// Frames that do not fit a datagram on this path.
    long_frames: mpsc::Sender<Vec<u8>>,
    worker: JoinHandle<()>,
    drops: Drops,
    pace: Pace,
    heartbeat_every: Duration,
    heartbeat_sent: Option<Instant>,
    heard: Option<Instant>,
    /// When the peer last heard us, as far as it has told us.
    confirmed: Option<Instant>,
    shortest_round_trip: Duration,
}

impl Drop for Trunk {
    fn drop(&mut self) {
        self.worker.abort();
    }
}

impl Trunk {
    pub(super) fn start(peer: PeerId, connection: Connection, shared: &Shared) -> Trunk {
        let (alerts, waiting_alerts) = broadcast::channel(MAX_WAITING_ALERTS);
        let (long_frames, waiting_long) = mpsc::channel(MAX_WAITING_LONG_FRAMES);
        let worker = Worker { peer, connection: connection.clone(), shared: shared.clone() };
        let worker = tokio::spawn(async move {
            tokio::join!(
                worker.read_datagrams(),
                worker.read_streams(),
                worker.write_streams(waiting_alerts, waiting_long),
            );
        });
        Trunk {
            shortest_round_trip: connection.rtt(),
            connection,
            alerts,
            long_frames,
            worker,
            drops: shared.drops.clone(),
            pace: shared.pace,
            heartbeat_every: shared.pace.heartbeat,
            heartbeat_sent: None,
            heard: None,
            confirmed: None,
        }
    }

    pub(super) fn id(&self) -> usize {
        self.connection.stable_id()
    }

    pub(super) fn is_closed(&self) -> bool {
        self.connection.close_reason().is_some()
    }

    /// Whether the peer has shown within `silence` that it hears us. Heartbeats do not wait for
    /// answers, so the length of the round trip has no part in this.
    pub(super) fn carries(&self, silence: Duration, now: Instant) -> bool {
        self.confirmed.is_some_and(|at| now - at < silence)
    }

    pub(super) fn note_arrival(&mut self, message: &Message, now: Instant) {
        if self.heard.replace(now).is_none() {
            self.send_heartbeat(now);
        }
        if let Message::Heartbeat { silent_ms, every_ms } = *message {
            let wanted = Duration::from_millis(every_ms.into());
            self.heartbeat_every = wanted.min(self.pace.heartbeat);
            let confirmed =
                silent_ms.and_then(|ms| now.checked_sub(Duration::from_millis(ms.into())));
            self.confirmed = self.confirmed.max(confirmed);
        }
    }

    pub(super) fn tick(&mut self, now: Instant) {
        self.shortest_round_trip = self.shortest_round_trip.min(self.connection.rtt());
        // Half a tick of slack keeps a tick that comes early from skipping a heartbeat.
        if self.heartbeat_sent.is_none_or(|at| now - at + TICK / 2 >= self.heartbeat_every) {
            self.send_heartbeat(now);
        }
    }

    fn send_heartbeat(&mut self, now: Instant) {
        self.heartbeat_sent = Some(now);
        let heartbeat = Message::Heartbeat {
            silent_ms: self.heard.and_then(|at| (now - at).as_millis().try_into().ok()),
            every_ms: self.pace.heartbeat.as_millis() as u16,
        };
        // The peer takes a missing heartbeat for a fault of the link, which this error is.
        _ = self.connection.send_datagram(heartbeat.encode().into());
    }

    /// Sends an encoded `Message::Frame`.
    pub(super) fn send(&self, message: &[u8], class: Option<TrafficClass>) {
        let backlog = || self.connection.rtt().saturating_sub(self.shortest_round_trip);
        if class == Some(TrafficClass::Speech) && backlog() > MAX_BACKLOG {
            return self.drops.count(Cause::Backlog, 1);
        }
        let is_alert = class == Some(TrafficClass::Alert);
        if is_alert && self.alerts.send(message.to_vec()).is_err() {
            self.drops.count(Cause::LinkDown, 1);
        }
        if self.connection.max_datagram_size().is_none_or(|most| message.len() > most) {
            if !is_alert && self.long_frames.try_send(message.to_vec()).is_err() {
                self.drops.count(Cause::SendQueueFull, 1);
            }
            return;
        }
        // quinn makes room by dropping its oldest datagram, and does not say so.
        if self.connection.datagram_send_buffer_space() < message.len() {
            self.drops.count(Cause::SendQueueFull, 1);
        }
        if self.connection.send_datagram(message.to_vec().into()).is_err() {
            self.drops.count(Cause::LinkDown, 1);
        }
    }
}

/// The part of a trunk that waits for the connection.
struct Worker {
    peer: PeerId,
    connection: Connection,
    shared: Shared,
}

impl Worker {
    async fn deliver(&self, bytes: &[u8]) {
        match Message::parse(bytes) {
            Ok(message) => {
                let trunk = self.connection.stable_id();
                _ = self.shared.arrivals.send(Arrival { peer: self.peer, trunk, message }).await;
            }
            Err(cause) => self.shared.drops.count(cause, 1),
        }
    }

    async fn read_datagrams(&self) {
        while let Ok(datagram) = self.connection.read_datagram().await {
            self.deliver(&datagram).await;
        }
    }

    /// Streams are read in the order of their opening, so the newest list of neighbours is last.
    async fn read_streams(&self) {
        while let Ok(mut stream) = self.connection.accept_uni().await {
            match stream.read_to_end(MAX_MESSAGE_OCTETS).await {
                Ok(bytes) => self.deliver(&bytes).await,
                Err(quinn::ReadToEndError::TooLong) => self.shared.drops.count(Cause::Oversize, 1),
                Err(quinn::ReadToEndError::Read(_)) => self.shared.drops.count(Cause::LinkDown, 1),
            }
        }
    }

    async fn write_streams(
        &self,
        mut alerts: broadcast::Receiver<Vec<u8>>,
        mut long_frames: mpsc::Receiver<Vec<u8>>,
    ) {
        let mut neighbours = self.shared.own_neighbours.clone();
        neighbours.mark_changed();
        loop {
            let message = tokio::select! {
                biased;
                alert = alerts.recv() => match alert {
                    Ok(alert) => alert,
                    // So many alerts are mostly repeats, of which the newest say the most.
                    Err(RecvError::Lagged(oldest)) => {
                        self.shared.drops.count(Cause::SendQueueFull, oldest as usize);
                        continue;
                    }
                    Err(RecvError::Closed) => return,
                },
                Ok(()) = neighbours.changed() => {
                    Message::Neighbours(neighbours.borrow_and_update().clone()).encode()
                }
                Some(frame) = long_frames.recv() => frame,
            };
            let Ok(mut stream) = self.connection.open_uni().await else {
                return self.shared.drops.count(Cause::LinkDown, alerts.len() + long_frames.len());
            };
            // Dropping the stream finishes it.
            if stream.write_all(&message).await.is_err() {
                self.shared.drops.count(Cause::SendError, 1);
            }
        }
    }
}
