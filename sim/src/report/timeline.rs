//! A row for each handset, with what it said and heard over time.

use maud::{Markup, html};
use talkaround_protocol::api::CallType;
use talkaround_reports::fixed;

use crate::summary::{Doing, Stretch, Summary};

const MOST_ROWS: usize = 64;
const LEFT: f64 = 110.0;
const WIDTH: f64 = 910.0;
const ROW: f64 = 30.0;
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [&str; 7] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777"];

/// The round times at which the axis is marked.
fn ticks_s(duration_s: f64) -> impl Iterator<Item = f64> {
    let magnitude = 10f64.powf((duration_s / 10.0).log10().floor());
    let tick = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * magnitude)
        .into_iter()
        .find(|tick| duration_s / tick <= 12.0)
        .unwrap_or(duration_s);
    (0..=(duration_s / tick) as u32).map(move |index| f64::from(index) * tick)
}

fn bar(stretch: &Stretch, [left, right]: [f64; 2], top: f64, colour: &str) -> Markup {
    let width = (right - left).max(1.0);
    let kind = match stretch.call_type {
        CallType::Normal => String::new(),
        call_type => format!(" ({call_type})"),
    };
    let (down, tall, fill, label) = match stretch.doing {
        Doing::Talking => (3.0, 21, colour, format!("talks{kind}")),
        Doing::Hearing => (6.0, 15, colour, format!("hears {}{kind}", stretch.talker)),
        Doing::Queued => (3.0, 21, "none", "queued".to_owned()),
        Doing::Emergency => (25.0, 3, "#c1121f", "in the emergency state".to_owned()),
    };
    let when = |doing, value| (stretch.doing == doing).then_some(value);
    let has_label = matches!(stretch.doing, Doing::Talking | Doing::Hearing)
        && width > 6.5 * label.len() as f64 + 6.0;
    html! {
        rect x=(fixed(left, 1)) y=(fixed(top + down, 0)) width=(fixed(width, 1)) height=(tall)
            rx="2" fill=(fill) opacity=[when(Doing::Hearing, ".3")]
            stroke=[when(Doing::Queued, "#1c2430")] stroke-dasharray=[when(Doing::Queued, "4 3")] {
            title {
                (stretch.handset) " " (label) ", "
                (fixed(stretch.from_s, 3)) " to " (fixed(stretch.until_s, 3)) " s"
            }
        }
        @if has_label {
            text x=(fixed(left + 4.0, 1)) y=(fixed(top + 18.0, 0)) pointer-events="none"
                fill=[when(Doing::Talking, "#fff")] font-weight=[when(Doing::Talking, "bold")] {
                (label)
            }
        }
    }
}

pub(super) fn draw(summary: &Summary) -> Markup {
    let rows = &summary.handsets[..summary.handsets.len().min(MOST_ROWS)];
    let duration_s = summary.duration_s.max(0.001);
    let height = rows.len() as f64 * ROW;
    let x = |seconds: f64| LEFT + WIDTH * seconds / duration_s;
    let bars = summary.timeline.iter().filter_map(|stretch| {
        let row = rows.iter().position(|handset| handset.name == stretch.handset)?;
        let talker = summary.handsets.iter().position(|handset| handset.name == stretch.talker);
        let colour = COLOURS[talker.unwrap_or(0) % COLOURS.len()];
        Some(bar(stretch, [stretch.from_s, stretch.until_s].map(x), row as f64 * ROW, colour))
    });
    html! {
        svg viewBox={ "0 0 1040 " (fixed(height + 24.0, 0)) } font-size="12" role="img"
            aria-label="Timeline" {
            @for seconds in ticks_s(duration_s) {
                @let at = fixed(x(seconds), 1);
                path d=(format!("M{at} 0v{height}")) stroke="#e1e5ea" {}
                text x=(at) y=(fixed(height + 16.0, 0)) text-anchor="middle" fill="#55606e" {
                    (format!("{} s", (seconds * 1000.0).round() / 1000.0))
                }
            }
            @for (row, handset) in rows.iter().enumerate() {
                @let y = fixed(row as f64 * ROW + 18.0, 0);
                text x=(fixed(LEFT - 8.0, 0)) y=(y) text-anchor="end" { (handset.name) }
            }
            @for bar in bars { (bar) }
        }
        p.legend {
            "A solid bar holds the floor. A pale one hears the talker of its colour. A dashed \
             outline waits in the queue, and a red line is in the emergency state. Point at a bar \
             for its times."
            @if summary.handsets.len() > MOST_ROWS {
                " The first " (MOST_ROWS) " handsets are shown."
            }
        }
    }
}
