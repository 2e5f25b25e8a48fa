//! When readers have earned their tallies. Nothing here bears on exclusion, so races may cost a sample.

use crate::memory::shim::atomic::Ordering::Relaxed;
use crate::memory::shim::unmodelled::{AtomicU8, AtomicU16, AtomicU32};
use crate::sync::lock::{Threshold, short_name};

/// One counted read in this many is a sample.
const SAMPLE: u32 = u8::MAX as u32 + 1;

/// Reads that come more slowly than this do not miss a cache line often enough to be worth any memory.
/// The manual states it.
const LEAST_READS_A_MILLI: u32 = 10;

#[cfg(any(test, async_tas_loom))]
thread_local!(static OPENS_AT_ONCE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

/// For tests: one read is streak enough for the calling thread, or for all threads of its models.
#[cfg(any(test, async_tas_loom))]
pub fn open_for_readers_at_once() {
    OPENS_AT_ONCE.set(true);
}

#[inline(always)]
fn opens_at_once() -> bool {
    #[cfg(any(test, async_tas_loom))]
    return OPENS_AT_ONCE.get();
    #[cfg(not(any(test, async_tas_loom)))]
    false
}

/// Reads with no write between them. It begins when a sample comes from another thread than the last.
pub(super) struct Streak {
    /// When it began, in milliseconds that wrap.
    began: AtomicU32,
    /// 0 until it has begun.
    samples: AtomicU16,
    /// That of the last sample, or 0.
    thread: AtomicU16,
    /// It wraps at each sample.
    reads: AtomicU8,
    pub(super) threshold: Threshold,
}

impl Streak {
    #[inline]
    pub(super) const fn new() -> Self {
        Self {
            began: AtomicU32::new(0),
            samples: AtomicU16::new(0),
            thread: AtomicU16::new(0),
            reads: AtomicU8::new(0),
            threshold: Threshold::new(),
        }
    }

    #[inline(always)]
    pub(super) fn end(&self) {
        self.samples.store(0, Relaxed);
    }

    /// Counts a read.
    #[inline(always)]
    pub(super) fn is_sample(&self) -> bool {
        let reads = self.reads.load(Relaxed).wrapping_add(1);
        self.reads.store(reads, Relaxed);
        reads == 0 || opens_at_once()
    }

    /// Counts a sample, and says whether the lock is to open. A lone thread never reads the clock.
    pub(super) fn earns_opening(&self, thread: usize, millis: impl FnOnce() -> u32) -> bool {
        if opens_at_once() {
            return true;
        }
        let (thread, last) = (short_name(thread).max(1), self.thread.load(Relaxed));
        self.thread.store(thread, Relaxed);
        let samples = self.samples.load(Relaxed);
        let reads = u32::from(samples) * SAMPLE;
        if reads >= self.threshold.get() {
            self.end();
            return millis().wrapping_sub(self.began.load(Relaxed)) <= reads / LEAST_READS_A_MILLI;
        }
        if samples > 0 {
            self.samples.store(samples + 1, Relaxed);
        } else if last != thread && last != 0 {
            self.began.store(millis(), Relaxed);
            self.samples.store(1, Relaxed);
        }
        false
    }
}
