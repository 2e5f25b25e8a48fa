//! The simulator: one seeded execution under one adversary.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::adversary::{Adversary, View, World};
use super::claims;
use super::error::Error;
use super::subject::{self, MOST_CALLERS, Subject};
use crate::machine::{Machine, Outcome};

/// The turns in a row, for each caller, in which nobody may step. An adversary that draws callers
/// at random misses the last one for this long with a probability below e^-1024.
const PATIENCE: usize = 1024;

/// One election, ready to be run under any [`Adversary`].
///
/// The seed fixes the callers' coins and, separately, the adversary's, so it replays a run.
///
/// ```
/// use async_tas::algorithm::RatRace;
/// use async_tas::sim::{Simulation, adversary::Bursts};
///
/// let simulation = Simulation::new(RatRace::new(1000), 1000).seed(7);
/// assert_eq!(simulation.run(Bursts::up_to(4))?, simulation.run(Bursts::up_to(4))?);
/// # Ok::<(), async_tas::sim::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "a simulation does nothing until it is run"]
pub struct Simulation<S> {
    subject: S,
    callers: usize,
    seed: u64,
    step_limit: u64,
}

impl<S: Subject> Simulation<S> {
    /// An election among `callers`, from 1 to 65,536, who are numbered from 0.
    pub fn new(subject: S, callers: usize) -> Self {
        Self {
            subject,
            callers,
            seed: 0,
            step_limit: 1 << 28,
        }
    }

    /// Sets the seed, which is 0 at first.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets the most steps that the callers may take between them, which is 2^28 at first.
    pub fn step_limit(self, step_limit: u64) -> Self {
        Self { step_limit, ..self }
    }

    /// Lets `adversary` give out turns until every caller has finished.
    ///
    /// # Errors
    ///
    /// - [`Error::Violation`] if the winners are wrong in number or in time, or if `n` callers
    ///   leave the algorithm's [space](Subject::space).
    /// - [`Error::StepLimit`] or [`Error::Stalled`] if the run does not end.
    /// - [`Error::OutOfRange`] if there are no callers or too many, or if the adversary names one
    ///   that does not exist. A baseline takes at most its `n`.
    pub fn run<A: Adversary>(&self, mut adversary: A) -> Result<Run, Error> {
        let (subject, callers, limit) = (&self.subject, self.callers, self.step_limit);
        let space = subject::admit(subject, callers, MOST_CALLERS)?;
        let violation = |fault| Error::Violation {
            fault,
            trace: Vec::new(),
        };

        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut coins = Xoshiro256PlusPlus::from_rng(&mut seeds);
        let mut calls: Vec<_> = (0..callers).map(|c| subject.start(c, &mut coins)).collect();
        let poised = calls.iter().map(|call| call.access(subject)).collect();
        let mut world = World::new(poised, Xoshiro256PlusPlus::from_rng(&mut seeds));

        let (mut taken, mut idle) = (0, 0);
        while world.unfinished > 0 {
            let turn = adversary.next_turn(&mut View::new(&mut world));
            let caller = turn.caller;
            Error::unless_within("the adversary's caller", caller, 0..=callers - 1)?;
            idle += 1;
            for _ in 0..turn.steps {
                let Some(access) = world.poised(caller) else {
                    break;
                };
                if access.register >= space {
                    return Err(violation(claims::BEYOND_SPAN));
                }
                if taken == limit {
                    return Err(Error::StepLimit { limit });
                }
                (taken, idle) = (taken + 1, 0);
                let call = &mut calls[caller];
                match call.advance(subject, world.perform(caller, access), &mut coins) {
                    Some(outcome) => world.finish(caller, outcome),
                    None => world.poise(caller, call.access(subject)),
                }
            }
            if idle > PATIENCE * callers {
                let unfinished = world.unfinished;
                return Err(Error::Stalled { unfinished });
            }
        }

        S::CLAIMS(&world.standings).map_err(violation)?;
        Ok(Run {
            outcomes: world.standings.iter().filter_map(|s| s.output).collect(),
            registers: world.touched(),
            steps: world.steps,
        })
    }
}

/// A finished simulation.
///
/// ```
/// use async_tas::algorithm::{Comb, FastLane, LogStar};
/// use async_tas::sim::{Simulation, adversary::OneAfterAnother};
///
/// let lane = FastLane::new(Comb::new(LogStar::new(3)));
/// let run = Simulation::new(lane, 3).run(OneAfterAnother::new())?;
/// assert_eq!(run.steps(), [7, 1, 1]);
/// assert!(run.outcomes()[0].is_won());
/// assert_eq!((run.max_steps(), run.winners(), run.registers()), (7, 1, 4));
/// # Ok::<(), async_tas::sim::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    outcomes: Vec<Outcome>,
    steps: Vec<u64>,
    registers: usize,
}

impl Run {
    /// How each call ended.
    #[must_use]
    pub fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    /// How many calls won.
    #[must_use]
    pub fn winners(&self) -> usize {
        self.outcomes.iter().filter(|o| o.is_won()).count()
    }

    /// The steps that each caller took.
    #[must_use]
    pub fn steps(&self) -> &[u64] {
        &self.steps
    }

    /// The most steps that any caller took: the paper's measure of time.
    #[must_use]
    pub fn max_steps(&self) -> u64 {
        self.steps.iter().copied().max().unwrap_or(0)
    }

    /// How many different registers were read or written.
    #[must_use]
    pub fn registers(&self) -> usize {
        self.registers
    }
}
