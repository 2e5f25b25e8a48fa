//! The algorithms and adversaries that are measured, as values that can be listed.

use async_tas::algorithm::{Comb, FastLane, LogLog, LogStar, RatRace};
use async_tas::sim::adversary::{
    Ambush, Bursts, Lockstep, OneAfterAnother, ReadersFirst, Stampede, Sweep,
};
use async_tas::sim::baseline::{
    AlistarhAspnes, LogSpace, OriginalRatRace, StyerPeterson, Tournament,
};
use async_tas::sim::{Error, Run, Simulation, Subject};

/// The largest `n`.
pub const N: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Model {
    Oblivious,
    LocationOblivious,
    ReadWriteOblivious,
    Strong,
}

impl Model {
    /// Whether a bound against this model is also one against `other`.
    pub fn covers(self, other: Self) -> bool {
        self == other || self == Self::Strong || other == Self::Oblivious
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Oblivious => "oblivious",
            Self::LocationOblivious => "location-oblivious",
            Self::ReadWriteOblivious => "r/w-oblivious",
            Self::Strong => "strong",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheduler {
    OneAfterAnother,
    Lockstep,
    Bursts,
    Stampede,
    ReadersFirst,
    Sweep,
    Ambush,
}

impl Scheduler {
    pub const ALL: [Self; 7] = [
        Self::OneAfterAnother,
        Self::Lockstep,
        Self::Bursts,
        Self::Stampede,
        Self::ReadersFirst,
        Self::Sweep,
        Self::Ambush,
    ];

    pub fn model(self) -> Model {
        match self {
            Self::ReadersFirst => Model::LocationOblivious,
            Self::Sweep => Model::ReadWriteOblivious,
            Self::Ambush => Model::Strong,
            _ => Model::Oblivious,
        }
    }
}

/// Everything about one run but its algorithm.
#[derive(Clone, Copy)]
pub struct Trial {
    pub scheduler: Scheduler,
    pub n: usize,
    pub callers: usize,
    pub seed: u64,
    pub step_limit: u64,
}

pub struct Entry {
    pub name: &'static str,
    /// The model against which its steps are proved to be O(log k), or O(log n), or better.
    pub proved_against: Option<Model>,
    pub is_baseline: bool,
    /// Its registers, when sized for `n`.
    pub space: Box<dyn Fn(usize) -> u64 + Sync>,
    pub run: Box<dyn Fn(Trial) -> Result<Run, Error> + Sync>,
}

impl Entry {
    /// `ambush` is the form of that adversary which is aimed at this algorithm.
    pub fn new<S: Subject + 'static>(
        name: &'static str,
        proved_against: Option<Model>,
        sized: fn(usize) -> S,
        ambush: fn() -> Ambush,
    ) -> Self {
        let run = move |trial: Trial| {
            let simulation = Simulation::new(sized(trial.n), trial.callers)
                .seed(trial.seed)
                .step_limit(trial.step_limit);
            match trial.scheduler {
                Scheduler::OneAfterAnother => simulation.run(OneAfterAnother::new()),
                Scheduler::Lockstep => simulation.run(Lockstep::new()),
                Scheduler::Bursts => simulation.run(Bursts::up_to(4)),
                Scheduler::Stampede => simulation.run(Stampede::new()),
                Scheduler::ReadersFirst => simulation.run(ReadersFirst::new()),
                Scheduler::Sweep => simulation.run(Sweep::new()),
                Scheduler::Ambush => simulation.run(ambush()),
            }
        };
        Self {
            name,
            proved_against,
            is_baseline: false,
            space: Box::new(move |n| sized(n).space()),
            run: Box::new(run),
        }
    }

    fn baseline<S: Subject + 'static>(
        name: &'static str,
        proved_against: Option<Model>,
        sized: fn(usize) -> S,
    ) -> Self {
        Self {
            is_baseline: true,
            ..Self::new(name, proved_against, sized, Ambush::new)
        }
    }
}

pub const LOG_STAR: &str = "LogStar";
pub const LOG_LOG: &str = "LogLog";
pub const RAT_RACE: &str = "RatRace";
pub const DEFAULT: &str = "lane + Comb(LogStar)";
pub const ORIGINAL_RAT_RACE: &str = "original RatRace";

/// The rows of the paper's Table 1, and the default of this crate.
pub fn test_and_sets() -> Vec<Entry> {
    let oblivious = Some(Model::Oblivious);
    let location = Some(Model::LocationOblivious);
    let read_write = Some(Model::ReadWriteOblivious);
    let strong = Some(Model::Strong);
    let comb_star = |n| Comb::new(LogStar::new(n));
    let comb_log = |n| Comb::new(LogLog::new(n));
    let lane = |n| FastLane::new(Comb::new(LogStar::new(n)));
    vec![
        Entry::new(LOG_STAR, location, LogStar::new, Ambush::new),
        Entry::new(LOG_LOG, read_write, LogLog::new, Ambush::new),
        Entry::new(RAT_RACE, strong, RatRace::new, Ambush::new),
        Entry::new("Comb(LogStar)", strong, comb_star, Ambush::inside_comb),
        Entry::new("Comb(LogLog)", strong, comb_log, Ambush::inside_comb),
        Entry::new(DEFAULT, strong, lane, Ambush::behind_lane),
        Entry::baseline("tournament", strong, Tournament::new),
        Entry::baseline(ORIGINAL_RAT_RACE, strong, OriginalRatRace::new),
        Entry::baseline("Alistarh-Aspnes", read_write, AlistarhAspnes::new),
        Entry::baseline("Styer-Peterson", None, StyerPeterson::new),
        Entry::baseline("O(log n) space", oblivious, LogSpace::new),
    ]
}
