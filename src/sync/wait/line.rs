//! An object's side of waiting, which costs it one null pointer until the first waiter comes.

use std::ops::Deref;
use std::sync::Arc;

use super::hall::Hall;
use super::message::{ENDLESS, Request};
use crate::memory::LazyBox;
use crate::memory::shim::atomic::{Ordering, fence};
use crate::memory::shim::const_fn;
use crate::sync::seldom;

/// A thing that callers wait for.
pub(in crate::sync) trait Resource {
    fn line(&self) -> &Line;

    /// Whether a parked future can keep the thing from being free, so that a waiter must be woken
    /// now and then to do something about it. All who share a line must say the same.
    fn can_stall(&self) -> bool {
        false
    }

    /// How many units of the thing are free, by `SeqCst` loads, or [`ENDLESS`].
    ///
    /// It may leave out only units that were held or being won at some time during this call.
    fn supply(&self) -> usize;
}

/// A caller's reference to a resource, and how much of it the caller wants.
pub(in crate::sync) trait Handle: Deref<Target: Resource> {
    /// A caller that wants none is never kept waiting.
    #[inline(always)]
    fn demand(&self) -> usize {
        1
    }
}

impl<R: Resource + ?Sized> Handle for &R {}
impl<R: Resource + ?Sized> Handle for Arc<R> {}

/// The handle `H`, for a number of units at once.
#[derive(Clone)]
pub(in crate::sync) struct Many<H>(pub(in crate::sync) H, pub(in crate::sync) u32);

impl<H: Deref> Deref for Many<H> {
    type Target = H::Target;

    #[inline(always)]
    fn deref(&self) -> &H::Target {
        &self.0
    }
}

impl<H: Handle> Handle for Many<H> {
    #[inline(always)]
    fn demand(&self) -> usize {
        self.1 as usize
    }
}

/// An object's waiters.
pub(in crate::sync) struct Line(LazyBox<Arc<Hall>>);

impl Line {
    const_fn! {
        #[inline]
        pub(in crate::sync) fn new() -> Self {
            Self(LazyBox::new())
        }
    }

    /// Whether a caller overtakes nobody by taking the thing now.
    #[inline]
    pub(in crate::sync) fn is_empty(&self) -> bool {
        let Some(hall) = self.hall() else {
            return true;
        };
        seldom();
        hall.is_empty()
    }

    /// To be called right after the register store that freed a unit.
    #[inline]
    pub(in crate::sync) fn released(&self, supply: impl Fn() -> usize) {
        #[inline(never)]
        fn offer_if_needed(hall: &Arc<Hall>, look: impl Fn() -> usize) {
            if let Some(supply) = hall.needs_offer(&look) {
                hall.offer(supply, &look);
            }
        }
        if let Some(hall) = self.hall() {
            offer_if_needed(hall, supply);
        }
    }

    /// To be called after a final value has been stored.
    #[inline]
    pub(in crate::sync) fn finished(&self) {
        fence(Ordering::SeqCst);
        if let Some(hall) = self.hall() {
            hall.tell(Request::Offer(ENDLESS), None);
        }
    }

    /// Reports the callers that are [running](super::Waiter::run) as skipped.
    pub(in crate::sync) fn stalled(&self) {
        if let Some(hall) = self.hall() {
            hall.tell(Request::Stalled, None);
        }
    }

    /// `None` if nobody has ever waited.
    #[inline]
    pub(super) fn hall(&self) -> Option<&Arc<Hall>> {
        self.0.get()
    }

    #[inline]
    pub(super) fn open_hall(&self, can_stall: bool) -> &Arc<Hall> {
        self.0.get_or_make(|| Arc::new(Hall::new(can_stall)))
    }
}
