//! Each press of an emergency button once, with its widenings, its answers and its cancellation.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::api::{AlertInfo, Event, Location, UNKNOWN_AGE_S};

use super::item::{AlertName, Item, Moment, To, What};
use super::row::Row;

/// An alert's age is rounded, and so two logs may disagree by this much about when it was raised.
const AGE_SLACK_MS: i64 = 2500;
/// A handset numbers its alerts upwards, and one that is later by less than this replaces another.
const SERIES_SPAN: u32 = 1024;

/// An answer or a cancellation.
struct Act {
    at: Moment,
    reached: BTreeSet<String>,
}

/// Acts by the users who did them.
#[derive(Default)]
struct Acts(BTreeMap<String, Act>);

impl Acts {
    /// Only the log of whoever did it knows when that was.
    fn note(&mut self, row: &Row, by: &str) {
        let at = row.moment_before(if row.person() == by { 0 } else { UNKNOWN_AGE_S });
        let act = self.0.entry(by.to_owned()).or_insert(Act { at, reached: BTreeSet::new() });
        if act.at.is_first_seen {
            act.at = act.at.or_better(at);
        }
        act.reached.insert(row.person().to_owned());
    }
}

struct Press {
    name: AlertName,
    /// The user whose handset it came from, who may not have been signed in.
    owner: String,
    has_senders_log: bool,
    to: To,
    location: Option<Location>,
    reached: BTreeSet<String>,
    widenings: Vec<(Moment, To)>,
    answers: Acts,
    cancellations: Acts,
}

impl Press {
    fn replaces(&self, other: &Press) -> bool {
        self.owner == other.owner
            && match self.name.id.zip(other.name.id) {
                Some((id, earlier)) => (1..SERIES_SPAN).contains(&id.wrapping_sub(earlier)),
                None => self.name.raised.unix_ms > other.name.raised.unix_ms,
            }
    }
}

#[derive(Default)]
pub(super) struct Alerts {
    presses: Vec<Press>,
    by_owner: BTreeMap<String, Vec<usize>>,
    /// The presses that each handset shows, each with the name that it shows it under.
    shown: BTreeMap<usize, Vec<(usize, String)>>,
    /// The last press that each handset made.
    own: BTreeMap<usize, usize>,
}

fn owner_of(alert: &AlertInfo) -> &String {
    alert.handset_of.as_ref().unwrap_or(&alert.user)
}

fn audience(alert: &AlertInfo, is_own: bool) -> To {
    match (&alert.group, &alert.to[..]) {
        // Only the sender knows the users of an alert, and a log without IDs does not list them.
        (None, []) if is_own && alert.id.is_some() => To::Everyone,
        (None, []) => To::Unknown,
        (group, users) => To::Named { group: group.clone(), users: users.to_vec() },
    }
}

impl Alerts {
    pub(super) fn take(&mut self, row: &Row, event: &Event) {
        let own = self.own.get(&row.handset).map(|index| &mut self.presses[*index]);
        match (event, own) {
            (Event::AlertRaised(alert), _) => self.raise(row, alert),
            (Event::Alert(alert), _) => self.show(row, alert),
            (Event::AlertCancelled { alert, by }, _) => self.cancel(row, alert, by),
            (Event::AlertAcknowledged { user }, Some(own)) => _ = own.reached.insert(user.clone()),
            (Event::AlertAnswered { user }, Some(own)) => own.answers.note(row, user),
            (Event::AlertWidened { group }, Some(own)) => {
                let named = |group| To::Named { group: Some(group), users: Vec::new() };
                own.widenings.push((row.moment(), group.clone().map_or(To::Everyone, named)));
            }
            (Event::AlertAnswerSent { user }, _) => {
                for (index, name) in self.shown.get(&row.handset).into_iter().flatten() {
                    let press = &mut self.presses[*index];
                    if name == user || press.owner == *user {
                        press.answers.note(row, row.person());
                    }
                }
            }
            _ => {}
        }
    }

    /// The press that an event is about. Without an ID, that is the one raised at the same time.
    fn find(&self, alert: &AlertInfo, raised: Moment) -> Option<usize> {
        let mut theirs = self.by_owner.get(owner_of(alert))?.iter().rev().copied();
        if alert.id.is_some() {
            return theirs.find(|index| self.presses[*index].name.id == alert.id);
        }
        let apart =
            |index: &usize| (self.presses[*index].name.raised.unix_ms - raised.unix_ms).abs();
        // An age is rounded down, so one of a new press never points to before that press.
        let is_over = |index: &usize| {
            let mut cancellations = self.presses[*index].cancellations.0.values();
            cancellations.any(|it| it.at.unix_ms < raised.unix_ms)
        };
        theirs.filter(|index| apart(index) <= AGE_SLACK_MS && !is_over(index)).min_by_key(apart)
    }

    fn add(&mut self, alert: &AlertInfo, raised: Moment) -> usize {
        let owner = owner_of(alert).clone();
        self.by_owner.entry(owner.clone()).or_default().push(self.presses.len());
        self.presses.push(Press {
            name: AlertName { user: alert.user.clone(), id: alert.id, raised },
            owner,
            has_senders_log: false,
            to: audience(alert, false),
            location: alert.location,
            reached: BTreeSet::new(),
            widenings: Vec::new(),
            answers: Acts::default(),
            cancellations: Acts::default(),
        });
        self.presses.len() - 1
    }

    fn raise(&mut self, row: &Row, alert: &AlertInfo) {
        let raised = row.moment();
        let known = self.find(alert, raised).filter(|index| !self.presses[*index].has_senders_log);
        let index = known.filter(|_| alert.id.is_some()).unwrap_or_else(|| self.add(alert, raised));
        let press = &mut self.presses[index];
        press.name = AlertName { user: alert.user.clone(), id: alert.id, raised };
        (press.has_senders_log, press.to) = (true, audience(alert, true));
        press.location = alert.location.or(press.location);
        self.own.insert(row.handset, index);
    }

    fn show(&mut self, row: &Row, alert: &AlertInfo) {
        let raised = row.moment_before(alert.age_s);
        let index = self.find(alert, raised).unwrap_or_else(|| self.add(alert, raised));
        let press = &mut self.presses[index];
        if !press.has_senders_log {
            press.name.raised = press.name.raised.or_better(raised);
        }
        press.location = press.location.or(alert.location);
        press.reached.insert(row.person().to_owned());
        let (presses, shown) = (&self.presses, self.shown.entry(row.handset).or_default());
        shown.retain(|(other, _)| *other != index && !presses[index].replaces(&presses[*other]));
        shown.push((index, alert.user.clone()));
    }

    fn cancel(&mut self, row: &Row, alert: &AlertInfo, by: &str) {
        // The sender's own event gives no age, so it says nothing of when the alert was raised.
        let is_own = *owner_of(alert) == row.signer.user;
        let raised = row.moment_before(if is_own { UNKNOWN_AGE_S } else { alert.age_s });
        let own = self.own.get(&row.handset).copied().filter(|_| is_own);
        let shown = self.shown.entry(row.handset).or_default();
        let mut held =
            shown.iter().rev().filter(|(_, name)| *name == alert.user).map(|(it, _)| *it);
        let held = own.or(held.next()).filter(|_| alert.id.is_none());
        let index = held.or_else(|| self.find(alert, raised));
        let index = index.unwrap_or_else(|| self.add(alert, raised));
        self.shown.entry(row.handset).or_default().retain(|(other, _)| *other != index);
        self.presses[index].reached.insert(row.person().to_owned());
        self.presses[index].cancellations.note(row, by);
    }

    /// One cancellation ends all earlier presses too. So a handset that missed the last press logs
    /// it for an earlier one, and that is no second cancellation.
    fn join_cancellations(&mut self) {
        for theirs in self.by_owner.values() {
            for &index in theirs {
                for (by, act) in std::mem::take(&mut self.presses[index].cancellations.0) {
                    let ended_it = |later: &usize| {
                        let press = &self.presses[*later];
                        let at = press.cancellations.0.get(&by)?.at.unix_ms;
                        let fits = act.at.is_first_seen && at <= act.at.unix_ms + AGE_SLACK_MS;
                        (fits && press.replaces(&self.presses[index])).then_some((at, *later))
                    };
                    let into = theirs.iter().filter_map(ended_it).min().map_or(index, |it| it.1);
                    let new = Act { at: act.at, reached: BTreeSet::new() };
                    let joined = self.presses[into].cancellations.0.entry(by).or_insert(new);
                    joined.reached.extend(act.reached);
                }
            }
        }
    }

    pub(super) fn finish(mut self) -> Vec<Item> {
        self.join_cancellations();
        let mut items = Vec::new();
        for Press {
            name,
            to,
            location,
            mut reached,
            owner,
            widenings,
            answers,
            cancellations,
            ..
        } in self.presses
        {
            reached.remove(&owner);
            reached.extend(answers.0.keys().cloned());
            let alert = Item::new(name.raised, &name.user, to.clone(), What::Alert { id: name.id });
            items.push(Item { location, ..alert.reaching(reached) });
            for (at, wider) in widenings {
                items.push(Item::new(at, &name.user, wider, What::Widened(name.clone())));
            }
            let raised_ms = name.raised.unix_ms;
            let kinds =
                [(answers, What::Answered(name.clone())), (cancellations, What::Cancelled(name))];
            for (acts, what) in kinds {
                for (by, Act { mut at, reached }) in acts.0 {
                    // Two logs' clocks are tied only to within a frame's delay, which must not put an
                    // answer before its alert.
                    at.unix_ms = at.unix_ms.max(raised_ms);
                    items.push(Item::new(at, &by, to.clone(), what.clone()).reaching(reached));
                }
            }
        }
        items
    }
}
