//! The units of a `Notify`'s queue are notifications, which are counted in the queue itself, as what is available.
//!
//! There are never more of them than waiters, skipped ones too. One more is kept as the *permit*, which a
//! caller can store or take without changing the queue. It stores it only while nobody waits, and then checks
//! again, and a waiter that joins checks for it afterwards. So one of the two moves it into the queue.
//!
//! A lone waiter is in nobody's way, so it leaves the queue as it is notified, and takes its notification
//! without changing the queue. Any change that comes first puts both back.
//!
//! Each broadcast begins a *generation*, and a waiter is done once its own is over. A change names its
//! generation, since it may overtake the broadcast that began it, or come after the one that ended it.

use super::effects::Effects;
use super::queue::{Call, Ticket};
use super::state::State;
use crate::memory::shim::atomic::AtomicBool;
use crate::memory::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::memory::shim::{self, AtomicU64};

/// Only the combiner writes the last three.
#[derive(Default)]
pub(super) struct Notifications {
    permit: AtomicBool,
    /// The ticket of a lone waiter that has yet to take its notification, or 0.
    lone: AtomicU64,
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

    /// Notifies the waiter if it is alone, and says whether it was.
    #[inline(always)]
    pub(super) fn notify_lone(&self, state: &mut State, effects: &mut Effects) -> bool {
        let Some((ticket, home)) = state.queue.dismiss_lone(effects) else {
            return false;
        };
        state.lone_home = home;
        self.lone.store(ticket, Release);
        true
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
    fn put_lone_back(&self, state: &mut State, effects: &mut Effects) {
        if let ticket @ 1.. = self.lone.swap(0, SeqCst) {
            let (waker, origin, home) = (None, None, state.lone_home);
            state.join(
                ticket,
                Call {
                    waker,
                    origin,
                    home,
                    demand: 1,
                },
                effects,
            );
            state.queue.available += 1;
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
        if self.lone.load(Relaxed) != 0 {
            self.put_lone_back(state, effects);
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
