//! The group election for schedulers that cannot see whether a caller will read or write.
//!
//! ```text
//! sift(register, i): with probability 2^-(1.5^i) write 1 to it; otherwise read it, and lose on 1
//!
//! for i = 0, 1, ...:  sift(up[i], i), until a sift reads or the levels run out
//! for each lower i, downwards:  sift(down[i], i)
//! win
//! ```
//!
//! The paper calls the way up backward sifting, and the way down forward sifting.

use super::GroupAlgorithm;
use super::size::Size;
use crate::machine::{Access, Algorithm, Coins, Machine, Odds, Op, Outcome, Register, Word};

/// 2^-(1.5^i) for each level `i` that the largest `n` has.
const WRITE_ODDS: [u32; 9] = [
    2_147_483_648,
    1_518_500_250,
    902_905_651,
    413_984_066,
    128_527_337,
    22_233_781,
    1_599_706,
    30_873,
    83,
];

/// A group election in O(log log k) steps, which elects at most 16 of `k` callers on average.
///
/// The bounds hold against a scheduler that cannot see whether a caller will read or write next.
///
/// ```
/// use async_tas::{GroupElection, algorithm::ReadWriteOblivious};
///
/// let group = GroupElection::with_algorithm(ReadWriteOblivious::new(1000));
/// assert!(group.elect_now().is_won());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ReadWriteOblivious {
    n: Size,
    levels: u8,
}

impl ReadWriteOblivious {
    /// Sizes the election for [`n` callers](super#what-n-means).
    #[must_use]
    pub const fn new(n: usize) -> Self {
        let n = Size::new(n);
        // The least number of levels, from 1, with 1.5^levels >= log n.
        let mut levels = 1;
        while 3_u32.pow(levels) < n.log() << levels {
            levels += 1;
        }
        Self {
            n,
            levels: levels as u8,
        }
    }

    #[inline]
    pub(crate) const fn registers(self) -> Register {
        2 * self.levels as Register - 1
    }
}

impl GroupAlgorithm for ReadWriteOblivious {}

impl Algorithm for ReadWriteOblivious {
    type Call = Sift;

    #[inline]
    fn begin(&self, coins: &mut impl Coins) -> Sift {
        Sift::new(Way::Up, 0, coins)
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

/// A caller poised at one sift.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sift {
    way: Way,
    level: u8,
    writes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Way {
    Up,
    Down,
}

impl Sift {
    #[inline]
    fn new(way: Way, level: u8, coins: &mut impl Coins) -> Self {
        let writes = coins.toss(Odds(WRITE_ODDS[usize::from(level)]));
        Self { way, level, writes }
    }
}

impl Machine for Sift {
    type Shape = ReadWriteOblivious;
    type Output = Outcome;

    #[inline]
    fn access(&self, _: &ReadWriteOblivious) -> Access {
        let register = 2 * Register::from(self.level) + Register::from(self.way == Way::Down);
        Access::new(register, if self.writes { Op::Write(1) } else { Op::Read })
    }

    #[inline]
    fn advance(
        &mut self,
        shape: &ReadWriteOblivious,
        seen: Word,
        coins: &mut impl Coins,
    ) -> Option<Outcome> {
        if seen != 0 {
            return Some(Outcome::Lost);
        }
        *self = if self.way == Way::Up && self.writes && self.level + 1 < shape.levels {
            Self::new(Way::Up, self.level + 1, coins)
        } else if self.level > 0 {
            Self::new(Way::Down, self.level - 1, coins)
        } else {
            return Some(Outcome::Won);
        };
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odds_are_the_papers() {
        for (level, odds) in (0..).zip(WRITE_ODDS) {
            let exact = (32.0 - 1.5_f64.powi(level)).exp2();
            assert!((f64::from(odds) - exact).abs() <= 0.5, "level {level}");
        }
    }

    #[test]
    fn every_level_has_odds() {
        let levels = [1, 2, 3, 16, 65_536, usize::MAX].map(|n| ReadWriteOblivious::new(n).levels);
        assert_eq!(levels, [1, 1, 2, 4, 7, WRITE_ODDS.len() as u8]);
    }
}
