//! Lays the banners out at the top of the screen.

use ratatui::text::Line;

use super::style::{ALARM, ATTENTION, key_hints, line, sentence, wrapped};
use crate::view::banners::OWN_EMERGENCY;
use crate::view::item::{Item, Look};

/// At most `most_lines` lines. What does not fit is counted in the last, and is on the details page.
/// With `is_flash`, the banners that flash are in their second colours.
pub(super) fn lay_out(
    banners: &[Item],
    width: u16,
    most_lines: usize,
    is_flash: bool,
) -> Vec<Line<'static>> {
    let entries = |is_brief: bool| {
        banners.iter().map(move |banner| {
            let style = match banner.look {
                Look::Flashing if is_flash => ALARM.reversed(),
                Look::Flashing | Look::Alarm => ALARM,
                _ => ATTENTION,
            };
            let rows = paragraphs(banner, is_brief).into_iter().flat_map(|it| wrapped(&it, width));
            rows.map(|row| row.style(style)).collect::<Vec<_>>()
        })
    };
    let whole: Vec<_> = entries(false).flatten().collect();
    if whole.len() <= most_lines {
        return whole;
    }
    let mut lines = Vec::new();
    let mut rest = entries(true).peekable();
    while let Some(entry) = rest.next_if(|entry| lines.len() + entry.len() < most_lines) {
        lines.extend(entry);
    }
    let more = match rest.count() {
        0 => String::new(),
        count => format!("AND {count} MORE.  "),
    };
    let cancel =
        if banners.iter().any(|it| it.key == OWN_EMERGENCY) { "  C: cancel mine" } else { "" };
    lines.push(
        line(format!(" {more}i: all in full  A: answer  V: talk  d: silence{cancel}"))
            .style(ATTENTION),
    );
    lines
}

/// An alarm has a second paragraph for what has been done and can be done, unless it must be brief.
pub(super) fn paragraphs(banner: &Item, is_brief: bool) -> Vec<String> {
    let first = sentence(&banner.title, &banner.facts);
    let rest = [banner.more.clone(), key_hints(&banner.actions)].concat().join("  ");
    if !matches!(banner.look, Look::Alarm | Look::Flashing) {
        vec![format!("{first}  {rest}")]
    } else if is_brief || rest.is_empty() {
        vec![format!("!! {first}")]
    } else {
        vec![format!("!! {first}"), format!("   {rest}")]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::view::View;
    use crate::view::examples::incident;
    use crate::view::places::Coordinates;

    #[test]
    fn a_short_screen_keeps_the_unanswered_alerts_and_counts_the_rest() {
        let view = View::of(&incident(), Coordinates::Degrees);
        let lines = lay_out(&view.banners, 80, 3, false);
        assert_eq!(
            lines.iter().map(Line::to_string).collect::<Vec<_>>(),
            [
                " !! ALERT from Bea · 111 m N 000° · 47.00100, 8.00000",
                " !! ALERT from Cal · 111 m N 000° · 47.00100, 8.00000",
                " AND 3 MORE.  i: all in full  A: answer  V: talk  d: silence",
            ]
        );
        assert_eq!(view.tally, ["3 ALERTS", "1 WARNING"]);
    }
}
