//! Exact figures for the two-process test-and-set.

use async_tas::sim::{Error, duel};

use crate::findings::{Axis, Figure, Findings, Series};

/// What the PRISM case study of Tromp and Vitányi's algorithm reports.
const PRISM_STEPS: f64 = 10.0;

pub fn run(findings: &mut Findings) -> Result<(), Error> {
    let (mut tails, mut bounds) = (Vec::new(), Vec::new());
    for t in 1..=10 {
        let (tail, bound) = (duel::worst_tail(t)?, 0.25_f64.powi(t as i32));
        let claim = format!("two callers need {t} steps with probability at least 1/4^{t}");
        findings.check(claim, tail >= bound);
        tails.push((t, tail));
        bounds.push((t, bound));
    }
    findings.figures.push(Figure {
        name: "lower-bound".into(),
        title: "Two callers, under the worst schedule of the lower bound's proof".into(),
        x: Axis {
            label: "steps t",
            base: None,
        },
        y: Axis {
            label: "probability of needing t steps",
            base: Some(10.0),
        },
        series: vec![
            Series::exact("Tromp-Vitányi", false, tails),
            Series::exact("bound: 1/4^t", true, bounds),
        ],
    });

    let steps = duel::worst_expected_steps();
    let claim = format!(
        "the best strong adversary costs one of two callers {steps:.6} expected steps, and PRISM \
         reports {PRISM_STEPS}"
    );
    findings.remarks.push(claim.clone());
    findings.check(claim, (steps - PRISM_STEPS).abs() < 1e-6);
    Ok(())
}
