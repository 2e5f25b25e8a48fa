//! Waiting for a value without offering to make it.

use std::pin::Pin;
use std::task::{Context, Poll};

use super::slot::Slot;
use crate::budget;
use crate::sync::wait::{Many, Waiter, block_on, waiter_traits};
use crate::trace::Site;

/// The future of [`OnceCell::wait`](crate::OnceCell::wait) and
/// [`Election::wait`](crate::Election::wait).
///
/// # Cancel safety
///
/// It takes no part in any election, so dropping it has no effect.
///
/// ```
/// # futures::executor::block_on(async {
/// let cell = async_tas::OnceCell::new();
/// let (seen, _) = futures::join!(cell.wait(), async { cell.set(7) });
/// assert_eq!(*seen, 7);
/// # });
/// ```
#[must_use = "futures do nothing unless polled"]
pub struct Wait<'a, T>(Waiter<Many<&'a Slot<T>>>);

impl<'a, T> Wait<'a, T> {
    pub(super) fn new(slot: &'a Slot<T>) -> Self {
        Self(Waiter::new(Many(slot, 0), Site::caller()))
    }

    pub(super) fn block(mut self) -> &'a T {
        block_on(|cx| self.0.poll_watch(cx, |&Many(slot, _)| slot.get()))
    }
}

impl<'a, T> Future for Wait<'a, T> {
    type Output = &'a T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<&'a T> {
        budget::spend_if_ready(cx, |cx| self.0.poll_watch(cx, |&Many(slot, _)| slot.get()))
    }
}

waiter_traits!([T] Wait<'_, T>);
