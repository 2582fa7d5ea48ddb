//! The rules for the page's alerts, and for the answers and cancellations of each.

use talkaround_protocol::api::Event;
use talkaround_reports::audit::{Item, To, What};

use super::night::Answer;
use super::page::Page;
use crate::Record;

/// Whether a cancellation of one press ends another, which is that one or an earlier one.
fn ends(cancelled: Option<u32>, other: Option<u32>) -> bool {
    cancelled.zip(other).is_some_and(|(id, other)| id.wrapping_sub(other) < 1024)
}

pub(super) fn check_alerts(page: &Page) -> Result<(), String> {
    let is_press = |event: &Event| matches!(event, Event::AlertRaised(_));
    for (item, record) in page.pair("alerts", is_press, |it| matches!(it, What::Alert { .. }))? {
        let Event::AlertRaised(raised) = &record.event else { continue };
        let is_for_all = raised.group.is_none() && raised.to.is_empty();
        let named = To::Named { group: raised.group.clone(), users: raised.to.clone() };
        if !matches!(item.what, What::Alert { id } if id == raised.id)
            || item.to != if is_for_all { To::Everyone } else { named }
        {
            return Err(format!("shows {} as {item:?}", page.told(record)));
        }
        let is_shown = |it: &Record| matches!(&it.event, Event::Alert(it) if it.id == raised.id);
        let is_vouched = |user: &str| {
            page.has(|it| match &it.event {
                Event::AlertAcknowledged { user: by } => it.who == record.who && by == user,
                Event::AlertCancelled { alert, .. } => {
                    page.name(it.who) == user && alert.id == raised.id
                }
                _ => false,
            })
        };
        page.check_reach(item, is_shown, is_vouched)?;
    }
    let is_widening = |event: &Event| matches!(event, Event::AlertWidened { .. });
    page.pair("widenings", is_widening, |it| matches!(it, What::Widened(_))).map(drop)
}

pub(super) fn check_answers(page: &Page, answers: &[Answer]) -> Result<(), String> {
    for Answer { who, id } in answers {
        let is_it = |item: &Item| matches!(&item.what, What::Answered(alert) if alert.id == *id);
        if !page.items.iter().any(|item| is_it(item) && page.is_by(item, *who)) {
            return Err(format!("omits that {} answered the alert {id:?}", page.name(*who)));
        }
    }
    for item in page.items.iter().filter(|item| matches!(item.what, What::Answered(_))) {
        let is_it = |it: &Record| {
            matches!(it.event, Event::AlertAnswerSent { .. })
                && page.is_by(item, it.who)
                && page.check_time(item, it).is_ok()
        };
        if !page.has(is_it) {
            return Err(format!("has an answer that nobody gave then: {item:?}"));
        }
    }
    Ok(())
}

pub(super) fn check_cancellations(page: &Page) -> Result<(), String> {
    let cancelled = |item: &Item| if let What::Cancelled(it) = &item.what { it.id } else { None };
    for record in page.world.log() {
        let Event::AlertCancelled { alert, by } = &record.event else { continue };
        let name = page.name(record.who);
        let mut by_them = page.items.iter().filter(|item| item.who == [by.as_str()]);
        let is_shown = by_them.any(|item| match name == by {
            true => cancelled(item) == alert.id && page.check_time(item, record).is_ok(),
            false => {
                ends(cancelled(item), alert.id) && item.reached.iter().any(|it| it.user == name)
            }
        });
        if !is_shown {
            return Err(format!("omits or misplaces {}", page.told(record)));
        }
    }
    // An item that its author's log does not have must not repeat one that it has.
    for item in page.items.iter().filter(|item| item.at.is_first_seen && cancelled(item).is_some())
    {
        let logged_at = |it: &Record| match &it.event {
            Event::AlertCancelled { alert, by } if item.who == [by.as_str()] => {
                Some((it.at, alert.id))
            }
            _ => None,
        };
        let all = || page.world.log().iter();
        let learnt = all().filter_map(logged_at).find(|(_, id)| *id == cancelled(item));
        let mut done = all().filter(|it| page.is_by(item, it.who)).filter_map(logged_at);
        if learnt
            .is_none_or(|(then, _)| done.any(|(at, id)| at <= then && ends(id, cancelled(item))))
        {
            return Err(format!("has a cancellation too many: {item:?}"));
        }
    }
    Ok(())
}
