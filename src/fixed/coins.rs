//! The user's coins, made safe against a poor source.

use rand::rngs::Xoshiro128PlusPlus;
use rand::{Rng, SeedableRng};

use crate::machine::{Coins, Odds};

/// The words of `source`, each XORed with a word of a stream that is seeded by the id.
///
/// Uniform words stay uniform. Two callers whose sources agree, and who could therefore tie for
/// ever in a duel, toss differently.
pub(super) struct Mixed<C> {
    source: C,
    id: usize,
    /// Seeded at the first toss, since most calls toss none.
    stream: Option<Xoshiro128PlusPlus>,
}

impl<C> Mixed<C> {
    #[inline]
    pub(super) const fn new(id: usize, source: C) -> Self {
        Self {
            source,
            id,
            stream: None,
        }
    }
}

impl<C: FnMut() -> u32> Coins for Mixed<C> {
    fn toss(&mut self, odds: Odds) -> bool {
        let stream = self
            .stream
            .get_or_insert_with(|| SeedableRng::seed_from_u64(self.id as u64));
        ((self.source)() ^ stream.next_u32()) < odds.0
    }
}
