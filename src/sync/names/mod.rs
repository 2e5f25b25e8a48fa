//! Long-lived, adaptive renaming: a name is the index of the test-and-set that its holder won.

mod census;
mod future;
mod name;
mod table;

use std::fmt;
use std::sync::Arc;

pub use future::{Acquire, AcquireOwned};
pub use name::{Name, OwnedName};
use table::Table;

use super::wait::{ENDLESS, Resource, WaitQueue};

/// A pool of small unique integers: worker ids, shard numbers, port offsets.
///
/// No two holders have the same name at once. Names are as small as they can be: each is below `k`,
/// the most holders and callers there have been at one time, unless callers also
/// [pick names](Self::try_acquire_name). Memory follows `k`, not the size of the pool, and finding
/// a name takes O(log k) reads, plus one probe for each caller that wins a name just ahead of this
/// one.
///
/// Giving a name back happens before its next grant. Waiters are treated as a
/// [`Mutex`](crate::Mutex#fairness) treats them.
///
/// ```
/// use async_tas::Names;
///
/// # futures::executor::block_on(async {
/// let names = Names::new(2);
/// let (first, second) = (names.acquire().await, names.acquire().await);
/// assert_eq!((first.get(), second.get()), (0, 1));
/// assert!(names.try_acquire().is_none());
///
/// let old_token = first.token();
/// drop(first);
/// let again = names.acquire().await;
/// assert!(again.get() == 0 && again.token() > old_token);
/// # });
/// ```
pub struct Names {
    table: Table,
    queue: WaitQueue,
}

impl Names {
    /// Makes a pool of the names `0..n`, all of which can be held at once.
    ///
    /// Any `n` is allowed. A pool of 0 has nothing to give, so `acquire` waits for ever.
    #[must_use]
    pub fn new(n: usize) -> Self {
        Self {
            table: Table::new(n),
            queue: WaitQueue::new(),
        }
    }

    /// The `n` that the pool was made with.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.table.capacity()
    }

    /// Waits for a name.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future takes no name, and loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> Acquire<'_> {
        Acquire::new(self)
    }

    /// Like [`acquire`](Self::acquire), but the name keeps the `Arc` and so borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// As for `acquire`.
    #[inline]
    #[track_caller]
    pub fn acquire_owned(self: Arc<Self>) -> AcquireOwned {
        AcquireOwned::new(self)
    }

    /// Takes a name without waiting.
    ///
    /// Gives `None` only if each name was held, or being won, at some time during the call, or if
    /// others wait and have been [passed](crate::Mutex#fairness) as often as they may be.
    #[inline]
    pub fn try_acquire(&self) -> Option<Name<'_>> {
        // SAFETY: the grant is fresh from this pool.
        self.try_take(1, || self.table.try_win())
            .map(|grant| unsafe { Name::new(self, grant) })
    }

    /// Like [`try_acquire`](Self::try_acquire), but the name keeps the `Arc`.
    #[inline]
    pub fn try_acquire_owned(self: Arc<Self>) -> Option<OwnedName> {
        // SAFETY: the grant is fresh from this pool.
        self.try_take(1, || self.table.try_win())
            .map(|grant| unsafe { OwnedName::new(self, grant) })
    }

    /// Takes just this name, without waiting: to give a worker the one that it had before, say.
    ///
    /// Gives `None` only if the pool has no such name, it was held or being won at some time during
    /// the call, the allocator refuses the memory for a name so high, or waiters may not be passed.
    ///
    /// Picking name `m` counts as holding all that are below it: the pool's memory grows that far,
    /// and its bound on names becomes `m + k`, since a caller that picks can hop ahead of a search.
    ///
    /// ```
    /// let names = async_tas::Names::new(8);
    /// let five = names.try_acquire_name(5).unwrap();
    /// assert!(five.get() == 5 && names.try_acquire_name(5).is_none());
    /// ```
    pub fn try_acquire_name(&self, name: usize) -> Option<Name<'_>> {
        let grant = self.try_take(1, || self.table.try_win_name(name))?;
        // SAFETY: the grant is fresh from this pool.
        Some(unsafe { Name::new(self, grant) })
    }

    /// Like [`try_acquire_name`](Self::try_acquire_name), but the name keeps the `Arc`.
    pub fn try_acquire_name_owned(self: Arc<Self>, name: usize) -> Option<OwnedName> {
        let grant = self.try_take(1, || self.table.try_win_name(name))?;
        // SAFETY: the grant is fresh from this pool.
        Some(unsafe { OwnedName::new(self, grant) })
    }
}

impl Resource for Names {
    #[inline]
    fn queue(&self) -> &WaitQueue {
        &self.queue
    }

    fn available(&self) -> usize {
        self.table.free().min(ENDLESS - 1)
    }

    #[inline]
    fn has_plenty(&self, names: u64) -> bool {
        names <= self.table.untouched() as u64
    }
}

impl fmt::Debug for Names {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Names")
            .field("capacity", &self.capacity())
            .finish_non_exhaustive()
    }
}
