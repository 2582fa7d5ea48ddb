//! A row for each handset, with what it said and heard over time.

use std::fmt::Write;

use talkaround_protocol::api::CallType;

use super::escape;
use crate::Summary;
use crate::summary::Doing;

const MOST_ROWS: usize = 64;
const LEFT: f64 = 110.0;
const WIDTH: f64 = 910.0;
const ROW: f64 = 30.0;
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [&str; 7] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777"];

pub(super) fn draw(summary: &Summary) -> String {
    let rows: Vec<&str> =
        summary.handsets.iter().take(MOST_ROWS).map(|handset| handset.name.as_str()).collect();
    let duration = summary.duration_s.max(0.001);
    let height = rows.len() as f64 * ROW;
    let x = |seconds: f64| LEFT + WIDTH * seconds / duration;
    let mut svg = format!(
        "<svg viewBox=\"0 0 1040 {}\" font-size=\"12\" role=img aria-label=Timeline>",
        height + 24.0
    );
    let magnitude = 10f64.powf((duration / 10.0).log10().floor());
    let tick = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * magnitude)
        .into_iter()
        .find(|tick| duration / tick <= 12.0)
        .unwrap_or(duration);
    for seconds in (0..=(duration / tick) as u32).map(|index| f64::from(index) * tick) {
        let at = x(seconds);
        let label = (seconds * 1000.0).round() / 1000.0;
        _ = write!(
            svg,
            "<path d=\"M{at:.1} 0v{height}\" stroke=\"#e1e5ea\"/><text x=\"{at:.1}\" y=\"{}\" text-anchor=\"middle\" fill=\"#55606e\">{label} s</text>",
            height + 16.0
        );
    }
    for (row, name) in rows.iter().enumerate() {
        _ = write!(
            svg,
            "<text x=\"{}\" y=\"{}\" text-anchor=\"end\">{}</text>",
            LEFT - 8.0,
            row as f64 * ROW + 18.0,
            escape(name)
        );
    }
    for stretch in &summary.timeline {
        let Some(row) = rows.iter().position(|name| *name == stretch.handset) else { continue };
        let colour = COLOURS[summary
            .handsets
            .iter()
            .position(|handset| handset.name == stretch.talker)
            .unwrap_or(0)
            % COLOURS.len()];
        let left = x(stretch.from_s);
        let width = (x(stretch.until_s) - x(stretch.from_s)).max(1.0);
        let top = row as f64 * ROW;
        let kind = if stretch.call_type == CallType::Normal {
            String::new()
        } else {
            format!(" ({})", stretch.call_type)
        };
        let (down, tall, paint, label) = match stretch.doing {
            Doing::Talking => (3, 21, format!("fill=\"{colour}\""), format!("talks{kind}")),
            Doing::Hearing => (
                6,
                15,
                format!("fill=\"{colour}\" opacity=\".3\""),
                format!("hears {}{kind}", stretch.talker),
            ),
            Doing::Queued => (
                3,
                21,
                "fill=\"none\" stroke=\"#1c2430\" stroke-dasharray=\"4 3\"".to_owned(),
                "queued".to_owned(),
            ),
            Doing::Emergency => {
                (25, 3, "fill=\"#c1121f\"".to_owned(), "in the emergency state".to_owned())
            }
        };
        let title = escape(&format!(
            "{} {label}, {:.3} to {:.3} s",
            stretch.handset, stretch.from_s, stretch.until_s
        ));
        _ = write!(
            svg,
            "<rect x=\"{left:.1}\" y=\"{}\" width=\"{width:.1}\" height=\"{tall}\" rx=\"2\" {paint}><title>{title}</title></rect>",
            top + f64::from(down)
        );
        if matches!(stretch.doing, Doing::Talking | Doing::Hearing)
            && width > 6.5 * label.len() as f64 + 6.0
        {
            let ink = if stretch.doing == Doing::Talking {
                "fill=\"#fff\" font-weight=\"bold\""
            } else {
                ""
            };
            _ = write!(
                svg,
                "<text x=\"{:.1}\" y=\"{}\" pointer-events=\"none\" {ink}>{}</text>",
                left + 4.0,
                top + 18.0,
                escape(&label)
            );
        }
    }
    let more = if summary.handsets.len() > MOST_ROWS {
        format!(" The first {MOST_ROWS} handsets are shown.")
    } else {
        String::new()
    };
    format!(
        "{svg}</svg><p class=legend>A solid bar holds the floor. A pale one hears the talker of its colour. A dashed outline waits in the queue, and a red line is in the emergency state. Point at a bar for its times.{more}</p>"
    )
}
