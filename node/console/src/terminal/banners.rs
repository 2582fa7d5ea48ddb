//! The lines at the top of the console that need the user's attention, the most urgent first.

use ratatui::style::Style;
use ratatui::text::Line;
use talkaround_protocol::api::{AlertStatus, EchoTest, OwnEmergency, PrivateCallState, Status};
use talkaround_protocol::profile::AlertStyle;

use super::Console;
use super::style::{ALARM, ATTENTION, line, wrapped};
use crate::words::{age, aliases, kind, place, provenance};

/// A sender that has been silent for this long has missed several repeats.
const SILENT_S: u32 = 10;
const MOST_NAMED: usize = 3;

/// At most `most_lines` lines. What does not fit is counted in the last, and is on the details page.
pub(super) fn banners(console: &Console, width: u16, most_lines: usize) -> Vec<Line<'static>> {
    let status = &console.status;
    let is_flashing = status.alert_style == AlertStyle::Siren
        && console.began.elapsed().as_millis() / 500 % 2 == 1;
    let entries = |is_brief: bool| {
        let own = status.emergency.iter().map(|own| (vec![own_emergency(own, status)], ALARM));
        let alerts = status.alerts.iter().map(|shown| {
            let [who, rest] = alert(shown, status, console.grid(&shown.mgrs));
            let style = if is_flashing && !shown.dismissed { ALARM.reversed() } else { ALARM };
            (if is_brief { vec![who] } else { vec![who, format!("   {rest}")] }, style)
        });
        let requests = requests(status).into_iter().map(|text| (vec![text], ATTENTION));
        let warnings = warnings(status).map(|text| (vec![text], Style::new().yellow()));
        let all = own.chain(alerts).chain(requests).chain(warnings);
        let rows = |(texts, style): (Vec<String>, Style)| {
            texts.iter().flat_map(|text| wrapped(text, width)).map(|row| row.style(style)).collect()
        };
        all.map(rows).collect::<Vec<Vec<_>>>()
    };
    let whole = entries(false).concat();
    if whole.len() <= most_lines {
        return whole;
    }
    let mut lines = Vec::new();
    let mut rest = entries(true).into_iter().peekable();
    while let Some(entry) = rest.next_if(|entry| lines.len() + entry.len() < most_lines) {
        lines.extend(entry);
    }
    let more = match rest.count() {
        0 => String::new(),
        count => format!("AND {count} MORE.  "),
    };
    lines.push(line(format!(" {more}i: all in full  A: answer  d: silence")).style(ATTENTION));
    lines
}

pub(super) fn all_in_full(status: &Status) -> Vec<String> {
    let own = status.emergency.iter().map(|own| own_emergency(own, status));
    let alerts = status.alerts.iter().map(|shown| {
        let [who, rest] = alert(shown, status, None);
        format!(
            "{who}{}; {rest}",
            shown.mgrs.as_ref().map(|mgrs| format!(" ({mgrs})")).unwrap_or_default()
        )
    });
    own.chain(alerts).chain(requests(status)).chain(warnings(status)).collect()
}

fn warnings(status: &Status) -> impl Iterator<Item = String> {
    status.devices.warnings.values().map(|message| format!("warning: {message}"))
}

fn own_emergency(own: &OwnEmergency, status: &Status) -> String {
    let progress = if !own.alert {
        "no alert sent".to_owned()
    } else if !own.answered_by.is_empty() {
        format!("ANSWERED by {}", aliases(status, &own.answered_by))
    } else if own.acknowledged_by.is_empty() {
        "NOBODY HAS IT YET".to_owned()
    } else if own.acknowledged_by.len() > MOST_NAMED {
        format!("not answered yet; delivered to {} handsets", own.acknowledged_by.len())
    } else {
        format!("not answered yet; delivered to {}", aliases(status, &own.acknowledged_by))
    };
    format!("!! YOUR EMERGENCY (C: cancel): {progress}")
}

/// Who and where, and then what has been done and can be done.
fn alert(shown: &AlertStatus, status: &Status, mgrs: Option<&str>) -> [String; 2] {
    let alert = &shown.alert;
    let place =
        alert.location.map_or("position unknown".to_owned(), |at| place(status.location, at, mgrs));
    let mut facts = Vec::new();
    if !shown.in_reach || shown.heard_s >= SILENT_S {
        facts.push(format!("NOT HEARD FOR {}", age(shown.heard_s)));
    }
    if !shown.answered_by.is_empty() {
        let untold = match shown.answer_delivered {
            Some(true) => "",
            Some(false) => " (sender not told yet)",
            None => " (tell them by voice)",
        };
        facts.push(format!("answered by {}{untold}", aliases(status, &shown.answered_by)));
    }
    let has_answered = status.user.as_ref().is_some_and(|own| shown.answered_by.contains(own));
    let keys = [
        (!has_answered, "A: answer"),
        (!shown.dismissed, "d: silence"),
        (!shown.in_reach, "F: forget"),
    ];
    facts.extend(keys.into_iter().filter(|(applies, _)| *applies).map(|(_, key)| key.to_owned()));
    let rest = facts.join("  ");
    [format!("!! ALERT from {}, {place}{}", alert.alias, provenance(alert, status)), rest]
}

/// What other users have done to this one, or ask of them.
fn requests(status: &Status) -> Vec<String> {
    let mut texts = Vec::new();
    if let Some(by) = &status.alert_cancelled_by {
        texts.push(format!("{} CANCELLED YOUR ALERT.  E: raise it again", status.alias_of(by)));
    }
    texts.extend(status.devices.echo_test.map(|test| match test {
        EchoTest::Recording => "ECHO TEST: speak now. Nothing is sent.".to_owned(),
        EchoTest::Playing => "ECHO TEST: this is how you sound.".to_owned(),
    }));
    if let Some(by) = &status.signed_out_by {
        texts.push(format!("{} SIGNED YOU OUT.  u: sign in", status.alias_of(by)));
    }
    if let Some(call) = &status.private_call
        && call.state == PrivateCallState::Ringing
    {
        texts.push(format!(
            "{} CALLS YOU{}  y: answer  n: reject",
            status.alias_of(&call.user),
            kind(call.call_type)
        ));
    }
    for group in &status.groups {
        if !group.gateways.is_empty() {
            texts.push(format!(
                "{} IS NOT PRIVATE: {} passes it on to an open channel",
                group.alias,
                aliases(status, &group.gateways)
            ));
        }
        if let Some(user) = &group.acknowledge {
            texts.push(format!(
                "{} ASKS YOU TO ACKNOWLEDGE in {}  y: acknowledge",
                status.alias_of(user),
                group.alias
            ));
        }
    }
    texts
}
