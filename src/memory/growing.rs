//! Registers without a last one. The fast lane's are inline; the rest appear when first written.

use std::array;

use super::LazyBox;
use super::inline::{INLINE, Inline, Wide};
use super::shim::atomic::{AtomicUsize, Ordering};
use super::shim::{after_register_store, const_fn};
use crate::algorithm::DOOR;
use crate::machine::{Access, Register, Registers, Word};
use crate::trace;

/// A chunk is 320 bytes. Larger ones waste memory deep in RatRace's tree, where callers are far
/// apart, and smaller ones make a contended election allocate more often.
const CHUNK: usize = 32;
const BRANCHES: usize = 8;

/// One election's registers.
pub(crate) struct Growing<I = Wide> {
    inline: I,
    rest: LazyBox<Chunk>,
}

/// A node of a trie in which every node holds registers, so that low numbers are near the root.
struct Chunk {
    registers: [AtomicUsize; CHUNK],
    children: [LazyBox<Chunk>; BRANCHES],
}

impl Chunk {
    fn new() -> Self {
        Self {
            registers: array::from_fn(|_| AtomicUsize::new(0)),
            children: array::from_fn(|_| LazyBox::new()),
        }
    }
}

impl Growing {
    const_fn! {
        #[inline]
        pub(crate) fn new() -> Self {
            Self::behind(Wide::new())
        }
    }
}

impl<I: Inline> Growing<I> {
    const_fn! {
        #[inline]
        pub(crate) fn behind(inline: I) -> Self {
            Self { inline, rest: LazyBox::new() }
        }
    }

    /// Finds the `index`-th register that is not inline, using `open` to get from each box on the
    /// way to its chunk.
    #[inline(always)]
    fn find<'a>(
        &'a self,
        index: Register,
        open: impl Fn(&'a LazyBox<Chunk>) -> Option<&'a Chunk>,
    ) -> Option<&'a AtomicUsize> {
        let mut chunk = open(&self.rest)?;
        // The chunk's number in bijective base 8 spells a path that no other chunk has.
        let mut path = index / CHUNK as Register;
        while path > 0 {
            path -= 1;
            chunk = open(&chunk.children[(path % BRANCHES as Register) as usize])?;
            path /= BRANCHES as Register;
        }
        Some(&chunk.registers[(index % CHUNK as Register) as usize])
    }

    /// Whether the door of the test-and-set in these registers is closed.
    #[inline(always)]
    pub(crate) fn is_closed(&self) -> bool {
        self.load(DOOR) != 0
    }

    /// Stores with an ordering of the caller's choice, who must see to sequential consistency.
    #[inline(always)]
    pub(crate) fn store_with(&self, register: Register, value: Word, ordering: Ordering) {
        let Some(index) = register.checked_sub(INLINE) else {
            return self.inline.store(register, value, ordering);
        };
        if let Some(found) = self.find(index, |chunk| Some(chunk.get_or_make(Chunk::new))) {
            found.store(value as usize, ordering);
        }
    }

    /// Makes every register but the door ready for another election, and frees the chunks.
    ///
    /// The stores are relaxed. A caller touches these registers only after it has read an open
    /// door, and the store that opens the door publishes them.
    ///
    /// # Safety
    ///
    /// The door is closed, and every step by a caller that found it open happened before this call.
    #[inline]
    pub(crate) unsafe fn wipe_behind_door(&self) {
        for register in (DOOR + 1..INLINE).filter(|&register| I::needs_wiping(register)) {
            self.inline.store(register, 0, Ordering::Relaxed);
        }
        // SAFETY: callers that find the door closed touch nothing else, and the rest are gone.
        unsafe { self.rest.clear() };
    }
}

impl<I: Inline> Registers for Growing<I> {
    #[inline(always)]
    fn load(&self, register: Register) -> Word {
        let Some(index) = register.checked_sub(INLINE) else {
            return self.inline.load(register);
        };
        self.find(index, LazyBox::get)
            .map_or(0, |found| found.load(Ordering::SeqCst) as Word)
    }

    #[inline(always)]
    fn store(&self, register: Register, value: Word) {
        self.store_with(register, value, Ordering::SeqCst);
        after_register_store();
        #[cfg(test)]
        super::jostle::after_store(register);
    }

    #[inline(always)]
    fn is_observed(&self) -> bool {
        trace::wants_steps()
    }

    fn observe(&self, access: Access, seen: Word, me: Word) {
        trace::step(access, seen, me);
    }
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests {
    use super::*;

    #[test]
    fn registers_start_at_zero_and_do_not_alias() {
        let registers = Growing::new();
        let numbers = || (0..30_000).chain((15..63).map(|bit| 1 << bit));
        for (value, register) in (1..).zip(numbers()) {
            assert_eq!(registers.load(register), 0);
            registers.store(register, value);
        }
        for (value, register) in (1..).zip(numbers()) {
            assert_eq!(registers.load(register), value);
        }
    }
}
