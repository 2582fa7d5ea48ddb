//! Draws the console. Every colour has a word beside it that says the same.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, List, ListState, Paragraph};
use talkaround_protocol::api::{CallType, FloorState, GroupStatus, Status};

use super::overlays::draw_overlay;
use super::style::{ALARM, ATTENTION, key_hints, line, sentence, wrapped};
use super::{Console, Pane, banners};
use crate::view::View;
use crate::view::floor::Floor;
use crate::view::item::{Item, Look};
use crate::view::people::Person;
use crate::view::words::{joined, kind};

/// The lines that the banners must leave for the rest of the screen.
const OTHER_LINES: u16 = 15;
/// The columns of a list that its border and cursor take.
const LIST_MARGIN: usize = 3;

fn bar(share: f32, width: usize) -> String {
    let full = (share.clamp(0.0, 1.0) * width as f32).round() as usize;
    format!("{}{}", "█".repeat(full), "·".repeat(width - full))
}

pub(super) fn draw(frame: &mut Frame<'_>, console: &Console) {
    let status = &console.status;
    let view = console.view();
    let most_lines = frame.area().height.saturating_sub(OTHER_LINES).max(2).into();
    let is_flash = console.began.elapsed().as_millis() / 500 % 2 == 1;
    let banners = banners::lay_out(&view.banners, frame.area().width, most_lines, is_flash);
    let heights = [
        Constraint::Length(1),
        Constraint::Length(banners.len() as u16),
        Constraint::Length(6),
        Constraint::Min(4),
        Constraint::Length(3),
        Constraint::Length(1),
    ];
    let [top, banner, floor, lists, log, bottom] = Layout::vertical(heights).areas(frame.area());
    draw_header(frame, top, &view);
    banners.into_iter().zip(banner.rows()).for_each(|(text, row)| frame.render_widget(text, row));
    draw_floor(frame, floor, &view.floor, console);

    let [groups, people] =
        Layout::horizontal([Constraint::Percentage(34), Constraint::Fill(1)]).areas(lists);
    let mut list = |pane: Pane, title: &str, rows: Vec<Line<'static>>, area| {
        let mut state = ListState::default().with_selected(Some(console.cursor(pane)));
        let (marker, style) =
            if console.pane == pane { (">", Style::new().bold()) } else { (" ", Style::new()) };
        frame.render_stateful_widget(
            List::new(rows)
                .block(Block::bordered().title(title.to_owned()))
                .highlight_symbol(marker)
                .highlight_style(style),
            area,
            &mut state,
        );
    };
    list(
        Pane::Groups,
        " Groups (* selected) ",
        view.groups
            .iter()
            .zip(&status.groups)
            .map(|(item, group)| group_row(item, group, status))
            .collect(),
        groups,
    );
    list(
        Pane::People,
        " People (i: details) ",
        view.people.iter().map(|person| person_row(person, people.width)).collect(),
        people,
    );
    let newest = console.log.iter().skip(console.log.len().saturating_sub(log.height.into()));
    let mut recent: Vec<_> =
        newest.flat_map(|(time, text)| wrapped(&format!("{time} {text}"), log.width)).collect();
    recent.drain(..recent.len().saturating_sub(log.height.into()));
    frame.render_widget(Paragraph::new(recent), log);
    let talk = if console.talk.reports_release {
        "hold Space: talk"
    } else {
        "Space: talk on/off (toggle)"
    };
    frame.render_widget(
        line(format!(" {talk}  E: emergency  T: text  L: log  ?: help  q: quit")).reversed(),
        bottom,
    );
    if let Some(overlay) = &console.overlay {
        draw_overlay(frame, overlay, console);
    }
}

fn draw_header(frame: &mut Frame<'_>, area: Rect, view: &View) {
    let padded = |facts: &[String]| {
        if facts.is_empty() { Line::default() } else { line(format!(" {} ", joined(facts))) }
    };
    let (tally, reach) = (padded(&view.tally).style(ALARM), padded(&view.reach).reversed());
    let fitting = |line: &Line<'_>| Constraint::Length(line.width() as u16);
    let [left, middle, right] =
        Layout::horizontal([Constraint::Fill(1), fitting(&tally), fitting(&reach)]).areas(area);
    frame.render_widget(padded(&view.who).reversed(), left);
    frame.render_widget(tally, middle);
    frame.render_widget(reach, right);
}

fn draw_floor(frame: &mut Frame<'_>, area: Rect, floor: &Floor, console: &Console) {
    let status = &console.status;
    let mut title = vec![floor.target.clone()];
    title.extend(key_hints(&floor.actions));
    if status.user.is_none() {
        title.push(format!("u: sign in as {}", status.profiles.join(", ")));
    }
    let title = format!(" {} ", title.join("  "));
    let colour = match status.floor.state {
        _ if status.user.is_none() => Color::Yellow,
        FloorState::Idle => Color::Reset,
        FloorState::Taken => Color::Cyan,
        FloorState::Waiting | FloorState::Requesting | FloorState::Queued => Color::Yellow,
        FloorState::Granted => Color::Green,
    };
    let timer = floor.time_used.map(|share| format!(" {}", bar(share, 10))).unwrap_or_default();
    let state = sentence(&floor.state.to_uppercase(), &floor.facts) + &timer;
    let next = if console.call_type == CallType::Normal {
        String::new()
    } else {
        format!("  next press:{}", kind(console.call_type))
    };
    let mut lines = vec![line(format!(" {state}{next}")).bold().fg(colour)];
    lines.extend(floor.unheard.iter().map(|text| line(format!(" {text}")).style(ATTENTION)));
    lines.extend(floor.talkers.iter().flat_map(|talker| {
        let rows = if floor.talkers.len() == 1 { 2 } else { 1 };
        let text = sentence(&talker.title, &talker.facts);
        wrapped(&text, area.width.saturating_sub(2)).into_iter().take(rows).map(Stylize::bold)
    }));
    lines.resize(3, Line::default());
    let devices = &status.devices;
    let microphone = devices.microphone.as_ref().map_or("none".to_owned(), |_| {
        format!("{} {:3.0} dB", bar(1.0 + devices.mic_level_db / 60.0, 12), devices.mic_level_db)
    });
    let sharing = if status.location.is_none() {
        "no position"
    } else if status.location_shared {
        "position shared"
    } else {
        "position withheld"
    };
    lines.push(line(format!(
        " mic {microphone} · gain {:+.0} · volume {:+.0} · {sharing}",
        devices.mic_gain_db, devices.volume_db
    )));
    frame.render_widget(
        Paragraph::new(lines)
            .block(Block::bordered().title(line(title).bold()).border_style(colour)),
        area,
    );
}

fn row(text: String, look: Look) -> Line<'static> {
    match look {
        Look::Urgent => line(text).red(),
        Look::Attention => line(text).yellow(),
        Look::Gone => line(text).dim(),
        _ => line(text),
    }
}

/// The list is narrow, so the queue is only counted. The details page names it.
fn group_row(item: &Item, group: &GroupStatus, status: &Status) -> Line<'static> {
    let mark = if status.selected.as_ref() == Some(&group.group) { '*' } else { ' ' };
    let activity = match group.queue.len() {
        _ if !group.affiliated => "(left)".to_owned(),
        0 => joined(&item.facts),
        queued => format!("{} +{queued}", joined(&item.facts)),
    };
    row(format!("{mark}{} {activity}", item.title), item.look)
}

/// A fact that does not fit the width is left out whole. The details page has them all.
fn person_row(person: &Person, width: u16) -> Line<'static> {
    let mark = if person.look == Look::Urgent { "!! " } else { "" };
    let mut text = format!("{:12}", format!("{mark}{}", person.alias));
    for fact in &person.brief {
        let longer = format!("{text}  {fact}");
        if line(&longer).width() + LIST_MARGIN <= width.into() {
            text = longer;
        }
    }
    row(text, person.look)
}
