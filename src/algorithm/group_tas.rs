//! Test-and-set from group elections.
//!
//! ```text
//! if the doorway deflects: lose
//! walk an elimination path without an end, whose first stages start with a group election
//! ```
//!
//! The group elections thin the crowd, so that few stages are used. Later stages go without one,
//! which keeps the space linear.

use super::doorway::{self, Enter, Passage};
use super::path::{self, Path, Walk};
use super::size::Size;
use super::{GroupAlgorithm, LocationOblivious, ReadWriteOblivious, TasAlgorithm};
use crate::machine::{Access, Algorithm, Coins, Machine, Outcome, Register, Word};

/// Test-and-set from a series of group elections `G`. Make one as [`LogStar`] or [`LogLog`].
///
/// ```
/// use async_tas::algorithm::{GroupTas, LocationOblivious, LogStar};
///
/// let algorithm: GroupTas<LocationOblivious> = LogStar::new(64);
/// assert!(async_tas::Tas::with_algorithm(algorithm).test_and_set_now().is_won());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GroupTas<G> {
    gate: G,
    gated: u32,
}

/// Test-and-set in O(log\* k) expected steps for `k` callers.
///
/// The bound holds against a scheduler that cannot see which register a caller will touch next.
/// One that sees everything can force Θ(k) steps; [`Comb`](super::Comb) guards against that.
///
/// ```
/// use async_tas::{Tas, algorithm::LogStar};
///
/// let tas = Tas::with_algorithm(LogStar::new(1000));
/// assert!(tas.test_and_set_now().is_won());
/// ```
pub type LogStar = GroupTas<LocationOblivious>;

/// Test-and-set in O(log log k) expected steps for `k` callers.
///
/// The bound holds against a scheduler that cannot see whether a caller will read or write next.
/// One that sees everything can force Θ(k) steps; [`Comb`](super::Comb) guards against that.
///
/// ```
/// use async_tas::{Tas, algorithm::LogLog};
///
/// let tas = Tas::with_algorithm(LogLog::new(1000));
/// assert!(tas.test_and_set_now().is_won());
/// ```
pub type LogLog = GroupTas<ReadWriteOblivious>;

impl LogStar {
    /// Sizes the election for [`n` callers](super#what-n-means).
    #[must_use]
    pub const fn new(n: usize) -> Self {
        Self {
            gate: LocationOblivious::new(n),
            gated: 2 * Size::new(n).log_star(),
        }
    }
}

impl LogLog {
    /// Sizes the election for [`n` callers](super#what-n-means).
    #[must_use]
    pub const fn new(n: usize) -> Self {
        // A gate leaves 16 callers on average, and each stage after it sheds one.
        Self {
            gate: ReadWriteOblivious::new(n),
            gated: 16,
        }
    }
}

impl<G: Copy> GroupTas<G> {
    #[inline]
    fn path(&self) -> Path<G> {
        Path {
            gate: self.gate,
            gated: self.gated,
            length: None,
        }
    }

    /// The span for `callers` callers, when the group election has the span `gate`.
    pub(crate) const fn registers(&self, callers: u32, gate: Register) -> Register {
        doorway::REGISTERS + path::registers(callers, self.gated, gate)
    }
}

impl<G: GroupAlgorithm> TasAlgorithm for GroupTas<G> {}

impl<G: GroupAlgorithm> Algorithm for GroupTas<G> {
    type Call = GroupTasCall<G::Call>;

    #[inline]
    fn begin(&self, _: &mut impl Coins) -> Self::Call {
        GroupTasCall::Enter(Enter::START)
    }

    #[inline]
    fn callers(&self) -> usize {
        self.gate.callers()
    }

    fn span(&self) -> Register {
        self.registers(self.callers() as u32, self.gate.span())
    }
}

/// A caller in a [`GroupTas`]. `C` is a caller in its group election.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum GroupTasCall<C> {
    Enter(Enter),
    Walk(Walk<C>),
}

impl<C: Machine<Shape: Algorithm<Call = C>, Output = Outcome>> Machine for GroupTasCall<C> {
    type Shape = GroupTas<C::Shape>;
    type Output = Outcome;

    #[inline]
    fn access(&self, shape: &Self::Shape) -> Access {
        match self {
            Self::Enter(enter) => enter.access(&()),
            Self::Walk(walk) => walk.access(&shape.path()).at(doorway::REGISTERS),
        }
    }

    #[inline]
    fn advance(
        &mut self,
        shape: &Self::Shape,
        seen: Word,
        coins: &mut impl Coins,
    ) -> Option<Outcome> {
        match self {
            Self::Enter(enter) => match enter.advance(&(), seen, coins)? {
                Passage::Passed => {
                    *self = Self::Walk(Walk::begin(&shape.path(), coins));
                    None
                }
                Passage::Deflected => Some(Outcome::Lost),
            },
            Self::Walk(walk) => Some(walk.advance(&shape.path(), seen, coins)?.outcome()),
        }
    }
}
