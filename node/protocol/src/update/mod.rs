//! Spreads the authority's profile updates from handset to handset: over-the-air rekeying (OTAR) by
//! gossip.
//!
//! Each handset stores the newest update that it has met for every other. Neighbours whose stores
//! differ exchange inventories, and request what they lack. The updates of handsets in reach go first,
//! because those are deaf without them. The rest slow down where they would disturb speech, but never
//! stop, since whoever walks off with new keys must have them for those whom they meet.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::{Signed, to_postcard};
use crate::base::ids::{DeviceId, NodeId, ShortAddr, short_hash};
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::env::output::ToStore;
use crate::mesh::view::View;
use crate::profile::{ProfileUpdate, UpdateAction};
use crate::wire::ext::update::{UpdateChunk, UpdateInventory, UpdateRequest};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message};

const MAX_STORED_OCTETS: usize = 12 << 20;
const CHUNK_OCTETS: usize = 1000;
const MAX_CHUNKS: u8 = 64;
const LISTED_IN_A_FRAME: usize = 110;
const REQUESTED_IN_A_FRAME: usize = 32;
const MAX_TO_SEND: usize = 256;
/// Chunks are sent this far apart. A full one takes 10 ms at 1 Mbit/s, and speech needs the rest of
/// the time.
const CHUNK_EVERY: Duration = ms(25);
/// Where speech has no airtime to spare, what nobody here needs goes this many times more slowly.
const SLOWER_BESIDE_SPEECH: u32 = 6;
const SLOWER_BESIDE_MAYDAY: u32 = 20;
const REQUEST_AGAIN: Duration = ms(300);
const REQUESTS_WITHOUT_PROGRESS: u8 = 8;
/// Inventories back off from this gap to the next, while a difference remains that no request
/// removes.
const QUICKEST_LISTING: Duration = ms(150);
const SLOWEST_LISTING: Duration = secs(60);
const ERASE_EVERY: Duration = ms(500);
/// A neighbour that still has an old profile after this long is sent its update without a request.
const PUSH_AFTER: Duration = secs(3);
const ARRIVING_FROM_ONE: usize = 16;

#[derive(Clone)]
struct StoredUpdate {
    serial: u32,
    erases: bool,
    update: Signed<ProfileUpdate>,
}

#[derive(Clone, Default)]
pub(crate) struct UpdateDistributor {
    updates: BTreeMap<DeviceId, StoredUpdate>,
    octets: usize,
    digest: u32,
    list_at: Option<Time>,
    listing_gap: Duration,
    listed_up_to: usize,
    /// When to list only the updates of the handsets in reach, ahead of a long inventory.
    list_near_at: Option<Time>,
    /// The updates that we lack, each with its issue and a neighbour that has it.
    wanted: BoundedMap<DeviceId, (u32, ShortAddr), 4096>,
    request_at: Option<Time>,
    fruitless_requests: u8,
    arriving: BoundedMap<(NodeId, DeviceId, u32), BTreeMap<u8, Vec<u8>>, 64>,
    to_send: VecDeque<(DeviceId, u8)>,
    send_at: Time,
    erase_at: Time,
    push_at: BoundedMap<DeviceId, Time, 256>,
    store_at: Option<Time>,
}

/// The handsets in reach that still have an issue before this one.
fn outdated(view: View<'_>, serial: u32) -> impl Iterator<Item = DeviceId> {
    let peers = view.peers.all().filter(move |peer| peer.in_reach && peer.serial < serial);
    peers.map(|peer| peer.member.device)
}

fn slowness(view: View<'_>) -> u32 {
    match (view.link.has_speech && !view.link.has_room, view.link.has_emergency_nearby) {
        (false, _) => 1,
        (true, false) => SLOWER_BESIDE_SPEECH,
        (true, true) => SLOWER_BESIDE_MAYDAY,
    }
}

/// Tells the updates that must not wait: ours, those of handsets in reach, and orders to erase.
fn urgency(view: View<'_>) -> impl Fn(&DeviceId) -> bool {
    let near: BTreeSet<_> = outdated(view, u32::MAX).chain([view.local.node.device]).collect();
    move |to| near.contains(to) || view.directory.is_revoked(*to)
}

impl UpdateDistributor {
    pub(crate) fn digest(&self) -> u32 {
        self.digest
    }

    fn lacks(&self, to: DeviceId, serial: u32) -> bool {
        self.updates.get(&to).is_none_or(|stored| stored.serial < serial)
    }

    /// Stores an update whose signature is good, unless a newer one is stored already.
    pub(crate) fn store(&mut self, signed: &Signed<ProfileUpdate>, update: &ProfileUpdate) {
        if !self.lacks(update.to, update.serial)
            || self.octets + signed.octets() > MAX_STORED_OCTETS
        {
            return;
        }

        let stored = StoredUpdate {
            serial: update.serial,
            erases: update.action == UpdateAction::Erase,
            update: signed.clone(),
        };
        let entry_hash = |serial: u32| short_hash(&to_postcard(&(update.to, serial)));
        self.push_at.remove(&update.to);
        self.digest ^= entry_hash(update.serial);
        self.octets += signed.octets();
        if let Some(old) = self.updates.insert(update.to, stored) {
            self.digest ^= entry_hash(old.serial);
            self.octets -= old.update.octets();
        }
        self.listing_gap = Duration::ZERO;
        self.fruitless_requests = 0;
    }

    /// Plans to send our inventory, because a neighbour's updates or profile differ from ours.
    pub(crate) fn offer(&mut self, view: View<'_>, fx: &mut Effects, is_newcomer: bool) {
        if is_newcomer && !self.listing_gap.is_zero() {
            self.listing_gap = Duration::ZERO;
            (self.list_at, self.list_near_at) = (None, None);
        }
        self.plan_near_list(view, fx);
        if !self.updates.is_empty() && self.list_at.is_none() {
            let spread = QUICKEST_LISTING * (1 + view.peers.direct / 8) * slowness(view);
            self.list_at = Some(fx.random_time_within(view.now, spread) + self.listing_gap);
        }
    }

    fn plan_near_list(&mut self, view: View<'_>, fx: &mut Effects) {
        let soon = fx.random_time_within(view.now, CHUNK_EVERY * (1 + view.peers.direct / 2));
        self.list_near_at.get_or_insert(soon + self.listing_gap);
    }

    /// Sends a neighbour its update if it stays out of date. Waiting for its request is not enough,
    /// because a stolen handset could offer it the update and never send it.
    pub(crate) fn handle_outdated_peer(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        device: DeviceId,
        serial: u32,
    ) {
        if self.lacks(device, serial.saturating_add(1)) {
            return;
        }
        let due = self.push_at.get(&device).map(|at| view.now >= *at);
        if due != Some(false) {
            self.push_at.insert(
                device,
                fx.random_time_within(view.now, secs(1) * view.peers.direct) + PUSH_AFTER,
            );
        }
        if due == Some(true) {
            self.enqueue(device, true);
        }
    }

    /// Sends a revoked handset the order to erase its keys, if there is one. It is sent nothing
    /// else.
    pub(crate) fn handle_revoked(&mut self, view: View<'_>, device: DeviceId) {
        if view.now >= self.erase_at
            && self.updates.get(&device).is_some_and(|stored| stored.erases)
        {
            self.erase_at = view.now + ERASE_EVERY;
            self.enqueue(device, true);
        }
    }

    /// Takes an inventory, a request or a chunk. Returns an update that this frame completes, if
    /// the authority signed it.
    pub(crate) fn handle_frame(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
    ) -> Option<ProfileUpdate> {
        for message in &frame.messages {
            match message {
                Message::UpdateInventory(UpdateInventory(entries)) => {
                    self.handle_inventory(view, fx, frame.node, entries)
                }
                Message::UpdateRequest(request) if request.from == view.local.node.short() => {
                    let is_urgent = urgency(view);
                    let (urgent, rest): (Vec<_>, Vec<_>) = request
                        .devices
                        .iter()
                        .partition(|to| is_urgent(to) || **to == frame.node.device);
                    if !urgent.is_empty() {
                        self.send_at = self.send_at.min(view.now + CHUNK_EVERY);
                    }
                    urgent.into_iter().rev().for_each(|to| self.enqueue(to, true));
                    rest.into_iter().for_each(|to| self.enqueue(to, false));
                }
                Message::UpdateChunk(chunk) => {
                    let update = self.handle_chunk(view, frame.node, chunk)?;
                    if urgency(view)(&update.to) {
                        self.list_near_at = None;
                        self.plan_near_list(view, fx);
                    }
                    return Some(update);
                }
                _ => {}
            }
        }
        None
    }

    fn handle_inventory(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        from: NodeId,
        entries: &[(DeviceId, u32)],
    ) {
        let is_urgent = urgency(view);
        let soon = fx.random_time_within(view.now, ms(5) * view.peers.direct);
        for &(to, serial) in entries {
            if self.lacks(to, serial) {
                self.wanted.insert(to, (serial, from.short()));
                if is_urgent(&to) || self.request_at.is_none() {
                    self.request_at = Some(soon.min(self.request_at.unwrap_or(soon)));
                }
                self.fruitless_requests = 0;
            }
        }
        // The neighbour's inventory is the same as ours, so ours need not be sent.
        if self.updates.iter().map(|(to, stored)| (*to, stored.serial)).eq(entries.iter().copied())
            && self.list_at.take().is_some()
        {
            self.back_off();
        }
    }

    fn handle_chunk(
        &mut self,
        view: View<'_>,
        from: NodeId,
        chunk: &UpdateChunk,
    ) -> Option<ProfileUpdate> {
        let key = (from, chunk.to, chunk.serial);
        self.to_send.retain(|queued| *queued != (chunk.to, chunk.index));
        if !self.lacks(chunk.to, chunk.serial) || chunk.index >= chunk.count.min(MAX_CHUNKS) {
            return None;
        }
        if self.arriving.get(&key).is_none() {
            self.arriving.limit(ARRIVING_FROM_ONE, |(sender, ..)| sender.device == from.device);
        }
        let chunks = self.arriving.get_or_insert_with(key, BTreeMap::new);
        chunks.insert(chunk.index, chunk.bytes.clone());
        if chunks.len() < chunk.count.into() {
            return None;
        }
        let bytes: Vec<u8> = self.arriving.remove(&key)?.into_values().flatten().collect();
        let signed: Signed<ProfileUpdate> = postcard::from_bytes(&bytes).ok()?;
        let update = view.directory.trust().verify_update(&signed)?;
        self.store(&signed, &update);
        self.store_at = self.store_at.or(Some(view.now + secs(1)));
        Some(update)
    }

    fn enqueue(&mut self, to: DeviceId, first: bool) {
        let Some(stored) = self.updates.get(&to) else { return };
        let count = to_postcard(&stored.update).len().div_ceil(CHUNK_OCTETS) as u8;
        if first {
            self.to_send.retain(|(queued, _)| *queued != to);
            for index in (0..count).rev() {
                self.to_send.push_front((to, index));
            }
        } else if !self.to_send.iter().any(|(queued, _)| *queued == to) {
            self.to_send.extend((0..count).map(|index| (to, index)));
        }
        self.to_send.truncate(MAX_TO_SEND);
    }

    fn back_off(&mut self) {
        self.listing_gap = (self.listing_gap * 3 / 2).clamp(QUICKEST_LISTING, SLOWEST_LISTING);
    }

    pub(crate) fn next_deadline(&self) -> Time {
        let sending = (!self.to_send.is_empty()).then_some(self.send_at);
        earliest(
            [self.list_at, self.list_near_at, self.request_at, self.store_at, sending]
                .into_iter()
                .flatten(),
        )
    }

    pub(crate) fn handle_timeout(&mut self, view: View<'_>, fx: &mut Effects) {
        let now = view.now;
        if self.list_at.take_if(|at| now >= *at).is_some() {
            self.send_inventory(view, fx);
        }
        if self.list_near_at.take_if(|at| now >= *at).is_some() {
            let entry = |to| Some((to, self.updates.get(&to)?.serial));
            let erasures = self.updates.iter().filter(|(_, stored)| stored.erases);
            let newest = self.updates.values().map(|stored| stored.serial).max().unwrap_or(0);
            let entries: Vec<_> = outdated(view, newest)
                .chain(erasures.map(|(to, _)| *to))
                .filter_map(entry)
                .take(LISTED_IN_A_FRAME)
                .collect();
            if !entries.is_empty() && self.updates.len() > entries.len() {
                let inventory = Message::UpdateInventory(UpdateInventory(entries));
                fx.send(Scope::Bootstrap, TrafficClass::Local, vec![inventory]);
            }
        }
        if self.request_at.take_if(|at| now >= *at).is_some() {
            self.send_request(view, fx);
        }
        if self.store_at.take_if(|at| now >= *at).is_some() {
            let updates = self.updates.values().map(|stored| stored.update.clone()).collect();
            fx.store(ToStore::Updates(updates));
        }
        if now >= self.send_at
            && let Some((to, index)) = self.to_send.pop_front()
            && let Some(stored) = self.updates.get(&to)
        {
            let whole = to_postcard(&stored.update);
            let count = whole.len().div_ceil(CHUNK_OCTETS) as u8;
            let bytes = whole.chunks(CHUNK_OCTETS).nth(index.into()).unwrap_or_default().to_vec();
            let chunk = UpdateChunk { to, serial: stored.serial, index, count, bytes };
            fx.send(Scope::Bootstrap, TrafficClass::Local, vec![Message::UpdateChunk(chunk)]);
            self.send_at = now + CHUNK_EVERY * if urgency(view)(&to) { 1 } else { slowness(view) };
        }
    }

    fn send_inventory(&mut self, view: View<'_>, fx: &mut Effects) {
        let entries = self.updates.iter().skip(self.listed_up_to).take(LISTED_IN_A_FRAME);
        let entries = entries.map(|(to, stored)| (*to, stored.serial)).collect();
        fx.send(
            Scope::Bootstrap,
            TrafficClass::Local,
            vec![Message::UpdateInventory(UpdateInventory(entries))],
        );
        self.listed_up_to += LISTED_IN_A_FRAME;
        if self.listed_up_to < self.updates.len() {
            self.list_at = Some(view.now + CHUNK_EVERY * 2 * slowness(view));
        } else {
            self.listed_up_to = 0;
            self.back_off();
        }
    }

    fn send_request(&mut self, view: View<'_>, fx: &mut Effects) {
        let updates = &self.updates;
        let gave_up = self.fruitless_requests >= REQUESTS_WITHOUT_PROGRESS;
        self.wanted.retain(|to, (serial, _)| {
            !gave_up && updates.get(to).is_none_or(|stored| stored.serial < *serial)
        });
        let (is_urgent, own) = (urgency(view), &view.local.member);
        let is_comrade = |to: &DeviceId| {
            view.directory
                .get(*to)
                .is_some_and(|it| it.groups.iter().any(|group| own.is_in(*group)))
        };
        let mut devices: Vec<_> = self.wanted.iter().map(|(to, _)| *to).collect();
        devices.sort_by_cached_key(|to| (*to != own.device, !is_urgent(to), !is_comrade(to)));
        let slowness = if devices.first().is_some_and(is_urgent) { 1 } else { slowness(view) };
        let supplier = |to: &DeviceId| self.wanted.get(to).map(|(_, from)| *from);
        let Some(from) = devices.first().and_then(supplier) else { return };
        devices.retain(|to| supplier(to) == Some(from));
        devices.truncate(REQUESTED_IN_A_FRAME);
        let request = UpdateRequest { from, devices };
        fx.send(Scope::Bootstrap, TrafficClass::Local, vec![Message::UpdateRequest(request)]);
        self.fruitless_requests += 1;
        let gap = REQUEST_AGAIN * slowness;
        self.request_at = Some(fx.random_time_within(view.now, ms(20) * view.peers.direct) + gap);
    }
}
