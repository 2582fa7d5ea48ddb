//! Finds the bursts that handsets missed, and played late.
//!
//! A log names only the talker of such speech. It becomes a note on a burst's item where just one
//! burst fits, and otherwise an item of its own.

use std::collections::BTreeMap;

use talkaround_protocol::api::{CallTarget, CallType, Event};

use super::bursts::Bursts;
use super::item::{Item, Moment, Reach, To, What};
use super::names::Names;
use super::row::Row;
use super::timeline::Timeline;

/// Routine speech is played late for 20 s after its end, and this leaves room for delays.
const ROUTINE_LASTS_MS: i64 = 25_000;
/// No more of a talker's bursts than a handset keeps can be meant.
const MOST_KEPT: usize = 40;

struct Playing {
    run: usize,
    /// When it began by the run's own clock.
    at: i64,
    moment: Moment,
    listener: String,
    talker: String,
    stream: u32,
    may_be_private: bool,
}

#[derive(Default)]
pub(super) struct Late(Vec<Playing>);

impl Late {
    pub(super) fn take(&mut self, row: &Row, event: &Event, may_be_private: bool) {
        if let Event::CatchUp { id, user } = event {
            self.0.push(Playing {
                run: row.run,
                at: row.at,
                moment: row.moment(),
                listener: row.person().to_owned(),
                talker: user.clone(),
                stream: *id,
                may_be_private,
            });
        }
    }

    /// `items` has one for each of `bursts`, in their order. Returns the recordings that are known
    /// not to be private.
    pub(super) fn finish(
        self,
        bursts: &Bursts,
        timeline: &Timeline,
        names: &Names,
        items: &mut Vec<Item>,
    ) -> Vec<usize> {
        let recorded = timeline.recordings.iter().enumerate().filter(|(_, it)| it.is_catch_up());
        let recorded: BTreeMap<_, _> =
            recorded.map(|(index, it)| ((it.run, it.first().at), index)).collect();
        let mut open = Vec::new();
        let mut shared = BTreeMap::new();
        for playing in &self.0 {
            let sound = recorded.get(&(playing.run, playing.at)).copied();
            let fitting = playing.fitting(bursts, timeline, names);
            let is_private =
                playing.may_be_private || fitting.iter().any(|index| items[*index].is_private);
            open.extend(sound.filter(|_| !is_private));
            let index = match fitting[..] {
                [only] if items[only].is_private == is_private => only,
                // Listeners who can have missed the same bursts share an item.
                _ => {
                    let apart = fitting.is_empty().then_some((playing.run, playing.stream));
                    *shared.entry((fitting, apart, is_private)).or_insert_with(|| {
                        let (at, talker) = (playing.moment, &playing.talker);
                        let item = Item::new(at, talker, To::Unknown, What::PlayedLate);
                        items.push(Item { is_private, ..item });
                        items.len() - 1
                    })
                }
            };
            let item = &mut items[index];
            let samples = |parts: &[usize]| -> i64 {
                parts.iter().map(|index| timeline.recordings[*index].samples()).sum()
            };
            // A live recording is surely of its burst, so a late one never takes its place.
            let is_live = item.sound.iter().any(|it| !timeline.recordings[*it].is_catch_up());
            if !is_live && samples(sound.as_slice()) > samples(&item.sound) {
                item.sound = sound.into_iter().collect();
            }
            let place = item.reached.binary_search_by(|it| it.user.cmp(&playing.listener));
            let place = place.unwrap_or_else(|place| {
                let user = playing.listener.clone();
                item.reached.insert(place, Reach { user, part_ms: Some(0), ..Reach::default() });
                place
            });
            item.reached[place].played_late = true;
        }
        open
    }
}

impl Playing {
    /// The bursts that this can have been.
    fn fitting(&self, bursts: &Bursts, timeline: &Timeline, names: &Names) -> Vec<usize> {
        let now = self.moment.unix_ms;
        let recent: Vec<_> =
            bursts.begun_by(names.owner(&self.talker), now).take(MOST_KEPT).collect();
        // What was recorded of it live has the same number.
        let has_its_stream = |index: &&usize| {
            let here = bursts.all[**index].sightings.iter().filter(|it| it.run == self.run);
            let mut recordings = here.flat_map(|it| &it.recordings);
            recordings.any(|it| timeline.recordings[*it].first().burst == u64::from(self.stream))
        };
        if let Some(index) = recent.iter().find(has_its_stream) {
            return vec![*index];
        }
        let can_be_it = |index: &usize| {
            let burst = &bursts.all[*index];
            let is_for_another =
                matches!(&burst.first().on, CallTarget::User(user) if *user != self.listener);
            let is_mayday = burst.call_type() == CallType::Emergency;
            !is_for_another && (is_mayday || now - burst.until_ms <= ROUTINE_LASTS_MS)
        };
        let possible: Vec<_> = recent.into_iter().filter(can_be_it).collect();
        // A burst that was played whole is missed only if the speaker was dead.
        let missed = possible.iter().filter(|index| !bursts.all[**index].was_played_in(self.run));
        Some(missed.copied().collect()).filter(|it: &Vec<_>| !it.is_empty()).unwrap_or(possible)
    }
}
