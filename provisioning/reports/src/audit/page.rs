//! An incident as one page: who said what, where, and who heard it.
//!
//! The page's policy allows only its one script, so it is safe to open whatever the logs hold. Its
//! filters are rules of its style sheet.

use std::collections::BTreeSet;
use std::io::{self, Write};

use data_encoding::BASE64;
use maud::{Markup, PreEscaped, html};
use ring::digest::{SHA256, digest};
use talkaround_protocol::api::CallType;
use talkaround_store::printable;

use super::incident::Incident;
use super::item::{Item, What};
use super::log::Log;
use super::map;
use super::words::{Words, with_commas};
use crate::page::document;

/// Pauses every other recording when one begins to play.
const SCRIPT: &str = "let playing; addEventListener('play', ({ target }) => { \
    if (playing != target) playing?.pause(); playing = target; }, true);";
/// Stands for the rows, which are written one by one. No user's text can look like it once escaped.
const ROWS: &str = "<!-- rows -->";

/// A list from which the reader picks one name. Classes are numbers, so no name becomes a style.
struct Filter<'a> {
    id: &'static str,
    names: Vec<&'a str>,
}

impl<'a> Filter<'a> {
    fn new(id: &'static str, names: impl Iterator<Item = &'a str>) -> Filter<'a> {
        let mut distinct = BTreeSet::new();
        distinct.extend(names);
        Filter { id, names: distinct.into_iter().collect() }
    }

    fn class(&self, name: &str) -> String {
        format!("{}{}", self.id, self.names.binary_search(&name).unwrap_or_default())
    }

    /// Rules that hide the elements of `selector` unless they have the picked name's class.
    fn rules(&self, selector: &str) -> String {
        let rule = |name: &&str| {
            let class = self.class(name);
            format!("body:has([value={class}]:checked) {selector}:not(.{class}){{display:none}}\n")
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

/// The classes by which the style sheet colours and filters an item.
fn kind(item: &Item) -> &'static str {
    match &item.what {
        What::Speech(speech) => match speech.call_type {
            CallType::Emergency | CallType::ImminentPeril => "speech emergency",
            _ => "speech",
        },
        What::PlayedLate => "speech",
        What::Denied(_) | What::Unconnected(_) => "attempt",
        What::Alert { .. } => "alert emergency",
        What::Widened(_) | What::Answered(_) | What::Cancelled(_) => "alert",
        What::Text(_) => "text",
        What::Contact { .. } => "contact",
    }
}

fn row(incident: &Incident, item: &Item, [people, groups]: [&Filter; 2]) -> io::Result<Markup> {
    let words = Words { incident, item };
    let mut classes = vec![kind(item).to_owned()];
    classes.extend(words.is_unheard().then(|| "unheard".to_owned()));
    classes.extend(item.people().map(|user| people.class(user)));
    classes.extend(item.to.group().map(|group| groups.class(group)));
    let sound = incident.sound_of(item).map_err(io::Error::other)?;
    Ok(html! {
        tr class={ "item " (classes.join(" ")) } {
            td { (words.time()) }
            td { (words.who()) }
            td { (words.to()) }
            td {
                (words.what())
                @if let Some((handset, ogg)) = sound {
                    audio controls preload="none"
                        title={ "Recorded at " (incident.alias(handset, item.at.unix_ms)) }
                        src={ "data:audio/ogg;base64," (PreEscaped(BASE64.encode(&ogg))) } {}
                }
            }
            td { (words.place()) }
            td { (words.reached()) }
        }
    })
}

/// What a reader must know before trusting the page.
fn preface(incident: &Incident) -> Markup {
    let Incident { items, timeline, selection, names, .. } = incident;
    let listed = |users: BTreeSet<&str>| {
        with_commas(users.iter().map(|user| html! { bdi { (names.user_ever(user)) } }))
    };
    let count = |is_it: fn(&What) -> bool| items.iter().filter(|item| is_it(&item.what)).count();
    let unconfirmed = timeline.unconfirmed(selection.from_ms, selection.until_ms);
    let zone = &selection.zone;
    html! {
        p {
            "Bursts: " (count(|it| matches!(it, What::Speech(_))))
            ". Alerts: " (count(|it| matches!(it, What::Alert { .. })))
            ". Texts: " (count(|it| matches!(it, What::Text(_))))
            ". From the logs of " (listed(timeline.logs.iter().flat_map(Log::handsets).collect()))
            ". Times are in " (zone.name()) "."
            @if selection.from_ms > i64::MIN {
                " What began before " (zone.show(selection.from_ms)) " is left out."
            }
            @if selection.until_ms < i64::MAX {
                " What began from " (zone.show(selection.until_ms)) " on is left out."
            }
            @if selection.no_private {
                " Private calls, private texts and restricted positions are left out."
            }
        }
        @if !timeline.has_recordings() {
            p {
                "No speech was recorded. To record it in future, set "
                code { "record-speech = true" } " under " code { "[audit]" } " in the fleet file."
            }
        }
        @if !unconfirmed.is_empty() {
            p.doubt {
                "Times with a question mark may be wrong. They come from the logs of "
                (listed(unconfirmed))
                ", and neither GPS nor agreement between handsets confirms their clock."
            }
        }
        @for log in timeline.logs.iter().filter(|log| !log.is_whole()) {
            p.fault {
                "The log in " (printable(&log.folder.to_string_lossy()))
                " has gaps or alterations, so rows may be missing. "
                code { "talkaround audit --verify" } " says where."
            }
        }
    }
}

/// The whole page, with [`ROWS`] in place of its rows.
fn frame(incident: &Incident, [people, groups]: [&Filter; 2]) -> String {
    let policy = format!(
        "default-src 'none'; style-src 'unsafe-inline'; media-src data:; script-src 'sha256-{}'",
        BASE64.encode(digest(&SHA256, SCRIPT.as_bytes()).as_ref())
    );
    let head = html! {
        meta http-equiv="Content-Security-Policy" content=(policy);
        style {
            (PreEscaped(include_str!("page.css"))) (people.rules(".item")) (groups.rules("tr.item"))
        }
        script { (PreEscaped(SCRIPT)) }
    };
    let body = html! {
        (preface(incident))
        (map::draw(incident, |user| people.class(user)).unwrap_or_default())
        form {
            (people.menu("Person", |user| incident.names.user_ever(user)))
            (groups.menu("Group", |group| incident.names.group_ever(group)))
            label { input #speech type="checkbox" checked; " Speech" }
            label { input #alerts type="checkbox" checked; " Alerts" }
            label { input #texts type="checkbox" checked; " Texts" }
            label { input #attempts type="checkbox" checked; " Failed attempts" }
            label { input #contact type="checkbox" checked; " Contact" }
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
            tbody { (PreEscaped(ROWS)) }
        }
    };
    document("Who said what", head, body)
}

/// Writes the incident as a page that needs no other file. `progress` is called after each item.
pub fn write_page(incident: &Incident, out: &mut dyn Write, progress: impl Fn()) -> io::Result<()> {
    let (items, zone) = (&incident.items, &incident.selection.zone);
    let walkers = incident.tracks.iter().map(|track| track.user.as_str());
    let people = Filter::new("person", items.iter().flat_map(Item::people).chain(walkers));
    let groups = Filter::new("group", items.iter().filter_map(|item| item.to.group()));
    let frame = frame(incident, [&people, &groups]);
    let (top, bottom) = frame.split_once(ROWS).expect("the frame has a place for the rows");
    out.write_all(top.as_bytes())?;
    let mut last_day = None;
    for item in items {
        // An hour comes twice in the night when summer time ends, so a new offset gets a heading.
        let day = (zone.day(item.at.unix_ms), zone.offset(item.at.unix_ms));
        if last_day.as_ref() != Some(&day) {
            let heading = html! {
                tr.day { th colspan="6" { (day.0) @if day.1 != "Z" { ", UTC" (day.1) } } }
            };
            out.write_all(heading.0.as_bytes())?;
            last_day = Some(day);
        }
        out.write_all(row(incident, item, [&people, &groups])?.0.as_bytes())?;
        progress();
    }
    out.write_all(bottom.as_bytes())
}
