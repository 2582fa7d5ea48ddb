//! The pages that fill the screen. They wrap and scroll, so they show whole what the main screen
//! must cut short.

use talkaround_protocol::api::TextInfo;

use super::banners::paragraphs;
use super::style::sentence;
use super::{Console, Pane};
use crate::view::item::Item;
use crate::view::places::{Coordinates, whereabouts};
use crate::view::words::{MOST_NAMED, ago, aliases, joined, known};
use crate::view::{View, history};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Page {
    /// Every alert and warning, and the person and the group under the cursors.
    Details,
    Texts,
    Heard,
    Log,
}

impl Page {
    pub(super) fn title(self, console: &Console) -> String {
        match self {
            Page::Details => " Details (↑ ↓: scroll, Esc: back) ".to_owned(),
            Page::Texts => {
                let name = console
                    .conversation
                    .as_ref()
                    .map(|with| history::name_of(with, &console.status));
                format!(
                    " Texts: {} (← →: conversation, T: write, ↑ ↓: scroll, Esc: back) ",
                    name.unwrap_or("all")
                )
            }
            Page::Heard => " Heard lately (↑ ↓: choose, Enter: play, Esc: back) ".to_owned(),
            Page::Log => " Log, the newest first (↑ ↓: scroll, Esc: back) ".to_owned(),
        }
    }

    /// The page's paragraphs.
    pub(super) fn entries(self, console: &Console) -> Vec<String> {
        match self {
            Page::Details => details(console),
            Page::Texts => texts(console),
            Page::Heard => console.view().heard.iter().map(in_full).collect(),
            Page::Log => {
                console.log.iter().rev().map(|(time, text)| format!("{time} {text}")).collect()
            }
        }
    }
}

fn in_full(item: &Item) -> String {
    sentence(&item.title, &[&item.facts[..], &item.more].concat())
}

/// A text can be long, so who wrote it comes first. There is room here to name all who have it.
fn texts(console: &Console) -> Vec<String> {
    let status = &console.status;
    let entry = |text: &TextInfo| {
        let item = history::text(text, status);
        let many = text.delivered_to.as_ref().filter(|users| users.len() > MOST_NAMED);
        let names = many.map(|users| format!(" ({})", aliases(status, users))).unwrap_or_default();
        format!("{}{names}: {}", joined(item.facts.iter().chain(&item.more)), item.title)
    };
    console.texts.iter().rev().map(entry).collect()
}

fn details(console: &Console) -> Vec<String> {
    let status = &console.status;
    let view = View::of(status, Coordinates::Both);
    let mut entries: Vec<_> = view.banners.iter().flat_map(|it| paragraphs(it, false)).collect();
    let person = view.people.get(console.cursor(Pane::People));
    entries.extend(console.person().zip(person).map(|(peer, person)| {
        let heard = format!("heard {} over {} hops", ago(peer.heard_s), peer.hops);
        let last = vec![heard, format!("in commands: {}", peer.user)];
        let facts = [known([person.status.clone()]), person.facts.clone(), last];
        sentence(&person.alias, &facts.concat())
    }));
    let row = console.cursor(Pane::Groups);
    entries.extend(status.groups.get(row).zip(view.groups.get(row)).map(|(group, item)| {
        format!("{} · members: {}", in_full(item), aliases(status, &group.members))
    }));
    let own = whereabouts(None, status.location, &status.mgrs, Coordinates::Both);
    entries.extend((!own.is_empty()).then(|| format!("You: {}", joined(&own))));
    let numbered = status.statuses.iter().zip(1..).map(|(text, key)| format!("{key}: {text}"));
    entries.push(format!(
        "Keys for your status: {}, 0: none",
        numbered.collect::<Vec<_>>().join(", ")
    ));
    entries
}
