//! An object's side of waiting, which costs it one null pointer until the first waiter comes.

use std::ops::Deref;
use std::sync::Arc;

use super::rules::Host;
use super::shared::Shared;
use super::state::{ENDLESS, Look};
use crate::hint::seldom;
use crate::memory::LazyBox;
use crate::memory::shim::atomic::{Ordering, fence};
use crate::memory::shim::const_fn;

/// What kind of thing a line is for. All who share the line must say the same.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::sync) enum Nature {
    /// Whoever takes it gives it back.
    Held,
    /// A parked future can keep it from being free, so a waiter must be woken now and then to do
    /// something about that.
    MayStall,
    /// Someone else gives it back, and sees the order in which it was taken. See [`barging`](super::barging).
    #[cfg_attr(not(feature = "tokio"), allow(dead_code))]
    UsedUp,
}

/// A thing that callers wait for.
pub(in crate::sync) trait Resource {
    fn line(&self) -> &Line;

    fn nature(&self) -> Nature {
        Nature::Held
    }

    /// How many units of the thing are free, by `SeqCst` loads, or [`ENDLESS`].
    ///
    /// It may leave out only units that were held or being won at some time during this call.
    fn supply(&self) -> usize;

    /// Whether a call that tokio's budget turns back takes a place in line, though there seems to be
    /// enough for it and for all who wait. A thing for which nobody has ever waited is spared a line.
    fn keeps_place(&self, _demand: usize) -> bool {
        self.line().has_been_used()
    }

    /// For a call that will not wait: runs `take` for `demand` units, if the line allows that.
    #[inline(always)]
    fn try_take<G>(&self, demand: usize, take: impl FnOnce() -> Option<G>) -> Option<G> {
        match self.line().shared().filter(|shared| !shared.is_empty()) {
            Some(shared) if demand > 0 => {
                try_to_pass(shared, demand, self.nature(), &|| self.supply(), take)
            }
            _ => take(),
        }
    }
}

#[cold]
fn try_to_pass<G>(
    shared: &Arc<Shared>,
    demand: usize,
    nature: Nature,
    look: Look<'_>,
    take: impl FnOnce() -> Option<G>,
) -> Option<G> {
    let supply = Some(look()).filter(|&supply| supply >= demand)?;
    if shared.can_spare(demand, supply) {
        return take();
    }
    if nature != Nature::UsedUp && shared.passes.are_left() {
        // A waker may panic, so this cannot wait until there is a grant.
        if !shared.is_content() {
            shared.change(Some(look), move |state, _, _| state.queue.passed(demand));
        }
        return shared.passes.spend(take);
    }
    if !shared.has_knock() {
        shared.change(Some(look), |state, _, _| state.queue.knock());
    }
    // A waiter that was being served has been counted twice, but is not any more.
    shared.can_spare(demand, look()).then(take)?
}

/// A caller's reference to a resource, and how much of it the caller wants.
pub(in crate::sync) trait Handle: Deref<Target: Resource> {
    /// A caller that wants none is never kept waiting.
    #[inline]
    fn demand(&self) -> usize {
        1
    }
}

impl<R: Resource + ?Sized> Handle for &R {}
impl<R: Resource + ?Sized> Handle for Arc<R> {}

/// The handle `H`, for a number of units at once.
pub(in crate::sync) struct Many<H>(pub(in crate::sync) H, pub(in crate::sync) usize);

impl<H: Deref> Deref for Many<H> {
    type Target = H::Target;

    #[inline]
    fn deref(&self) -> &H::Target {
        &self.0
    }
}

impl<H: Handle> Handle for Many<H> {
    #[inline]
    fn demand(&self) -> usize {
        self.1
    }
}

/// An object's waiters.
pub(in crate::sync) struct Line(LazyBox<Arc<Shared>>);

impl Line {
    const_fn! {
        #[inline]
        pub(in crate::sync) fn new() -> Self {
            Self(LazyBox::new())
        }
    }

    /// Whether a caller passes nobody by taking the thing now.
    #[inline]
    pub(in crate::sync) fn is_empty(&self) -> bool {
        let Some(shared) = self.shared() else {
            return true;
        };
        seldom();
        shared.is_empty()
    }

    pub(in crate::sync) fn has_been_used(&self) -> bool {
        self.shared().is_some()
    }

    /// Whether no change is under way, and no waiter is known to lack its units.
    pub(in crate::sync) fn is_content(&self) -> bool {
        self.shared().is_none_or(|shared| shared.is_content())
    }

    /// What those in line need.
    #[cfg(feature = "tokio")]
    pub(in crate::sync) fn owed(&self) -> usize {
        let owed = self.shared().map_or(0, |shared| shared.owed());
        owed.try_into().unwrap_or(usize::MAX)
    }

    /// To be called right after the register store that freed a unit.
    #[inline]
    pub(in crate::sync) fn released(&self, supply: impl Fn() -> usize) {
        #[inline(never)]
        fn tell(shared: &Arc<Shared>, look: impl Fn() -> usize) {
            shared.released(look);
        }
        if let Some(shared) = self.shared() {
            tell(shared, supply);
        }
    }

    /// To be called after a final value has been stored.
    #[inline]
    pub(in crate::sync) fn finished(&self) {
        fence(Ordering::SeqCst);
        if let Some(shared) = self.shared() {
            shared.change(None, |state, _, _| state.offer(ENDLESS));
        }
    }

    /// Has the next release go to the newest waiter, and not to the oldest.
    pub(in crate::sync) fn prefer_newest(&self) {
        if let Some(shared) = self.shared() {
            shared.change(None, |state, _, _| state.queue.heirs = 1);
        }
    }

    /// Reports the callers that are [running](super::Waiter::run) as skipped.
    pub(in crate::sync) fn stalled(&self) {
        if let Some(shared) = self.shared() {
            shared.change(None, |state, _, host| {
                state.runners.drain(|origin| host.report(Some(origin)));
            });
        }
    }

    /// `None` if nobody has ever waited.
    #[inline]
    pub(super) fn shared(&self) -> Option<&Arc<Shared>> {
        self.0.get()
    }

    #[inline]
    pub(super) fn open(&self, nature: Nature) -> &Arc<Shared> {
        self.0.get_or_make(|| Arc::new(Shared::new(nature)))
    }
}
