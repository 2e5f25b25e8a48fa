//! The expected steps of the slowest caller, for each algorithm and adversary.

use async_tas::sim::Run;

use crate::cast::{self, DEFAULT, LOG_LOG, LOG_STAR, Model, N, RAT_RACE, Scheduler};
use crate::findings::{Axis, CALLERS, Figure, Findings, Series};
use crate::sampling::Sampler;

/// The theorems give no constants, so what is checked is growth. Squaring `k` doubles a logarithm,
/// and this leaves room for a line that starts below zero.
const MOST_GROWTH: f64 = 3.0;

/// Growth is compared at like loads: with `n = k`, and with `n` fixed up to this `k`, which is
/// n / log n. From there on RatRace's leaves fill, and its curve bends from one line in log k up to
/// a steeper one.
const LIGHT_LOAD: usize = N / N.ilog2() as usize;

pub fn run(sampler: &Sampler, findings: &mut Findings) -> Result<(), String> {
    let entries = cast::test_and_sets();
    let with_each = |scheduler| entries.iter().map(move |entry| (entry, scheduler));
    let pairs: Vec<_> = Scheduler::ALL.into_iter().flat_map(with_each).collect();
    let steps = |run: &Run| run.max_steps() as f64;
    let roomy = sampler.sample("steps, n fixed", &pairs, |_| N, steps)?;
    let full = sampler.sample("steps, n = k", &pairs, |k| k, steps)?;
    let most = sampler.crowds[sampler.crowds.len() - 1];

    let groups = roomy.chunks(entries.len()).zip(full.chunks(entries.len()));
    for (scheduler, (roomy, full)) in Scheduler::ALL.into_iter().zip(groups) {
        let model = scheduler.model();
        for (entry, (roomy, full)) in entries.iter().zip(roomy.iter().zip(full)) {
            let pair = format!("{} under {scheduler:?}", entry.name);
            if entry.proved_against.is_some_and(|it| it.covers(model)) {
                let claim = format!("{pair}: steps grow no faster than log k");
                findings.check(
                    format!("{claim}, n fixed"),
                    is_logarithmic(roomy, LIGHT_LOAD),
                );
                findings.check(format!("{claim}, n = k"), is_logarithmic(full, most));
            } else if scheduler == Scheduler::Ambush && [LOG_STAR, LOG_LOG].contains(&entry.name) {
                findings.check(format!("{pair}: at least k steps"), is_linear(roomy));
            }
        }
        findings
            .figures
            .push(figure(scheduler, "", &N.to_string(), roomy));
        if scheduler == Scheduler::Ambush {
            findings.figures.push(figure(scheduler, "-full", "k", full));
            let few = headline(roomy);
            findings
                .figures
                .push(figure(scheduler, "-default", &N.to_string(), &few));
        }
    }
    Ok(())
}

fn figure(scheduler: Scheduler, suffix: &str, n: &str, series: &[Series]) -> Figure {
    let model = scheduler.model();
    Figure {
        name: format!("steps-{scheduler:?}{suffix}").to_lowercase(),
        title: format!("Steps under {scheduler:?} ({}), n = {n}", model.name()),
        x: CALLERS,
        y: Axis {
            label: "expected steps of the slowest caller",
            base: matches!(model, Model::ReadWriteOblivious | Model::Strong).then_some(10.0),
        },
        series: series.to_vec(),
    }
}

/// The default beside the two algorithms that it is made of, for the README.
fn headline(series: &[Series]) -> Vec<Series> {
    let labels = [
        (LOG_STAR, LOG_STAR),
        (RAT_RACE, RAT_RACE),
        (DEFAULT, "Tas::new()"),
    ];
    let find = |(name, label): (&str, &str)| {
        let found = series.iter().find(|series| series.label == name)?;
        Some(Series {
            label: label.into(),
            ..found.clone()
        })
    };
    labels.into_iter().filter_map(find).collect()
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
