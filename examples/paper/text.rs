//! The findings as Markdown tables and as CSV.

use std::collections::BTreeSet;
use std::iter::once;

use crate::findings::{Estimate, Figure, Findings};

pub fn tables(findings: &Findings) -> String {
    let mut lines = Vec::from_iter(findings.figures.iter().map(table));
    lines.push("± is a 95% confidence interval, and - a run that passed the step limit.".into());
    lines.extend(findings.remarks.iter().map(|it| format!("Computed: {it}.")));
    let (held, broken): (Vec<_>, Vec<_>) = findings.checks.iter().partition(|check| check.holds);
    lines.extend(broken.iter().map(|it| format!("BROKEN: {}", it.claim)));
    let (held, broken) = (held.len(), broken.len());
    lines.push(format!("bounds: {held} passed, {broken} failed"));
    lines.join("\n")
}

fn table(figure: &Figure) -> String {
    let points = figure.series.iter().flat_map(|series| &series.points);
    let xs: BTreeSet<usize> = points.map(|point| point.0).collect();
    let head = once(figure.x.label.into()).chain(xs.iter().map(usize::to_string));
    let mut rows: Vec<Vec<String>> = vec![head.collect()];
    for series in &figure.series {
        let cells = xs.iter().map(|&x| series.at(x).map_or("-".into(), cell));
        rows.push(once(series.label.clone()).chain(cells).collect());
    }

    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..=xs.len()).filter_map(width).collect();
    rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
    let mut text = format!("{}: {}\n\n", figure.title, figure.y.label);
    for row in rows {
        text += &format!("| {:1$} |", row[0], widths[0]);
        for (cell, width) in row.iter().zip(&widths).skip(1) {
            text += &format!(" {cell:>width$} |");
        }
        text += "\n";
    }
    text
}

fn cell(Estimate { mean, margin, runs }: Estimate) -> String {
    match runs {
        0 if (0.001..1e6).contains(&mean) => format!("{}", (mean * 1e4).round() / 1e4),
        0 => format!("{mean:.1e}"),
        _ if mean >= 100.0 => format!("{mean:.0} ±{margin:.0}"),
        _ => format!("{mean:.1} ±{margin:.1}"),
    }
}

/// One point a row. No label has a comma or a quote in it.
pub fn csv(findings: &Findings) -> String {
    let mut text = String::from("figure,series,x,value,margin_95,runs\n");
    for Figure { name, series, .. } in &findings.figures {
        for series in series {
            for (x, Estimate { mean, margin, runs }) in &series.points {
                text += &format!("{name},{},{x},{mean},{margin},{runs}\n", series.label);
            }
        }
    }
    text
}
