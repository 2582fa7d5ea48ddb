//! What happened, from one reading of a timeline.

use talkaround_protocol::geo::Point;
use talkaround_store::Error;

use super::alerts::Alerts;
use super::bursts::Bursts;
use super::calls::Calls;
use super::contact::Contact;
use super::item::{Item, What};
use super::late::Late;
use super::names::{Aliases, Names};
use super::recording::Recording;
use super::row::Content;
use super::selection::{Privacy, Selection};
use super::sightings::Sightings;
use super::texts::Texts;
use super::timeline::Timeline;
use super::tracks::{Track, Tracks};

/// The selected part of what some logs tell.
pub struct Incident<'a> {
    /// The rows of the page, in the order of their times.
    pub items: Vec<Item>,
    pub(super) tracks: Vec<Track>,
    pub(super) names: Names,
    pub(super) timeline: &'a Timeline<'a>,
    pub(super) selection: &'a Selection,
    /// For each recording of the timeline, whether it is known not to be private.
    is_open: Vec<bool>,
}

impl<'a> Incident<'a> {
    /// `aliases` serve for the people and groups whose alias the logs do not give.
    pub fn of(
        timeline: &'a Timeline<'a>,
        selection: &'a Selection,
        aliases: Aliases,
    ) -> Result<Incident<'a>, Error> {
        let (mut names, mut privacy) = (Names::default(), Privacy::default());
        let (mut sightings, mut late) = (Sightings::default(), Late::default());
        let (mut alerts, mut texts) = (Alerts::default(), Texts::default());
        let (mut calls, mut contact) = (Calls::default(), Contact::default());
        let mut tracks = Tracks::default();
        // Rows outside the selection are read too, because they explain those inside it.
        for row in timeline.rows() {
            let row = row?;
            if let Content::Place(place) = &row.content {
                tracks.take(&row, place);
            }
            let Some(event) = row.event() else { continue };
            names.learn(&row, &event);
            sightings.take(&row, &event, &names);
            late.take(&row, &event, privacy.is_private(&row, &event));
            alerts.take(&row, &event);
            texts.take(&row, &event);
            calls.take(&row, &event);
            contact.take(&row, &event);
        }
        names.complete(aliases);

        let sightings = sightings.finish(timeline, &names);
        let bursts = Bursts::of(&sightings, timeline, &names);
        let mut items: Vec<_> = bursts.all.iter().map(|burst| burst.to_item(timeline)).collect();
        let mut is_open = vec![false; timeline.recordings.len()];
        for (burst, item) in bursts.all.iter().zip(&items) {
            let recordings = burst.sightings.iter().flat_map(|it| &it.recordings);
            recordings.for_each(|index| is_open[*index] = !item.is_private);
        }
        for index in late.finish(&bursts, timeline, &names, &mut items) {
            is_open[index] = true;
        }
        drop(bursts);
        drop(sightings);

        items.extend(alerts.finish().into_iter().chain(texts.finish()));
        items.extend(calls.finish().into_iter().chain(contact.finish()));
        items.retain(|it| {
            selection.has_time(it.at.unix_ms) && !(selection.no_private && it.is_private)
        });
        for item in &mut items {
            item.location = item.location.filter(|location| selection.has_location(location));
        }
        items.sort_by_key(|item| item.at.unix_ms);
        Ok(Incident {
            items,
            tracks: tracks.finish(selection),
            names,
            timeline,
            selection,
            is_open,
        })
    }

    /// Every handset's recording of each selected burst, in the order of their times.
    pub fn recordings(&self) -> impl Iterator<Item = &Recording<'a>> {
        let all = self.timeline.recordings.iter().zip(&self.is_open);
        all.filter(|(it, is_open)| {
            self.selection.has_time(it.unix_ms) && (**is_open || !self.selection.no_private)
        })
        .map(|(recording, _)| recording)
    }

    /// Whether there is a track or an alert to put on a map.
    pub fn has_places(&self) -> bool {
        !self.tracks.is_empty() || self.placed_alerts().next().is_some()
    }

    pub(super) fn placed_alerts(&self) -> impl Iterator<Item = (&Item, Point)> {
        let alerts = self.items.iter().filter(|item| matches!(item.what, What::Alert { .. }));
        alerts.filter_map(|item| Some((item, Point::new(item.location?.lat, item.location?.lon)?)))
    }

    /// What a user was called at some time.
    pub fn alias(&self, user: &str, unix_ms: i64) -> String {
        self.names.user(user, unix_ms)
    }

    /// An item's best recording as Ogg Opus, and the user whose handset made it.
    pub fn sound_of(&self, item: &Item) -> Result<Option<(&'a str, Vec<u8>)>, Error> {
        let parts: Vec<_> = item.sound.iter().map(|it| &self.timeline.recordings[*it]).collect();
        let Some((first, later)) = parts.split_first() else { return Ok(None) };
        Ok(Some((first.handset(), first.to_ogg_with(later)?)))
    }
}
