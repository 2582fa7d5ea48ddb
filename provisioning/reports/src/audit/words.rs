//! The words in each cell of an item's row.

use maud::{Markup, html};
use talkaround_protocol::api::{
    CallEnd, CallTarget, CallType, Denial, Location, Revocation, UNKNOWN_AGE_S,
};
use talkaround_store::printable;

use super::clocks::Certainty;
use super::incident::Incident;
use super::item::{AlertName, Ending, Item, Reach, Speech, To, What};

/// A position that is older than this is marked as old.
const FRESH_S: u32 = 60;

pub(super) fn with_commas(parts: impl IntoIterator<Item = Markup>) -> Markup {
    html! {
        @for (index, part) in parts.into_iter().enumerate() {
            @if index > 0 { ", " }
            (part)
        }
    }
}

fn seconds(ms: i64) -> String {
    format!("{:.1}", ms as f64 / 1000.0)
}

fn speech(speech: &Speech) -> String {
    let kind = match speech.call_type {
        CallType::Normal => "Speech",
        CallType::Broadcast => "Broadcast",
        CallType::System => "System call",
        CallType::ImminentPeril => "Imminent peril call",
        CallType::Emergency => "Emergency call",
    };
    let ending = match speech.ending {
        Some(Ending::LogEnds) => ", and the talker's log ends in it",
        Some(Ending::Revoked(Revocation::Overridden | Revocation::Collision)) => {
            ", cut off by another talker"
        }
        Some(Ending::Revoked(Revocation::TalkLimit)) => ", cut off at the talk limit",
        Some(Ending::Revoked(Revocation::CallEnded)) => ", cut off as the call ended",
        Some(Ending::Revoked(Revocation::ChannelBusy)) => ", cut off by a full channel",
        Some(Ending::Released | Ending::Interrupted) | None => "",
    };
    format!("{kind}, {} s{ending}", seconds(speech.length_ms))
}

fn denial(reason: Denial) -> &'static str {
    match reason {
        Denial::Busy => "someone else was talking",
        Denial::QueueFull => "the queue was full",
        Denial::ReceiveOnly => "the user could only listen",
        Denial::NoAnswer => "the talker did not hear the request",
        Denial::NotAcknowledged => "the call was not acknowledged",
        Denial::CallEnded => "the call had ended",
        Denial::Redirected => "the button had just changed its destination",
        Denial::ChannelBusy => "the channel was full",
    }
}

fn unconnected(reason: CallEnd) -> &'static str {
    match reason {
        CallEnd::Rejected => "rejected",
        CallEnd::Busy => "refused as busy",
        CallEnd::NoAnswer => "not answered",
        CallEnd::Unreachable => "that did not get through",
        _ => "ended before it was answered",
    }
}

/// An item, with the names and the time zone that it is told in.
pub(super) struct Words<'a> {
    pub incident: &'a Incident<'a>,
    pub item: &'a Item,
}

impl Words<'_> {
    /// A person's alias, set apart so that a right-to-left one does not reorder its sentence.
    fn user(&self, user: &str) -> Markup {
        html! { bdi { (self.incident.alias(user, self.item.at.unix_ms)) } }
    }

    fn users(&self, users: &[String]) -> Markup {
        with_commas(users.iter().map(|user| self.user(user)))
    }

    fn group(&self, group: &str) -> Markup {
        html! { (self.incident.names.group(group, self.item.at.unix_ms)) }
    }

    pub(super) fn time(&self) -> Markup {
        let at = self.item.at;
        html! {
            (self.incident.selection.zone.clock(at.unix_ms))
            @if at.certainty == Certainty::Unconfirmed {
                abbr title="This time rests on a clock that nothing confirms" { "?" }
            }
            @if at.is_first_seen { small { "first seen here" } }
        }
    }

    pub(super) fn who(&self) -> Markup {
        self.users(&self.item.who)
    }

    pub(super) fn to(&self) -> Markup {
        match &self.item.to {
            To::Call(CallTarget::Group(group)) => self.group(group),
            To::Call(CallTarget::Alert(user)) => html! { "the alert of " (self.user(user)) },
            To::Call(CallTarget::User(user)) => html! { (self.user(user)) ", in private" },
            To::Named { group, users } => {
                let group = group.iter().map(|group| self.group(group));
                with_commas(group.chain(users.iter().map(|user| self.user(user))))
            }
            To::Everyone => html! { "Everyone" },
            To::Unknown => html! { "Not in these logs" },
            To::Nobody => Markup::default(),
        }
    }

    fn alert(&self, verb: &str, alert: &AlertName) -> Markup {
        let (zone, raised_ms) = (&self.incident.selection.zone, alert.raised.unix_ms);
        let is_same_day = zone.day(raised_ms) == zone.day(self.item.at.unix_ms);
        html! {
            (verb) " the alert of " (self.user(&alert.user))
            @if alert.raised.is_first_seen { ", first seen at " } @else { ", raised at " }
            @if is_same_day { (zone.clock(raised_ms)) } @else { (zone.show(raised_ms)) }
        }
    }

    pub(super) fn what(&self) -> Markup {
        match &self.item.what {
            What::Speech(it) => html! { (speech(it)) },
            What::PlayedLate => html! { "Earlier speech, played late" },
            What::Denied(reason) => html! { "Press denied, because " (denial(*reason)) },
            What::Unconnected(reason) => html! { "Private call " (unconnected(*reason)) },
            What::Alert { .. } => html! { b { "Emergency alert" } },
            What::Widened(alert) => self.alert("Widened", alert),
            What::Answered(alert) => self.alert("Answered", alert),
            What::Cancelled(alert) => self.alert("Cancelled", alert),
            What::Text(text) => html! { q dir="auto" { (printable(text)) } },
            What::Contact { with, is_back } => html! {
                @if *is_back { "Back in contact with " } @else { "Out of contact with " }
                (self.users(with))
            },
        }
    }

    pub(super) fn place(&self) -> String {
        let Some(Location { lat, lon, age_s, .. }) = self.item.location else {
            return String::new();
        };
        let age = match age_s {
            UNKNOWN_AGE_S => " (time unknown)".to_owned(),
            _ if age_s > FRESH_S => format!(" ({} min old)", age_s / 60),
            _ => String::new(),
        };
        format!("{lat:.5}, {lon:.5}{age}")
    }

    fn listener(&self, reach: &Reach) -> Markup {
        let What::Speech(speech) = &self.item.what else { return self.user(&reach.user) };
        let part = reach.part_ms.filter(|part| *part > 0 || !reach.played_late);
        let notes = [
            part.map(|part| format!("{} of {} s", seconds(part), seconds(speech.length_ms))),
            reach.log_ends.then(|| "then the log ends".to_owned()),
            (reach.lost_percent > 0).then(|| format!("{} % lost", reach.lost_percent)),
            reach.played_late.then(|| "played late".to_owned()),
        ];
        let notes: Vec<_> = notes.into_iter().flatten().collect();
        html! { (self.user(&reach.user)) @if !notes.is_empty() { " (" (notes.join(", ")) ")" } }
    }

    fn unnamed_listeners(&self) -> usize {
        if let What::Speech(speech) = &self.item.what { speech.unnamed_listeners } else { 0 }
    }

    /// Whether it was meant to reach someone, and nothing says that it did.
    pub(super) fn is_unheard(&self) -> bool {
        !matches!(self.item.what, What::Denied(_) | What::Widened(_) | What::Contact { .. })
            && self.item.reached.is_empty()
            && self.unnamed_listeners() == 0
    }

    pub(super) fn reached(&self) -> Markup {
        if self.is_unheard() {
            return html! { strong { "Nobody in these logs" } };
        }
        let unnamed = self.unnamed_listeners();
        let unnamed = (unnamed > 0).then(|| html! { (unnamed) " whose log is not here" });
        with_commas(self.item.reached.iter().map(|reach| self.listener(reach)).chain(unnamed))
    }
}
