//! The one-shot test-and-set.

use std::fmt;

use super::attempt::{Attempt, attempt_now};
use crate::algorithm::{FastLane, TasAlgorithm};
use crate::machine::Outcome;
use crate::memory::Growing;
use crate::memory::shim::const_fn;

/// A one-shot test-and-set: of any number of calls, exactly one wins.
///
/// Loads and stores alone decide who. The object is linearizable, so a call that starts after
/// another has returned loses, and does so with one read. With the default algorithm it allocates
/// only when calls overlap.
///
/// A `Tas` hands no data to the losers, and a loser may return before the winner does. To learn
/// who won, or if callers can be cancelled, use an [`Election`](crate::Election).
///
/// ```
/// use async_tas::Tas;
///
/// static FIRST: Tas = Tas::new();
///
/// # #[tokio::main] async fn main() {
/// let tasks: Vec<_> = (0..100).map(|_| tokio::spawn(FIRST.test_and_set())).collect();
/// let mut winners = 0;
/// for task in tasks {
///     winners += usize::from(task.await.unwrap().is_won());
/// }
/// assert_eq!(winners, 1);
/// # }
/// ```
pub struct Tas<A = FastLane> {
    registers: Growing,
    algorithm: A,
}

impl Tas {
    const_fn! {
        /// Makes an unset test-and-set for any number of callers.
        #[inline]
        #[must_use]
        pub fn new() -> Self {
            Self::with_algorithm(FastLane::DEFAULT)
        }
    }
}

impl<A: TasAlgorithm> Tas<A> {
    const_fn! {
        /// Makes an unset test-and-set that runs the given [algorithm](crate::algorithm).
        #[inline]
        #[must_use]
        pub fn with_algorithm(algorithm: A) -> Self {
            Self { registers: Growing::new(), algorithm }
        }
    }

    /// Tries to win, one register step a poll unless the future is told otherwise.
    ///
    /// # Cancel safety
    ///
    /// A call that is dropped partway may have been the one to win, and then every other call
    /// loses. See [`Attempt`].
    #[inline]
    pub fn test_and_set(&self) -> Attempt<'_, A> {
        Attempt::new(&self.algorithm, &self.registers)
    }

    /// Tries to win without async. It never waits for another caller.
    #[inline]
    #[must_use = "only the outcome tells whether this call won"]
    pub fn test_and_set_now(&self) -> Outcome {
        attempt_now(&self.algorithm, &self.registers)
    }

    /// Whether a call that started now would lose.
    ///
    /// This becomes true partway through the first calls, before any of them returns.
    #[inline]
    #[must_use]
    pub fn is_set(&self) -> bool {
        self.registers.is_closed()
    }

    /// Makes the object as new, and frees what it allocated.
    #[inline]
    pub fn reset(&mut self) {
        self.registers = Growing::new();
    }
}

impl Default for Tas {
    fn default() -> Self {
        Self::new()
    }
}

impl<A: TasAlgorithm> fmt::Debug for Tas<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tas")
            .field("is_set", &self.is_set())
            .finish_non_exhaustive()
    }
}
