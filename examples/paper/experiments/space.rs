//! The registers that each algorithm needs for `n` callers.
//!
//! These are the sizes of the layouts. Every simulation checks that its callers stay within them.

use crate::cast::{self, N, ORIGINAL_RAT_RACE};
use crate::findings::{Axis, Figure, Findings, Series};

/// RatRace has up to 2n / log n leaves, each with 12 registers of tree and 16 log n of path, and 4n
/// registers of backup path. Comb doubles that, by giving its two algorithms alternate numbers.
const MOST_A_CALLER: f64 = 100.0;

pub fn run(findings: &mut Findings) {
    let sizes = (1..=N.ilog2() / 2).map(|power| 1 << (2 * power));
    let mut all = Vec::new();
    for entry in cast::test_and_sets() {
        let name = entry.name;
        let points = sizes.clone().map(|n| (n, (entry.space)(n) as f64));
        if !entry.is_baseline {
            let holds = points.clone().all(|(n, y)| y <= MOST_A_CALLER * n as f64);
            let claim = format!("{name}: at most {MOST_A_CALLER} n registers");
            findings.check(claim, holds);
        } else if name == ORIGINAL_RAT_RACE {
            let holds = points.clone().all(|(n, y)| y >= (n as f64).powi(3));
            findings.check(format!("{name}: at least n^3 registers"), holds);
        }
        all.push(Series::exact(name, entry.is_baseline, points));
    }
    findings.figures.push(Figure {
        name: "registers".into(),
        title: "Registers for n callers".into(),
        x: Axis {
            label: "n",
            base: Some(2.0),
        },
        y: Axis {
            label: "registers",
            base: Some(10.0),
        },
        series: all,
    });
}
