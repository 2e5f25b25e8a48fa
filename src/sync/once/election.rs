//! The cancel-safe leader pick: a paced election for the right to fill a slot.

use std::fmt;

use super::candidate::Elect;
use super::contest::Contest;
use super::watch::Wait;
use crate::algorithm::{FastLane, TasAlgorithm};
use crate::memory::shim::const_fn;

/// Picks one leader among tasks, and tells all of them the leader's value.
///
/// At most one call returns [`Role::Leader`], and a call returns [`Role::Follower`] only once there
/// is a leader, however many candidates are cancelled or parked. Whatever the leader did before it won
/// happens before any follower returns.
///
/// The choice is final: a leader that later exits is not replaced. For a role that passes on, hold
/// a [`Mutex`](crate::Mutex).
///
/// ```
/// use async_tas::{Election, Role};
///
/// # #[tokio::main] async fn main() {
/// let election = Election::new();
/// let (a, b) = tokio::join!(election.elect("a"), election.elect("b"));
/// assert_ne!(a.is_leader(), b.is_leader());
/// assert_eq!(a.leader(), b.leader());
/// assert!(matches!(election.elect("late").await, Role::Follower(_)));
/// # }
/// ```
pub struct Election<T, A = FastLane> {
    contest: Contest<T>,
    algorithm: A,
}

/// What an [`Election`] made of a candidate. Both variants carry the leader's value.
///
/// ```
/// use async_tas::{Election, Role};
///
/// # futures::executor::block_on(async {
/// let election = Election::new();
/// assert_eq!(election.elect(1).await, Role::Leader(&1));
/// assert_eq!(election.elect(2).await, Role::Follower(&1));
/// # });
/// ```
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Role<'a, T> {
    /// This candidate won.
    Leader(&'a T),
    /// Another candidate won.
    Follower(&'a T),
}

impl<'a, T> Role<'a, T> {
    /// Whether this candidate won.
    #[must_use]
    pub const fn is_leader(&self) -> bool {
        matches!(self, Self::Leader(_))
    }

    /// The leader's value.
    #[must_use]
    pub const fn leader(&self) -> &'a T {
        let (Self::Leader(value) | Self::Follower(value)) = self;
        value
    }
}

impl<T> Clone for Role<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Role<'_, T> {}

impl<T> Election<T> {
    const_fn! {
        /// Makes an election for any number of candidates.
        #[must_use]
        pub fn new() -> Self {
            Self::with_algorithm(FastLane::DEFAULT)
        }
    }
}

impl<T, A: TasAlgorithm> Election<T, A> {
    const_fn! {
        /// Makes an election that runs the given [algorithm](crate::algorithm).
        #[must_use]
        pub fn with_algorithm(algorithm: A) -> Self {
            Self { contest: Contest::new(), algorithm }
        }
    }

    /// Stands for leader with `value`, one register step a poll unless the future is told
    /// otherwise. A follower's value is dropped.
    ///
    /// # Cancel safety
    ///
    /// A candidate that is dropped never becomes the leader, and the others go on. See [`Elect`].
    #[track_caller]
    pub fn elect(&self, value: T) -> Elect<'_, T, A> {
        Elect::new(&self.contest, &self.algorithm, value)
    }

    /// The leader's value, if there is a leader yet.
    pub fn leader(&self) -> Option<&T> {
        self.contest.slot.get()
    }

    /// Waits for a leader, without standing.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future has no effect.
    pub fn wait(&self) -> Wait<'_, T> {
        Wait::new(&self.contest.slot)
    }

    /// Takes the leader's value out, if there is a leader.
    pub fn into_inner(self) -> Option<T> {
        self.contest.slot.into_inner()
    }
}

impl<T> Default for Election<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: fmt::Debug, A: TasAlgorithm> fmt::Debug for Election<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Election")
            .field("leader", &self.leader())
            .finish()
    }
}
