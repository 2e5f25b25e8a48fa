//! Which names of a segment are known to be held, so that a search can skip them.
//!
//! There is a bit for each name, and in a large segment a tree of counts over the bits. A name is
//! entered after its win and struck out before its release, so the census never exceeds the truth:
//! a run that it calls full is full at that moment. It has no say in who wins a name.

use std::ops::Range;

use crate::memory::shim::atomic::{AtomicUsize, Ordering::SeqCst};

/// The names in a word of bits. Under loom a model of a few names is to have counts too.
const WORD_BITS: u32 = if cfg!(async_tas_loom) {
    1
} else {
    usize::BITS.ilog2()
};
const WORD: usize = 1 << WORD_BITS;
/// A count covers 2^4 words or counts, and so many are read faster than one more count is kept.
const FAN_BITS: u32 = if cfg!(async_tas_loom) { 1 } else { 4 };

pub(super) struct Census {
    names: usize,
    /// The bits that stand for no name are set.
    words: Box<[AtomicUsize]>,
    /// `counts[level][i]` covers the `i`-th run of [`span(level + 1)`](span) names.
    counts: Box<[Box<[AtomicUsize]>]>,
}

/// The names under a word at height 0, and under a count at any other.
#[inline]
const fn span(height: usize) -> usize {
    WORD << (FAN_BITS as usize * height)
}

impl Census {
    pub(super) fn new(names: usize) -> Self {
        let runs = |height| names.div_ceil(span(height));
        let heights = (1..).take_while(|height| runs(height - 1) > 1 << FAN_BITS);
        let zeros = |len| (0..len).map(|_| AtomicUsize::new(0)).collect();
        let word = |start| !(usize::MAX >> (usize::BITS as usize - WORD.min(names - start)));
        Self {
            names,
            words: (0..names)
                .step_by(WORD)
                .map(word)
                .map(AtomicUsize::new)
                .collect(),
            counts: heights.map(runs).map(zeros).collect(),
        }
    }

    #[inline]
    pub(super) fn enter(&self, name: usize) {
        self.words[name / WORD].fetch_add(1 << (name % WORD), SeqCst);
        for count in self.counts_over(name) {
            count.fetch_add(1, SeqCst);
        }
    }

    /// Out of line, so that the drop of a name is small enough to be inlined.
    #[inline(never)]
    pub(super) fn strike_out(&self, name: usize) {
        for count in self.counts_over(name) {
            count.fetch_sub(1, SeqCst);
        }
        self.words[name / WORD].fetch_sub(1 << (name % WORD), SeqCst);
    }

    #[inline]
    fn counts_over(&self, name: usize) -> impl Iterator<Item = &AtomicUsize> {
        let mut index = name / WORD;
        self.counts.iter().map(move |level| {
            index >>= FAN_BITS;
            &level[index]
        })
    }

    /// How many names there are, but for those that were entered at some time during the call.
    pub(super) fn free(&self) -> usize {
        let zeros = |word: &AtomicUsize| word.load(SeqCst).count_zeros() as usize;
        match self.counts.last() {
            Some(top) => self.names - top.iter().map(|count| count.load(SeqCst)).sum::<usize>(),
            None => self.words.iter().map(zeros).sum(),
        }
    }

    /// The lowest name that `probe` accepts, among those that are not entered.
    #[inline(always)]
    pub(super) fn find(&self, probe: &impl Fn(usize) -> bool) -> Option<usize> {
        match self.counts.len() {
            0 => find_in_words(&self.words, 0, probe),
            height => self.find_under_counts(0..self.names, height, probe),
        }
    }

    /// Searches `names`, which are those of some counts at `height`.
    fn find_under_counts(
        &self,
        names: Range<usize>,
        height: usize,
        probe: &impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let Some(level) = height.checked_sub(1) else {
            let words = &self.words[names.start / WORD..names.end.div_ceil(WORD)];
            return find_in_words(words, names.start, probe);
        };
        let end = names.end;
        names.step_by(span(height)).find_map(|start| {
            let run = start..end.min(start + span(height));
            let is_full = self.counts[level][start / span(height)].load(SeqCst) == run.len();
            (!is_full).then(|| self.find_under_counts(run, level, probe))?
        })
    }
}

/// Searches `words`, whose first name is `start`.
#[inline(always)]
fn find_in_words(
    words: &[AtomicUsize],
    start: usize,
    probe: &impl Fn(usize) -> bool,
) -> Option<usize> {
    for (index, word) in words.iter().enumerate() {
        let mut ahead = usize::MAX;
        // The word is read anew after each probe, since a name may be passed only while it is held.
        while let free @ 1.. = ahead & !word.load(SeqCst) {
            let bit = free.trailing_zeros();
            let name = start + index * WORD + bit as usize;
            if probe(name) {
                return Some(name);
            }
            ahead = usize::MAX << bit << 1;
        }
    }
    None
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests {
    use std::cell::Cell;
    use std::collections::BTreeSet;

    use rand::RngExt;

    use super::*;
    use crate::sync::support;

    #[test]
    fn search_probes_just_the_names_that_are_not_entered_in_order() {
        let mut rng = support::rng();
        for names in [1, 63, 64, 65, 1024, 1025, 16_384, 16_385, 40_001] {
            let (census, mut free) = (Census::new(names), BTreeSet::new());
            (0..names).for_each(|name| census.enter(name));
            for _ in 0..200 {
                let name = match free.first() {
                    Some(&lowest) if rng.random() => lowest,
                    _ => [names - 1, rng.random_range(0..names)][rng.random_range(0..2)],
                };
                match free.remove(&name) {
                    true => census.enter(name),
                    false if free.insert(name) => census.strike_out(name),
                    false => unreachable!(),
                }
                assert_eq!(census.free(), free.len());
                assert_eq!(census.find(&|_| true), free.first().copied());
                let probes = Cell::new(0);
                let refuse =
                    |name| free.iter().nth(probes.replace(probes.get() + 1)) != Some(&name);
                assert_eq!((census.find(&refuse), probes.get()), (None, free.len()));
            }
        }
    }
}
