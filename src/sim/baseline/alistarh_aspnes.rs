//! Sifting in front of RatRace.
//!
//! ```text
//! crowd := n
//! for each of log log n rounds:
//!     with probability 1 / sqrt(crowd): flag[round] := 1
//!     otherwise: lose if flag[round] == 1
//!     crowd := 2 sqrt(crowd)
//! run the original RatRace
//! ```

use super::door::{Candidate, Doored, baseline, size};
use super::original_rat_race::{OriginalRatRace, Rat};
use crate::algorithm::size::Size;
use crate::machine::{Access, Coins, Machine, Odds, Op, Outcome, Register, Word};

/// The test-and-set of Alistarh and Aspnes: O(log log n) steps if the scheduler cannot see whether
/// a read or a write comes next. A reconstruction, whose probabilities may not be the authors'.
///
/// ```
/// # use async_tas::sim::{adversary::*, baseline::*, *};
/// let run = Simulation::new(AlistarhAspnes::new(4096), 4096).run(Lockstep::new())?;
/// let sifted_out = run.steps().iter().filter(|&&steps| steps <= 2 + 4).count();
/// assert!(sifted_out > 4000);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AlistarhAspnes {
    n: Size,
}

impl AlistarhAspnes {
    /// Sizes the election for at most `n` callers.
    #[must_use]
    pub const fn new(n: usize) -> Self {
        Self { n: size(n) }
    }

    /// log log n, rounded up. Each round has one register, and RatRace's follow.
    fn rounds(self) -> Register {
        self.n.log().next_power_of_two().ilog2().into()
    }

    fn write_odds(self, round: Register) -> Odds {
        let crowd = (0..round).fold(f64::from(self.n.get()), |crowd, _| 2.0 * crowd.sqrt());
        Odds((2_f64.powi(32) / crowd.sqrt()) as u32)
    }

    fn race(self) -> OriginalRatRace {
        OriginalRatRace::new(self.n.get() as usize)
    }
}

baseline!(AlistarhAspnes, Entrant, Alone);

/// A caller in an [`AlistarhAspnes`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Entrant {
    Sift { round: Register, op: Op },
    Race(Doored<Rat>),
}

impl Entrant {
    fn at_round(round: Register, shape: AlistarhAspnes, coins: &mut impl Coins) -> Self {
        if round == shape.rounds() {
            // RatRace makes no use of a caller's number.
            return Self::Race(Doored::begin(&shape.race(), 0, coins));
        }
        let writes = coins.toss(shape.write_odds(round));
        let op = if writes { Op::Write(1) } else { Op::Read };
        Self::Sift { round, op }
    }
}

impl Candidate for Entrant {
    fn begin(shape: &AlistarhAspnes, _: u32, coins: &mut impl Coins) -> Self {
        Self::at_round(0, *shape, coins)
    }

    fn registers(shape: &AlistarhAspnes) -> Register {
        shape.rounds() + Doored::<Rat>::registers(&shape.race())
    }
}

impl Machine for Entrant {
    type Shape = AlistarhAspnes;
    type Output = Outcome;

    fn access(&self, shape: &AlistarhAspnes) -> Access {
        match self {
            Self::Sift { round, op } => Access::new(*round, *op),
            Self::Race(rat) => rat.access(&shape.race()).at(shape.rounds()),
        }
    }

    fn advance(
        &mut self,
        shape: &AlistarhAspnes,
        seen: Word,
        coins: &mut impl Coins,
    ) -> Option<Outcome> {
        match self {
            Self::Sift { .. } if seen != 0 => Some(Outcome::Lost),
            Self::Sift { round, .. } => {
                *self = Self::at_round(*round + 1, *shape, coins);
                None
            }
            Self::Race(rat) => rat.advance(&shape.race(), seen, coins),
        }
    }
}
