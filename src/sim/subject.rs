//! What the explorer and the simulator can run.

use std::fmt::Debug;

use super::claims::{self, Claims, Progress};
use super::error::Error;
use crate::algorithm::{LocationOblivious, ReadWriteOblivious, TasAlgorithm};
use crate::machine::{Algorithm, Coins, Machine, Outcome, Register};

/// The most callers in a simulation, and the largest `n` of a baseline.
pub(super) const MOST_CALLERS: usize = 1 << 16;

/// An election that can be explored and simulated: any [`algorithm`](crate::algorithm), or a
/// [`baseline`](super::baseline).
///
/// The trait is sealed.
///
/// ```
/// use async_tas::algorithm::RatRace;
/// use async_tas::sim::{Subject, baseline::OriginalRatRace};
///
/// assert!(RatRace::new(1024).space() < 64 * 1024);
/// assert!(OriginalRatRace::new(1024).space() > 1024 * 1024 * 1024);
/// ```
pub trait Subject: Protocol {
    /// A bound on the registers that `n` callers use: every register's number is below it.
    ///
    /// Each search and each simulation with at most `n` callers checks this. A
    /// [`Comb`](crate::algorithm::Comb) gives alternate numbers to its two algorithms, so it leaves
    /// up to half of them unused.
    fn space(&self) -> u64;
}

/// The part of [`Subject`] that only this crate sees.
pub trait Protocol: Copy + Debug {
    type Call: Machine<Shape = Self, Output = Outcome>;

    const CLAIMS: Claims<Outcome> = claims::test_and_set;
    const PROGRESS: Progress = Progress::Alone;
    /// Whether more than `n` callers may take part.
    const ELASTIC: bool = false;

    /// The caller of this number, counted from 0, poised at its first step.
    fn start(&self, caller: usize, coins: &mut impl Coins) -> Self::Call;

    fn n(&self) -> usize;
}

/// Checks that `callers` may take part, and gives the register that they must stay below.
pub(super) fn admit<S: Subject>(
    subject: &S,
    callers: usize,
    most: usize,
) -> Result<Register, Error> {
    let n = subject.n();
    let most = if S::ELASTIC { most } else { most.min(n) };
    Error::unless_within("the number of callers", callers, 1..=most)?;
    Ok(if callers <= n {
        subject.space()
    } else {
        Register::MAX
    })
}

macro_rules! shipped {
    ($([$($generics:tt)*] $algorithm:ty => $claims:ident;)*) => {$(
        impl<$($generics)*> Subject for $algorithm {
            fn space(&self) -> u64 {
                self.span()
            }
        }

        impl<$($generics)*> Protocol for $algorithm {
            type Call = <Self as Algorithm>::Call;

            const CLAIMS: Claims<Outcome> = claims::$claims;
            const ELASTIC: bool = true;

            fn start(&self, _: usize, coins: &mut impl Coins) -> <Self as Algorithm>::Call {
                self.begin(coins)
            }

            fn n(&self) -> usize {
                self.callers()
            }
        }
    )*};
}

shipped! {
    [A: TasAlgorithm] A => test_and_set;
    [] LocationOblivious => group_election;
    [] ReadWriteOblivious => group_election;
}
