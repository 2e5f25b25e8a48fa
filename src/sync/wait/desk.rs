//! State that any thread can change without waiting for another.
//!
//! A thread that finds the desk free makes its change, and then those that others asked for in the
//! meantime. A thread that finds it busy leaves its request and goes on, so a request has no reply.
//! Requests take effect in the order in which they were made.

use std::panic::RefUnwindSafe;

use super::inbox::Inbox;
use crate::memory::shim::UnsafeCell;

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

    /// Has `request` applied, by this thread or another. `apply` gives a summary of the new state.
    ///
    /// It must neither panic nor run users' code, since every later request depends on its return.
    #[inline(always)]
    pub(super) fn submit(&self, request: R, mut apply: impl FnMut(&mut S, R) -> usize) {
        if !self.inbox.try_enter() {
            return self.submit_at_busy_desk(request, &mut apply);
        }
        // SAFETY: this thread has just become the clerk.
        unsafe { self.serve(request, apply) }
    }

    #[cold]
    #[inline(never)]
    fn submit_at_busy_desk(&self, request: R, apply: &mut dyn FnMut(&mut S, R) -> usize) {
        if let Some(request) = self.inbox.enter(request) {
            // SAFETY: the other clerk has left, and this thread has taken over.
            unsafe { self.serve(request, apply) }
        }
    }

    /// # Safety
    ///
    /// The caller is the clerk, and ceases to be.
    #[inline(always)]
    unsafe fn serve(&self, request: R, mut apply: impl FnMut(&mut S, R) -> usize) {
        // SAFETY: only the clerk touches the state.
        let summary = apply(self.state.with_mut(|state| unsafe { &mut *state }), request);
        if !self.inbox.try_leave(summary) {
            // SAFETY: this thread is still the clerk.
            unsafe { self.serve_others(summary, &mut apply) }
        }
    }

    /// # Safety
    ///
    /// As for `serve`.
    #[cold]
    #[inline(never)]
    unsafe fn serve_others(&self, mut summary: usize, apply: &mut dyn FnMut(&mut S, R) -> usize) {
        loop {
            for request in self.inbox.collect() {
                // SAFETY: only the clerk touches the state.
                summary = apply(self.state.with_mut(|state| unsafe { &mut *state }), request);
            }
            if self.inbox.try_leave(summary) {
                return;
            }
        }
    }
}
