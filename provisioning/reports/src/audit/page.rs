//! An incident as one page: who said what, where, and who heard it.
//!
//! The page runs no script, so that it is safe to open whatever the logs hold. Its filters are
//! rules of its style sheet.

use std::collections::BTreeSet;

use maud::{Markup, PreEscaped, html};
use talkaround_protocol::api::{CallTarget, CallType, Location};
use talkaround_store::printable;

use super::aliases::Aliases;
use super::bursts::{self, Burst};
use super::export::time;
use super::merge::Timeline;
use super::notices::{self, Matter, Notice};
use super::verify::Log;
use crate::page::document;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; media-src data:";
/// A position that is older than this is marked as old.
const FRESH_S: u32 = 60;

/// One row of the page.
struct Item {
    unix_ms: i64,
    /// The classes by which the style sheet colours and filters it.
    classes: Vec<&'static str>,
    user: String,
    /// Another person whom the row concerns.
    other: Option<String>,
    on: Option<CallTarget>,
    to: Markup,
    location: Option<Location>,
    what: Markup,
    reached: Markup,
}

fn nobody() -> Markup {
    html! { strong { "Nobody in these logs" } }
}

fn with_commas(parts: impl IntoIterator<Item = Markup>) -> Markup {
    html! {
        @for (index, part) in parts.into_iter().enumerate() {
            @if index > 0 { ", " }
            (part)
        }
    }
}

fn player(title: &str, ogg: &[u8]) -> Markup {
    html! {
        audio controls preload="none" title=(title)
            src={ "data:audio/ogg;base64," (data_encoding::BASE64.encode(ogg)) } {}
    }
}

fn of_burst(burst: &Burst, aliases: &Aliases) -> Item {
    let (kind, is_emergency) = match burst.call_type {
        CallType::Normal => ("Speech", false),
        CallType::Broadcast => ("Broadcast", false),
        CallType::System => ("System call", false),
        CallType::ImminentPeril => ("Imminent peril call", true),
        CallType::Emergency => ("Emergency call", true),
    };
    let seconds = (burst.until_ms - burst.from_ms) as f64 / 1000.0;
    let what = html! {
        (format!("{kind}, {seconds:.1} s"))
        @if let Some((handset, ogg)) = burst.best_recording() {
            (player(&format!("Recorded at {}", aliases.plain_user(handset)), &ogg))
        }
    };
    let listener = |(user, &(packets, lost)): (&&str, &(u64, u64))| match 100 * lost
        / (packets + lost).max(1)
    {
        0 => aliases.user(user),
        percent => html! { (aliases.user(user)) " (" (percent) " % lost)" },
    };
    let mut listeners: Vec<_> = burst.listeners.iter().map(listener).collect();
    let unnamed = usize::from(burst.reported_listeners).saturating_sub(listeners.len());
    if unnamed > 0 {
        listeners.push(html! { (unnamed) " whose log is not here" });
    }
    let classes =
        [("speech", true), ("emergency", is_emergency), ("unheard", listeners.is_empty())];
    Item {
        unix_ms: burst.from_ms,
        classes: classes.into_iter().filter_map(|(class, has)| has.then_some(class)).collect(),
        user: burst.talker.clone(),
        other: None,
        on: Some(burst.on.clone()),
        to: aliases.target(Some(&burst.on)),
        location: burst.location,
        what,
        reached: if listeners.is_empty() { nobody() } else { with_commas(listeners) },
    }
}

fn of_notice(notice: Notice, aliases: &Aliases) -> Item {
    let to = match notice.matter {
        // The log does not say whom the missed speech was for.
        Matter::CatchUp(_) => Markup::default(),
        _ => aliases.target(notice.on.as_ref()),
    };
    let (mut classes, what, other) = match notice.matter {
        Matter::Alert => (vec!["alert", "emergency"], html! { b { "Emergency alert" } }, None),
        Matter::AlertAnswered { of } => {
            (vec!["alert"], html! { "Answered the alert of " (aliases.user(&of)) }, Some(of))
        }
        Matter::AlertCancelled { of } => {
            (vec!["alert"], html! { "Cancelled the alert of " (aliases.user(&of)) }, Some(of))
        }
        Matter::CatchUp(ogg) => {
            let player = ogg.map(|ogg| player("Recorded as it was played", &ogg));
            let what = html! { "Earlier speech, played late" (player.unwrap_or_default()) };
            (vec!["speech"], what, None)
        }
        Matter::Text(text) => (vec!["text"], html! { q dir="auto" { (printable(&text)) } }, None),
    };
    let reached: Vec<_> = notice.reached.iter().map(|user| aliases.user(user)).collect();
    classes.extend(reached.is_empty().then_some("unheard"));
    Item {
        unix_ms: notice.unix_ms,
        classes,
        user: notice.user,
        other,
        on: notice.on,
        to,
        location: notice.location,
        what,
        reached: if reached.is_empty() { nobody() } else { with_commas(reached) },
    }
}

impl Item {
    fn people(&self) -> impl Iterator<Item = &str> {
        let peer = match &self.on {
            Some(CallTarget::User(user) | CallTarget::Alert(user)) => Some(user),
            _ => None,
        };
        [Some(&self.user), self.other.as_ref(), peer].into_iter().flatten().map(String::as_str)
    }

    fn group(&self) -> Option<&str> {
        match &self.on {
            Some(CallTarget::Group(group)) => Some(group),
            _ => None,
        }
    }
}

/// A list from which the reader picks one name. Classes are numbers, so no name becomes a style.
struct Filter<'a> {
    id: &'static str,
    names: Vec<&'a str>,
}

impl<'a> Filter<'a> {
    fn new(id: &'static str, names: impl Iterator<Item = &'a str>) -> Filter<'a> {
        Filter { id, names: names.collect::<BTreeSet<_>>().into_iter().collect() }
    }

    fn class(&self, name: &str) -> String {
        format!("{}{}", self.id, self.names.binary_search(&name).unwrap_or_default())
    }

    fn rules(&self) -> String {
        let rule = |name: &&str| {
            let class = self.class(name);
            format!("body:has([value={class}]:checked) tr.item:not(.{class}){{display:none}}\n")
        };
        self.names.iter().map(rule).collect()
    }

    fn menu(&self, label: &str, shown: impl Fn(&str) -> String) -> Markup {
        html! {
            label {
                (label) " "
                select id=(self.id) {
                    option { "All" }
                    @for name in &self.names { option value=(self.class(name)) { (shown(name)) } }
                }
            }
        }
    }
}

fn place(location: Location) -> String {
    let Location { lat, lon, age_s, .. } = location;
    let age = if age_s > FRESH_S { format!(" ({} min old)", age_s / 60) } else { String::new() };
    format!("{lat:.5}, {lon:.5}{age}")
}

fn rows(items: &[Item], [people, groups]: [&Filter; 2], aliases: &Aliases) -> Markup {
    let day = |item: &Item| time(item.unix_ms).split('T').next().unwrap_or_default().to_owned();
    let clock = |item: &Item| time(item.unix_ms).split(['T', '.']).nth(1).map(str::to_owned);
    let classes = |item: &Item| {
        let mut classes: Vec<_> = item.classes.iter().map(|class| (*class).to_owned()).collect();
        classes.extend(item.people().map(|user| people.class(user)));
        classes.extend(item.group().map(|group| groups.class(group)));
        classes.join(" ")
    };
    html! {
        @for of_a_day in items.chunk_by(|one, next| day(one) == day(next)) {
            tr.day { th colspan="6" { (day(&of_a_day[0])) } }
            @for item in of_a_day {
                tr class={ "item " (classes(item)) } {
                    td { (clock(item).unwrap_or_default()) }
                    td { (aliases.user(&item.user)) }
                    td { (item.to) }
                    td { (item.what) }
                    td { (item.location.map(place).unwrap_or_default()) }
                    td { (item.reached) }
                }
            }
        }
    }
}

/// What a reader must know before trusting the page.
fn preface(items: &[Item], timeline: &Timeline, logs: &[Log], aliases: &Aliases) -> Markup {
    let handsets: BTreeSet<_> = logs.iter().flat_map(Log::handsets).collect();
    let handsets = with_commas(handsets.iter().map(|handset| aliases.user(handset)));
    let count = |class| items.iter().filter(|item| item.classes.contains(&class)).count();
    let alerts = items.iter().filter(|item| item.classes.starts_with(&["alert", "emergency"]));
    html! {
        p {
            "Bursts: " (count("speech")) ". Alerts: " (alerts.count()) ". Texts: " (count("text"))
            ". From the logs of " (handsets) ". Times are in UTC."
        }
        @if timeline.recordings.is_empty() {
            p {
                "No speech was recorded. To record it in future, set "
                code { "record-speech = true" } " under " code { "[audit]" } " in the fleet file."
            }
        }
        @for log in logs.iter().filter(|log| !log.is_whole()) {
            p.fault {
                "The log in " (printable(&log.folder.to_string_lossy()))
                " has gaps or alterations, so rows may be missing. "
                code { "talkaround audit --verify" } " says where."
            }
        }
    }
}

/// The timeline of these logs as a page that needs no other file. `aliases` serve for the people
/// and groups whose alias the logs do not give.
pub fn to_html(timeline: &Timeline, logs: &[Log], mut aliases: Aliases) -> String {
    aliases.learn(&timeline.rows);
    let notices = notices::of(timeline).into_iter().map(|notice| of_notice(notice, &aliases));
    let mut items: Vec<_> = notices.collect();
    items.extend(bursts::of(timeline).iter().map(|burst| of_burst(burst, &aliases)));
    items.sort_by_key(|item| item.unix_ms);
    let people = Filter::new("person", items.iter().flat_map(Item::people));
    let groups = Filter::new("group", items.iter().filter_map(Item::group));
    let head = html! {
        meta http-equiv="Content-Security-Policy" content=(POLICY);
        style { (PreEscaped(include_str!("page.css"))) (people.rules()) (groups.rules()) }
    };
    let body = html! {
        (preface(&items, timeline, logs, &aliases))
        form {
            (people.menu("Person", |user| aliases.plain_user(user)))
            (groups.menu("Group", |group| aliases.group(group)))
            label { input #speech type="checkbox" checked; " Speech" }
            label { input #alerts type="checkbox" checked; " Alerts" }
            label { input #texts type="checkbox" checked; " Texts" }
            label { input #emergencies type="checkbox"; " Only emergencies" }
            label { input #unheard type="checkbox"; " Only what reached nobody" }
        }
        table {
            thead {
                tr {
                    @for heading in ["Time", "Who", "To", "What", "Place", "Reached"] {
                        th { (heading) }
                    }
                }
            }
            tbody { (rows(&items, [&people, &groups], &aliases)) }
        }
    };
    document("Who said what", head, body)
}
