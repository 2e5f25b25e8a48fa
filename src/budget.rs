//! tokio's cooperative budget, which makes a task that is always ready yield now and then.

use core::task::{Context, Poll, ready};

/// One unit of a task's budget, which goes back unless it is charged.
pub(crate) struct Unit(#[cfg(feature = "tokio")] tokio::task::coop::RestoreOnPending);

/// Takes a unit. If the task has none left, it will be woken once it has yielded.
///
/// Outside tokio, or without the feature, there is always budget.
#[inline(always)]
#[cfg_attr(not(feature = "tokio"), allow(unused_variables))]
pub(crate) fn reserve(cx: &mut Context<'_>) -> Poll<Unit> {
    Poll::Ready(Unit(
        #[cfg(feature = "tokio")]
        ready!(tokio::task::coop::poll_proceed(cx)),
    ))
}

impl Unit {
    #[inline(always)]
    pub(crate) fn charge(self) {
        #[cfg(feature = "tokio")]
        {
            self.0.made_progress();
            // Its destructor now has nothing to restore, but is a call that tokio does not inline.
            core::mem::forget(self);
        }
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
    let value = ready!(poll(cx));
    unit.charge();
    Poll::Ready(value)
}
