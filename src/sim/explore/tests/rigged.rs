//! A stand-in for an election that has a search of its own, inside an object that is built on it.

use crate::algorithm::TasAlgorithm;
use crate::machine::{Access, Algorithm, Coins, Machine, Op, Outcome, Register, Word};

/// An election that ends when and as the search says, by what each step is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Rigged;

impl Rigged {
    /// What to show for a call to go on. At 0 it loses, and at 1 it wins.
    pub(super) const UNDECIDED: Word = 2;
}

impl TasAlgorithm for Rigged {}

impl Algorithm for Rigged {
    type Call = Self;

    fn begin(&self, _: &mut impl Coins) -> Self {
        Self
    }

    /// Comb sizes its RatRace by this. It is the most for which that has two leaves.
    fn callers(&self) -> usize {
        4
    }

    fn span(&self) -> Register {
        1
    }
}

impl Machine for Rigged {
    type Shape = Self;
    type Output = Outcome;

    fn access(&self, _: &Self) -> Access {
        Access::new(0, Op::Read)
    }

    fn advance(&mut self, _: &Self, seen: Word, _: &mut impl Coins) -> Option<Outcome> {
        (seen != Self::UNDECIDED).then(|| Outcome::won_if(seen != 0))
    }
}
