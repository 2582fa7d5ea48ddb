//! The connected peers: how frames reach each of them, and who needs a frame forwarded.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use libp2p::PeerId;
use quinn::Connection;
use talkaround_protocol::TrafficClass;

use super::MAX_PEERS;
use super::trunk::{Arrival, Message, Shared, ShortId, Trunk};

/// This leaves time for identify to repeat lost packets at a round trip of 600 ms.
const PROVE_WITHIN: Duration = Duration::from_secs(6);
/// Another way to a peer is tried long before its link is called down, as that costs only
/// duplicates.
const DOUBT_AFTER: Duration = Duration::from_millis(1200);

enum Carrier {
    /// The peer has not yet proved that it is of the fleet.
    Unproved { since: Instant },
    /// There is one for each connection, and two peers that dial each other have two.
    Trunks { trunks: Vec<Trunk>, neighbours: Vec<ShortId> },
}

impl Carrier {
    fn carries(&self, silence: Duration, now: Instant) -> bool {
        matches!(self, Carrier::Trunks { trunks, .. } if trunks.iter().any(|trunk| trunk.carries(silence, now)))
    }
}

pub(super) struct Peers {
    carriers: HashMap<PeerId, Carrier>,
    /// Open connections that wait for their peer's proof.
    unproved: Vec<(PeerId, Connection)>,
    shared: Shared,
}

impl Peers {
    pub(super) fn new(shared: Shared) -> Peers {
        Peers { carriers: HashMap::new(), unproved: Vec::new(), shared }
    }

    pub(super) fn is_connected(&self, peer: &PeerId) -> bool {
        self.carriers.contains_key(peer)
    }

    /// The swarm limits its connections and closes the others, which bounds this list.
    pub(super) fn note_handshake(&mut self, peer: PeerId, connection: Connection) {
        self.forget_closed();
        self.unproved.push((peer, connection));
    }

    pub(super) fn note_connection(&mut self, peer: PeerId, now: Instant) {
        self.carriers.entry(peer).or_insert(Carrier::Unproved { since: now });
    }

    pub(super) fn remove(&mut self, peer: &PeerId) {
        self.carriers.remove(peer);
    }

    pub(super) fn forget_closed(&mut self) {
        self.unproved.retain(|(_, connection)| connection.close_reason().is_none());
        for carrier in self.carriers.values_mut() {
            if let Carrier::Trunks { trunks, .. } = carrier {
                trunks.retain(|trunk| !trunk.is_closed());
            }
        }
    }

    pub(super) fn admit(&mut self, peer: PeerId, now: Instant) {
        let Some(carrier) = self.carriers.get_mut(&peer) else { return };
        for (_, connection) in self.unproved.extract_if(.., |(owner, _)| *owner == peer) {
            if matches!(carrier, Carrier::Unproved { .. }) {
                *carrier = Carrier::Trunks { trunks: Vec::new(), neighbours: Vec::new() };
            }
            if let Carrier::Trunks { trunks, .. } = carrier {
                let mut trunk = Trunk::start(peer, connection, &self.shared);
                trunk.tick(now);
                trunks.push(trunk);
            }
        }
    }

    /// Gives the frame, if the message is one.
    pub(super) fn note_arrival(&mut self, arrival: Arrival, now: Instant) -> Option<Vec<u8>> {
        if let Some(Carrier::Trunks { trunks, neighbours }) = self.carriers.get_mut(&arrival.peer) {
            if let Some(trunk) = trunks.iter_mut().find(|trunk| trunk.id() == arrival.trunk) {
                trunk.note_arrival(&arrival.message, now);
            }
            if let Message::Neighbours(list) = &arrival.message {
                neighbours.clone_from(list);
                neighbours.sort_unstable();
            }
        }
        match arrival.message {
            Message::Frame(frame) => Some(frame),
            Message::Heartbeat { .. } | Message::Neighbours(_) => None,
        }
    }

    /// Sends the heartbeats that are due, and gives the peers whose time for a proof is over.
    pub(super) fn tick(&mut self, now: Instant) -> Vec<PeerId> {
        let mut overdue = Vec::new();
        for (peer, carrier) in &mut self.carriers {
            match carrier {
                Carrier::Unproved { since } if now - *since > PROVE_WITHIN => overdue.push(*peer),
                Carrier::Trunks { trunks, .. } => {
                    trunks.iter_mut().for_each(|trunk| trunk.tick(now));
                }
                Carrier::Unproved { .. } => {}
            }
        }
        overdue
    }

    /// Whether frames cross to any peer.
    pub(super) fn any_carries(&self, now: Instant) -> bool {
        self.carriers.values().any(|carrier| carrier.carries(self.shared.pace.silence, now))
    }

    /// The peers that need no help from others to get our frames, in order.
    pub(super) fn neighbours(&self, now: Instant) -> Vec<ShortId> {
        let sure = self.carriers.iter().filter(|(_, carrier)| carrier.carries(self.doubt(), now));
        let mut list: Vec<_> = sure.map(|(peer, _)| ShortId::of(peer)).collect();
        list.sort_unstable();
        list.truncate(MAX_PEERS);
        list
    }

    fn doubt(&self) -> Duration {
        self.shared.pace.silence.min(DOUBT_AFTER)
    }

    /// Sends a frame on the trunks to all peers but those that `from` has seen to already, which
    /// are `from` and its neighbours.
    pub(super) fn spread(&self, frame: &[u8], from: Option<&PeerId>, now: Instant) {
        let served = match from.and_then(|from| self.carriers.get(from)) {
            Some(Carrier::Trunks { neighbours, .. }) => neighbours.as_slice(),
            _ => &[],
        };
        let class = TrafficClass::of_frame(frame);
        let mut message = None;
        for (peer, carrier) in &self.carriers {
            let Carrier::Trunks { trunks, .. } = carrier else { continue };
            if Some(peer) == from || served.binary_search(&ShortId::of(peer)).is_ok() {
                continue;
            }
            // A silent peer may only have stalled, and then still wants its alerts.
            let carrying = trunks.iter().find(|trunk| trunk.carries(self.doubt(), now));
            if let Some(trunk) = carrying.or(trunks.last()) {
                let encode = || Message::Frame(frame.to_vec()).encode();
                trunk.send(message.get_or_insert_with(encode), class);
            }
        }
    }
}
