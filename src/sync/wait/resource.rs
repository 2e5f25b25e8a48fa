//! An object's side of waiting, which costs it one word until the first waiter comes.

use std::ops::Deref;
use std::sync::Arc;

use super::queue::Host;
use super::shared::{Shared, can_spare};
use super::state::{Available, ENDLESS, ResourceKind};
use crate::hint::seldom;
use crate::memory::shim::atomic::{Ordering, fence};
use crate::memory::shim::const_fn;
use crate::memory::{Contents, MarkedBox};

/// What callers wait for: a lock, permits, names, or room in a channel.
pub(in crate::sync) trait Resource {
    fn queue(&self) -> &WaitQueue;

    fn kind(&self) -> ResourceKind {
        ResourceKind::Held
    }

    /// How many units are free, by `SeqCst` loads, or [`ENDLESS`].
    ///
    /// It may leave out only units that were held or being won at some time during this call.
    fn available(&self) -> usize;

    /// Whether this many units are available for sure, if that is quicker to find than [`available`](Self::available).
    /// It need not allow for a holder that excludes everyone.
    #[inline]
    fn has_plenty(&self, _units: u64) -> bool {
        false
    }

    /// Whether a call that tokio's budget turns back takes a place in the queue, though there is enough for it and
    /// for all who wait.
    fn keeps_place(&self, _demand: usize) -> bool {
        true
    }

    /// For a call that will not wait: runs `acquire` for `demand` units, if the queue allows that.
    #[inline(always)]
    fn try_take<G>(&self, demand: usize, acquire: impl FnOnce() -> Option<G>) -> Option<G> {
        match self.queue().is_empty() || demand == 0 {
            true => acquire(),
            false => try_to_barge(
                self.queue(),
                demand,
                self.kind(),
                &|| self.available(),
                acquire,
            ),
        }
    }
}

#[cold]
fn try_to_barge<G>(
    queue: &WaitQueue,
    demand: usize,
    kind: ResourceKind,
    available: Available<'_>,
    acquire: impl FnOnce() -> Option<G>,
) -> Option<G> {
    let units = Some(available()).filter(|&units| units >= demand)?;
    if can_spare(demand, units, queue.demanded()) {
        return acquire();
    }
    let shared = queue.open(kind);
    if !kind.is_channel() && shared.budget.is_left() {
        // A waker may panic, so this cannot wait until there is a grant.
        if !shared.is_content() {
            shared.change(Some(available), move |state, _, _| {
                state.queue.barged(demand)
            });
        }
        return shared.budget.spend(acquire);
    }
    if !shared.has_refused() {
        shared.change(Some(available), |state, _, _| state.queue.refused());
    }
    // A waiter that was being served has been counted twice, but is not any more.
    can_spare(demand, available(), queue.demanded()).then(acquire)?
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
///
/// A call that tokio's budget turns back must keep its place, which happens to a lone task once in 128 calls. So
/// that this allocates nothing, the first waiter can be just a *mark* in the word, which holds its demand.
pub(in crate::sync) struct WaitQueue(MarkedBox<Arc<Shared>>);

impl WaitQueue {
    const_fn! {
        #[inline]
        pub(in crate::sync) fn new() -> Self {
            Self(MarkedBox::new())
        }
    }

    /// Whether a caller passes nobody by acquiring now.
    #[inline]
    pub(in crate::sync) fn is_empty(&self) -> bool {
        match self.0.get() {
            Contents::Empty => true,
            Contents::Mark(_) => (seldom(), false).1,
            Contents::Value(shared) => (seldom(), shared.is_empty()).1,
        }
    }

    #[cfg(test)]
    pub(in crate::sync) fn is_allocated(&self) -> bool {
        self.shared().is_some()
    }

    /// Whether no change is under way, and no waiter is known to lack its units.
    pub(in crate::sync) fn is_content(&self) -> bool {
        self.shared().is_none_or(|shared| shared.is_content())
    }

    /// What the waiters demand, but for skipped ones.
    pub(in crate::sync) fn demanded(&self) -> u64 {
        match self.0.get() {
            Contents::Empty => 0,
            Contents::Mark(demand) => demand as u64,
            Contents::Value(shared) => shared.demanded_by_live(),
        }
    }

    /// To be called right after the register store that freed a unit.
    #[inline]
    pub(in crate::sync) fn released(&self, available: impl Fn() -> usize) {
        #[inline(never)]
        fn tell(queue: &WaitQueue, available: impl Fn() -> usize) {
            if let Some(shared) = queue.shared() {
                shared.released(available);
            }
        }
        if !matches!(self.0.get(), Contents::Empty) {
            tell(self, available);
        }
    }

    /// To be called after a final value has been stored.
    #[inline]
    pub(in crate::sync) fn finished(&self) {
        #[cold]
        fn tell(shared: &Arc<Shared>) {
            shared.change(None, |state, _, _| state.offer(ENDLESS));
        }
        fence(Ordering::SeqCst);
        self.shared().inspect(|shared| tell(shared));
    }

    /// Has the next release go to the newest waiter, and not to the oldest.
    pub(in crate::sync) fn prefer_newest(&self) {
        if let Some(shared) = self.shared() {
            shared.change(None, |state, _, _| state.queue.lifo_grants = 1);
        }
    }

    /// Reports the callers that are [running](super::Waiter::run) as skipped.
    pub(in crate::sync) fn stalled(&self) {
        if let Some(shared) = self.shared() {
            shared.change(None, |state, _, effects| {
                let candidates = std::mem::take(&mut state.candidates);
                candidates
                    .into_values()
                    .for_each(|origin| effects.report(origin));
            });
        }
    }

    /// `None` if it has not been allocated.
    #[inline]
    pub(super) fn shared(&self) -> Option<&Arc<Shared>> {
        match self.0.get() {
            Contents::Value(shared) => Some(shared),
            _ => None,
        }
    }

    /// Allocates the queue, if that has not been done. A mark becomes its first waiter.
    #[inline]
    pub(super) fn open(&self, kind: ResourceKind) -> &Arc<Shared> {
        self.0.get_or_make(|mark| Arc::new(Shared::new(kind, mark)))
    }

    /// Fails if there is a mark already, or a queue.
    pub(super) fn try_mark(&self, demand: usize) -> bool {
        self.0.try_mark(demand)
    }

    /// For the caller whose mark it was. Fails if that has become a waiter.
    pub(super) fn try_unmark(&self) -> bool {
        self.0.try_unmark()
    }
}
