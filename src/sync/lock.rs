//! One thing that one caller holds at a time: rounds to say who, and a line for those who wait.

use super::rounds::Rounds;
use super::wait::Line;
use crate::memory::shim::const_fn;

pub(super) struct RawLock {
    pub(super) rounds: Rounds,
    pub(super) line: Line,
}

impl RawLock {
    const_fn! {
        #[inline]
        pub(super) fn new() -> Self {
            Self { rounds: Rounds::new(), line: Line::new() }
        }
    }

    /// Not inlined into users' code: the unrolled fast lane is a few hundred bytes.
    #[inline(never)]
    pub(super) fn try_lock(&self) -> bool {
        self.rounds.try_win()
    }

    #[inline]
    pub(super) fn supply(&self) -> usize {
        usize::from(self.rounds.is_open())
    }

    /// # Safety
    ///
    /// The caller holds the lock, and gives it up.
    #[inline]
    pub(super) unsafe fn unlock(&self) {
        // SAFETY: holding the lock is having won the current round.
        unsafe { self.rounds.open_next() };
        self.line.released(|| self.supply());
    }
}
