//! A place for one value, and a lock that is never unlocked once the value is there.
//!
//! Until `ready` is set, only the holder of the [`Claim`] may touch the value. After that anyone may
//! read it, and nobody may write it without `&mut`.

use std::mem::ManuallyDrop;

use crate::memory::shim::atomic::{AtomicBool, Ordering};
use crate::memory::shim::{UnsafeCell, const_fn};
use crate::sync::rounds::Rounds;
use crate::sync::wait::{ENDLESS, Resource, ResourceKind, WaitQueue};

pub(in crate::sync) struct Slot<T> {
    ready: AtomicBool,
    /// Whether the takers in line wait for the heats of a `Contest`. An onlooker may open the line.
    behind_heats: bool,
    value: UnsafeCell<Option<T>>,
    rounds: Rounds,
    queue: WaitQueue,
}

// SAFETY: threads share `&T`, and the thread that writes the value need not be the one to drop it.
unsafe impl<T: Send + Sync> Sync for Slot<T> {}

/// What a caller finds when it gets its turn at a slot.
pub(super) enum Found<'a, T, V> {
    Full(&'a T),
    Vacant(V),
}

/// The right to fill a slot. Dropping it unused opens a new round and wakes a waiter.
pub(super) struct Claim<'a, T>(&'a Slot<T>);

impl<T> Slot<T> {
    const_fn! {
        #[inline]
        pub(in crate::sync) fn new(value: Option<T>) -> Self {
            Self {
                ready: AtomicBool::new(value.is_some()),
                behind_heats: false,
                value: UnsafeCell::new(value),
                rounds: Rounds::new(),
                queue: WaitQueue::new(),
            }
        }
    }

    const_fn! {
        pub(super) fn behind_heats() -> Self {
            let mut slot = Self::new(None);
            slot.behind_heats = true;
            slot
        }
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&T> {
        // SAFETY: `ready` is set only after the value is written, and the load acquires that write.
        let read = |value: *const Option<T>| unsafe { (*value).as_ref().unwrap_unchecked() };
        self.ready
            .load(Ordering::Acquire)
            .then(|| self.value.with(read))
    }

    pub(super) fn get_mut(&mut self) -> Option<&mut T> {
        // SAFETY: `&mut self` excludes every other use.
        self.value.with_mut(|value| unsafe { (*value).as_mut() })
    }

    pub(super) fn into_inner(self) -> Option<T> {
        self.value.into_inner()
    }

    /// Finds the value, or runs an election for the right to write it. `None` if that is lost.
    #[inline]
    pub(super) fn try_claim(&self) -> Option<Found<'_, T, Claim<'_, T>>> {
        self.get_or(|| self.rounds.try_win().then(|| Claim(self)))
    }

    /// A slot that was made full has an open door, so the value must be looked for first.
    #[inline]
    pub(super) fn get_or<V>(&self, vacant: impl FnOnce() -> Option<V>) -> Option<Found<'_, T, V>> {
        self.get()
            .map(Found::Full)
            .or_else(|| vacant().map(Found::Vacant))
    }

    /// The supply for waiters, given that of an empty slot.
    #[inline]
    pub(super) fn available_or(&self, vacant: impl FnOnce() -> usize) -> usize {
        match self.ready.load(Ordering::SeqCst) {
            true => ENDLESS,
            false => vacant(),
        }
    }
}

impl<T> Drop for Claim<'_, T> {
    fn drop(&mut self) {
        // SAFETY: a claim is made only for a win of the current round.
        unsafe { self.0.rounds.open_next() };
        self.0.queue.released(|| self.0.available());
    }
}

impl<'a, T> Claim<'a, T> {
    /// Stores the value for good, and wakes everyone.
    #[inline]
    pub(super) fn fill(self, value: T) -> &'a T {
        let slot = ManuallyDrop::new(self).0;
        // SAFETY: the lock is held and `ready` is unset, so nobody else touches the value. Nobody
        // writes it afterwards, since the lock stays held.
        let value = slot.value.with_mut(|place| unsafe {
            place.write(Some(value));
            (*place).as_ref().unwrap_unchecked()
        });
        slot.ready.store(true, Ordering::Release);
        slot.queue.finished();
        value
    }
}

impl<T> Resource for Slot<T> {
    #[inline]
    fn queue(&self) -> &WaitQueue {
        &self.queue
    }

    fn kind(&self) -> ResourceKind {
        match self.behind_heats {
            true => ResourceKind::MayStall,
            false => ResourceKind::Held,
        }
    }

    #[inline]
    fn available(&self) -> usize {
        self.available_or(|| usize::from(self.rounds.is_open()))
    }
}
