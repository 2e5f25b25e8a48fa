//! The first registers of an election, which lie in its object and not on the heap.

use super::shim::atomic::{AtomicU8, AtomicUsize, Ordering};
use super::shim::const_fn;
use crate::algorithm::splitter::LAST;
use crate::algorithm::{DOOR, fast_lane};
use crate::machine::{Register, Word};

/// As many as the fast lane has.
pub(super) const INLINE: Register = fast_lane::REGISTERS;

/// The registers below [`INLINE`]. Words fit a `usize`: they are addresses or below 4.
pub(crate) trait Inline: Send + Sync {
    fn fresh() -> Self;

    /// A `SeqCst` load.
    fn load(&self, register: Register) -> Word;

    fn store(&self, register: Register, value: Word, ordering: Ordering);

    /// Whether the next election needs to find this register at 0.
    fn needs_wiping(register: Register) -> bool;
}

/// For any algorithm: each can hold an id.
pub(crate) struct Wide([AtomicUsize; INLINE as usize]);

impl Wide {
    const_fn! {
        #[inline]
        pub(crate) fn new() -> Self {
            Self([
                AtomicUsize::new(0),
                AtomicUsize::new(0),
                AtomicUsize::new(0),
                AtomicUsize::new(0),
            ])
        }
    }
}

impl Inline for Wide {
    fn fresh() -> Self {
        Self::new()
    }

    #[inline(always)]
    fn load(&self, register: Register) -> Word {
        self.0[register as usize].load(Ordering::SeqCst) as Word
    }

    #[inline(always)]
    fn store(&self, register: Register, value: Word, ordering: Ordering) {
        self.0[register as usize].store(value as usize, ordering);
    }

    #[inline(always)]
    fn needs_wiping(_: Register) -> bool {
        true
    }
}

/// For the fast lane alone, in half the space: only its splitter's `LAST` holds an id.
pub(crate) struct Narrow {
    last: AtomicUsize,
    /// The door, and then the two sides of the duel.
    small: [AtomicU8; INLINE as usize - 1],
}

impl Narrow {
    const_fn! {
        #[inline]
        pub(crate) fn new() -> Self {
            Self {
                last: AtomicUsize::new(0),
                small: [AtomicU8::new(0), AtomicU8::new(0), AtomicU8::new(0)],
            }
        }
    }

    #[inline(always)]
    fn small(&self, register: Register) -> &AtomicU8 {
        &self.small[(register - Register::from(register != DOOR)) as usize]
    }
}

impl Inline for Narrow {
    fn fresh() -> Self {
        Self::new()
    }

    #[inline(always)]
    fn load(&self, register: Register) -> Word {
        match register {
            LAST => self.last.load(Ordering::SeqCst) as Word,
            _ => self.small(register).load(Ordering::SeqCst).into(),
        }
    }

    #[inline(always)]
    fn store(&self, register: Register, value: Word, ordering: Ordering) {
        match register {
            LAST => self.last.store(value as usize, ordering),
            _ => self.small(register).store(value as u8, ordering),
        }
    }

    /// A caller signs before it verifies, so an old signature is as good as none.
    #[inline(always)]
    fn needs_wiping(register: Register) -> bool {
        register != LAST
    }
}
