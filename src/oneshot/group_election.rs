//! The one-shot group election.

use std::fmt;

use super::attempt::{Attempt, attempt_now};
use crate::algorithm::size::Size;
use crate::algorithm::{GroupAlgorithm, LocationOblivious};
use crate::machine::Outcome;
use crate::memory::Growing;
use crate::memory::shim::const_fn;

/// A one-shot group election: at least one call wins, and few do.
///
/// It thins a crowd cheaply where duplicates are harmless. By default a call takes 2 steps, and on
/// average at most 2 log k + 4 of `k` calls win. Unlike in a [`Tas`](crate::Tas), a call that comes
/// late can still win.
///
/// ```
/// use async_tas::GroupElection;
/// use futures::future::join_all;
///
/// # futures::executor::block_on(async {
/// let group = GroupElection::new();
/// let outcomes = join_all((0..1000).map(|_| group.elect())).await;
/// assert!(outcomes.iter().any(|outcome| outcome.is_won()));
/// # });
/// ```
pub struct GroupElection<A = LocationOblivious> {
    registers: Growing,
    algorithm: A,
}

impl GroupElection {
    const_fn! {
        /// Makes a group election for any number of callers.
        #[must_use]
        pub fn new() -> Self {
            Self::with_algorithm(LocationOblivious::new(Size::DEFAULT))
        }
    }
}

impl<A: GroupAlgorithm> GroupElection<A> {
    const_fn! {
        /// Makes a group election that runs the given [algorithm](crate::algorithm).
        #[must_use]
        pub fn with_algorithm(algorithm: A) -> Self {
            Self { registers: Growing::new(), algorithm }
        }
    }

    /// Stands for election, one register step a poll unless the future is told otherwise.
    ///
    /// # Cancel safety
    ///
    /// A call that is dropped partway may have been the only one to win. See [`Attempt`].
    #[inline]
    pub fn elect(&self) -> Attempt<'_, A> {
        Attempt::new(&self.algorithm, &self.registers)
    }

    /// Stands for election without async. It never waits for another caller.
    #[must_use = "only the outcome tells whether this call was elected"]
    pub fn elect_now(&self) -> Outcome {
        attempt_now(&self.algorithm, &self.registers)
    }

    /// Makes the object as new, and frees what it allocated.
    pub fn reset(&mut self) {
        self.registers = Growing::new();
    }
}

impl Default for GroupElection {
    fn default() -> Self {
        Self::new()
    }
}

impl<A: GroupAlgorithm> fmt::Debug for GroupElection<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GroupElection")
            .field("algorithm", &self.algorithm)
            .finish_non_exhaustive()
    }
}
