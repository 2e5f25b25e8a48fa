//! How many callers each group election elects.

use async_tas::algorithm::{LocationOblivious, ReadWriteOblivious};
use async_tas::sim::adversary::Ambush;

use crate::cast::{Entry, Model, N, Scheduler};
use crate::findings::{Axis, CALLERS, Figure, Findings, Series};
use crate::sampling::Sampler;

pub fn run(sampler: &Sampler, findings: &mut Findings) -> Result<(), String> {
    let bound = |label, of: fn(f64) -> f64| {
        let points = sampler.crowds.iter().map(|&k| (k, of(k as f64)));
        Series::exact(label, true, points)
    };
    let location = Some(Model::LocationOblivious);
    let read_write = Some(Model::ReadWriteOblivious);
    for (entry, bound) in [
        (
            Entry::new(
                "LocationOblivious",
                location,
                LocationOblivious::new,
                Ambush::new,
            ),
            bound("2 log k + 4", |k| 2.0 * k.log2() + 4.0),
        ),
        (
            Entry::new(
                "ReadWriteOblivious",
                read_write,
                ReadWriteOblivious::new,
                Ambush::new,
            ),
            bound("16", |_| 16.0),
        ),
    ] {
        let name = entry.name;
        let is_covered = |scheduler: &Scheduler| {
            let model = scheduler.model();
            entry.proved_against.is_some_and(|it| it.covers(model))
        };
        let schedulers = Scheduler::ALL.into_iter().filter(is_covered);
        let pairs: Vec<_> = schedulers.map(|scheduler| (&entry, scheduler)).collect();
        let mut all = sampler.sample("elected", &pairs, |_| N, |run| run.winners() as f64)?;
        for (series, (_, scheduler)) in all.iter_mut().zip(pairs) {
            series.label = format!("{scheduler:?}");
            let claim = format!(
                "{name} under {scheduler:?}: at most {} elected",
                bound.label
            );
            findings.check(claim, stays_below(series, &bound));
        }
        all.push(Series {
            label: format!("bound: {}", bound.label),
            ..bound
        });
        findings.figures.push(Figure {
            name: format!("elected-{name}").to_lowercase(),
            title: format!("Callers that {name} elects, n = {N}"),
            x: CALLERS,
            y: Axis {
                label: "expected winners",
                base: None,
            },
            series: all,
        });
    }
    Ok(())
}

fn stays_below(series: &Series, bound: &Series) -> bool {
    let mut bounds = bound.points.iter();
    bounds.all(|&(k, bound)| series.at(k).is_some_and(|it| it.least() <= bound.mean))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adversary_outside_the_model_breaks_the_bound() {
        let sampler = Sampler::new(true, 1);
        let bound = Series::exact("16", true, sampler.crowds.iter().map(|&k| (k, 16.0)));
        let entry = Entry::new("", None, ReadWriteOblivious::new, Ambush::new);
        let pairs = [Scheduler::Sweep, Scheduler::ReadersFirst].map(|it| (&entry, it));
        let all = sampler.sample("", &pairs, |_| N, |run| run.winners() as f64);
        let held = Vec::from_iter(all.unwrap().iter().map(|it| stays_below(it, &bound)));
        assert_eq!(held, [true, false]);
    }
}
