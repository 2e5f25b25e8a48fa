//! What the candidates of an [`Election`](super::Election) share: heats, and then a final.
//!
//! A heat is a round that its candidates run at their own pace, so the one that is bound to win it
//! may be parked. The final is the slot's own election, which is run and acted on inside one poll.
//! The winner of a heat enters it, and so does a follower that has gone round its executor as a
//! witness, and seen no step.
//! There is one leader because the final has one winner.

use super::slot::{Claim, Found, Slot};
use crate::memory::Wide;
use crate::memory::shim::atomic::Ordering;
use crate::memory::shim::{const_fn, unmodelled};
use crate::sync::rounds::{Rounds, Visit};
use crate::sync::wait::{Resource, ResourceKind, WaitQueue};

pub(super) struct Contest<T> {
    pub(super) slot: Slot<T>,
    heats: Rounds<Wide>,
    /// Changes when a candidate takes steps. A change that is missed only brings the final forward.
    pulse: unmodelled::AtomicUsize,
}

/// A win of the current heat. Dropping it opens a new one and calls a follower.
pub(super) struct Qualified<'a, T>(&'a Contest<T>);

impl<T> Contest<T> {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                slot: Slot::behind_heats(),
                heats: Rounds::over(Wide::new()),
                pulse: unmodelled::AtomicUsize::new(0),
            }
        }
    }

    /// Finds the leader, or joins a heat whose door is open.
    #[inline]
    pub(super) fn try_visit(&self) -> Option<Found<'_, T, Visit<'_, Wide>>> {
        self.slot.get_or(|| self.heats.visit())
    }

    /// # Safety
    ///
    /// The caller has won the test-and-set of `visit`, which came from `try_visit` on this contest.
    pub(super) unsafe fn qualify(&self, visit: Visit<'_, Wide>) -> Qualified<'_, T> {
        visit.stay();
        Qualified(self)
    }

    pub(super) fn pulse(&self) -> usize {
        self.pulse.load(Ordering::Relaxed)
    }

    pub(super) fn note_steps(&self) {
        self.pulse
            .store(self.pulse().wrapping_add(1), Ordering::Relaxed);
    }

    /// Enters the final if the heat is closed, and nobody has taken a step in it since `pulse`.
    pub(super) fn rescue(&self, pulse: usize) -> Option<Claim<'_, T>> {
        let stalled = pulse == self.pulse() && !self.heats.is_open();
        let claim = stalled.then(|| self.run_final())??;
        self.queue().stalled();
        Some(claim)
    }

    /// `None` if there is a leader, or will be once another thread's poll has ended.
    fn run_final(&self) -> Option<Claim<'_, T>> {
        match self.slot.try_claim()? {
            Found::Vacant(claim) => Some(claim),
            Found::Full(_) => None,
        }
    }
}

impl<'a, T> Qualified<'a, T> {
    /// Enters the final. Whoever wins that leads, so no other heat is needed.
    pub(super) fn run_final(self) -> Option<Claim<'a, T>> {
        std::mem::ManuallyDrop::new(self).0.run_final()
    }
}

impl<T> Drop for Qualified<'_, T> {
    fn drop(&mut self) {
        // SAFETY: this value is made only for a win of the current heat.
        unsafe { self.0.heats.open_next() };
        self.0.queue().released(|| self.0.available());
    }
}

impl<T> Resource for Contest<T> {
    #[inline]
    fn queue(&self) -> &WaitQueue {
        self.slot.queue()
    }

    fn kind(&self) -> ResourceKind {
        self.slot.kind()
    }

    fn available(&self) -> usize {
        self.slot.available_or(|| usize::from(self.heats.is_open()))
    }
}
