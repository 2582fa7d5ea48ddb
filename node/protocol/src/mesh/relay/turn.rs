//! Works out whether, and how soon, this handset should relay a frame.
//!
//! Each handset lists its neighbours in the order in which it wants them to relay. For a handset
//! that does not hear a transmitter, the first in its list that does hear the transmitter relays,
//! and the next ones stand by. Every relay reads the same lists, so even relays that are hidden
//! from each other agree.

use super::SPARE_RELAYS;
use crate::base::ids::{DeviceId, KeyTag, LinkId, ShortAddr};
use crate::base::time::Time;
use crate::mesh::peers::{LinkQuality, Neighbour};
use crate::mesh::view::View;
use crate::wire::frame::{Frame, TrafficClass};

/// One handset relays for each neighbour, and the rest of this many stand by.
const RELAYS_IN_LINE: usize = 3;
const RELAYS_IN_LINE_IF_STARVED: usize = 6;

/// Whom a frame is for, as far as a relay can tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Destination<'a> {
    Everyone,
    /// Those who want the frames of any of these keys.
    Listeners(&'a [KeyTag]),
    Handset(DeviceId),
}

impl Destination<'_> {
    pub(crate) fn includes(self, near: &Neighbour, now: Time) -> bool {
        match self {
            Destination::Everyone => near.list.is_some() || near.wants_all,
            Destination::Listeners(keys) => keys.iter().any(|key| near.wants(*key, now)),
            Destination::Handset(device) => near.device == device,
        }
    }

    fn preferred_relays(self, target: &Neighbour) -> &[ShortAddr] {
        let Destination::Listeners(keys) = self else { return &[] };
        keys.iter().find_map(|key| target.interest(*key)).map_or(&[], |interest| &interest.relays)
    }
}

/// This handset's turn to relay. An earlier turn is the lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Turn {
    /// This many relays come before us.
    After(usize),
    /// The lists give no order, so the relays back off at random.
    AtRandom,
}

/// A neighbour that needs a frame from us.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub short: ShortAddr,
    pub turn: Turn,
}

/// The neighbours that want a frame, have not heard it, and have us in line to relay. With
/// `distrusts_lists`, no neighbour is taken to have heard it.
pub(super) fn targets(
    view: View<'_>,
    frame: &Frame<'_>,
    link: LinkId,
    destination: Destination<'_>,
    distrusts_lists: bool,
) -> Vec<Target> {
    let transmitters = [frame.via, frame.node().short()];
    let target = |near: &Neighbour| {
        let has_heard = transmitters.iter().any(|transmitter| near.hears(*transmitter));
        let turn = if near.is_starved(view.now) && !view.is_in_crowd() {
            let turn =
                turn_for(view, frame, destination, near).filter(|turn| *turn == Turn::After(0));
            turn.unwrap_or(Turn::AtRandom)
        } else if near.is_starved(view.now) {
            turn_for(view, frame, destination, near)?
        } else if has_heard && !distrusts_lists {
            return None;
        } else {
            turn_for(view, frame, destination, near)?
        };
        Some(Target { short: near.short, turn })
    };
    let on_link = view.peers.neighbours.iter().filter(|near| near.link == link);
    on_link
        .filter(|near| !transmitters.contains(&near.short) && destination.includes(near, view.now))
        .filter_map(target)
        .collect()
}

/// Whether the lists say that every neighbour has heard a frame, so that it has no targets.
pub(super) fn has_reached_all(view: View<'_>, frame: &Frame<'_>) -> bool {
    let has_heard = |near: &Neighbour| near.hears(frame.via) || near.hears(frame.node().short());
    view.peers.neighbours.iter().all(|near| has_heard(near) && !near.is_starved(view.now))
}

/// Our turn for an alert that the lists leave to other relays, and that we relay if we overhear none
/// of them. When a crowd has just dispersed, every relay that the lists prefer may be gone.
///
/// Speech gets no such turn. It comes so late that it would make a talker who has gone seem present.
pub(super) fn last_resort(view: View<'_>, frame: &Frame<'_>) -> Option<Turn> {
    let preferred = &view.peers.neighbour(frame.via)?.list.as_ref()?.by_preference;
    let place = preferred.iter().position(|relay| *relay == view.local.node.short())?;
    let would_overhear =
        preferred.iter().take(SPARE_RELAYS).all(|relay| view.peers.neighbour(*relay).is_some());
    (would_overhear && !view.link.saturated).then_some(Turn::After(RELAYS_IN_LINE + place))
}

fn turn_for(
    view: View<'_>,
    frame: &Frame<'_>,
    destination: Destination<'_>,
    target: &Neighbour,
) -> Option<Turn> {
    let Some(list) = &target.list else { return Some(Turn::AtRandom) };
    let preferred = destination.preferred_relays(target);
    let others = list.by_preference.iter().filter(|relay| !preferred.contains(relay));
    let transmitter = view.peers.neighbour(frame.via);
    // We cannot stand by for a relay that we cannot overhear. Rare frames are worth the needless
    // copy, and so are those for a neighbour that cannot ask us if that relay has gone.
    let yields_to_hidden = target.wishes.is_some()
        && (frame.header.class == TrafficClass::Speech || destination == Destination::Everyone);
    let is_starved = target.is_starved(view.now);
    let in_line = match (view.link.saturated, is_starved) {
        (true, _) => 1,
        (false, true) => RELAYS_IN_LINE_IF_STARVED,
        (false, false) => RELAYS_IN_LINE,
    };
    let mut ahead = 0;
    for relay in preferred.iter().filter(|relay| list.contains(**relay)).chain(others) {
        if *relay == view.local.node.short() {
            return Some(Turn::After(ahead));
        }
        if *relay == frame.via || *relay == frame.node().short() {
            continue;
        }
        match view.peers.neighbour(*relay) {
            Some(near) => ahead += usize::from(near.relays && near.hears(frame.via)),
            None if !transmitter.is_some_and(|near| near.reaches(*relay)) => {}
            None if yields_to_hidden && !is_starved => return None,
            None => ahead += usize::from(target.wishes.is_some()),
        }
        if ahead == in_line {
            return None;
        }
    }
    // The list lacks us. It may be stale, unless the target has long been known not to hear us.
    (ahead == 0 && target.quality != LinkQuality::OneWay).then_some(Turn::AtRandom)
}
