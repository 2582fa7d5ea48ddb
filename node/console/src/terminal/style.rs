//! The styles and lines that all parts of the screen share.

use ratatui::style::{Color, Style};
use ratatui::text::Line;

use crate::view::item::Action;
use crate::view::words::{joined, plain};

pub(super) const ALARM: Style = Style::new().fg(Color::White).bg(Color::Red).bold();

pub(super) const ATTENTION: Style = Style::new().fg(Color::Black).bg(Color::Yellow).bold();

/// Makes a line of text harmless. All text reaches the screen through this function.
pub(super) fn line(text: impl AsRef<str>) -> Line<'static> {
    Line::raw(plain(text.as_ref()))
}

/// Breaks a text into lines that fit this width. Those after the first are indented.
pub(super) fn wrapped(text: &str, width: u16) -> Vec<Line<'static>> {
    let options =
        textwrap::Options::new(width.into()).initial_indent(" ").subsequent_indent("    ");
    textwrap::wrap(&plain(text), options).iter().map(line).collect()
}

/// A title and its facts as one text.
pub(super) fn sentence(title: &String, facts: &[String]) -> String {
    joined([title].into_iter().chain(facts))
}

/// Names the key of each action that has one.
pub(super) fn key_hints(actions: &[Action]) -> Vec<String> {
    let hint = |action: &Action| Some(format!("{}: {}", action.key?, action.label.to_lowercase()));
    actions.iter().filter_map(hint).collect()
}
