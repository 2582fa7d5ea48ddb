//! The table of other handsets.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::beacon::{Echo, Hello};
use super::pace::Measured;
use crate::api::{Event, KeyAge, PeerStatus};
use crate::context::Context;
use crate::ids::{NameTag, Short, Station};
use crate::link::frame::Frame;
use crate::link::{Incoming, Scope};
use crate::location::{LocationReport, Sighting};
use crate::loss::LossMeter;
use crate::output::LinkId;
use crate::profile::Credential;
use crate::table::Table;
use crate::time::{Time, ms, secs};

/// Hellos that may go missing before a handset is out of reach.
const MISSED_HELLOS: f32 = 5.5;
/// A link is offered to relays only while fewer than this went missing.
const MISSED_ON_GOOD_LINK: f32 = 2.6;
/// Assumed of a handset whose hello has not been heard.
const UNKNOWN_INTERVAL: Duration = secs(3);
const UNKNOWN_ROUND_TRIP: Duration = ms(6);
const ROUND_TRIPS_KEPT: usize = 12;
const STATIONS_OF_ONE_HANDSET: usize = 8;
/// One loss in so many frames is assumed until more have been counted.
const LOSS_PRIOR: f32 = 8.0;
/// A longer run of missing frames is an absence or another path, not loss.
const LONGEST_RUN: u64 = 8;
/// A neighbour whose hellos leave us out so often in a row does not hear us, even under heavy loss.
const DEAF_AFTER_HELLOS: u8 = 6;
const MAX_ONE_WAY: usize = 32;

#[derive(Clone)]
pub(crate) struct Peer {
    pub credential: Arc<Credential>,
    pub in_reach: bool,
    pub sighting: Option<Sighting>,
    heard: Time,
    relays: u8,
    serial: u32,
    hello: Option<Hello>,
    hears: Option<Arc<[Short]>>,
    /// Between its hellos to neighbours, and between those that are relayed.
    intervals: [Duration; 2],
    /// Where and when it was last heard with no relay.
    radio: Option<(LinkId, Time)>,
    infrastructure: Option<Time>,
    direct_counter: Option<u64>,
    /// Its hellos in a row that did not list us.
    deaf_for: u8,
    /// It hears us though we do not hear it: whom else it so hears, and until when that holds.
    listens: Option<(Arc<[Short]>, Time)>,
    /// The radio that its frames last came on, relayed or not.
    came_on: Option<LinkId>,
    loss: LossMeter<64>,
    round_trip: Option<Duration>,
}

impl Peer {
    pub(crate) fn is_affiliated(&self, group: NameTag) -> bool {
        let index = self.credential.groups.iter().position(|tag| *tag == group);
        let says_so = |index| {
            let bit = 1u64.checked_shl(index as u32).unwrap_or(0);
            self.hello.as_ref().is_none_or(|hello| hello.signed_in && hello.affiliated & bit != 0)
        };
        index.is_some_and(says_so)
    }

    pub(crate) fn has_said_hello(&self) -> bool {
        self.hello.is_some()
    }

    fn is_recent(&self, heard: Time, now: Time, missed: f32) -> bool {
        now - heard < self.intervals[0].mul_f32(missed)
    }

    fn radio_link(&self, now: Time, missed: f32) -> Option<LinkId> {
        self.radio.filter(|(_, heard)| self.is_recent(*heard, now, missed)).map(|(link, _)| link)
    }

    /// The radio on which it may hear us, and whom else it hears.
    fn as_neighbour(&self, now: Time) -> Option<(LinkId, Option<Arc<[Short]>>)> {
        let heard = self.radio_link(now, MISSED_HELLOS).map(|link| (link, self.hears.clone()));
        let listens = self.listens.as_ref().filter(|(_, until)| now < *until);
        heard.or_else(|| Some((self.came_on?, Some(listens?.0.clone()))))
    }

    fn is_on_infrastructure(&self, now: Time) -> bool {
        let heard =
            self.infrastructure.is_some_and(|heard| self.is_recent(heard, now, MISSED_HELLOS));
        heard && self.hello.as_ref().is_some_and(|hello| hello.on_infrastructure)
    }

    fn is_direct(&self, now: Time) -> bool {
        self.radio_link(now, MISSED_HELLOS).is_some() || self.is_on_infrastructure(now)
    }

    fn note_link(&mut self, link: LinkId, now: Time) -> bool {
        let before =
            (self.radio_link(now, MISSED_ON_GOOD_LINK).is_some(), self.is_on_infrastructure(now));
        match link {
            LinkId::Radio(_) => self.radio = Some((link, now)),
            LinkId::Infrastructure => self.infrastructure = Some(now),
        }
        before
            != (self.radio_link(now, MISSED_ON_GOOD_LINK).is_some(), self.is_on_infrastructure(now))
    }
}

fn sorted(list: &[Short]) -> Arc<[Short]> {
    list.iter().copied().collect::<BTreeSet<_>>().into_iter().collect()
}

/// A handset in radio range, as a relay needs to know it.
#[derive(Clone, PartialEq)]
pub(crate) struct Neighbour {
    pub short: Short,
    pub link: LinkId,
    /// Whom it hears well, sorted; `None` until it has said.
    pub hears: Option<Arc<[Short]>>,
    pub relays: bool,
    pub on_infrastructure: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Peers {
    table: Table<Station, Peer, 4096>,
    loss: LossMeter<256>,
    round_trips: VecDeque<Duration>,
    /// What follows is worked out again only after a change.
    changed: bool,
    audiences: BTreeMap<NameTag, u32>,
    pub neighbours: Arc<[Neighbour]>,
    pub in_reach: u32,
    pub direct: u32,
    pub oldest_serial: u32,
    farthest_relays: u8,
    /// A neighbour has appeared since the last hello.
    pub(super) news: bool,
}

impl Peers {
    pub(crate) fn get(&self, station: Station) -> Option<&Peer> {
        self.table.get(&station)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Peer> {
        self.table.values()
    }

    pub(crate) fn is_in_reach(&self, station: Station) -> bool {
        self.get(station).is_some_and(|peer| peer.in_reach)
    }

    /// How many others may answer something sent to this scope.
    pub(crate) fn audience(&self, scope: Scope) -> u32 {
        match scope {
            Scope::Group(group) => self.audiences.get(&group).copied().unwrap_or(0),
            Scope::Link | Scope::Fleet => self.in_reach,
            Scope::Pair(_) | Scope::Call => 1,
        }
    }

    pub(crate) fn is_on_infrastructure(&self, station: Station, now: Time) -> bool {
        self.get(station).is_some_and(|peer| peer.is_on_infrastructure(now))
    }

    /// The same frame came over a second link.
    pub(crate) fn hear_copy(&mut self, frame: &Frame<'_>, link: LinkId, now: Time) {
        if let Some(peer) = self.table.get_mut(&frame.station())
            && frame.hops == 0
            && peer.direct_counter == Some(frame.counter())
            && now - peer.heard < secs(1)
        {
            self.changed |= peer.note_link(link, now);
        }
    }

    pub(super) fn hear_hello(&mut self, frame: &Incoming, hello: &Hello, me: Short, now: Time) {
        let Some(peer) = self.table.get_mut(&frame.station) else { return };
        peer.intervals[usize::from(hello.hears.is_none())] = secs(hello.interval_s.max(1).into());
        if hello.hears.is_none() {
            let until = now + peer.intervals[1].mul_f32(MISSED_ON_GOOD_LINK);
            let listens = hello.one_way.contains(&me).then(|| (sorted(&hello.one_way), until));
            self.changed |= listens.is_some() != peer.listens.is_some();
            peer.listens = listens;
        }
        if let Some(hears) = &hello.hears {
            peer.deaf_for = if hears.contains(&me) { 0 } else { peer.deaf_for.saturating_add(1) };
            let hears = Some(sorted(hears));
            if peer.hears != hears {
                (peer.hears, self.changed) = (hears, true);
            }
        }
        let state =
            Hello { hears: None, one_way: Vec::new(), echoes: Vec::new(), interval_s: 0, ..*hello };
        self.changed |= peer.hello.as_ref() != Some(&state);
        peer.hello = Some(state);
    }

    pub(super) fn hear_echo(&mut self, from: Station, echo: &Echo, own_clock_ms: u64) {
        let elapsed = (own_clock_ms as u16).wrapping_sub(echo.clock_ms);
        let Some(round_trip) = elapsed.checked_sub(echo.held_ms).map(|rest| ms(rest.into())) else {
            return;
        };
        if self.round_trips.len() == ROUND_TRIPS_KEPT {
            self.round_trips.pop_front();
        }
        self.round_trips.push_back(round_trip);
        if let Some(peer) = self.table.get_mut(&from) {
            peer.round_trip = Some(round_trip);
        }
    }

    pub(super) fn good_links(&self, now: Time) -> impl Iterator<Item = Short> {
        let good = move |peer: &Peer| peer.radio_link(now, MISSED_ON_GOOD_LINK).is_some();
        self.table.iter().filter(move |(_, peer)| good(peer)).map(|(station, _)| station.short())
    }

    /// Neighbours that we hear well, and that do not hear us.
    pub(super) fn one_way_links(&self, now: Time) -> Vec<Short> {
        let is_deaf = |peer: &Peer| {
            peer.deaf_for >= DEAF_AFTER_HELLOS
                && peer.radio_link(now, MISSED_ON_GOOD_LINK).is_some()
        };
        let deaf = self.table.iter().filter(|(_, peer)| is_deaf(peer));
        deaf.map(|(station, _)| station.short()).take(MAX_ONE_WAY).collect()
    }

    /// Whether anyone is known to be beyond our own range.
    pub(super) fn is_meshed(&self, me: Short) -> bool {
        let known: BTreeSet<Short> =
            self.neighbours.iter().map(|near| near.short).chain([me]).collect();
        let heard_by_neighbours = self.neighbours.iter().filter_map(|near| near.hears.as_deref());
        let links: BTreeSet<LinkId> = self.neighbours.iter().map(|near| near.link).collect();
        self.farthest_relays > 0
            || links.len() > 1
            || self.direct as usize > self.neighbours.len() && !self.neighbours.is_empty()
            || self
                .table
                .values()
                .any(|peer| peer.in_reach && peer.hello.as_ref().is_some_and(|h| h.bridges))
            || heard_by_neighbours.flatten().any(|short| !known.contains(short))
    }

    pub(super) fn measured(&self) -> Measured {
        let mut round_trips = Vec::from(self.round_trips.clone());
        round_trips.sort();
        // The upper quartile: one hiccup of a busy computer must not slow every press.
        let round_trip = round_trips.get(round_trips.len().saturating_sub(1) * 3 / 4).copied();
        Measured {
            round_trip: round_trip.unwrap_or(UNKNOWN_ROUND_TRIP).max(ms(1)),
            loss: self.loss.cautious_loss(LOSS_PRIOR),
            relays: self.farthest_relays,
neighbours: self.direct,
        }
    }

    /// Tells whether anything had changed.
    pub(super) fn summarise(&mut self, now: Time) -> bool {
        if !std::mem::take(&mut self.changed) {
            return false;
        }
        let mut neighbours = Vec::new();
        self.audiences.clear();
        (self.in_reach, self.direct, self.farthest_relays, self.oldest_serial) =
            (0, 0, 0, u32::MAX);
        for (station, peer) in self.table.iter().filter(|(_, peer)| peer.in_reach) {
            self.in_reach += 1;
            self.oldest_serial = self.oldest_serial.min(peer.serial);
            for group in peer.credential.groups.iter().filter(|group| peer.is_affiliated(**group)) {
                *self.audiences.entry(*group).or_default() += 1;
            }
            if peer.is_direct(now) {
                self.direct += 1;
            } else {
                self.farthest_relays = self.farthest_relays.max(peer.relays);
            }
            neighbours.extend(peer.as_neighbour(now).map(|(link, hears)| Neighbour {
                short: station.short(),
                link,
                hears,
                relays: peer.hello.as_ref().is_some_and(|hello| hello.relays),
                on_infrastructure: peer.is_on_infrastructure(now),
            }));
        }
        if *self.neighbours != neighbours {
            self.neighbours = neighbours.into();
        }
        true
    }

    fn has_in_reach(&self, user: &str) -> bool {
        self.all().any(|peer| peer.in_reach && peer.credential.user == user)
    }
}

impl Context {
    /// Any authentic frame shows that its sender is there.
    pub(crate) fn note_sender(
        &mut self,
        frame: &Frame<'_>,
        credential: &Arc<Credential>,
        link: LinkId,
    ) {
        let (now, station) = (self.now, frame.station());
        if !self.peers.is_in_reach(station) {
            (self.peers.changed, self.peers.news) = (true, true);
            if self.peers.get(station).is_none() {
                self.peers
                    .table
                    .limit(STATIONS_OF_ONE_HANDSET, |other| other.identity == station.identity);
            }
            if !self.peers.has_in_reach(&credential.user) {
                self.tell(Event::Presence { user: credential.user.clone(), in_reach: true });
            }
        }
        let peers = &mut self.peers;
        let peer = peers.table.get_or_insert_with(station, || Peer {
            credential: credential.clone(),
            in_reach: true,
            sighting: None,
            heard: now,
            relays: frame.hops,
            serial: frame.header.serial,
            hello: None,
            hears: None,
            intervals: [UNKNOWN_INTERVAL; 2],
            radio: None,
            infrastructure: None,
            direct_counter: None,
            deaf_for: 0,
            listens: None,
            came_on: None,
            loss: LossMeter::default(),
            round_trip: None,
        });
        if !Arc::ptr_eq(&peer.credential, credential) || peer.serial < frame.header.serial {
            (peer.credential, peers.changed) = (credential.clone(), true);
            peer.serial = peer.serial.max(frame.header.serial);
        }
        (peer.in_reach, peer.heard, peer.relays) = (true, now, frame.hops);
        peer.came_on = Some(link).filter(|link| *link != LinkId::Infrastructure);
        if frame.hops > 0 {
            return;
        }
        if peer.note_link(link, now) {
            (peers.changed, peers.news) = (true, true);
        }
        match peer.direct_counter.map(|last| frame.counter().checked_sub(last.saturating_add(1))) {
            Some(None) => return peers.loss.found_late(),
            Some(Some(missing @ ..=LONGEST_RUN)) => {
                peer.loss.arrived_after(missing as u16);
                peers.loss.arrived_after(missing as u16);
            }
            _ => {}
        }
        peer.direct_counter = Some(frame.counter());
    }

    /// Notes where a sender is, or that it no longer says.
    pub(crate) fn note_location(&mut self, station: Station, report: Option<&LocationReport>) {
        let Some(peer) = self.peers.table.get_mut(&station) else { return };
        let last = peer.sighting.take();
        peer.sighting =
            report.and_then(|r| Sighting::read(r, last.as_ref(), &self.profile, self.now));
    }

    /// Notices who has gone out of reach. `own_interval` is between our hellos.
    pub(super) fn sweep_peers(&mut self, own_interval: Duration) {
        let (now, mut gone) = (self.now, Vec::new());
        self.peers.table.retain(|station, peer| {
            let revoked = self.directory.is_revoked(station.identity);
            // A crowd that has gathered since its last hello has slowed it as much as us.
            peer.intervals[0] = peer.intervals[0].max(own_interval);
            let interval = if peer.relays == 0 {
                peer.intervals[0]
            } else {
                peer.intervals[0].max(peer.intervals[1])
            };
            if peer.in_reach && (revoked || now - peer.heard >= interval.mul_f32(MISSED_HELLOS)) {
                peer.in_reach = false;
                gone.push((*station, peer.credential.user.clone()));
            }
            !revoked
        });
        for (station, user) in gone {
            self.peers.changed = true;
            if self.peers.has_in_reach(&user) {
                self.peers.table.remove(&station);
            } else {
                self.tell(Event::Presence { user, in_reach: false });
            }
        }
        let near =
            self.peers.all().filter(|peer| peer.in_reach && peer.as_neighbour(now).is_some());
        let direct = self.peers.all().filter(|peer| peer.in_reach && peer.is_direct(now));
        let counts = (near.count(), direct.count() as u32);
        self.peers.changed |= counts != (self.peers.neighbours.len(), self.peers.direct);
    }

    pub(crate) fn peer_statuses(&self) -> Vec<PeerStatus> {
        // One row for each handset: its earlier starts are the same handset.
        let mut newest = BTreeMap::new();
        for (station, peer) in self.peers.table.iter() {
            let kept: &mut &Peer =
                newest.entry((&peer.credential.user, station.identity)).or_insert(peer);
            if peer.heard > kept.heard {
                *kept = peer;
            }
        }
        newest.into_values().map(|peer| self.peer_status(peer)).collect()
    }

    fn peer_status(&self, peer: &Peer) -> PeerStatus {
        let direct = peer.is_direct(self.now);
        let shared = self.profile.assignment.groups.iter().map(|group| &group.name);
        PeerStatus {
            user: peer.credential.user.clone(),
            alias: peer.credential.alias.clone(),
            in_reach: peer.in_reach,
            signed_in: peer.hello.as_ref().is_none_or(|hello| hello.signed_in),
            heard_s: (self.now - peer.heard).as_secs() as u32,
            hops: if direct { 1 } else { peer.relays.saturating_add(1) },
            loss_percent: direct.then(|| (peer.loss.reception().loss * 100.0).round() as u8),
            round_trip_ms: peer.round_trip.map(|round_trip| round_trip.as_millis() as u32),
            groups: shared.filter(|name| peer.is_affiliated(NameTag::of(name))).cloned().collect(),
            location: peer.sighting.as_ref().map(|sighting| sighting.shown(self.now)),
            keys: match peer.serial.cmp(&self.credential.serial) {
                std::cmp::Ordering::Less => KeyAge::Older,
                std::cmp::Ordering::Equal => KeyAge::Same,
                std::cmp::Ordering::Greater => KeyAge::Newer,
            },
        }
    }
}
