//! tokio's cooperative budget, which makes a task that is always ready yield now and then.

use core::task::{Context, Poll};

/// Runs `poll` unless the task's budget is spent, and charges one unit for it.
///
/// Outside tokio, or without the feature, there is always budget.
#[inline(always)]
pub(crate) fn spend<T>(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    #[cfg(feature = "tokio")]
    charge(core::task::ready!(tokio::task::coop::poll_proceed(cx)));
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
    #[cfg(feature = "tokio")]
    let unit = core::task::ready!(tokio::task::coop::poll_proceed(cx));
    let value = core::task::ready!(poll(cx));
    #[cfg(feature = "tokio")]
    charge(unit);
    Poll::Ready(value)
}

#[cfg(feature = "tokio")]
#[inline(always)]
fn charge(unit: tokio::task::coop::RestoreOnPending) {
    unit.made_progress();
    // Its destructor now has nothing to restore, but is a call that tokio does not inline.
    core::mem::forget(unit);
}
