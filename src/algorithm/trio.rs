//! The three-process test-and-set at a node of RatRace's tree: two duels in a row.
//!
//! ```text
//! the callers that come up from the two children duel
//! their winner duels the caller that stopped at this node
//! ```

use super::duel::{self, Duel, Side};
use crate::machine::{Access, Coins, Machine, Outcome, Register, Word};

pub(crate) const REGISTERS: Register = 2 * duel::REGISTERS;

/// A caller in a three-process test-and-set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Trio {
    Heat(Duel),
    Final(Duel),
}

impl Trio {
    /// The caller that stopped at the node.
    pub(crate) const STOPPER: Self = Self::Final(Duel::new(Side::First));

    /// The caller that comes from the child on `side`.
    #[inline]
    pub(crate) const fn from_child(side: Side) -> Self {
        Self::Heat(Duel::new(side))
    }
}

impl Machine for Trio {
    type Shape = ();
    type Output = Outcome;

    #[inline]
    fn access(&self, (): &()) -> Access {
        match self {
            Self::Heat(duel) => duel.access(&()),
            Self::Final(duel) => duel.access(&()).at(duel::REGISTERS),
        }
    }

    #[inline]
    fn advance(&mut self, (): &(), seen: Word, coins: &mut impl Coins) -> Option<Outcome> {
        match self {
            Self::Heat(duel) => match duel.advance(&(), seen, coins)? {
                Outcome::Won => {
                    *self = Self::Final(Duel::new(Side::Second));
                    None
                }
                Outcome::Lost => Some(Outcome::Lost),
            },
            Self::Final(duel) => duel.advance(&(), seen, coins),
        }
    }
}
