//! A grid of small bar charts as SVG, all with the same contestants.

use std::error::Error;

use plotters::prelude::*;

const WIDTH: i32 = 880;
const NAMES_WIDTH: i32 = 120;
/// Room for the figure at the end of the longest bar.
const LABEL_WIDTH: i32 = 90;
const LINE: i32 = 22;
const FONT: &str = "sans-serif";

const OURS: RGBColor = RGBColor(0, 114, 178);
const PEERS: RGBColor = RGBColor(170, 170, 170);

/// One measure of each contestant, on a linear scale from 0.
pub struct Chart {
    pub title: &'static str,
    pub values: Vec<f64>,
    pub show: fn(f64) -> String,
}

pub struct Band {
    pub title: String,
    pub charts: Vec<Chart>,
}

/// The first of `names` is ours.
pub fn svg(names: &[&str], bands: &[Band]) -> Result<String, Box<dyn Error>> {
    let band_height = LINE * (names.len() as i32 + 3);
    let size = (WIDTH as u32, band_height as u32 * bands.len() as u32);
    let mut text = String::new();
    {
        let page = SVGBackend::with_string(&mut text, size).into_drawing_area();
        page.fill(&WHITE)?;
        let write = |text: &str, at, size| page.draw(&Text::new(text, at, (FONT, size)));
        for (top, band) in (10..).step_by(band_height as usize).zip(bands) {
            let lines = || (top + 2 * LINE + 4..).step_by(LINE as usize);
            write(&band.title, (10, top), 20)?;
            for (y, name) in lines().zip(names) {
                write(name, (10, y + 2), 16)?;
            }
            let width = (WIDTH - NAMES_WIDTH) / band.charts.len() as i32;
            for (left, chart) in (NAMES_WIDTH..).step_by(width as usize).zip(&band.charts) {
                write(chart.title, (left, top + LINE + 4), 16)?;
                let most = chart.values.iter().copied().fold(0.0, f64::max);
                for (index, (y, &value)) in lines().zip(&chart.values).enumerate() {
                    let right =
                        left + (f64::from(width - LABEL_WIDTH) * value / most).ceil() as i32;
                    let colour = if index == 0 { OURS } else { PEERS };
                    page.draw(&Rectangle::new(
                        [(left, y), (right, y + LINE - 6)],
                        colour.filled(),
                    ))?;
                    write(&(chart.show)(value), (right + 6, y + 2), 16)?;
                }
            }
        }
        page.present()?;
    }
    Ok(text)
}
