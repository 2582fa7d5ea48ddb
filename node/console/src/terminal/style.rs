//! The styles and lines that the view and the banners share.

use ratatui::style::{Color, Style};
use ratatui::text::Line;

use crate::words::plain;

pub(super) const ALARM: Style = Style::new().fg(Color::White).bg(Color::Red).bold();

pub(super) const ATTENTION: Style = Style::new().fg(Color::Black).bg(Color::Yellow).bold();

/// Makes a line of text harmless. All text reaches the screen through this function.
pub(super) fn line(text: impl AsRef<str>) -> Line<'static> {
    Line::raw(plain(text.as_ref()))
}
