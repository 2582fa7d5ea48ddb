//! Spreads the authority's parcels from handset to handset.
//!
//! Each handset keeps the newest parcel for every other that it has met one for. Neighbours whose
//! stocks differ list them, and fetch what they lack, their own parcel first.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::base::bounded_map::Table;
use crate::base::crypto::{Signed, to_postcard};
use crate::base::ids::{Identity, Short, Station, short_hash};
use crate::base::time::{Time, earliest, ms, secs};
use crate::env::effects::Effects;
use crate::env::output::Output;
use crate::mesh::view::View;
use crate::profile::{Order, Parcel};
use crate::wire::ext::update::{Piece, Stock, Want};
use crate::wire::frame::{Class, Scope};
use crate::wire::message::{Incoming, Message};

const MAX_STOCK_OCTETS: usize = 12 << 20;
const PIECE_OCTETS: usize = 1000;
const MAX_PIECES: u8 = 64;
const LISTED_IN_A_FRAME: usize = 110;
const WANTED_IN_A_FRAME: usize = 32;
const MAX_TO_SEND: usize = 256;
/// A full piece takes 10 ms at 1 Mbit/s, and speech needs the rest.
const PIECE_EVERY: Duration = ms(25);
const WANT_AGAIN: Duration = ms(300);
const WANTS_WITHOUT_PROGRESS: u8 = 8;
/// Listing backs off between these while a difference remains that nobody can mend.
const QUICKEST_LISTING: Duration = ms(150);
const SLOWEST_LISTING: Duration = secs(60);
const ERASE_EVERY: Duration = ms(500);
/// A neighbour that is still behind after so long is sent its parcel unasked.
const PUSH_AFTER: Duration = secs(3);
const ARRIVING_FROM_ONE: usize = 16;

#[derive(Clone)]
struct Held {
    serial: u32,
    erases: bool,
    parcel: Signed<Parcel>,
}

#[derive(Clone, Default)]
pub(crate) struct Courier {
    stock: BTreeMap<Identity, Held>,
    octets: usize,
    digest: u32,
    list_at: Option<Time>,
    listing_gap: Duration,
    listed_up_to: usize,
    /// What a neighbour has and we lack.
    wanted: Table<Identity, (u32, Short), 4096>,
    want_at: Option<Time>,
    fruitless_wants: u8,
    arriving: Table<(Station, Identity, u32), BTreeMap<u8, Vec<u8>>, 64>,
    to_send: VecDeque<(Identity, u8)>,
    send_at: Time,
    erase_at: Time,
    push_at: Table<Identity, Time, 256>,
    store_at: Option<Time>,
}

impl Courier {
    pub(crate) fn digest(&self) -> u32 {
        self.digest
    }

    fn lacks(&self, to: Identity, serial: u32) -> bool {
        self.stock.get(&to).is_none_or(|held| held.serial < serial)
    }

    /// Takes a parcel whose signature is good, unless a newer one is in stock.
    pub(crate) fn stock(&mut self, signed: &Signed<Parcel>, parcel: &Parcel) {
        if !self.lacks(parcel.to, parcel.serial) || self.octets + signed.octets() > MAX_STOCK_OCTETS
        {
            return;
        }

        let held = Held {
            serial: parcel.serial,
            erases: parcel.order == Order::Erase,
            parcel: signed.clone(),
        };
        let entry_hash = |serial: u32| short_hash(&to_postcard(&(parcel.to, serial)));
        self.push_at.remove(&parcel.to);
        self.digest ^= entry_hash(parcel.serial);
        self.octets += signed.octets();
        if let Some(old) = self.stock.insert(parcel.to, held) {
            self.digest ^= entry_hash(old.serial);
            self.octets -= old.parcel.octets();
        }
        (self.listing_gap, self.fruitless_wants) = (Duration::ZERO, 0);
    }

    /// A neighbour's stock or profile differs from ours.
    pub(crate) fn offer(&mut self, view: View<'_>, fx: &mut Effects, is_newcomer: bool) {
        if is_newcomer && !self.listing_gap.is_zero() {
            (self.listing_gap, self.list_at) = (Duration::ZERO, None);
        }
        if !self.stock.is_empty() && self.list_at.is_none() {
            let spread = QUICKEST_LISTING * (1 + view.peers.direct / 8);
            self.list_at = Some(fx.random_time_within(view.now, spread) + self.listing_gap);
        }
    }

    /// Asking is not enough: a stolen handset could offer the neighbour a parcel and never send it.
    pub(crate) fn hear_behind(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        identity: Identity,
        serial: u32,
    ) {
        if self.lacks(identity, serial.saturating_add(1)) {
            return;
        }
        let due = self.push_at.get(&identity).map(|at| view.now >= *at);
        if due != Some(false) {
            self.push_at.insert(
                identity,
                fx.random_time_within(view.now, secs(1) * view.peers.direct) + PUSH_AFTER,
            );
        }
        if due == Some(true) {
            self.enqueue(identity, true);
        }
    }

    /// A revoked handset is served nothing but the order to erase its keys.
    pub(crate) fn hear_revoked(&mut self, view: View<'_>, identity: Identity) {
        if view.now >= self.erase_at && self.stock.get(&identity).is_some_and(|held| held.erases) {
            self.erase_at = view.now + ERASE_EVERY;
            self.enqueue(identity, true);
        }
    }

    /// Returns a parcel that has just arrived whole and was signed by the authority.
    pub(crate) fn hear(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        frame: &Incoming,
    ) -> Option<Parcel> {
        for message in &frame.messages {
            match message {
                Message::Stock(Stock(entries)) => self.hear_stock(view, fx, frame.station, entries),
                Message::Want(want) if want.from == view.local.station.short() => {
                    want.parcels
                        .iter()
                        .for_each(|to| self.enqueue(*to, *to == frame.station.identity));
                }
                Message::Piece(piece) => return self.hear_piece(view, frame.station, piece),
                _ => {}
            }
        }
        None
    }

    fn hear_stock(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        from: Station,
        entries: &[(Identity, u32)],
    ) {
        for &(to, serial) in entries {
            if self.lacks(to, serial) {
                self.wanted.insert(to, (serial, from.short()));
                self.want_at = self
                    .want_at
                    .or_else(|| Some(fx.random_time_within(view.now, ms(5) * view.peers.direct)));
                self.fruitless_wants = 0;
            }
        }
        // It has said what we would have.
        if self.stock.iter().map(|(to, held)| (*to, held.serial)).eq(entries.iter().copied())
            && self.list_at.take().is_some()
        {
            self.back_off();
        }
    }

    fn hear_piece(&mut self, view: View<'_>, from: Station, piece: &Piece) -> Option<Parcel> {
        let key = (from, piece.to, piece.serial);
        self.to_send.retain(|queued| *queued != (piece.to, piece.index));
        if !self.lacks(piece.to, piece.serial) || piece.index >= piece.count.min(MAX_PIECES) {
            return None;
        }
        if self.arriving.get(&key).is_none() {
            self.arriving.limit(ARRIVING_FROM_ONE, |(sender, ..)| sender.identity == from.identity);
        }
        let pieces = self.arriving.get_or_insert_with(key, BTreeMap::new);
        pieces.insert(piece.index, piece.bytes.clone());
        if pieces.len() < piece.count.into() {
            return None;
        }
        let bytes: Vec<u8> = self.arriving.remove(&key)?.into_values().flatten().collect();
        let signed: Signed<Parcel> = postcard::from_bytes(&bytes).ok()?;
        let parcel = signed.verify(&view.local.profile.authority)?;
        self.stock(&signed, &parcel);
        self.store_at = self.store_at.or(Some(view.now + secs(1)));
        Some(parcel)
    }

    fn enqueue(&mut self, to: Identity, first: bool) {
        let Some(held) = self.stock.get(&to) else { return };
        let count = to_postcard(&held.parcel).len().div_ceil(PIECE_OCTETS) as u8;
        if first {
            self.to_send.retain(|(queued, _)| *queued != to);
            (0..count).rev().for_each(|index| self.to_send.push_front((to, index)));
        } else if !self.to_send.iter().any(|(queued, _)| *queued == to) {
            self.to_send.extend((0..count).map(|index| (to, index)));
        }
        self.to_send.truncate(MAX_TO_SEND);
    }

    fn back_off(&mut self) {
        self.listing_gap = (self.listing_gap * 3 / 2).clamp(QUICKEST_LISTING, SLOWEST_LISTING);
    }

    pub(crate) fn deadline(&self) -> Time {
        let sending = (!self.to_send.is_empty()).then_some(self.send_at);
        earliest([self.list_at, self.want_at, self.store_at, sending].into_iter().flatten())
    }

    pub(crate) fn tick(&mut self, view: View<'_>, fx: &mut Effects) {
        let now = view.now;
        if self.list_at.take_if(|at| now >= *at).is_some() {
            self.list(view, fx);
        }
        if self.want_at.take_if(|at| now >= *at).is_some() {
            self.want(view, fx);
        }
        if self.store_at.take_if(|at| now >= *at).is_some() {
            let parcels = self.stock.values().map(|held| held.parcel.clone()).collect();
            fx.output(Output::StoreParcels(parcels));
        }
        if now >= self.send_at
            && let Some((to, index)) = self.to_send.pop_front()
            && let Some(held) = self.stock.get(&to)
        {
            let whole = to_postcard(&held.parcel);
            let count = whole.len().div_ceil(PIECE_OCTETS) as u8;
            let bytes = whole.chunks(PIECE_OCTETS).nth(index.into()).unwrap_or_default().to_vec();
            let piece = Piece { to, serial: held.serial, index, count, bytes };
            fx.send(Scope::Link, Class::Local, vec![Message::Piece(piece)]);
            self.send_at = now + PIECE_EVERY;
        }
    }

    fn list(&mut self, view: View<'_>, fx: &mut Effects) {
        let entries = self.stock.iter().skip(self.listed_up_to).take(LISTED_IN_A_FRAME);
        let entries = entries.map(|(to, held)| (*to, held.serial)).collect();
        fx.send(Scope::Link, Class::Local, vec![Message::Stock(Stock(entries))]);
        self.listed_up_to += LISTED_IN_A_FRAME;
        if self.listed_up_to < self.stock.len() {
            self.list_at = Some(view.now + PIECE_EVERY * 2);
        } else {
            self.listed_up_to = 0;
            self.back_off();
        }
    }

    fn want(&mut self, view: View<'_>, fx: &mut Effects) {
        let (stock, gave_up) = (&self.stock, self.fruitless_wants >= WANTS_WITHOUT_PROGRESS);
        self.wanted.retain(|to, (serial, _)| {
            !gave_up && stock.get(to).is_none_or(|held| held.serial < *serial)
        });
        let own = view.local.station.identity;
        let Some(&(_, from)) = self.wanted.get(&own).or(self.wanted.values().next()) else {
            return;
        };
        let others = self.wanted.iter().filter(|(to, (_, holder))| *holder == from && **to != own);
        let parcels =
            self.wanted.get(&own).map(|_| own).into_iter().chain(others.map(|(to, _)| *to));
        let want = Want { from, parcels: parcels.take(WANTED_IN_A_FRAME).collect() };
        fx.send(Scope::Link, Class::Local, vec![Message::Want(want)]);
        self.fruitless_wants += 1;
        self.want_at =
            Some(fx.random_time_within(view.now, ms(20) * view.peers.direct) + WANT_AGAIN);
    }
}
