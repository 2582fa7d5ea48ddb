//! The rules for the page's bursts: who spoke when, to whom, for how long, and who heard it.

use talkaround_protocol::Time;
use talkaround_protocol::api::{CallTarget, Event};
use talkaround_reports::audit::{Ending, Item, To, What};

use super::page::{Page, millis};
use crate::Record;

/// A listener may begin to play a burst this long after its end, as after a stall.
const LATEST_MS: i64 = 4500;
/// A listener's log does not name the burst, so one that is heard this soon before its talker's next
/// may be taken for that.
const NEXT_BURST_MS: i64 = 300;
const LENGTH_SLACK_MS: i64 = 600;
/// A listener who was off for this much of a burst must not be listed like those who heard it all.
const NOTICED_MS: i64 = 1500;

/// A burst as it happened.
struct Spoken<'a> {
    grant: &'a Record,
    on: &'a CallTarget,
    until: Time,
    is_cut: bool,
}

fn spoken<'a>(page: &Page<'a>, who: usize) -> Vec<Spoken<'a>> {
    let crashes = page.world.state.crashes.iter().filter(|(_, it)| *it == who);
    let mut all: Vec<Spoken> = Vec::new();
    for record in page.world.log().iter().filter(|it| it.who == who) {
        let open = all.last_mut().filter(|it| it.is_cut && record.at < it.until);
        match (&record.event, open) {
            (Event::FloorGranted { on, .. }, Some(open)) if open.on == on => {}
            (Event::FloorGranted { on, .. }, open) => {
                open.into_iter().for_each(|open| (open.until, open.is_cut) = (record.at, false));
                let crash = crashes.clone().find(|(at, _)| *at > record.at);
                let until = crash.map_or(page.world.now(), |(at, _)| *at);
                all.push(Spoken { grant: record, on, until, is_cut: true });
            }
            (Event::FloorReleased { on } | Event::FloorRevoked { on, .. }, Some(open))
                if std::mem::discriminant(open.on) == std::mem::discriminant(on)
                    && (open.on == on || matches!(on, CallTarget::Alert(_))) =>
            {
                (open.until, open.is_cut) = (record.at, false)
            }
            _ => {}
        }
    }
    all
}

pub(super) fn check_bursts(page: &Page) -> Result<(), String> {
    for who in 0..page.world.size() {
        let is_theirs = |it: &&Item| matches!(it.what, What::Speech(_)) && page.is_by(it, who);
        let items: Vec<_> = page.items.iter().filter(is_theirs).collect();
        let spoken = spoken(page, who);
        if items.len() != spoken.len() {
            let (name, count) = (page.name(who), spoken.len());
            return Err(format!(
                "has {} bursts of {name}, who spoke {count}: {items:?}",
                items.len()
            ));
        }
        for (item, burst) in items.iter().zip(&spoken) {
            check_burst(page, item, burst)?;
        }
        for listener in 0..page.world.size() {
            let played = page.world.node(listener).first_words.iter();
            for (at, _) in played.filter(|(_, talker)| talker == page.name(who)) {
                let is_listed = items.iter().zip(&spoken).any(|(item, burst)| {
                    (millis(burst.grant.at) - NEXT_BURST_MS..=millis(burst.until) + LATEST_MS)
                        .contains(&millis(*at))
                        && item.reached.iter().any(|it| it.user == page.name(listener))
                });
                if !is_listed {
                    let [listener, talker] = [listener, who].map(|it| page.name(it));
                    return Err(format!(
                        "omits that {listener} heard {talker} at {} ms",
                        millis(*at)
                    ));
                }
            }
        }
    }
    Ok(())
}

fn check_burst(page: &Page, item: &Item, burst: &Spoken) -> Result<(), String> {
    let What::Speech(speech) = &item.what else { return Ok(()) };
    let wrong = |what: &str| Err(format!("has {what} for {}: {item:?}", page.told(burst.grant)));
    let (from, until) = (millis(burst.grant.at), millis(burst.until));
    page.check_time(item, burst.grant)?;
    if item.to != To::Call(burst.on.clone()) {
        return wrong("the wrong call");
    }
    // Only listeners can tell how long a talker went on whose log ends, and they notice late.
    let lengths = match burst.is_cut {
        true => 0..=until - from + LATEST_MS,
        false => until - from - LENGTH_SLACK_MS..=until - from + LENGTH_SLACK_MS,
    };
    if !lengths.contains(&speech.length_ms)
        || burst.is_cut != (speech.ending == Some(Ending::LogEnds))
    {
        return wrong("the wrong end");
    }
    for reach in item.reached.iter().filter(|it| !it.played_late) {
        let Some(listener) = page.world.find(&reach.user) else { return wrong("a stranger") };
        let is_told = |it: &&Record| {
            it.who == listener
                && (from - NEXT_BURST_MS..=until + LATEST_MS).contains(&millis(it.at))
                && matches!(&it.event, Event::Talker(talker)
                    if talker.user == page.name(burst.grant.who) || talker.user == item.who[0])
        };
        if !page.world.log().iter().any(|it| is_told(&it)) {
            return wrong(&format!("{} as a listener", reach.user));
        }
        let off_ms = off_for(page, listener, burst.grant.at, burst.until);
        let heard_ms = reach.part_ms.unwrap_or(speech.length_ms);
        if !burst.is_cut
            && off_ms > NOTICED_MS
            && heard_ms > until - from - off_ms + LENGTH_SLACK_MS
        {
            return wrong(&format!("{} as a listener while off", reach.user));
        }
    }
    Ok(())
}

/// For how many milliseconds between two times a handset was off.
fn off_for(page: &Page, who: usize, from: Time, until: Time) -> i64 {
    let starts = || page.world.node(who).audited.iter().map(|it| it.started);
    let crashes = page.world.state.crashes.iter().filter(|(_, it)| *it == who);
    let back_at = |crash: Time| starts().find(|start| *start >= crash).unwrap_or(until);
    let mut spans: Vec<_> =
        crashes.map(|(at, _)| (from.max(*at), until.min(back_at(*at)))).collect();
    spans.dedup_by_key(|(_, back)| *back);
    spans.iter().map(|(off, back)| (millis(*back) - millis(*off)).max(0)).sum()
}

pub(super) fn check_denials(page: &Page) -> Result<(), String> {
    let is_denial = |event: &Event| matches!(event, Event::FloorDenied { .. });
    page.pair("denied presses", is_denial, |it| matches!(it, What::Denied(_))).map(drop)
}
