//! Draws what lies over the main screen: prompts, questions and pages.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, Clear, Paragraph};

use super::keys::HELP;
use super::pages::Page;
use super::style::{ALARM, ATTENTION, line, wrapped};
use super::{Console, Overlay};
use crate::view::history::name_of;

fn draw_prompt(frame: &mut Frame<'_>, text: &str) {
    let lines = wrapped(text, frame.area().width);
    let [_, area] = Layout::vertical([Constraint::Fill(1), Constraint::Length(lines.len() as u16)])
        .areas(frame.area());
    frame.render_widget(Clear, area);
    frame.render_widget(Paragraph::new(lines), area);
}

/// A page leaves the top two lines alone, so that a new alert is seen behind it.
fn draw_page(frame: &mut Frame<'_>, page: Page, scroll: usize, console: &Console) {
    let [_, area] =
        Layout::vertical([Constraint::Length(2), Constraint::Fill(1)]).areas(frame.area());
    let entries = page.entries(console);
    let mut lines: Vec<_> =
        entries.iter().flat_map(|entry| wrapped(entry, area.width.saturating_sub(2))).collect();
    if page == Page::Heard {
        lines = entries
            .iter()
            .enumerate()
            .map(|(row, entry)| line(format!("{} {entry}", if row == scroll { '>' } else { ' ' })))
            .collect();
    }
    let rows = usize::from(area.height.saturating_sub(2));
    let first = if page == Page::Heard { (scroll + 1).saturating_sub(rows) } else { scroll };
    let mut end = 0;
    for (entry, text) in
        entries.iter().zip(console.texts.iter().rev()).filter(|_| page == Page::Texts)
    {
        end += wrapped(entry, area.width.saturating_sub(2)).len();
        if text.unread && (first + 1..=first + rows).contains(&end) {
            console.drawn_texts.borrow_mut().insert(text.id.clone());
        }
    }
    let block = Block::bordered().title(line(page.title(console)));
    frame.render_widget(Clear, area);
    frame.render_widget(Paragraph::new(lines.split_off(first.min(lines.len()))).block(block), area);
}

pub(super) fn draw_overlay(frame: &mut Frame<'_>, overlay: &Overlay, console: &Console) {
    let (title, lines, style) = match overlay {
        Overlay::Prompt(text) => {
            // A PIN is the third word of `sign-in USER PIN`.
            let hide = |(index, word): (usize, &str)| {
                if index >= 2 && text.starts_with("sign-in") {
                    "*".repeat(word.chars().count())
                } else {
                    word.to_owned()
                }
            };
            let shown = text.split(' ').enumerate().map(hide).collect::<Vec<_>>().join(" ");
            return draw_prompt(frame, &format!(":{shown}_   (Enter, or Esc)"));
        }
        Overlay::Text { to, text } => {
            let to = name_of(to, &console.status);
            return draw_prompt(frame, &format!("Text to {to}: {text}_   (Enter, or Esc)"));
        }
        Overlay::Page(page, scroll) => return draw_page(frame, *page, *scroll, console),
        Overlay::Help => {
            let (left, right) = HELP.split_at(HELP.len() / 2);
            (
                " Keys ",
                left.iter()
                    .zip(right)
                    .map(|((a, does_a), (b, does_b))| {
                        line(format!("{a:>7} {does_a:30}{b:>4} {does_b}"))
                    })
                    .collect(),
                Style::new(),
            )
        }
        Overlay::Emergency => (
            " EMERGENCY ",
            [
                "",
                " y: raise an alert",
                " t: make an emergency call, and talk now ",
                " any other key: go back",
                "",
            ]
            .map(line)
            .to_vec(),
            ALARM,
        ),
        Overlay::Confirm(confirmation) => {
            let question = &confirmation.question;
            let mut lines = vec![Line::default()];
            lines.extend([&question.text, question.consequence].map(|it| line(format!(" {it} "))));
            lines.extend(["", " y: yes    any other key: no", ""].map(line));
            (" Are you sure? ", lines, ATTENTION)
        }
        Overlay::WebLink => match &console.options.web_link {
            Some(link) => {
                let code = crate::web::qr_code(&link.for_phone(&console.status));
                let mut lines: Vec<_> =
                    code.lines().map(line).chain([line(link.for_phone(&console.status))]).collect();
                lines.extend(wrapped(&format!("SHA-256 {}", link.fingerprint), 64));
                frame.render_widget(Clear, frame.area());
                return frame.render_widget(
                    Paragraph::new(lines).centered().white().on_black(),
                    frame.area(),
                );
            }
            None => {
                ("", vec![line(" Start the handset with --web for a web console. ")], Style::new())
            }
        },
    };
    let width = lines.iter().map(Line::width).max().unwrap_or(0) as u16 + 2;
    let area = frame
        .area()
        .centered(Constraint::Length(width), Constraint::Length(lines.len() as u16 + 2));
    frame.render_widget(Clear, area);
    frame.render_widget(
        Paragraph::new(lines).block(Block::bordered().title(title)).style(style),
        area,
    );
}
