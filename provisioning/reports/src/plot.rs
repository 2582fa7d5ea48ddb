//! Plots, as SVG.

use maud::{Markup, PreEscaped};
use plotters::prelude::*;

use crate::stats::Distribution;

const SIZE: (u32, u32) = (500, 270);
const INK: RGBColor = RGBColor(0, 114, 178);
const MISS: RGBColor = RGBColor(193, 18, 31);
const GRID: RGBColor = RGBColor(225, 229, 234);
const MOST_POINTS: usize = 400;

fn draw(labels: [&str; 2], points: &[(f64, f64)], misses: &[(f64, f64)], joined: bool) -> Markup {
    let mut svg = String::new();
    let top = |values: &mut dyn Iterator<Item = f64>| values.fold(1.0, f64::max) * 1.05;
    let right = top(&mut points.iter().chain(misses).map(|point| point.0));
    let top = top(&mut points.iter().chain(misses).map(|point| point.1));
    let mut plot = || -> Result<(), Box<dyn std::error::Error>> {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(10)
            .x_label_area_size(42)
            .y_label_area_size(56)
            .build_cartesian_2d(0.0..right, 0.0..top)?;
        let plain = |value: &f64| format!("{}", (value * 100.0).round() / 100.0);
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .x_labels(7)
            .y_labels(6)
            .x_label_formatter(&plain)
            .y_label_formatter(&plain)
            .label_style(("sans-serif", 15))
            .x_desc(labels[0])
            .y_desc(labels[1])
            .draw()?;
        if joined {
            chart.draw_series(LineSeries::new(points.iter().copied(), INK.stroke_width(2)))?;
        } else {
            chart.draw_series(
                points.iter().map(|point| Circle::new(*point, 3, INK.mix(0.6).filled())),
            )?;
        }
        chart.draw_series(misses.iter().map(|miss| Cross::new(*miss, 4, MISS.stroke_width(2))))?;
        Ok(area.present()?)
    };
    if points.is_empty() && misses.is_empty() || plot().is_err() {
        return Markup::default();
    }
    // Plotters has escaped the labels already.
    PreEscaped(svg)
}

/// The share of samples at or below each value. With no samples, the plot is empty.
pub fn cumulative(name: &str, samples: &Distribution) -> Markup {
    let steps = samples.sorted().len().min(MOST_POINTS);
    let step = |index: usize| {
        let value = samples.percentile(100.0 * (index as f64 + 0.999) / steps as f64);
        [index, index + 1].map(|below| (value, 100.0 * below as f64 / steps as f64))
    };
    draw(
        [name, "% at or below"],
        &(0..steps).flat_map(step).filter(|(value, _)| value.is_finite()).collect::<Vec<_>>(),
        &[],
        true,
    )
}

/// Points as dots, and misses as crosses.
pub(crate) fn scatter(
    labels: [&str; 2],
    points: impl IntoIterator<Item = (f64, f64)>,
    misses: impl IntoIterator<Item = (f64, f64)>,
) -> Markup {
    let is_finite = |(x, y): &(f64, f64)| x.is_finite() && y.is_finite();
    let points: Vec<_> = points.into_iter().filter(is_finite).collect();
    let misses: Vec<_> = misses.into_iter().filter(is_finite).collect();
    draw(labels, &points, &misses, false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_stays_text() {
        let svg = cumulative("<script>\"&", &[1.0].into_iter().collect()).into_string();
        assert!(svg.contains("&lt;script&gt;&quot;&amp;") && !svg.contains("<script"), "{svg}");
    }
}
