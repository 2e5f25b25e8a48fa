//! When a thread has earned residence. Nothing here bears on exclusion.

use crate::hint::seldom;
use crate::memory::shim::atomic::Ordering::Relaxed;
use crate::memory::shim::unmodelled::{AtomicU8, AtomicU16, AtomicU32};

/// The holds by a resident that save as much as its eviction costs: each saves about 8 ns, and a
/// barrier takes up to 16 µs. It is also the first streak that earns residence. The manual states it.
pub(super) const PRICE: u32 = 2048;

/// The longest streak that is ever needed is `PRICE` doubled this often: about two million.
const MOST_DOUBLINGS: u8 = 10;

#[cfg(any(test, async_tas_loom))]
thread_local!(static ADMITS_AT_ONCE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

/// For tests: one win is streak enough for the calling thread, or for all threads of its models.
#[cfg(any(test, async_tas_loom))]
pub fn admit_residents_at_once() {
    ADMITS_AT_ONCE.set(true);
}

/// The streak that earns a way round the lock's fences, which it takes a barrier to end.
pub(in crate::sync) struct Threshold {
    doublings: AtomicU8,
}

impl Threshold {
    #[inline]
    pub(in crate::sync) const fn new() -> Self {
        let doublings = AtomicU8::new(0);
        Self { doublings }
    }

    #[inline]
    pub(in crate::sync) fn get(&self) -> u32 {
        PRICE << self.doublings.load(Relaxed)
    }

    /// The next streak must be twice as long if these `holds` did not pay for their barrier, and half if they did.
    pub(in crate::sync) fn settle(&self, holds: u64) {
        let doublings = self.doublings.load(Relaxed);
        let doublings = match holds < PRICE.into() {
            true => MOST_DOUBLINGS.min(doublings + 1),
            false => doublings.saturating_sub(1),
        };
        self.doublings.store(doublings, Relaxed);
    }
}

/// A hash of a thread's number. To mistake one thread for another costs only time.
#[inline(always)]
pub(in crate::sync) fn short_name(thread: usize) -> u16 {
    ((thread as u32).wrapping_mul(0x9e37_79b1) >> 16) as u16
}

/// Only the lock's holder touches it.
pub(super) struct Streak {
    /// Holds in a row: the resident's if there is one, and otherwise those of `thread`.
    holds: AtomicU32,
    thread: AtomicU16,
    threshold: Threshold,
}

impl Streak {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            holds: AtomicU32::new(0),
            thread: AtomicU16::new(0),
            threshold: Threshold::new(),
        }
    }

    #[inline(always)]
    pub(super) fn count(&self) -> u32 {
        let holds = self.holds.load(Relaxed).wrapping_add(1);
        self.holds.store(holds, Relaxed);
        holds
    }

    /// Counts a hold that was won by election, and says whether `thread` is to move in.
    #[inline(always)]
    pub(super) fn earns_residence(&self, thread: usize) -> bool {
        #[cfg(any(test, async_tas_loom))]
        if ADMITS_AT_ONCE.get() {
            return true;
        }
        let thread = short_name(thread);
        if self.thread.load(Relaxed) != thread {
            seldom();
            self.thread.store(thread, Relaxed);
            self.restart();
        }
        let holds = self.count();
        if holds % PRICE != 0 {
            return false;
        }
        seldom();
        holds >= self.threshold.get()
    }

    #[inline]
    pub(super) fn restart(&self) {
        self.holds.store(0, Relaxed);
    }

    pub(super) fn end_residence(&self) {
        self.threshold.settle(self.holds.load(Relaxed).into());
        self.restart();
    }
}
