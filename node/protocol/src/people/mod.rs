//! What is last known of everyone, and where they have been. It outlasts restarts and sign-outs.
//!
//! The mesh knows a peer only until either handset restarts. This is the memory behind that: one
//! entry for each handset, with its `track`. It serves every user of this handset, and each is shown
//! only the positions that they may see.

mod track;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::track::{Sighting, Trail};
use crate::api::audit::{Fact, Place};
use crate::api::{KeyAge, PeerStatus, Track};
use crate::base::ids::{DeviceId, NameTag};
use crate::base::time::{Time, ms, secs};
use crate::env::calendar::Moment;
use crate::env::effects::Effects;
use crate::env::output::Output;
use crate::env::rows::Restorer;
use crate::location::peer::PeerPosition;
use crate::mesh::peers::Peer;
use crate::mesh::view::View;
use crate::profile::{Member, Right, Visibility};
use crate::wire::ext::location::Fix;

/// A search can last for days, but the next call-out must not begin with this one's map.
const KEPT_FOR_MS: i64 = 3 * 24 * 3600 * 1000;
const MOST_PEOPLE: usize = 2000;
const EXPIRE_EVERY: Duration = secs(60);
/// News is stored at once, but the next must then wait this long for each row, up to a limit. That
/// spares a memory card in a large fleet.
const PAUSE_FOR_A_ROW: Duration = ms(100);
const LONGEST_PAUSE: Duration = secs(10);
/// Ages and battery levels change all the time, so they are stored only this often, or once in this
/// time for each person in a large fleet.
const REFRESH_EVERY: Duration = secs(30);
const REFRESH_FOR_A_PERSON: Duration = secs(3);
const ROW: &str = "person/";

/// What is last known of the user of one handset. Its field names are part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Person {
    handset: DeviceId,
    user: String,
    alias: String,
    groups: Vec<NameTag>,
    /// `None` for a user of this handset, and for one who is known only by an alert.
    contact: Option<Contact>,
    position: Option<Sighting>,
}

/// A peer's last hello.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Contact {
    heard: Moment,
    hops: u8,
    signed_in: bool,
    listens_to: Vec<NameTag>,
    status: Option<String>,
    battery_percent: Option<u8>,
    withholds_position: bool,
}

#[derive(Clone)]
struct Entry {
    person: Person,
    trail: Trail,
    in_reach: bool,
    /// The stored row lacks news, or only lacks newer ages.
    has_news: bool,
    is_stale: bool,
}

#[derive(Clone, Default)]
pub(crate) struct People {
    entries: BTreeMap<DeviceId, Entry>,
    /// The number of the last point of any track.
    last_point: u64,
    store_from: Time,
    refresh_at: Time,
    expire_at: Time,
}

impl Person {
    /// Whether the user who is signed in may see a position of this person.
    fn may_be_seen(&self, view: View<'_>, sighting: &Sighting) -> bool {
        let user = &view.local.member;
        let shares_group = || user.groups.iter().any(|group| self.groups.contains(&group.tag));
        let is_allowed = match sighting.visibility {
            _ if sighting.seen_by == user.user.id.tag => true,
            Visibility::Groups => user.is_dispatcher() || shares_group(),
            Visibility::Dispatchers => user.may(Right::SeeRestrictedLocations),
            Visibility::Nobody => false,
        };
        is_allowed && view.local.signed_in && view.age(sighting.at).ms < KEPT_FOR_MS
    }

    fn last_news(&self) -> impl Iterator<Item = Moment> {
        self.contact.iter().map(|it| it.heard).chain(self.position.iter().map(|it| it.at))
    }
}

fn visibility_of(position: &PeerPosition) -> Visibility {
    if position.is_restricted() { Visibility::Dispatchers } else { Visibility::Groups }
}

impl People {
    /// Notes what the mesh and the `alerts` on display know now, and stores what is due.
    pub(crate) fn note<'a>(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        alerts: impl Iterator<Item = (&'a Member, &'a PeerPosition)>,
    ) {
        let local = view.local;
        let peers = view.peers.latest_starts();
        for (handset, entry) in &mut self.entries {
            let is_here = *handset == local.node.device && local.signed_in;
            let in_reach = is_here || peers.get(handset).is_some_and(|peer| peer.in_reach);
            entry.has_news |= entry.in_reach && !in_reach;
            entry.in_reach = in_reach;
            entry.trail.has_gap |= !in_reach;
        }
        for peer in peers.values().filter(|peer| peer.member.device != local.node.device) {
            self.note_contact(view, fx, peer);
        }
        // An earlier start of a handset may have the last position, if the present one has no fix.
        for peer in view.peers.all().filter(|peer| peer.member.device != local.node.device) {
            if let Some(position) = &peer.position {
                self.note_position(
                    view,
                    fx,
                    &peer.member,
                    position.fix,
                    position.taken,
                    visibility_of(position),
                );
            }
        }
        for (sender, position) in alerts {
            self.note_position(
                view,
                fx,
                sender,
                position.fix,
                position.taken,
                visibility_of(position),
            );
        }
        if let Some((fix, taken)) = view.position.fix(local, view.now).filter(|_| local.signed_in) {
            self.note_position(view, fx, &local.member, fix, taken, local.location_visibility());
        }
        if view.now >= self.expire_at {
            self.expire_at = view.now + EXPIRE_EVERY;
            self.expire(view, fx);
        }
        if view.now >= self.refresh_at {
            self.refresh_at =
                view.now + REFRESH_EVERY.max(REFRESH_FOR_A_PERSON * self.entries.len() as u32);
            self.store(view.now, fx, true);
        } else if self.can_store(view.now) {
            self.store(view.now, fx, false);
        }
    }

    pub(crate) fn can_store(&self, now: Time) -> bool {
        now >= self.store_from
    }

    /// Stores the news, and with `is_thorough` every age too.
    pub(crate) fn store(&mut self, now: Time, fx: &mut Effects, is_thorough: bool) {
        let mut rows = 0;
        for entry in
            self.entries.values_mut().filter(|it| it.has_news || it.is_stale && is_thorough)
        {
            (entry.has_news, entry.is_stale) = (false, false);
            fx.save_row(format!("{ROW}{:?}", entry.person.handset), &entry.person);
            rows += 1 + entry.trail.store(fx, entry.person.handset);
        }
        self.store_from = self.store_from.max(now + (PAUSE_FOR_A_ROW * rows).min(LONGEST_PAUSE));
    }

    fn entry_of(&mut self, view: View<'_>, fx: &mut Effects, member: &Member) -> &mut Entry {
        let handset = member.device;
        if self.entries.len() >= MOST_PEOPLE && !self.entries.contains_key(&handset) {
            let silence = |entry: &Entry| entry.person.last_news().map(|it| view.age(it).ms).min();
            let oldest = self.entries.iter().max_by_key(|(_, entry)| silence(entry));
            oldest
                .map(|(oldest, _)| *oldest)
                .into_iter()
                .for_each(|oldest| self.remove(fx, oldest));
        }
        let entry = self.entries.entry(handset).or_insert_with(|| {
            let (user, alias, groups, contact, position) = Default::default();
            let person = Person { handset, user, alias, groups, contact, position };
            Entry {
                person,
                trail: Trail::default(),
                in_reach: true,
                has_news: true,
                is_stale: false,
            }
        });
        let groups = || member.groups.iter().map(|group| group.tag);
        let person = &mut entry.person;
        if person.alias != member.alias() || !groups().eq(person.groups.iter().copied()) {
            (person.user, person.alias, person.groups) =
                (member.name(), member.alias(), groups().collect());
            entry.has_news = true;
        }
        entry
    }

    fn note_contact(&mut self, view: View<'_>, fx: &mut Effects, peer: &Peer) {
        let heard = view.local.calendar.moment(peer.heard, 0);
        // A peer that has been forgotten for its age must not come back from the mesh's table.
        if !peer.has_said_hello() || view.age(heard).ms >= KEPT_FOR_MS {
            return;
        }
        let groups = peer.member.groups.iter().filter(|group| peer.is_affiliated(**group));
        let new = Contact {
            heard,
            hops: peer.hops(view.now),
            signed_in: peer.is_signed_in(),
            listens_to: groups.map(|group| group.tag).collect(),
            status: peer.condition.status.clone(),
            battery_percent: peer.condition.battery_percent,
            withholds_position: peer.condition.withholds_position,
        };
        let entry = self.entry_of(view, fx, &peer.member);
        let old = entry.person.contact.as_ref();
        let said = |it: &Contact| (it.signed_in, it.status.clone(), it.withholds_position);
        entry.has_news |= old.is_none_or(|old| {
            said(old) != said(&new)
                || old.battery_percent.is_none() != new.battery_percent.is_none()
        });
        entry.is_stale |= old.is_none_or(|old| old.heard != new.heard);
        entry.person.contact = Some(new);
    }

    fn note_position(
        &mut self,
        view: View<'_>,
        fx: &mut Effects,
        member: &Member,
        fix: Fix,
        at: Moment,
        visibility: Visibility,
    ) {
        let age = view.age(at);
        if age.ms >= KEPT_FOR_MS {
            return;
        }
        let most_points = track::most_points(self.entries.len());
        let number = self.last_point + 1;
        let entry = self.entry_of(view, fx, member);
        let last = entry.person.position;
        let is_newer = |last: Sighting| {
            let last_age = view.age(last.at);
            // This handset's own fixes come in order, even within one millisecond.
            let is_next = member.device == view.local.node.device && fix != last.fix;
            let is_younger = age.ms < last_age.ms + i64::from(is_next);
            // Where the ages cannot say, the later news counts, unless the person can say better.
            let is_later_news = at.learnt_ms > last.at.learnt_ms;
            match (age.is_known, last_age.is_known) {
                (true, true) => is_younger,
                (true, false) => is_younger || is_later_news,
                (false, _) => is_younger && is_later_news && fix != last.fix && !entry.in_reach,
            }
        };
        if !last.is_none_or(is_newer) {
            return;
        }
        // Someone who withholds their position gives it only with an alert.
        let is_withheld = entry.person.contact.as_ref().is_some_and(|it| it.withholds_position);
        let visibility = if is_withheld { Visibility::Dispatchers } else { visibility };
        let sighting = Sighting { fix, at, visibility, seen_by: view.local.member.user.id.tag };
        entry.person.position = Some(sighting);
        entry.is_stale = true;
        let Some(follows_gap) = entry.trail.add(view, number, last, sighting, most_points) else {
            return;
        };
        entry.has_news = true;
        self.last_point = number;
        if visibility != Visibility::Nobody {
            fx.output(Output::Audit(Fact::Place(Place {
                user: member.name(),
                handset: member.device,
                lat: fix.point.lat(),
                lon: fix.point.lon(),
                age_s: age.seconds(),
                restricted: visibility != Visibility::Groups,
                follows_gap,
            })));
        }
    }

    /// Forgets what is surely too old. A clock that is set wrongly must cost nothing.
    fn expire(&mut self, view: View<'_>, fx: &mut Effects) {
        let is_old = |moment| view.age(moment).sure_ms >= KEPT_FOR_MS;
        let gone = self.entries.iter().filter(|(_, entry)| entry.person.last_news().all(is_old));
        for handset in gone.map(|(handset, _)| *handset).collect::<Vec<_>>() {
            self.remove(fx, handset);
        }
        for entry in self.entries.values_mut() {
            entry.is_stale |= entry.trail.forget(|sighting| is_old(sighting.at));
        }
    }

    fn remove(&mut self, fx: &mut Effects, handset: DeviceId) {
        let Some(mut entry) = self.entries.remove(&handset) else { return };
        entry.trail.forget(|_| true);
        entry.trail.store(fx, handset);
        fx.delete_row(format!("{ROW}{handset:?}"));
    }

    /// Deletes everything, because the handset has been reported lost.
    pub(crate) fn erase(&mut self, fx: &mut Effects) {
        while let Some(handset) = self.entries.keys().next().copied() {
            self.remove(fx, handset);
        }
    }

    pub(crate) fn restored(rows: &mut Restorer) -> People {
        let (mut trails, last_point) = Trail::restored(rows);
        let entry = |person: Person| {
            let trail = trails.remove(&person.handset).unwrap_or_default();
            (
                person.handset,
                Entry { person, trail, in_reach: false, has_news: false, is_stale: false },
            )
        };
        People {
            entries: rows.all(ROW).into_iter().map(entry).collect(),
            last_point,
            ..People::default()
        }
    }

    /// Completes the mesh's `peers` with what is remembered, and sorts them by name.
    pub(crate) fn statuses(
        &self,
        view: View<'_>,
        mut peers: BTreeMap<DeviceId, PeerStatus>,
    ) -> Vec<PeerStatus> {
        for (handset, Entry { person, .. }) in &self.entries {
            let Some(contact) = &person.contact else { continue };
            let position = person
                .position
                .filter(|it| !contact.withholds_position && person.may_be_seen(view, it));
            let location = position.map(|it| it.shown(view));
            let is_replaced = || view.directory.is_revoked(*handset) && location.is_none();
            if let Some(peer) = peers.get_mut(handset) {
                // Of someone who has gone, a carried alert may have brought later news.
                let (heard, kept) = (peer.location, location);
                peer.location = if peer.in_reach { heard.or(kept) } else { kept.or(heard) };
            } else if view.age(contact.heard).ms < KEPT_FOR_MS
                && *handset != view.local.node.device
                && !is_replaced()
            {
                let own_groups = view.local.profile.config.groups.iter().map(|group| &group.name);
                let groups =
                    own_groups.filter(|name| contact.listens_to.contains(&NameTag::of(name)));
                let remembered = PeerStatus {
                    user: person.user.clone(),
                    alias: person.alias.clone(),
                    in_reach: false,
                    signed_in: contact.signed_in,
                    heard_s: view.age(contact.heard).seconds(),
                    hops: contact.hops,
                    loss_percent: None,
                    round_trip_ms: None,
                    groups: groups.cloned().collect(),
                    location,
                    keys: KeyAge::Same,
                    mgrs: None,
                    status: contact.status.clone(),
                    battery_percent: contact.battery_percent,
                };
                peers.insert(*handset, remembered);
            }
        }
        let mut all: Vec<_> = peers.into_values().collect();
        all.sort_by(|one, other| (&one.user, !one.in_reach).cmp(&(&other.user, !other.in_reach)));
        all
    }

    /// The tracks, as far as the user who is signed in may see them.
    pub(crate) fn tracks(&self, view: View<'_>) -> Vec<Track> {
        let track = |Entry { person, trail, .. }: &Entry| {
            let track = trail.shown(view, |sighting| person.may_be_seen(view, sighting))?;
            Some(Track { user: person.user.clone(), alias: person.alias.clone(), ..track })
        };
        let mut tracks: Vec<_> = self.entries.values().filter_map(track).collect();
        tracks.sort_by(|one, other| one.user.cmp(&other.user));
        tracks
    }
}
