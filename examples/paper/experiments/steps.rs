//! The expected steps of the slowest caller, for each algorithm and adversary.

use crate::cast::{self, LOG_LOG, LOG_STAR, N, Scheduler};
use crate::findings::{Axis, CALLERS, Figure, Findings, Series};
use crate::sampling::Sampler;

/// The theorems give no constants, so what is checked is growth. Squaring `k` doubles a logarithm,
/// and this leaves room for a line that starts below zero.
const MOST_GROWTH: f64 = 3.0;

pub fn run(sampler: &Sampler, findings: &mut Findings) -> Result<(), String> {
    let entries = cast::test_and_sets();
    let with_each = |scheduler| entries.iter().map(move |entry| (entry, scheduler));
    let pairs: Vec<_> = Scheduler::ALL.into_iter().flat_map(with_each).collect();
    let all = sampler.sample("steps", &pairs, |run| run.max_steps() as f64)?;
    let most = sampler.crowds[sampler.crowds.len() - 1];

    for (scheduler, series) in Scheduler::ALL.into_iter().zip(all.chunks(entries.len())) {
        let model = scheduler.model();
        for (entry, series) in entries.iter().zip(series) {
            let pair = format!("{} under {scheduler:?}", entry.name);
            if entry.proved_against.is_some_and(|it| it.covers(model)) {
                let claim = format!("{pair}: steps grow no faster than log k");
                findings.check(claim, is_logarithmic(series, most));
            } else if scheduler == Scheduler::Ambush && [LOG_STAR, LOG_LOG].contains(&entry.name) {
                findings.check(format!("{pair}: at least k steps"), is_linear(series));
            }
        }
        findings.figures.push(Figure {
            name: format!("steps-{scheduler:?}").to_lowercase(),
            title: format!("Steps under {scheduler:?} ({}), n = {N}", model.name()),
            x: CALLERS,
            y: Axis {
                label: "expected steps of the slowest caller",
                base: (model != cast::Model::Oblivious).then_some(10.0),
            },
            series: series.to_vec(),
        });
    }
    Ok(())
}

/// A series that ends before `most` callers fails.
fn is_logarithmic(series: &Series, most: usize) -> bool {
    let ends = series.at(most.isqrt()).zip(series.at(most));
    ends.is_some_and(|(few, many)| many.least() <= MOST_GROWTH * few.most())
}

fn is_linear(series: &Series) -> bool {
    let mut points = series.points.iter();
    series.at(256).is_some() && points.all(|&(k, steps)| steps.most() >= k as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_checks_tell_a_logarithm_from_a_line() {
        let series = |steps: fn(f64) -> f64| {
            Series::exact("", false, [64, 256, 4096].map(|k| (k, steps(k as f64))))
        };
        let (logarithm, line) = (series(|k| 9.0 * k.log2()), series(|k| 4.0 * k));
        assert!(is_logarithmic(&logarithm, 4096) && !is_linear(&logarithm));
        assert!(is_linear(&line) && !is_logarithmic(&line, 4096));
        assert!(!is_logarithmic(&series(f64::sqrt), 4096));
        assert!(!is_logarithmic(&logarithm, 65_536), "it ends too soon");
    }
}
