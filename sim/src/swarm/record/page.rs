//! The page's rows beside the world's own record, and the rules for times, texts and contact.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::Time;
use talkaround_protocol::api::audit::Fact;
use talkaround_protocol::api::{CallTarget, Event};
use talkaround_reports::audit::{Certainty, Item, Timeline, To, What};

use super::seal::run_id;
use crate::{Audited, EPOCH_S, Record, World};

/// The world tells a handset the time in whole seconds.
const READING_SLACK_MS: i64 = 1000;
/// A tie is as late as its frames, which a stall may hold for three seconds.
const CLOCK_SLACK_MS: i64 = 5000;
/// A run's offset moves by this much when a quicker frame mends a tie.
const OFFSET_SLACK_MS: i64 = 600;

pub(super) fn millis(at: Time) -> i64 {
    (at.as_micros() / 1000) as i64
}

pub(super) struct Page<'a> {
    pub world: &'a World,
    pub items: &'a [Item],
    /// By handset and start, what the page adds to the true milliseconds since time zero.
    offsets: BTreeMap<(usize, Time), i64>,
}

impl<'a> Page<'a> {
    /// Fails if the rows' times are wrong without saying so, or out of order.
    pub(super) fn of(
        world: &'a World,
        timeline: &Timeline,
        items: &'a [Item],
    ) -> Result<Page<'a>, String> {
        let audited = |who: usize| world.node(who).audited.iter();
        let runs = (0..world.size()).flat_map(|who| audited(who).map(move |it| (who, it.started)));
        let runs: BTreeMap<_, _> = runs.map(|run| (run_id(run.0, run.1), run)).collect();
        let is_wrong = |it: &Audited| match it.entry.fact {
            Fact::Clock { unix_ms } | Fact::SureClock { unix_ms, .. } => {
                (unix_ms as i64 - EPOCH_S * 1000 - millis(it.at)).abs() > READING_SLACK_MS
            }
            _ => false,
        };
        let wrong_clocks = (0..world.size()).filter(|who| audited(*who).any(is_wrong)).count();
        let (mut offsets, mut latest) = (BTreeMap::new(), vec![Time::ZERO; world.size()]);
        for row in timeline.rows() {
            let row = row.map_err(|error| format!("cannot be made: {error}"))?;
            let (who, started) = runs[&row.run_id];
            let name = &world.node(who).name;
            let offset = row.unix_ms - millis(started) - row.at;
            offsets.insert((who, started), offset);
            // Two wrong clocks may agree, and nothing in the logs could tell.
            let error = offset - EPOCH_S * 1000;
            let is_vouched = row.certainty != Certainty::Unconfirmed && wrong_clocks < 2;
            if (is_vouched || wrong_clocks == 0) && error.abs() > CLOCK_SLACK_MS {
                return Err(format!("has a time of {name} wrong by {error} ms"));
            }
            if std::mem::replace(&mut latest[who], started) > started {
                return Err(format!("puts a run of {name} before their run before it"));
            }
        }
        Ok(Page { world, items, offsets })
    }

    pub(super) fn name(&self, who: usize) -> &'a str {
        &self.world.node(who).name
    }

    /// Whether an item is by whoever had this handset, signed in or not.
    pub(super) fn is_by(&self, item: &Item, who: usize) -> bool {
        let credential = self.world.node(who).audited.first().map(|it| &it.signer.credential);
        let device = credential.and_then(|it| it.unverified()).map(|it| it.keys.device());
        item.who == [self.name(who)]
            || device.is_some_and(|it| item.who == [format!("temporary-{it:?}")])
    }

    /// Fails unless an item has the time at which this happened.
    pub(super) fn check_time(&self, item: &Item, record: &Record) -> Result<(), String> {
        let mut runs = self.offsets.range((record.who, Time::ZERO)..=(record.who, record.at)).rev();
        // What happens at the instant of a restart may belong to either run.
        let first = runs.next();
        let runs = first
            .into_iter()
            .chain(runs.next().filter(|_| first.is_some_and(|it| it.0.1 == record.at)));
        let mut errors = runs.map(|(_, offset)| item.at.unix_ms - offset - millis(record.at));
        if !item.at.is_first_seen && errors.any(|error| error.abs() <= OFFSET_SLACK_MS) {
            return Ok(());
        }
        Err(format!("has the wrong time for {}: {item:?}", self.told(record)))
    }

    /// Fails unless an item reached all who `must` have got it, and only those who `may` have.
    pub(super) fn check_reach(
        &self,
        item: &Item,
        must: impl Fn(&Record) -> bool,
        may: impl Fn(&str) -> bool,
    ) -> Result<(), String> {
        let listed: BTreeSet<_> = item.reached.iter().map(|it| it.user.as_str()).collect();
        let others = self.world.log().iter().filter(|it| !self.is_by(item, it.who));
        let got: BTreeSet<_> = others.filter(|it| must(it)).map(|it| self.name(it.who)).collect();
        if got.is_subset(&listed) && listed.difference(&got).all(|user| may(user)) {
            return Ok(());
        }
        Err(format!("lists {listed:?} where it reached {got:?}: {item:?}"))
    }

    pub(super) fn told(&self, record: &Record) -> String {
        let event = serde_json::to_string(&record.event).unwrap_or_default();
        format!("{event} at {} at {} ms", self.name(record.who), millis(record.at))
    }

    pub(super) fn has(&self, is_it: impl Fn(&Record) -> bool) -> bool {
        self.world.log().iter().any(is_it)
    }

    /// Pairs what each handset did with the items by it, in their order.
    pub(super) fn pair(
        &self,
        what: &str,
        is_deed: impl Fn(&Event) -> bool,
        is_item: impl Fn(&What) -> bool,
    ) -> Result<Vec<(&'a Item, &'a Record)>, String> {
        let items: Vec<_> = self.items.iter().filter(|item| is_item(&item.what)).collect();
        let mut pairs = Vec::new();
        let deeds = || self.world.log().iter().filter(|it| is_deed(&it.event));
        for who in 0..self.world.size() {
            let theirs = items.iter().copied().filter(|item| self.is_by(item, who));
            pairs.extend(theirs.zip(deeds().filter(|it| it.who == who)));
        }
        if pairs.len() != items.len() || pairs.len() != deeds().count() {
            return Err(format!("has {} {what}, and there were {}", items.len(), deeds().count()));
        }
        pairs.iter().try_for_each(|(item, record)| self.check_time(item, record))?;
        Ok(pairs)
    }

    pub(super) fn check_texts(&self) -> Result<(), String> {
        let is_sent = |event: &Event| matches!(event, Event::TextSent(_));
        for (item, record) in self.pair("texts", is_sent, |it| matches!(it, What::Text(_)))? {
            let (Event::TextSent(sent), What::Text(text)) = (&record.event, &item.what) else {
                continue;
            };
            let to =
                sent.group.clone().map(CallTarget::Group).or(sent.to.clone().map(CallTarget::User));
            if *text != sent.text || to.map(To::Call).as_ref() != Some(&item.to) {
                return Err(format!("shows {} as {item:?}", self.told(record)));
            }
            let has_receipt = |user: &str| {
                let receipt = Event::TextDelivered { user: user.to_owned(), id: sent.id.clone() };
                self.has(|it| it.event == receipt)
            };
            let is_read = |it: &Record| matches!(&it.event, Event::Text(got) if got.id == sent.id);
            self.check_reach(item, is_read, has_receipt)?;
        }
        Ok(())
    }

    pub(super) fn check_losses(&self) -> Result<(), String> {
        let mut shown = Vec::new();
        for item in self.items {
            let What::Contact { with, is_back: false } = &item.what else { continue };
            shown.extend(item.who.iter().flat_map(|lost| with.iter().map(move |by| (lost, &**by))));
        }
        let loss = |record: &'a Record| match &record.event {
            Event::Presence { user, in_reach: false } => Some((user, self.name(record.who))),
            _ => None,
        };
        let mut losses: Vec<_> = self.world.log().iter().filter_map(loss).collect();
        shown.sort();
        losses.sort();
        if shown == losses {
            Ok(())
        } else {
            Err(format!("has the losses {shown:?}, not {losses:?}"))
        }
    }
}
