//! The read-write lock: each write is one election, and readers are counted or keep tallies.

mod future;
mod guard;
mod hold;
mod owned;
mod raw;
mod streak;
mod tallies;

#[cfg(all(
    test,
    feature = "resident",
    any(target_os = "linux", windows),
    not(async_tas_loom)
))]
mod tests;

use std::fmt;
use std::sync::Arc;

pub use future::{Read, ReadOwned, Write, WriteOwned};
pub use guard::{RwLockMappedWriteGuard, RwLockReadGuard, RwLockWriteGuard};
pub use owned::{OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard};
use raw::{MAX_READERS, RawRwLock};
#[cfg(any(test, async_tas_loom))]
pub use streak::open_for_readers_at_once;

use super::guard::{TryLockError, debug_lock};
use super::wait::{Many, Resource, WaitQueue};
use crate::memory::shim::{UnsafeCell, const_fn};

/// An async read-write lock with the interface of `tokio::sync::RwLock`, on any executor.
///
/// Writers elect as a [`Mutex`](crate::Mutex)'s callers do, and can become its
/// [resident](crate::Mutex#residents), whom readers evict. A panic in
/// a holder releases the lock, and does not poison it. A writer's release happens before every later
/// grant, and a reader's before the next writer's.
///
/// # Readers
///
/// At first readers are an atomic count. With the feature `resident`, 2,048 reads from several threads
/// with no write between them *open* the lock: each thread then keeps a tally of its own, with loads and
/// stores alone, and reads scale with the cores. That allocates 640 bytes, and 128 for each thread. The
/// next write closes the lock with the barrier that evicts a resident, which takes some microseconds. Owned
/// guards are always counted, and so are all readers of a lock made by
/// [`with_max_readers`](Self::with_max_readers).
///
/// No method may be called from a signal handler.
///
/// # Fairness
///
/// Readers and writers wait in one line, as [for a mutex](crate::Mutex#fairness). Once a writer waits,
/// later readers wait behind it. So readers do not starve a writer, and
/// a task that reads again while it holds a read guard can deadlock, as with tokio's lock. A writer
/// that is parked is skipped. Where no thread can be started to do that, as on WebAssembly, readers
/// pass a writer that waits, and so can starve it.
///
/// ```
/// use async_tas::RwLock;
///
/// static ROUTES: RwLock<Vec<&str>> = RwLock::new(Vec::new());
///
/// # futures::executor::block_on(async {
/// ROUTES.write().await.push("/health");
/// let (first, second) = (ROUTES.read().await, ROUTES.read().await);
/// assert_eq!((first.len(), second[0]), (1, "/health"));
/// # });
/// ```
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    value: UnsafeCell<T>,
}

// SAFETY: readers share the value, and to give it to one writer at a time amounts to sending it.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    const_fn! {
        /// Makes an unlocked lock.
        #[inline]
        pub fn new(value: T) -> Self {
            Self { raw: RawRwLock::new(), value: UnsafeCell::new(value) }
        }
    }

    const_fn! {
        /// Makes an unlocked lock that at most `max_reads` readers can hold at once.
        ///
        /// # Panics
        ///
        /// If that is 0, or more than `u32::MAX >> 3`.
        #[inline]
        #[track_caller]
        pub fn with_max_readers(value: T, max_reads: u32) -> Self {
            assert!(max_reads != 0, "a RwLock may not be created with 0 readers");
            assert!(
                max_reads <= MAX_READERS,
                "a RwLock may not be created with more than 536870911 readers"
            );
            let mut lock = Self::new(value);
            lock.raw.max_readers = max_reads;
            lock
        }
    }

    const_fn! {
        /// The same as [`new`](Self::new), under the name that tokio uses.
        #[inline]
        pub fn const_new(value: T) -> Self {
            Self::new(value)
        }
    }

    const_fn! {
        /// The same as [`with_max_readers`](Self::with_max_readers), under the name that tokio uses.
        #[inline]
        #[track_caller]
        pub fn const_with_max_readers(value: T, max_reads: u32) -> Self {
            Self::with_max_readers(value, max_reads)
        }
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits for shared access.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn read(&self) -> Read<'_, T> {
        Read::new(self)
    }

    /// Like [`read`](Self::read), but the guard keeps the `Arc` and so borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// As for `read`.
    #[inline]
    #[track_caller]
    pub fn read_owned(self: Arc<Self>) -> ReadOwned<T> {
        ReadOwned::new(self)
    }

    /// Waits for exclusive access.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn write(&self) -> Write<'_, T> {
        Write::new(Many(self, self.raw.max_readers as usize))
    }

    /// Like [`write`](Self::write), but the guard keeps the `Arc` and so borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// As for `write`.
    #[inline]
    #[track_caller]
    pub fn write_owned(self: Arc<Self>) -> WriteOwned<T> {
        let all = self.raw.max_readers;
        WriteOwned::new(Many(self, all as usize))
    }

    /// Like [`read`](Self::read), but blocks the thread, as
    /// [`Mutex::blocking_lock`](crate::Mutex::blocking_lock) does.
    #[track_caller]
    pub fn blocking_read(&self) -> RwLockReadGuard<'_, T> {
        self.read().block()
    }

    /// Like [`write`](Self::write), but blocks the thread, as
    /// [`Mutex::blocking_lock`](crate::Mutex::blocking_lock) does.
    #[track_caller]
    pub fn blocking_write(&self) -> RwLockWriteGuard<'_, T> {
        self.write().block()
    }

    /// Takes shared access if no writer has the lock. It may [pass](crate::Mutex#fairness) one that waits.
    ///
    /// # Errors
    ///
    /// If a writer held the lock or was trying for it at some time during the call, or if it had
    /// all the readers that it may have. Also if it would pass a waiter, and may not.
    #[inline(always)]
    pub fn try_read(&self) -> Result<RwLockReadGuard<'_, T>, TryLockError> {
        let way = self.try_take(1, || self.raw.try_read());
        let way = way.ok_or(TryLockError(()))?;
        // SAFETY: the lock has just been taken for reading.
        Ok(unsafe { RwLockReadGuard::new(self, way) })
    }

    /// Like [`try_read`](Self::try_read), but the guard keeps the `Arc`.
    ///
    /// # Errors
    ///
    /// As for `try_read`.
    #[inline]
    pub fn try_read_owned(self: Arc<Self>) -> Result<OwnedRwLockReadGuard<T>, TryLockError> {
        self.try_take(1, || self.raw.try_read_counted())
            .ok_or(TryLockError(()))?;
        // SAFETY: the lock has just been taken by a counted reader.
        Ok(unsafe { OwnedRwLockReadGuard::new(self) })
    }

    /// Takes exclusive access if the lock is free. It may [pass](crate::Mutex#fairness) those who wait.
    ///
    /// # Errors
    ///
    /// If another caller held the lock, or was trying for it, at some time during the call. So this
    /// and a `try_read` that overlap may both fail. Also if it would pass a waiter, and may not.
    #[inline]
    pub fn try_write(&self) -> Result<RwLockWriteGuard<'_, T>, TryLockError> {
        self.try_take(self.raw.max_readers as usize, || self.raw.try_write())
            .ok_or(TryLockError(()))?;
        // SAFETY: the lock has just been taken for writing.
        Ok(unsafe { RwLockWriteGuard::new(self) })
    }

    /// Like [`try_write`](Self::try_write), but the guard keeps the `Arc`.
    ///
    /// # Errors
    ///
    /// As for `try_write`.
    #[inline]
    pub fn try_write_owned(self: Arc<Self>) -> Result<OwnedRwLockWriteGuard<T>, TryLockError> {
        self.try_take(self.raw.max_readers as usize, || self.raw.try_write())
            .ok_or(TryLockError(()))?;
        // SAFETY: the lock has just been taken for writing.
        Ok(unsafe { OwnedRwLockWriteGuard::new(self) })
    }

    /// Borrows the value with no locking, since `&mut self` shows that nobody else can.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: `&mut self` excludes every other use.
        self.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T: ?Sized> Resource for RwLock<T> {
    #[inline]
    fn queue(&self) -> &WaitQueue {
        self.raw.queue()
    }

    #[inline]
    fn available(&self) -> usize {
        self.raw.available()
    }

    /// With no limit of the user's, there are never so many readers that one could keep out another.
    #[inline]
    fn has_plenty(&self, units: u64) -> bool {
        self.raw.max_readers == raw::MAX_READERS && units < u64::from(raw::MAX_READERS / 2)
    }

    fn keeps_place(&self, demand: usize) -> bool {
        self.raw.keeps_place(demand)
    }
}

impl<T> From<T> for RwLock<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for RwLock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_lock(f, "RwLock", self.try_read())
    }
}
