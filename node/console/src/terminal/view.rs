//! Draws the console. Every colour has a word beside it that says the same.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, List, ListState, Paragraph};
use talkaround_protocol::api::{
    CallTarget, CallType, FloorState, GroupStatus, KeyAge, PeerStatus, Status,
};

use super::banners::banners;
use super::overlays::draw_overlay;
use super::style::{ATTENTION, line, wrapped};
use super::{Console, Pane};
use crate::words::{age, aliases, bearing, kind, place, why_unheard};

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
    let banners = banners(
        console,
        frame.area().width,
        frame.area().height.saturating_sub(OTHER_LINES).max(2).into(),
    );
    let heights = [
        Constraint::Length(1),
        Constraint::Length(banners.len() as u16),
        Constraint::Length(6),
        Constraint::Min(4),
        Constraint::Length(3),
        Constraint::Length(1),
    ];
    let [top, banner, floor, lists, log, bottom] = Layout::vertical(heights).areas(frame.area());
    let who = match (&status.user, &status.user_status) {
        (None, _) => "NOBODY SIGNED IN".to_owned(),
        (Some(_), Some(chosen)) => format!("{} ({chosen})", status.alias),
        (Some(_), None) => status.alias.clone(),
    };
    let forced = if status.direct_path_forced { " (forced)" } else { "" };
    let in_reach = status.peers.iter().filter(|peer| peer.in_reach).count();
    frame.render_widget(line(format!(" {who} · {}", status.organization)).reversed(), top);
    let reach =
        if status.user.is_some() { format!("· {in_reach} in reach ") } else { String::new() };
    let path = line(format!(" path: {}{forced} {reach}", status.path));
    let [_, right] =
        Layout::horizontal([Constraint::Fill(1), Constraint::Length(path.width() as u16)])
            .areas(top);
    frame.render_widget(path.reversed(), right);
    banners.into_iter().zip(banner.rows()).for_each(|(text, row)| frame.render_widget(text, row));
    draw_floor(frame, floor, console);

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
        status.groups.iter().map(|group| group_row(group, status)).collect(),
        groups,
    );
    list(
        Pane::People,
        " People (i: details) ",
        status.peers.iter().map(|peer| person_row(peer, status, people.width)).collect(),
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

fn draw_floor(frame: &mut Frame<'_>, area: Rect, console: &Console) {
    let status = &console.status;
    let floor = &console.status.floor;
    let title = match (&status.target, &status.private_call) {
        (Some(CallTarget::User(user)), Some(call)) => {
            format!(
                " Private call with {}{} (h: hang up) ",
                status.alias_of(user),
                kind(call.call_type)
            )
        }
        (Some(CallTarget::Group(name)), _) => status
            .groups
            .iter()
            .find(|group| group.group == *name)
            .map(|group| format!(" {}{} ", group.alias, kind(group.call_type)))
            .unwrap_or_default(),
        _ if status.user.is_none() => format!(" u: sign in as {} ", status.profiles.join(", ")),
        _ => " No group is selected ".to_owned(),
    };
    let (state, colour) = match floor.state {
        _ if status.user.is_none() => (
            "SIGNED OUT: you hear nobody, and get no alerts. E still raises one".to_owned(),
            Color::Yellow,
        ),
        FloorState::Idle => ("FLOOR FREE".to_owned(), Color::Reset),
        FloorState::Taken => ("FLOOR TAKEN".to_owned(), Color::Cyan),
        FloorState::Waiting if floor.missing.is_empty() => {
            ("WAITING FOR AN ANSWER".to_owned(), Color::Yellow)
        }
        FloorState::Waiting => {
            (format!("WAITING (p: proceed) for {}", aliases(status, &floor.missing)), Color::Yellow)
        }
        FloorState::Requesting => ("ASKING FOR THE FLOOR".to_owned(), Color::Yellow),
        FloorState::Queued => {
            (format!("QUEUED: you are number {}", floor.position.unwrap_or(0)), Color::Yellow)
        }
        FloorState::Granted => {
            let talked = floor.talked_s.unwrap_or(0.0);
            let limit = floor.limit_s.unwrap_or(1.0);
            let hearing = floor.hearing.unwrap_or_default();
            let timer = if limit < 3600.0 {
                format!("{} {talked:.0}/{limit:.0} s", bar(talked / limit, 10))
            } else {
                format!("{talked:.0} s")
            };
            (
                format!(
                    "YOU ARE TALKING {timer}  heard by {}, worst loss {} %",
                    hearing.listeners, hearing.worst_loss_percent
                ),
                Color::Green,
            )
        }
    };
    let next = if console.call_type == CallType::Normal {
        String::new()
    } else {
        format!("  next press:{}", kind(console.call_type))
    };
    let mut lines = vec![line(format!(" {state}{next}")).bold().fg(colour)];
    lines.extend(status.talkers.iter().flat_map(|talker| {
        let peer = status.peers.iter().find(|peer| peer.user == talker.user);
        let mgrs = peer.and_then(|peer| console.grid(&peer.mgrs));
        let place = talker
            .location
            .map(|at| format!(" · {}", place(status.location, at, mgrs)))
            .unwrap_or_default();
        let is_elsewhere = talker.group.clone().map(CallTarget::Group) != status.target;
        let group = if is_elsewhere { talker.group_alias.as_ref() } else { None };
        let group = group.map(|group| format!(" · in {group}")).unwrap_or_default();
        let text = format!(
            "▶ {}{}{group}{place} · {}",
            talker.alias,
            kind(talker.call_type),
            talker.organization
        );
        let rows = if status.talkers.len() == 1 { 2 } else { 1 };
        wrapped(&text, area.width.saturating_sub(2)).into_iter().take(rows).map(Stylize::bold)
    }));
    if let Some(reason) = status.nobody_hears {
        lines.insert(
            1,
            line(format!(" NOBODY HEARS YOU: {}", why_unheard(reason))).style(ATTENTION),
        );
    }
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

fn group_row(group: &GroupStatus, status: &Status) -> Line<'static> {
    let mark = if status.selected.as_ref() == Some(&group.group) { '*' } else { ' ' };
    let activity = match (&group.talkers[..], group.queue.len()) {
        _ if !group.affiliated => " (left)".to_owned(),
        ([], _) => String::new(),
        (talkers, 0) => format!(" ▶ {}", aliases(status, talkers)),
        (talkers, queued) => format!(" ▶ {} +{queued}", aliases(status, talkers)),
    };
    let row = line(format!("{mark}{}{}{activity}", group.alias, kind(group.call_type)));
    if group.begun_by.is_empty() { row } else { row.red() }
}

/// A fact that does not fit the width is left out whole. The details page has them all.
fn person_row(peer: &PeerStatus, status: &Status, width: u16) -> Line<'static> {
    let link = match peer.loss_percent {
        _ if !peer.in_reach => format!("gone {}", age(peer.heard_s)),
        _ if peer.keys != KeyAge::Same => "other keys".to_owned(),
        _ if !peer.signed_in => "signed out".to_owned(),
        Some(loss) => format!("{loss}% loss"),
        None => format!("{} hops", peer.hops),
    };
    let alerting = status
        .alerts
        .iter()
        .any(|shown| shown.alert.handset_of.as_ref().unwrap_or(&shown.alert.user) == &peer.user);
    let battery = peer.battery_percent.map(|percent| format!("bat {percent}%"));
    let way = peer.location.and_then(|at| bearing(status.location, at));
    let is_well = peer.in_reach && peer.signed_in && peer.keys == KeyAge::Same;
    let (trouble, figures) = if is_well { (None, Some(link)) } else { (Some(link), None) };
    let mut text = format!("{:12}", format!("{}{}", if alerting { "!! " } else { "" }, peer.alias));
    for fact in [trouble, peer.status.clone(), battery, way, figures].into_iter().flatten() {
        let longer = format!("{text}  {fact}");
        if line(&longer).width() + LIST_MARGIN <= width.into() {
            text = longer;
        }
    }
    let row = line(text);
    if alerting {
        row.red()
    } else if peer.in_reach {
        row
    } else {
        row.dim()
    }
}
