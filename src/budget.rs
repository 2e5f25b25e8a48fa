//! tokio's cooperative budget, which makes a task that is always ready yield now and then.

use core::task::{Context, Poll, ready};

/// One unit of a task's budget, which is to be charged or refunded. A panic charges it.
///
/// tokio's destructor is a call that it does not inline, and would keep the unit out of registers.
#[must_use]
pub(crate) struct Unit(
    #[cfg(feature = "tokio")] core::mem::ManuallyDrop<tokio::task::coop::RestoreOnPending>,
);

/// Takes a unit. If the task has none left, it will be woken once it has yielded.
///
/// Outside tokio, or without the feature, there is always budget.
#[inline(always)]
#[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
pub(crate) fn reserve(cx: &mut Context<'_>) -> Poll<Unit> {
    Poll::Ready(Unit(
        #[cfg(feature = "tokio")]
        core::mem::ManuallyDrop::new(ready!(tokio::task::coop::poll_proceed(cx))),
    ))
}

/// Like [`reserve`], but nobody is woken. A caller that gets no unit may ask to be, by [`wake_after_yield`].
#[cfg(feature = "std")]
#[inline(always)]
pub(crate) fn try_reserve() -> Option<Unit> {
    match reserve(&mut Context::from_waker(core::task::Waker::noop())) {
        Poll::Ready(unit) => Some(unit),
        Poll::Pending => None,
    }
}

/// For a task that has no budget left.
#[cfg(feature = "std")]
pub(crate) fn wake_after_yield(cx: &mut Context<'_>) {
    if reserve(cx).is_ready() {
        cx.waker().wake_by_ref();
    }
}

impl Unit {
    #[inline(always)]
    pub(crate) fn charge(self) {}

    /// Charges the unit just if `poll` is ready.
    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn charge_if_ready<T>(self, poll: Poll<T>) -> Poll<T> {
        #[cfg(feature = "tokio")]
        if poll.is_pending() {
            drop(core::mem::ManuallyDrop::into_inner(self.0));
        }
        poll
    }
}

/// Runs `poll` unless the task's budget is spent, and charges one unit for it.
#[inline(always)]
pub(crate) fn spend<T>(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    ready!(reserve(cx)).charge();
    poll(cx)
}

/// Like [`spend`], but charges nothing for a poll that stays pending.
///
/// Otherwise a crowd of sleeping futures in one `join_all` could use up the budget in every poll
/// of their task, before the one that can go on is reached.
#[cfg(feature = "std")]
#[inline(always)]
pub(crate) fn spend_if_ready<T>(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    let unit = ready!(reserve(cx));
    unit.charge_if_ready(poll(cx))
}
