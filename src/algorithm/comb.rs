//! Comb: any test-and-set run beside RatRace, for the better bound of the two.
//!
//! ```text
//! if the doorway deflects: lose
//! take steps of the inner algorithm and of RatRace in turn
//!     C1  on winning either: duel the winner of the other
//!     C2  on losing RatRace: lose
//!     C3  on losing the inner algorithm: finish the split in hand, if any; then lose, unless you
//!         have stopped at a splitter or entered an elimination path, in which case finish RatRace
//! ```
//!
//! "Or entered an elimination path" is not in the paper, and without it nobody may win. On a path,
//! one caller can turn left because of another, and so quit both algorithms by C2. If that other
//! has lost the inner algorithm to it and turns right, the printed C3 lets it quit too.

use core::fmt::Debug;
use core::hash::Hash;
use core::marker::PhantomData;

use super::doorway::{self, Enter, Passage};
use super::duel::{self, Duel, Side};
use super::rat_race::Race;
use super::splitter::RandomSplit;
use super::{RatRace, TasAlgorithm};
use crate::machine::{Access, Algorithm, Coins, Machine, Outcome, Register, Word};

const DUEL: Register = doorway::REGISTERS;
/// From here the two algorithms take alternate registers, since neither has a last one.
pub(crate) const WOVEN: Register = DUEL + duel::REGISTERS;

/// Runs the test-and-set `A` and [`RatRace`] side by side, a step of each in turn.
///
/// It keeps the bound of `A` under a scheduler that suits `A`, and takes O(log k) expected steps
/// under any other.
///
/// ```
/// use async_tas::{Tas, algorithm::{Comb, LogLog}};
///
/// let tas = Tas::with_algorithm(Comb::new(LogLog::new(1000)));
/// assert!(tas.test_and_set_now().is_won());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Comb<A>(A);

impl<A: TasAlgorithm> Comb<A> {
    /// Pairs `inner` with a [`RatRace`] of the same `n`.
    #[must_use]
    pub const fn new(inner: A) -> Self {
        Self(inner)
    }
}

impl<A: Algorithm> Comb<A> {
    #[inline]
    fn rat_race(&self) -> RatRace {
        RatRace::new(self.0.callers())
    }
}

/// The span of a Comb whose inner algorithm has the span `inner`.
pub(crate) const fn span(inner: Register, rat_race: RatRace) -> Register {
    let race = rat_race.race_registers();
    WOVEN + 2 * if inner > race { inner } else { race }
}

impl<A: TasAlgorithm> TasAlgorithm for Comb<A> {}

impl<A: TasAlgorithm> Algorithm for Comb<A> {
    type Call = CombCall<A::Call>;

    #[inline]
    fn begin(&self, _: &mut impl Coins) -> Self::Call {
        CombCall::START
    }

    #[inline]
    fn callers(&self) -> usize {
        self.0.callers()
    }

    fn span(&self) -> Register {
        span(self.0.span(), self.rat_race())
    }
}

/// Rule C3. It is a parameter so that tests can show that the printed rule fails.
pub trait Rule: Clone + Eq + Hash + Debug {
    /// Whether a caller that has lost the inner algorithm takes its next step of `race`.
    fn stays(race: &Race) -> bool;
}

/// Rule C3 with the mend: a caller may quit only between two splitters of the tree.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Mended;

impl Rule for Mended {
    #[inline]
    fn stays(race: &Race) -> bool {
        !matches!(
            race,
            Race::Descend {
                split: RandomSplit::START,
                ..
            }
        )
    }
}

/// A caller in a [`Comb`]. `C` is a caller in the inner algorithm.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CombCall<C, R = Mended>(Phase<C>, PhantomData<R>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase<C> {
    Enter(Enter),
    Both {
        inner: C,
        race: Race,
        inner_next: bool,
    },
    RaceAlone(Race),
    Duel(Duel),
}

impl<C, R> CombCall<C, R> {
    pub(crate) const START: Self = Self(Phase::Enter(Enter::START), PhantomData);
}

#[inline]
const fn woven(access: Access, strand: Register) -> Access {
    Access::new(WOVEN + 2 * access.register + strand, access.op)
}

impl<C, R> Machine for CombCall<C, R>
where
    C: Machine<Shape: Algorithm<Call = C>, Output = Outcome>,
    R: Rule,
{
    type Shape = Comb<C::Shape>;
    type Output = Outcome;

    #[inline]
    fn access(&self, shape: &Self::Shape) -> Access {
        match &self.0 {
            Phase::Enter(enter) => enter.access(&()),
            Phase::Both {
                inner,
                inner_next: true,
                ..
            } => woven(inner.access(&shape.0), 0),
            Phase::Both { race, .. } | Phase::RaceAlone(race) => {
                woven(race.access(&shape.rat_race()), 1)
            }
            Phase::Duel(duel) => duel.access(&()).at(DUEL),
        }
    }

    #[inline]
    fn advance(
        &mut self,
        shape: &Self::Shape,
        seen: Word,
        coins: &mut impl Coins,
    ) -> Option<Outcome> {
        const LOST: Option<Outcome> = Some(Outcome::Lost);
        self.0 = match &mut self.0 {
            Phase::Enter(enter) => match enter.advance(&(), seen, coins)? {
                Passage::Passed => Phase::Both {
                    inner: shape.0.begin(coins),
                    race: Race::START,
                    inner_next: true,
                },
                Passage::Deflected => return LOST,
            },
            Phase::Both {
                inner,
                race,
                inner_next: inner_next @ true,
            } => {
                *inner_next = false;
                match inner.advance(&shape.0, seen, coins)? {
                    Outcome::Won => Phase::Duel(Duel::new(Side::First)),
                    Outcome::Lost if R::stays(race) => Phase::RaceAlone(race.clone()),
                    Outcome::Lost => return LOST,
                }
            }
            Phase::Both {
                race, inner_next, ..
            } => {
                *inner_next = true;
                match race.advance(&shape.rat_race(), seen, coins)? {
                    Outcome::Won => Phase::Duel(Duel::new(Side::Second)),
                    Outcome::Lost => return LOST,
                }
            }
            Phase::RaceAlone(race) => match race.advance(&shape.rat_race(), seen, coins) {
                Some(Outcome::Won) => Phase::Duel(Duel::new(Side::Second)),
                None if R::stays(race) => return None,
                Some(Outcome::Lost) | None => return LOST,
            },
            Phase::Duel(duel) => return duel.advance(&(), seen, coins),
        };
        None
    }
}
