//! The group election for schedulers that cannot see which register a caller has drawn.
//!
//! ```text
//! draw a level from 1 to log n, each half as likely as the one before; the last takes the rest
//! mark[level] := 1
//! win if mark[level + 1] == 0
//! ```
//!
//! Whoever marks the highest marked level wins, so someone does.

use super::GroupAlgorithm;
use super::size::Size;
use crate::machine::{Access, Algorithm, Coins, Machine, Op, Outcome, Register, Word};

/// A group election in 2 steps, which elects at most 2 log k + 4 of `k` callers on average.
///
/// The bound holds against a scheduler that cannot see which register a caller will touch next.
///
/// ```
/// use async_tas::{GroupElection, algorithm::LocationOblivious};
///
/// let group = GroupElection::with_algorithm(LocationOblivious::new(1000));
/// assert!(group.elect_now().is_won());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocationOblivious {
    n: Size,
}

impl LocationOblivious {
    /// Sizes the election for [`n` callers](super#what-n-means).
    #[must_use]
    pub const fn new(n: usize) -> Self {
        Self { n: Size::new(n) }
    }

    #[inline]
    pub(crate) const fn registers(self) -> Register {
        self.n.log() as Register + 1
    }
}

impl GroupAlgorithm for LocationOblivious {}

impl Algorithm for LocationOblivious {
    type Call = Draw;

    #[inline]
    fn begin(&self, coins: &mut impl Coins) -> Draw {
        let mut level = 0;
        while u32::from(level) + 1 < self.n.log() && coins.flip() {
            level += 1;
        }
        Draw::Mark(level)
    }

    #[inline]
    fn callers(&self) -> usize {
        self.n.get() as usize
    }

    #[inline]
    fn span(&self) -> Register {
        self.registers()
    }
}

/// A caller and the level that it drew, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Draw {
    Mark(u8),
    LookAbove(u8),
}

impl Machine for Draw {
    type Shape = LocationOblivious;
    type Output = Outcome;

    #[inline]
    fn access(&self, _: &LocationOblivious) -> Access {
        match *self {
            Self::Mark(level) => Access::new(level.into(), Op::Write(1)),
            Self::LookAbove(level) => Access::new(Register::from(level) + 1, Op::Read),
        }
    }

    #[inline]
    fn advance(
        &mut self,
        _: &LocationOblivious,
        seen: Word,
        _: &mut impl Coins,
    ) -> Option<Outcome> {
        match *self {
            Self::Mark(level) => {
                *self = Self::LookAbove(level);
                None
            }
            Self::LookAbove(_) => Some(Outcome::won_if(seen == 0)),
        }
    }
}
