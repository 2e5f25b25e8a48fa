//! The units of a `Notify`'s queue are notifications, which are counted in the queue itself, as what is available.
//!
//! There are never more of them than waiters, skipped ones too. One more is kept as the *permit*, which a
//! caller can store or take without changing the queue. It stores it only while nobody waits, and then checks
//! again, and a waiter that joins checks for it afterwards. So one of the two moves it into the queue.
//!
//! A lone waiter is in nobody's way, so it sleeps beside the queue, and takes its notification without becoming
//! the combiner. Any change of the queue first moves the waiter and its notification in.
//!
//! Each broadcast begins a *generation*, and a waiter is done once its own is over. A change names its
//! generation, since it may overtake the broadcast that began it, or come after the one that ended it.

use std::task::Waker;

use super::effects::Effects;
use super::queue::{Call, Ticket};
use super::state::State;
use super::watchdog::Home;
use crate::memory::shim::atomic::AtomicBool;
use crate::memory::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::memory::shim::{self, AtomicU64};

/// Only the combiner writes the last three.
#[derive(Default)]
pub(super) struct Notifications {
    permit: AtomicBool,
    /// The ticket of a lone waiter that has yet to take its notification, or 0.
    lone: AtomicU64,
    /// Whether the queue has waiters, or a lone one sleeps.
    has_waiters: AtomicBool,
    generation: shim::unmodelled::AtomicU64,
    /// The queue has no waiter of any earlier generation than this.
    oldest: AtomicU64,
}

impl Notifications {
    #[inline]
    pub(super) fn has_waiters(&self) -> bool {
        self.has_waiters.load(Acquire)
    }

    pub(super) fn has_forgotten(&self, generation: u64) -> bool {
        self.oldest.load(Acquire) > generation
    }

    /// A plain store would hide from the taker what an earlier caller had written.
    #[inline]
    pub(super) fn store_permit(&self) {
        self.permit.swap(true, SeqCst);
    }

    #[inline]
    pub(super) fn take_permit(&self) -> bool {
        self.permit.load(SeqCst) && self.permit.swap(false, SeqCst)
    }

    /// For the combiner: whether a new waiter of this generation would be alone, with nothing to take.
    #[inline(always)]
    pub(super) fn can_sleep_alone(&self, generation: u64) -> bool {
        let is_vacant = !self.has_waiters() && self.lone.load(Relaxed) == 0;
        is_vacant && self.generation.load(Relaxed) == generation && !self.permit.load(SeqCst)
    }

    #[inline(always)]
    pub(super) fn sleep_alone(&self, state: &mut State, waiter: (Ticket, Home, Option<Waker>)) {
        state.lone = waiter;
        self.has_waiters.store(true, Release);
    }

    /// Notifies the lone waiter if one sleeps, and gives its waker.
    #[inline(always)]
    pub(super) fn notify_lone(&self, generation: u64, state: &mut State) -> Option<Waker> {
        let (ticket, _, waker) = &mut state.lone;
        let waker = waker.take_if(|_| self.generation.load(Relaxed) == generation)?;
        self.lone.store(*ticket, Release);
        self.has_waiters.store(false, Release);
        Some(waker)
    }

    #[inline]
    pub(super) fn take_as_lone(&self, ticket: Ticket) -> bool {
        self.lone.load(Relaxed) == ticket
            && self
                .lone
                .compare_exchange(ticket, 0, SeqCst, SeqCst)
                .is_ok()
    }

    #[cold]
    fn enqueue_lone(&self, state: &mut State, effects: &mut Effects) {
        let ((ticket, home, waker), is_notified) = (
            std::mem::take(&mut state.lone),
            self.lone.swap(0, SeqCst) != 0,
        );
        if waker.is_some() || is_notified {
            state.join(ticket, Call::new((waker, None), home, 1), effects);
            state.queue.available += u64::from(is_notified);
            state.queue.admit(effects);
            self.has_waiters.store(true, Release);
        }
    }

    /// To be done after each change of the notifications or of the waiters.
    #[inline]
    pub(super) fn balance(&self, state: &mut State) {
        let (waiters, _) = state.queue.demands();
        if state.queue.available > waiters {
            state.queue.available = waiters;
            self.store_permit();
        } else if state.queue.available < waiters && self.take_permit() {
            state.queue.available += 1;
        }
        self.has_waiters.store(waiters > 0, Release);
    }

    /// Begins each change. Ends the generations before its own, and says whether that is not over itself.
    #[inline]
    pub(super) fn begin(&self, generation: u64, state: &mut State, effects: &mut Effects) -> bool {
        if state.lone.2.is_some() || self.lone.load(Relaxed) != 0 {
            self.enqueue_lone(state, effects);
        }
        let current = self.generation.load(Relaxed);
        if current < generation {
            self.end_earlier(generation, state, effects);
        }
        current <= generation
    }

    /// One who has been given a notification stays, so that it can pass that on if it is dropped.
    #[cold]
    fn end_earlier(&self, generation: u64, state: &mut State, effects: &mut Effects) {
        self.generation.store(generation, Relaxed);
        state.queue.dismiss_unadmitted(effects);
        self.balance(state);
        if !state.queue.has_admitted() {
            self.oldest.store(generation, Release);
        }
    }
}
