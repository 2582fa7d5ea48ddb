//! What handsets must remember, and what they must keep from whom.
//!
//! - An age is true, or is unknown.
//! - A text reaches each handset of its readers once, through whoever may carry it, and is listed in
//!   the order of writing. "Delivered" is true.
//! - A user is shown no text and no position that is not theirs to see, and no private text lies open
//!   on a disk.
//! - A restart loses no text and no last position.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use data_encoding::BASE64;
use talkaround_protocol::Time;
use talkaround_protocol::api::{Event, Status, TextInfo, UNKNOWN_AGE_S};

use super::Violation;
use crate::{World, secs};

/// Each handset on the way may round an age down to a whole second.
const AGE_SLACK: Duration = secs(4);
/// Texts of different authors may change places if they were written as close together as this.
const ORDER_SLACK: Duration = secs(3);
const CARRIED_FOR: Duration = secs(23 * 3600);
/// Each move goes this much further east, so that a position tells when it was taken.
const STEP_DEGREES: f64 = 0.01;

#[derive(Clone)]
pub(super) struct User {
    pub name: String,
    pub groups: &'static [&'static str],
    pub is_dispatcher: bool,
    pub is_for_dispatchers: bool,
}

struct Written {
    at: Time,
    on: usize,
    text: TextInfo,
    /// The handsets that must have the text, and know its age.
    holders: BTreeSet<usize>,
}

pub(super) struct Rule<'a> {
    users: &'a [User],
    handsets: usize,
    texts: BTreeMap<String, Written>,
    moves: Vec<Time>,
    /// The number of the world's events that have been looked at.
    read: usize,
}

/// What the user of a handset can see.
struct Screen {
    status: Status,
    texts: Vec<TextInfo>,
    /// The user, the longitude and the age of each position.
    positions: Vec<(String, f64, u32)>,
}

fn ensure(holds: bool, what: impl FnOnce() -> String) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation(what())) }
}

fn look(world: &mut World, who: usize) -> Option<Screen> {
    let (page, tracks) =
        world.with_handset(who, |it, now| (it.texts(now, None, None), it.tracks(now)))?;
    let status = world.status(who)?;
    let of_peers = status
        .peers
        .iter()
        .filter_map(|peer| peer.location.map(|at| (peer.user.clone(), at.lon, at.age_s)));
    let points = tracks
        .iter()
        .flat_map(|track| track.points.iter().map(|it| (track.user.clone(), it.1, it.2)));
    Some(Screen { positions: of_peers.chain(points).collect(), texts: page.texts, status })
}

fn check_age(
    world: &World,
    age_s: u32,
    since: Time,
    what: impl FnOnce() -> String,
) -> Result<(), Violation> {
    let truth = world.now() - since;
    let is_true = age_s == UNKNOWN_AGE_S || secs(age_s.into()).abs_diff(truth) <= AGE_SLACK;
    ensure(is_true, || {
        format!("{} is shown as {age_s} s old, and is {} s", what(), truth.as_secs())
    })
}

impl<'a> Rule<'a> {
    pub(super) fn new(users: &'a [User], handsets: usize) -> Rule<'a> {
        Rule { users, handsets, texts: BTreeMap::new(), moves: Vec::new(), read: 0 }
    }

    fn user(&self, name: &str) -> &User {
        self.users.iter().find(|user| user.name == name).expect("every user is in the fleet")
    }

    fn may_read(&self, user: &str, text: &TextInfo) -> bool {
        match &text.group {
            Some(group) => self.user(user).groups.contains(&group.as_str()),
            None => text.user == user || text.to.as_deref() == Some(user),
        }
    }

    /// Returns the longitude of a move that is made now.
    pub(super) fn note_move(&mut self, world: &World) -> f64 {
        self.moves.push(world.now());
        self.moves.len() as f64 * STEP_DEGREES
    }

    fn note_texts(&mut self, world: &World) {
        for record in &world.log()[self.read..] {
            if let Event::TextSent(text) = &record.event {
                let written = Written {
                    at: record.at,
                    on: record.who,
                    text: text.clone(),
                    holders: [record.who].into(),
                };
                self.texts.insert(text.id.clone(), written);
            }
        }
        self.read = world.log().len();
    }

    /// A handset that comes back may not know how old its texts are, and need not pass them on then.
    pub(super) fn crash(&mut self, world: &mut World, who: usize) {
        self.note_texts(world);
        self.texts.values_mut().for_each(|written| _ = written.holders.remove(&who));
        world.crash(who);
    }

    pub(super) fn restart(&mut self, world: &mut World, who: usize) -> Result<(), Violation> {
        // A position is stored within moments, and not at once.
        world.run_for(secs(2));
        let before = look(world, who);
        self.crash(world, who);
        world.switch_on(who);
        let Some((before, after)) = before.zip(look(world, who)) else { return Ok(()) };
        let name = &world.node(who).name;
        let lost = before.texts.iter().find(|old| after.texts.iter().all(|new| new.id != old.id));
        ensure(lost.is_none(), || format!("a restart of {name} has lost {lost:?}"))?;
        let is_settled = |(.., age_s): &&(String, f64, u32)| (2..86_400).contains(age_s);
        let is_lost = |(user, lon, _): &&(String, f64, u32)| {
            after.positions.iter().all(|new| (&new.0, new.1) != (user, *lon))
        };
        let lost = before.positions.iter().filter(is_settled).filter(is_lost).find(|(user, lon, _)| {
            let came_at = |record: &&crate::Record| matches!(&record.event, Event::Location { location, .. } if location.lon == *lon);
            let came = world.log().iter().filter(|record| record.who == who).find(came_at);
            before.status.user.as_ref() == Some(user) || came.is_some_and(|came| world.now() - came.at >= secs(2))
        });
        ensure(lost.is_none(), || format!("a restart of {name} has lost the position {lost:?}"))
    }

    /// Checks each party of handsets that have been together for long enough.
    pub(super) fn check_meeting(
        &mut self,
        world: &mut World,
        apart: &[usize],
    ) -> Result<(), Violation> {
        self.note_texts(world);
        let screens: Vec<_> = (0..self.handsets).map(|who| look(world, who)).collect();
        let mut texts = std::mem::take(&mut self.texts);
        for written in texts.values_mut().filter(|written| world.now() - written.at < CARRIED_FOR) {
            let user_of = |who: usize| screens[who].as_ref()?.status.user.as_deref();
            let may_read =
                |who: usize| user_of(who).is_some_and(|user| self.may_read(user, &written.text));
            let may_carry = |who: &usize| {
                screens[*who].is_some() && (written.text.group.is_none() || may_read(*who))
            };
            let is_with = |who: &usize, other: &usize| apart.contains(who) == apart.contains(other);
            let meets =
                |who: &usize| written.holders.iter().any(|it| may_carry(it) && is_with(who, it));
            let reached: Vec<_> = (0..self.handsets).filter(may_carry).filter(meets).collect();
            // A writer's other handset gets no copy of a letter.
            let is_reader = |who: &&usize| {
                written.text.to.as_deref().is_none_or(|to| user_of(**who) == Some(to))
            };
            for who in reached.iter().filter(|who| may_read(**who)).filter(is_reader) {
                let has_it = screens[*who]
                    .iter()
                    .flat_map(|it| &it.texts)
                    .any(|it| it.id == written.text.id);
                ensure(has_it, || format!("{} lacks {:?}", world.node(*who).name, written.text))?;
            }
            // A letter that has got to all its readers is given to nobody else.
            let holds = |who: &usize| {
                world.node(*who).setup.saved.0.contains_key(&format!("text/{}", written.text.id))
            };
            let readers = (0..self.handsets).filter(|who| {
                written.text.to.as_ref().is_some_and(|to| world.node(*who).has_profile_of(to))
            });
            let is_under_way = readers.filter(|who| *who != written.on).any(|who| !holds(&who));
            let lacking = reached.iter().find(|who| is_under_way && !holds(who));
            ensure(lacking.is_none(), || {
                format!("handset {lacking:?} does not carry {:?}", written.text)
            })?;
            let was_restarted = |who: &usize| {
                world.state.crashes.iter().any(|(at, it)| it == who && *at >= written.at)
            };
            let knows_age = |who: &usize| {
                (0..self.handsets).all(|other| !was_restarted(&other))
                    || screens[*who]
                        .iter()
                        .flat_map(|it| &it.texts)
                        .any(|it| it.id == written.text.id && it.age_s != UNKNOWN_AGE_S)
            };
            let holders: Vec<_> = reached.into_iter().filter(holds).filter(knows_age).collect();
            written.holders.extend(holders);
        }
        self.texts = texts;
        Ok(())
    }

    pub(super) fn check_screens(&mut self, world: &mut World) -> Result<(), Violation> {
        self.note_texts(world);
        for who in 0..self.handsets {
            self.check_disk(world, who)?;
            let Some(screen) = look(world, who) else { continue };
            let Some(user) = &screen.status.user else {
                let is_blank = screen.texts.is_empty()
                    && screen.status.texts.is_empty()
                    && screen.positions.is_empty();
                ensure(is_blank, || {
                    format!("handset {who} shows something with nobody signed in")
                })?;
                continue;
            };
            self.check_texts(world, user, &screen.texts)?;
            self.check_positions(world, user, &screen)?;
            for shown in &screen.status.alerts {
                let is_it = |record: &&crate::Record| matches!(&record.event, Event::AlertRaised(it) if it.id == shown.alert.id);
                if let Some(raised) = world.log().iter().find(is_it) {
                    check_age(world, shown.alert.age_s, raised.at, || {
                        format!("to {user}, the alert of {}", shown.alert.user)
                    })?;
                }
            }
        }
        self.check_each_is_told_once(world)
    }

    fn check_texts(&self, world: &World, user: &str, texts: &[TextInfo]) -> Result<(), Violation> {
        for text in texts {
            ensure(self.may_read(user, text), || format!("{user} is shown {text:?}"))?;
            check_age(world, text.age_s, self.texts[&text.id].at, || {
                format!("to {user}, {:?}", text.text)
            })?;
            for reader in text.delivered_to.iter().flatten() {
                let has_it = |record: &crate::Record| {
                    matches!(&record.event, Event::Text(it) if it.id == text.id)
                        && world.node(record.who).has_profile_of(reader)
                };
                ensure(world.log().iter().any(has_it), || format!("{reader} lacks {text:?}"))?;
            }
        }
        let dated: Vec<_> = texts
            .iter()
            .filter(|it| it.age_s != UNKNOWN_AGE_S)
            .map(|it| &self.texts[&it.id])
            .collect();
        for pair in dated.windows(2) {
            let is_of_one_run =
                pair[0].on == pair[1].on && pair[0].text.id[..12] == pair[1].text.id[..12];
            let slack = if is_of_one_run { Duration::ZERO } else { ORDER_SLACK };
            ensure(pair[0].at <= pair[1].at + slack, || {
                format!("{user} has {:?} before {:?}", pair[0].text, pair[1].text)
            })?;
        }
        Ok(())
    }

    fn check_positions(&self, world: &World, name: &str, screen: &Screen) -> Result<(), Violation> {
        let user = self.user(name);
        for (of, lon, age_s) in &screen.positions {
            let other = self.user(of);
            let shares_group = other.groups.iter().any(|group| user.groups.contains(group));
            let has_had_alert = || {
                world.log().iter().any(|record| match &record.event {
                    Event::AlertRaised(alert) => {
                        alert.handset_of.as_ref().unwrap_or(&alert.user) == of
                    }
                    _ => false,
                })
            };
            let may_see = of == name
                || user.is_dispatcher
                || !other.is_for_dispatchers && (shares_group || has_had_alert());
            ensure(may_see, || format!("{name} is shown where {of} is"))?;
            let moved = self.moves[(lon / STEP_DEGREES).round() as usize - 1];
            check_age(world, *age_s, moved, || format!("to {name}, the position of {of}"))?;
        }
        Ok(())
    }

    fn check_disk(&self, world: &World, who: usize) -> Result<(), Violation> {
        let rows = world.node(who).setup.saved.0.iter().filter(|(key, _)| key.starts_with("text/"));
        let strings = rows.flat_map(|(_, json)| json.split('"'));
        let open: Vec<_> =
            strings.flat_map(|it| BASE64.decode(it.as_bytes()).unwrap_or(it.into())).collect();
        let open = String::from_utf8_lossy(&open);
        let is_open = |text: &&TextInfo| text.group.is_none() && open.contains(&text.text);
        let found = self.texts.values().map(|written| &written.text).find(is_open);
        ensure(found.is_none(), || format!("the disk of handset {who} has {found:?} in the open"))
    }

    fn check_each_is_told_once(&self, world: &World) -> Result<(), Violation> {
        let (mut users, mut told) = (BTreeMap::new(), BTreeSet::new());
        for record in world.log() {
            match &record.event {
                Event::SignedIn { user } => _ = users.insert(record.who, user),
                Event::Text(text) => {
                    let user = users.get(&record.who).copied();
                    ensure(told.insert((record.who, user, &text.id)), || {
                        format!("{user:?} was told twice of {text:?}")
                    })?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}
