//! Adversaries that see nothing of the run.

use super::model::Oblivious;
use super::{Adversary, Turn, View};

/// Goes round the callers in order.
#[derive(Clone, Debug, Default)]
struct Rota {
    caller: usize,
    round: u64,
}

impl Rota {
    #[inline]
    fn turn(&mut self, view: &View<'_, Oblivious>, steps: u64) -> Turn {
        let turn = Turn::new(self.caller, steps);
        self.caller += 1;
        if self.caller >= view.callers() {
            (self.caller, self.round) = (0, self.round + 1);
        }
        turn
    }
}

/// Defines an adversary that follows a [`Rota`], with turns whose length depends on the round.
macro_rules! by_rota {
    ($(#[$doc:meta])* $name:ident, |$round:pat_param| $steps:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default)]
        pub struct $name(Rota);

        impl $name {
            /// Starts with caller 0.
            #[must_use]
            pub fn new() -> Self {
                Self::default()
            }
        }

        impl Adversary for $name {
            type Model = Oblivious;

            #[inline]
            fn next_turn(&mut self, view: &mut View<'_, Oblivious>) -> Turn {
                let $round = self.0.round;
                self.0.turn(view, $steps)
            }
        }
    };
}

by_rota! {
    /// Gives each caller one step in turn, much as an executor does at one step a poll.
    ///
    /// ```
    /// # use async_tas::{algorithm::*, sim::{adversary::*, *}};
    /// let run = Simulation::new(LogStar::new(100), 100).run(Lockstep::new())?;
    /// assert!(run.steps().iter().all(|&steps| steps > 2)); // All passed the doorway.
    /// # Ok::<(), Error>(())
    /// ```
    Lockstep, |_| 1
}

by_rota! {
    /// Runs each call to its end before the next starts.
    ///
    /// ```
    /// # use async_tas::{algorithm::*, sim::{adversary::*, *}};
    /// let run = Simulation::new(LogStar::new(3), 3).run(OneAfterAnother::new())?;
    /// assert_eq!(run.steps(), [10, 1, 1]);
    /// # Ok::<(), Error>(())
    /// ```
    OneAfterAnother, |_| u64::MAX
}

by_rota! {
    /// Takes everyone through the doorway in lockstep, and from then on gives two steps a turn.
    ///
    /// It is aimed at [`LogStar`](crate::algorithm::LogStar), whose steps come as a write and then
    /// a read: each caller reads before the later ones can write what would knock it out.
    ///
    /// ```
    /// # use async_tas::{algorithm::*, sim::{adversary::*, *}};
    /// let run = Simulation::new(LogStar::new(100), 100).run(Stampede::new())?;
    /// assert!(run.max_steps() > 10);
    /// # Ok::<(), Error>(())
    /// ```
    Stampede, |round| if round < 2 { 1 } else { 2 }
}

/// Gives a random caller a random number of steps, as threads that are preempted might take.
///
/// ```
/// # use async_tas::{algorithm::*, sim::{adversary::*, *}};
/// let run = Simulation::new(LogLog::new(100), 100).seed(3).run(Bursts::up_to(8))?;
/// assert_eq!(run.winners(), 1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Bursts {
    longest: usize,
}

impl Bursts {
    /// Bursts of 1 to `longest` steps. With 1 this is the uniform random scheduler; 0 counts as 1.
    #[must_use]
    pub fn up_to(longest: usize) -> Self {
        Self { longest }
    }
}

impl Adversary for Bursts {
    type Model = Oblivious;

    #[inline]
    fn next_turn(&mut self, view: &mut View<'_, Oblivious>) -> Turn {
        let caller = view.random_below(view.callers());
        Turn::new(caller, view.random_below(self.longest) as u64 + 1)
    }
}
