//! The pages that fill the screen. They wrap and scroll, so they show whole what the main screen
//! must cut short.

use talkaround_protocol::api::{HeardBurst, PeerStatus, Status, TextInfo};

use super::Console;
use super::banners::all_in_full;
use crate::words::{age, place};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Page {
    /// Every alert and warning, and the person and the group under the cursors.
    Details,
    Texts,
    Heard,
    Log,
}

impl Page {
    pub(super) fn title(self) -> &'static str {
        match self {
            Page::Details => " Details (↑ ↓: scroll, Esc: back) ",
            Page::Texts => " Texts, the newest first (T: write, ↑ ↓: scroll, Esc: back) ",
            Page::Heard => " Heard lately (↑ ↓: choose, Enter: play, Esc: back) ",
            Page::Log => " Log, the newest first (↑ ↓: scroll, Esc: back) ",
        }
    }

    /// The page's paragraphs.
    pub(super) fn entries(self, console: &Console) -> Vec<String> {
        let status = &console.status;
        match self {
            Page::Details => details(console),
            Page::Texts => status.texts.iter().rev().map(|text| text_entry(text, status)).collect(),
            Page::Heard => status.heard.iter().map(|burst| burst_entry(burst, status)).collect(),
            Page::Log => {
                console.log.iter().rev().map(|(time, text)| format!("{time} {text}")).collect()
            }
        }
    }
}

fn details(console: &Console) -> Vec<String> {
    let status = &console.status;
    let mut entries = all_in_full(status);
    entries.extend(console.person().map(|peer| person(peer, status)));
    entries.extend(status.groups.get(console.cursor(super::Pane::Groups)).map(|group| {
        let [talkers, queue, members] = [&group.talkers, &group.queue, &group.members]
            .map(|users| crate::words::aliases(status, users));
        format!("{}. Talking: {talkers}. Queued: {queue}. Members: {members}.", group.alias)
    }));
    entries.extend(status.location.map(|own| {
        format!("You: {}, {}", place(None, own, None), status.mgrs.as_deref().unwrap_or_default())
    }));
    let numbered = status.statuses.iter().zip(1..).map(|(text, key)| format!("{key}: {text}"));
    entries.push(format!(
        "Keys for your status: {}, 0: none",
        numbered.collect::<Vec<_>>().join(", ")
    ));
    entries
}

fn person(peer: &PeerStatus, status: &Status) -> String {
    let facts = [
        Some(peer.alias.clone()),
        peer.status.clone(),
        peer.battery_percent.map(|percent| format!("battery {percent} %")),
        peer.location.map(|at| place(status.location, at, None)),
        peer.mgrs.clone(),
        peer.loss_percent.map(|percent| format!("{percent} % loss")),
        Some(format!("heard {} ago over {} hops", age(peer.heard_s), peer.hops)),
        Some(format!("in commands: {}", peer.user)),
    ];
    facts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
}

fn text_entry(text: &TextInfo, status: &Status) -> String {
    let to = match (&text.group, &text.to) {
        (Some(group), _) => status.alias_of_group(group),
        (None, to) => status.alias_of(to.as_deref().unwrap_or_default()),
    };
    let delivery = match text.delivered_to.as_deref() {
        None => String::new(),
        Some([]) => " (NOT DELIVERED YET)".to_owned(),
        Some(users) => format!(" (delivered to {})", crate::words::aliases(status, users)),
    };
    format!("{} to {to}, {} ago: {}{delivery}", text.alias, age(text.age_s), text.text)
}

fn burst_entry(burst: &HeardBurst, status: &Status) -> String {
    let call =
        burst.group.as_deref().map_or("a private call", |group| status.alias_of_group(group));
    let playing = if burst.replaying { " ▶ playing" } else { "" };
    format!("{} in {call}, {:.1} s, {} ago{playing}", burst.alias, burst.length_s, age(burst.age_s))
}
