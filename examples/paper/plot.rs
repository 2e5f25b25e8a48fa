//! A figure as SVG.

use std::error::Error;

use plotters::element::DashedPathElement;
use plotters::prelude::*;

use crate::findings::{Axis, Figure};

const SIZE: (u32, u32) = (880, 460);
const LEGEND_WIDTH: u32 = 210;
const FONT: &str = "sans-serif";

/// Okabe and Ito's colours, which colour-blind readers can tell apart. Dashed lines use them again.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
];

/// Where `value` lies along `axis`.
fn place(axis: Axis, value: f64) -> f64 {
    axis.base.map_or(value, |base| value.log(base))
}

/// Only whole powers get a label.
fn tick(axis: Axis, place: f64) -> String {
    match axis.base.map(|base| base.powf(place)) {
        None => format!("{place}"),
        Some(_) if place.fract() != 0.0 => String::new(),
        Some(value) if (1e-2..1e5).contains(&value) => format!("{value}"),
        Some(value) => format!("{value:.0e}"),
    }
}

pub fn svg(figure: &Figure) -> Result<String, Box<dyn Error>> {
    let at = |x: usize, y: f64| (place(figure.x, x as f64), place(figure.y, y));
    let points = figure.series.iter().flat_map(|series| &series.points);
    let (xs, ys): (Vec<f64>, Vec<f64>) = points.map(|&(x, y)| at(x, y.mean + y.margin)).unzip();
    let least = |all: &[f64]| all.iter().copied().fold(f64::MAX, f64::min);
    let most = |all: &[f64]| all.iter().copied().fold(f64::MIN, f64::max);
    let bottom = figure.y.base.map_or(0.0, |_| least(&ys).floor());
    let top = most(&ys) + 0.05 * (most(&ys) - bottom);

    let mut text = String::new();
    {
        let page = SVGBackend::with_string(&mut text, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let (graph, legend) = page.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        let mut chart = ChartBuilder::on(&graph)
            .caption(&figure.title, (FONT, 20))
            .margin(14)
            .margin_right(24)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(least(&xs)..most(&xs), bottom..top)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style((FONT, 15))
            .x_desc(figure.x.label)
            .y_desc(figure.y.label)
            .x_label_formatter(&|&x| tick(figure.x, x))
            .y_label_formatter(&|&y| tick(figure.y, y))
            .draw()?;

        for (index, series) in figure.series.iter().enumerate() {
            let colour = COLOURS[index % COLOURS.len()];
            let style = colour.stroke_width(2);
            let line = series.points.iter().map(|&(x, y)| at(x, y.mean));
            let row = 60 + 24 * index as i32;
            let sample = [(0, row), (30, row)];
            if series.is_reference {
                chart.draw_series(DashedLineSeries::new(line, 7, 5, style))?;
                legend.draw(&DashedPathElement::new(sample, 7, 5, style))?;
            } else {
                chart.draw_series(LineSeries::new(line, style))?;
                legend.draw(&PathElement::new(sample, style))?;
            }
            legend.draw(&Text::new(&*series.label, (38, row - 6), (FONT, 16)))?;

            let sampled = series.points.iter().filter(|(_, y)| y.margin > 0.0);
            chart.draw_series(sampled.map(|&(x, y)| {
                let ends = [-y.margin, y.margin].map(|by| at(x, y.mean + by));
                PathElement::new(ends, colour)
            }))?;
        }
        page.present()?;
    }
    Ok(text)
}
