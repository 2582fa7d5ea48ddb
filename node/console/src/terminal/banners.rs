//! The lines at the top of the console that need the user's attention, the most urgent first.

use ratatui::style::Stylize;
use ratatui::text::Line;
use talkaround_protocol::api::{AlertStatus, EchoTest, OwnEmergency, PrivateCallState, Status};
use talkaround_protocol::profile::AlertStyle;

use super::Console;
use super::style::{ALARM, ATTENTION, line};
use crate::words::{age, kind, provenance, whereabouts};

const MOST_LINES: usize = 7;
/// A sender that has been silent for this long has missed several repeats.
const SILENT_S: u32 = 10;

pub(super) fn banners(console: &Console) -> Vec<Line<'static>> {
    let status = &console.status;
    let mut lines: Vec<_> = status.emergency.iter().map(own_emergency).collect();
    let is_flashing = status.alert_style == AlertStyle::Siren
        && console.began.elapsed().as_millis() / 500 % 2 == 1;
    // With many alerts, each gets only its first line, so that more of them fit.
    let lines_each = if status.alerts.len() * 2 + lines.len() < MOST_LINES { 2 } else { 1 };
    for shown in &status.alerts {
        let style = if is_flashing && !shown.dismissed { ALARM.reversed() } else { ALARM };
        lines.extend(
            alert(shown, status).into_iter().take(lines_each).map(|text| line(text).style(style)),
        );
    }
    lines.extend(requests(status).into_iter().map(|text| line(text).style(ATTENTION)));
    let warnings = &status.devices.warnings;
    lines.extend(warnings.values().map(|message| line(format!(" warning: {message}")).yellow()));
    if !warnings.is_empty() && lines.len() < MOST_LINES {
        lines.push(line(" `talkaround doctor` has each warning in full, with a remedy").yellow());
    }
    if lines.len() > MOST_LINES {
        let more = lines.split_off(MOST_LINES - 1).len();
        let text = format!(" and {more} more; the list of people marks each alert");
        lines.push(line(text).style(ATTENTION));
    }
    lines
}

fn own_emergency(own: &OwnEmergency) -> Line<'static> {
    let progress = if !own.alert {
        "no alert sent".to_owned()
    } else if !own.answered_by.is_empty() {
        format!("ANSWERED by {}", own.answered_by.join(", "))
    } else if own.acknowledged_by.is_empty() {
        "NOBODY HAS IT YET".to_owned()
    } else {
        format!("not answered yet; delivered to {}", own.acknowledged_by.join(", "))
    };
    line(format!(" !! YOUR EMERGENCY (C: cancel): {progress}")).style(ALARM)
}

/// Who and where, and then what has been done and can be done.
fn alert(shown: &AlertStatus, status: &Status) -> [String; 2] {
    let alert = &shown.alert;
    let place =
        alert.location.map_or("position unknown".to_owned(), |at| whereabouts(status.location, at));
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
        facts.push(format!("answered by {}{untold}", shown.answered_by.join(", ")));
    }
    let has_answered = status.user.as_ref().is_some_and(|own| shown.answered_by.contains(own));
    let keys = [
        (!has_answered, "A: answer"),
        (!shown.dismissed, "d: silence"),
        (!shown.in_reach, "F: forget"),
    ];
    facts.extend(keys.into_iter().filter(|(applies, _)| *applies).map(|(_, key)| key.to_owned()));
    [
        format!(" !! ALERT from {}, {place}{}", alert.alias, provenance(alert)),
        format!("    {}", facts.join("  ")),
    ]
}

/// What other users have done to this one, or ask of them.
fn requests(status: &Status) -> Vec<String> {
    let mut texts = Vec::new();
    if let Some(by) = &status.alert_cancelled_by {
        texts.push(format!(" {by} CANCELLED YOUR ALERT.  E: raise it again"));
    }
    texts.extend(status.devices.echo_test.map(|test| match test {
        EchoTest::Recording => " ECHO TEST: speak now. Nothing is sent.".to_owned(),
        EchoTest::Playing => " ECHO TEST: this is how you sound.".to_owned(),
    }));
    if let Some(by) = &status.signed_out_by {
        texts.push(format!(" {by} SIGNED YOU OUT.  u: sign in"));
    }
    if let Some(call) = &status.private_call
        && call.state == PrivateCallState::Ringing
    {
        texts.push(format!(
            " {} CALLS YOU{}  y: answer  n: reject",
            call.user,
            kind(call.call_type)
        ));
    }
    for group in &status.groups {
        if let Some(user) = &group.acknowledge {
            texts.push(format!(
                " {user} ASKS YOU TO ACKNOWLEDGE in {}  y: acknowledge",
                group.alias
            ));
        }
    }
    texts
}
