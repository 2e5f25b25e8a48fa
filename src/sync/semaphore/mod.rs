//! The semaphore: a count of permits, and the same line as the locks have.

mod error;
mod future;
mod permit;

use std::fmt;
use std::sync::Arc;

pub use error::{AcquireError, TryAcquireError};
pub use future::{AcquirePermits, AcquirePermitsOwned};
pub use permit::{OwnedSemaphorePermit, SemaphorePermit};

use super::wait::{ENDLESS, Many, Resource, WaitQueue};
use crate::memory::shim::atomic::{AtomicUsize, Ordering};
use crate::memory::shim::{after_register_store, const_fn};

/// A bit above any count.
const CLOSED: usize = 1 << (usize::BITS - 1);

/// An async semaphore with the interface of `tokio::sync::Semaphore`, on any executor.
///
/// Permits are an atomic count: nobody is elected. Giving one back happens before its next grant.
///
/// # Fairness
///
/// A waiter is given nothing while it sleeps. It takes all that it asked for in one poll, or none, so
/// a parked future keeps no permits. Free permits are kept for the oldest waiter until there are
/// enough, so small requests do not starve a large one; but only while it answers when it is woken.
/// Where no thread can be started to check that, as on WebAssembly, small requests pass.
/// In all else waiters are treated as a [`Mutex`](crate::Mutex#fairness) treats them.
///
/// ```
/// use async_tas::Semaphore;
///
/// static UPLOADS: Semaphore = Semaphore::new(3);
///
/// # futures::executor::block_on(async {
/// let two = UPLOADS.acquire_many(2).await.unwrap();
/// assert!(UPLOADS.try_acquire_many(2).is_err());
/// drop(two);
/// assert_eq!(UPLOADS.available_permits(), 3);
/// # });
/// ```
pub struct Semaphore {
    /// The free permits, and `CLOSED`.
    state: AtomicUsize,
    queue: WaitQueue,
}

impl Semaphore {
    /// The most permits that a semaphore can have.
    pub const MAX_PERMITS: usize = usize::MAX >> 3;

    const_fn! {
        /// Makes a semaphore with this many permits.
        ///
        /// # Panics
        ///
        /// If that is more than [`MAX_PERMITS`](Self::MAX_PERMITS).
        #[must_use]
        #[track_caller]
        pub fn new(permits: usize) -> Self {
            assert!(
                permits <= Self::MAX_PERMITS,
                "a semaphore may not have more than MAX_PERMITS permits"
            );
            Self { state: AtomicUsize::new(permits), queue: WaitQueue::new() }
        }
    }

    const_fn! {
        /// The same as [`new`](Self::new), under the name that tokio uses.
        #[must_use]
        #[track_caller]
        pub fn const_new(permits: usize) -> Self {
            Self::new(permits)
        }
    }

    /// The permits that nobody holds. Unlike tokio's, they include those that a waiter is about to take.
    #[inline]
    pub fn available_permits(&self) -> usize {
        self.state.load(Ordering::Acquire) & !CLOSED
    }

    /// Adds permits.
    ///
    /// # Panics
    ///
    /// If more than [`MAX_PERMITS`](Self::MAX_PERMITS) would then be free. None are added.
    #[inline]
    #[track_caller]
    pub fn add_permits(&self, n: usize) {
        let room = |state: usize| Self::MAX_PERMITS - (state & !CLOSED);
        let added = self.update(|state| (n <= room(state)).then(|| state + n));
        assert!(
            added.is_ok(),
            "number of added permits ({n}) would overflow MAX_PERMITS ({})",
            Self::MAX_PERMITS
        );
        self.queue.released(|| self.available());
    }

    /// Removes up to `n` of the free permits, and says how many.
    pub fn forget_permits(&self, n: usize) -> usize {
        let removed = |state: usize| n.min(state & !CLOSED);
        let (Ok(state) | Err(state)) = self.update(|state| Some(state - removed(state)));
        removed(state)
    }

    /// Waits for a permit, or fails once the semaphore is closed.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> AcquirePermits<'_> {
        self.acquire_many(1)
    }

    /// Waits until `n` permits are free at once, or fails once the semaphore is closed.
    ///
    /// While it is polled, a call for more than there will ever be keeps later calls waiting too.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, n: u32) -> AcquirePermits<'_> {
        AcquirePermits::new(Many(self, n as usize))
    }

    /// Like [`acquire`](Self::acquire), but the permit keeps the `Arc` and so borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// As for `acquire`.
    #[inline]
    #[track_caller]
    pub fn acquire_owned(self: Arc<Self>) -> AcquirePermitsOwned {
        self.acquire_many_owned(1)
    }

    /// Like [`acquire_many`](Self::acquire_many), but the permit keeps the `Arc`.
    ///
    /// # Cancel safety
    ///
    /// As for `acquire_many`.
    #[inline]
    #[track_caller]
    pub fn acquire_many_owned(self: Arc<Self>, n: u32) -> AcquirePermitsOwned {
        AcquirePermitsOwned::new(Many(self, n as usize))
    }

    /// Takes a permit if one is free. It may [pass](crate::Mutex#fairness) those who wait.
    ///
    /// # Errors
    ///
    /// If none is free, if it would pass a waiter and may not, or if the semaphore is closed.
    #[inline]
    pub fn try_acquire(&self) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        self.try_acquire_many(1)
    }

    /// Takes `n` permits if so many are free. It may [pass](crate::Mutex#fairness) those who wait.
    ///
    /// # Errors
    ///
    /// If fewer are free, if it would pass a waiter and may not, or if the semaphore is closed.
    #[inline]
    pub fn try_acquire_many(&self, n: u32) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        let n = n as usize;
        self.try_for(n).map(|()| SemaphorePermit::new(self, n))
    }

    /// Like [`try_acquire`](Self::try_acquire), but the permit keeps the `Arc`.
    ///
    /// # Errors
    ///
    /// As for `try_acquire`.
    #[inline]
    pub fn try_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        self.try_acquire_many_owned(1)
    }

    /// Like [`try_acquire_many`](Self::try_acquire_many), but the permit keeps the `Arc`.
    ///
    /// # Errors
    ///
    /// As for `try_acquire_many`.
    #[inline]
    pub fn try_acquire_many_owned(
        self: Arc<Self>,
        n: u32,
    ) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        let n = n as usize;
        self.try_for(n).map(|()| OwnedSemaphorePermit::new(self, n))
    }

    /// Like [`acquire`](Self::acquire), but blocks the thread, as
    /// [`Mutex::blocking_lock`](crate::Mutex::blocking_lock) does.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed.
    #[track_caller]
    pub fn blocking_acquire(&self) -> Result<SemaphorePermit<'_>, AcquireError> {
        self.acquire().block()
    }

    /// Like [`blocking_acquire`](Self::blocking_acquire), for `n` permits.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed.
    #[track_caller]
    pub fn blocking_acquire_many(&self, n: u32) -> Result<SemaphorePermit<'_>, AcquireError> {
        self.acquire_many(n).block()
    }

    /// Like [`blocking_acquire`](Self::blocking_acquire), but the permit keeps the `Arc`.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed.
    #[track_caller]
    pub fn blocking_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, AcquireError> {
        self.acquire_owned().block()
    }

    /// Like [`blocking_acquire_many`](Self::blocking_acquire_many), but the permit keeps the `Arc`.
    ///
    /// # Errors
    ///
    /// If the semaphore is closed.
    #[track_caller]
    pub fn blocking_acquire_many_owned(
        self: Arc<Self>,
        n: u32,
    ) -> Result<OwnedSemaphorePermit, AcquireError> {
        self.acquire_many_owned(n).block()
    }

    /// Makes every call that waits, and every later one, fail. Permits that are held stay valid.
    pub fn close(&self) {
        self.state.fetch_or(CLOSED, Ordering::SeqCst);
        self.queue.finished();
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closed(&self) -> bool {
        self.state.load(Ordering::Acquire) & CLOSED != 0
    }

    #[inline]
    fn try_for(&self, n: usize) -> Result<(), TryAcquireError> {
        match self.try_take(n, || self.answer(n)) {
            Some(answer) => answer.map_err(|_closed| TryAcquireError::Closed),
            None => Err(TryAcquireError::NoPermits),
        }
    }

    /// `None` if the caller must wait.
    #[inline]
    fn answer(&self, n: usize) -> Option<Result<(), AcquireError>> {
        let less = |state: usize| state.checked_sub(n).filter(|_| state < CLOSED);
        match self.update(less) {
            Ok(_) => Some(Ok(())),
            Err(CLOSED..) => Some(Err(AcquireError(()))),
            Err(_) => None,
        }
    }

    /// Counting: there is no one winner here.
    #[inline]
    fn update(&self, change: impl FnMut(usize) -> Option<usize>) -> Result<usize, usize> {
        let state = self
            .state
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, change);
        after_register_store();
        state
    }
}

impl Resource for Semaphore {
    #[inline]
    fn queue(&self) -> &WaitQueue {
        &self.queue
    }

    #[inline]
    fn available(&self) -> usize {
        match self.state.load(Ordering::SeqCst) {
            CLOSED.. => ENDLESS,
            permits => permits,
        }
    }
}

impl fmt::Debug for Semaphore {
    /// The text is tokio's, for programs that compare it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        struct Count(usize);

        impl fmt::Debug for Count {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct("Semaphore")
                    .field("permits", &self.0)
                    .finish()
            }
        }

        let count = Count(self.available_permits());
        f.debug_struct("Semaphore").field("ll_sem", &count).finish()
    }
}
