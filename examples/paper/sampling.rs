//! Repeats simulations until a mean is worth reporting.
//!
//! Effort is counted in simulated steps and not in time, so a seed gives the same figures anywhere.

use async_tas::sim::{Error, Run};
use indicatif::{ProgressBar, ProgressStyle};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use crate::cast::{Entry, Scheduler, Trial};
use crate::findings::{Estimate, Series};

const CROWDS: [usize; 10] = [1, 2, 4, 16, 64, 256, 1024, 4096, 16_384, 65_536];

/// The `n` that an object is given, for a number of callers.
pub type Sizing = fn(usize) -> usize;

pub struct Sampler {
    /// The numbers of callers. The square root of the last is among them.
    pub crowds: &'static [usize],
    seed: u64,
    fewest_runs: usize,
    most_runs: usize,
    /// A point gets more than the fewest runs until they have taken this many steps.
    step_budget: u64,
    /// A series ends at the first run that would take more steps than this.
    step_limit: u64,
}

impl Sampler {
    pub fn new(quick: bool, seed: u64) -> Self {
        let (crowds, fewest_runs, most_runs, step_budget, step_limit) = if quick {
            (&CROWDS[..8], 6, 200, 1 << 18, 1 << 22)
        } else {
            (&CROWDS[..], 12, 2000, 1 << 22, 1 << 25)
        };
        Self {
            crowds,
            seed,
            fewest_runs,
            most_runs,
            step_budget,
            step_limit,
        }
    }

    /// For each pair, the mean of `measure` against the number of callers.
    pub fn sample(
        &self,
        what: &'static str,
        pairs: &[(&Entry, Scheduler)],
        sizing: Sizing,
        measure: fn(&Run) -> f64,
    ) -> Result<Vec<Series>, String> {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {elapsed}");
        let bar = ProgressBar::new(pairs.len() as u64)
            .with_style(style.map_err(|error| error.to_string())?)
            .with_message(what);
        let all = pairs.par_iter().map(|&(entry, scheduler)| {
            let series = self.series(entry, scheduler, sizing, measure);
            bar.inc(1);
            series
        });
        let all = all.collect();
        bar.finish_and_clear();
        all
    }

    fn series(
        &self,
        entry: &Entry,
        scheduler: Scheduler,
        sizing: Sizing,
        measure: fn(&Run) -> f64,
    ) -> Result<Series, String> {
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut points = Vec::new();
        'crowds: for &callers in self.crowds {
            let (mut samples, mut steps) = (Vec::new(), 0);
            while samples.len() < self.fewest_runs
                || samples.len() < self.most_runs && steps < self.step_budget
            {
                let seed = seeds.next_u64();
                match (entry.run)(Trial {
                    scheduler,
                    n: sizing(callers),
                    callers,
                    seed,
                    step_limit: self.step_limit,
                }) {
                    Ok(run) => {
                        steps += run.steps().iter().sum::<u64>();
                        samples.push(measure(&run));
                    }
                    Err(Error::StepLimit { .. }) => break 'crowds,
                    Err(error) => {
                        let name = entry.name;
                        return Err(format!(
                            "{name} under {scheduler:?}, {callers} callers, seed {seed}: {error}"
                        ));
                    }
                }
            }
            points.push((callers, Estimate::of(&samples)));
        }
        Ok(Series {
            label: entry.name.into(),
            is_reference: entry.is_baseline,
            points,
        })
    }
}
