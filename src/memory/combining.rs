//! Flat combining: state that any thread can change without waiting for another.
//!
//! A thread that finds the state free is the *combiner*: it makes its change, and then those that others
//! asked for in the meantime. A thread that finds it busy leaves its request and goes on, with no reply.
//! Requests take effect in the order in which they were made.

use std::panic::RefUnwindSafe;

use super::inbox::Inbox;
use super::shim::UnsafeCell;

/// A combiner that is running is soon done, and a request would cost both threads more than these spins, which
/// take about 20 µs on the machine of `docs/performance.md`. Under loom they would only multiply the executions.
const SPINS: u32 = if cfg!(async_tas_loom) { 0 } else { 800 };

/// How many spins come before each further try.
#[derive(Clone, Copy)]
pub(crate) enum Backoff {
    /// For a change that others are waiting for.
    Short = 16,
    /// The other thread makes many changes meanwhile, with the state in its own cache. Half of this makes a
    /// semaphore on two workers a tenth slower, and twice this gains little.
    Long = 400,
}

#[repr(C)]
pub(crate) struct Combined<S, R> {
    inbox: Inbox<R>,
    state: UnsafeCell<S>,
}

// SAFETY: only the inbox's owner touches the state, which amounts to sending it.
unsafe impl<S: Send, R: Send> Sync for Combined<S, R> {}

// A combiner that panicked would stay on duty, so nobody could see what it left.
impl<S, R> RefUnwindSafe for Combined<S, R> {}

impl<S, R> Combined<S, R> {
    pub(crate) fn new(state: S, summary: usize) -> Self {
        Self {
            inbox: Inbox::with_summary(summary),
            state: UnsafeCell::new(state),
        }
    }

    /// The summary after the last request, or `None` while some request has yet to take effect.
    #[inline]
    pub(crate) fn glance(&self) -> Option<usize> {
        self.inbox.glance()
    }

    /// Makes the caller the combiner, unless another stays that for a while.
    #[inline(always)]
    pub(crate) fn try_enter(&self, backoff: Backoff) -> Option<Combiner<'_, S, R>> {
        (self.inbox.try_enter() || self.try_again(backoff as u32)).then_some(Combiner(self))
    }

    pub(crate) fn try_enter_at_once(&self) -> Option<Combiner<'_, S, R>> {
        self.inbox.try_enter().then_some(Combiner(self))
    }

    #[cold]
    fn try_again(&self, spins: u32) -> bool {
        (0..SPINS / spins).any(|_| {
            (0..spins).for_each(|_| std::hint::spin_loop());
            self.inbox.try_enter()
        })
    }

    /// Leaves `request` for the combiner. If that has gone, the caller takes its place and keeps it.
    pub(crate) fn enter(&self, request: R) -> Option<(Combiner<'_, S, R>, R)> {
        Some((Combiner(self), self.inbox.enter(request)?))
    }
}

/// The right to change the state. Its owner must neither panic nor run users' code before it leaves,
/// since every later request depends on that.
#[must_use = "a combiner that does not leave keeps the state for ever"]
pub(crate) struct Combiner<'a, S, R>(&'a Combined<S, R>);

impl<S, R> Combiner<'_, S, R> {
    #[inline]
    pub(crate) fn state(&mut self) -> &mut S {
        // SAFETY: a `Combiner` is given only to the inbox's owner, and is used up when that leaves.
        self.0.state.with_mut(|state| unsafe { &mut *state })
    }

    /// Takes the requests that others have left, oldest first.
    pub(crate) fn collect(&mut self) -> Vec<R> {
        self.0.inbox.collect()
    }

    /// Frees the state with a summary of it, unless there are requests to collect.
    #[inline]
    pub(crate) fn leave(self, summary: usize) -> Result<(), Self> {
        match self.0.inbox.try_leave(summary) {
            true => Ok(()),
            false => Err(self),
        }
    }
}
