//! State that any thread can change without waiting for another.
//!
//! A thread that finds the desk free makes its change, and then those that others asked for in the
//! meantime. A thread that finds it busy leaves its request and goes on, so a request has no reply.
//! Requests take effect in the order in which they were made.

use std::panic::RefUnwindSafe;

use super::inbox::Inbox;
use crate::memory::shim::UnsafeCell;

/// A clerk that is running is soon done, and a note would cost both threads more than these tries.
/// Under loom they would only multiply the executions.
const TRIES: u32 = if cfg!(async_tas_loom) { 0 } else { 32 };

#[repr(C)]
pub(super) struct Desk<S, R> {
    inbox: Inbox<R>,
    state: UnsafeCell<S>,
}

// SAFETY: only the inbox's clerk touches the state, which amounts to sending it.
unsafe impl<S: Send, R: Send> Sync for Desk<S, R> {}

// A clerk that panicked would stay on duty, so nobody could see what it left.
impl<S, R> RefUnwindSafe for Desk<S, R> {}

impl<S, R> Desk<S, R> {
    pub(super) fn new(state: S) -> Self {
        Self {
            inbox: Inbox::new(),
            state: UnsafeCell::new(state),
        }
    }

    /// The summary after the last request, or `None` while some request has yet to take effect.
    #[inline]
    pub(super) fn glance(&self) -> Option<usize> {
        self.inbox.glance()
    }

    /// Takes the desk if it is free.
    #[inline(always)]
    pub(super) fn try_enter(&self) -> Option<Clerk<'_, S, R>> {
        self.inbox.try_enter().then_some(Clerk(self))
    }

    /// Leaves `request` for the clerk. If the desk comes free first, gives it back with the desk.
    pub(super) fn enter(&self, request: R) -> Option<(Clerk<'_, S, R>, R)> {
        let try_again = |_| {
            std::hint::spin_loop();
            self.inbox.try_enter()
        };
        let request = match (0..TRIES).any(try_again) {
            true => request,
            false => self.inbox.enter(request)?,
        };
        Some((Clerk(self), request))
    }
}

/// The right to change the state. Its owner must neither panic nor run users' code before it leaves,
/// since every later request depends on that.
#[must_use = "a clerk that does not leave keeps the desk for ever"]
pub(super) struct Clerk<'a, S, R>(&'a Desk<S, R>);

impl<S, R> Clerk<'_, S, R> {
    #[inline(always)]
    pub(super) fn state(&mut self) -> &mut S {
        // SAFETY: a `Clerk` is made only for the inbox's clerk, and is used up when that leaves.
        self.0.state.with_mut(|state| unsafe { &mut *state })
    }

    /// Takes the requests that others have left, oldest first.
    pub(super) fn collect(&mut self) -> Vec<R> {
        self.0.inbox.collect()
    }

    /// Frees the desk with a summary of the state, unless there are requests to collect.
    #[inline(always)]
    pub(super) fn leave(self, summary: usize) -> Result<(), Self> {
        match self.0.inbox.try_leave(summary) {
            true => Ok(()),
            false => Err(self),
        }
    }
}
