//! The mutex: each lock but a resident's is one election, and each unlock opens the next.

mod future;
mod guard;
mod mapped;

use std::fmt;
use std::sync::Arc;

pub use future::{Lock, LockOwned};
pub use guard::{MutexGuard, OwnedMutexGuard};
pub use mapped::{MappedMutexGuard, OwnedMappedMutexGuard};

use super::guard::{TryLockError, debug_lock};
use super::lock::RawLock;
use super::wait::{Resource, WaitQueue};
use crate::memory::shim::{UnsafeCell, const_fn};

/// An async mutex with the interface of `tokio::sync::Mutex`, on any executor.
///
/// Its guard may be held across an `.await`. If yours never is and threads share the mutex,
/// `std::sync::Mutex` is faster. A panic in a holder unlocks it, and does not poison it. An unlock
/// happens before the next lock.
///
/// # Fairness
///
/// Waiters are served in the order in which they began to wait, as tokio's are. But tokio's mutex hands
/// the lock to a waiter, so a lock future that is no longer polled ends up holding it. Here a waiter takes
/// the lock only when it is polled. It is skipped if it stays unpolled for the [skip delay](crate::set_skip_delay),
/// while its executor polls waiters that were woken after it. It has its place back at its next poll. Until then a
/// later call yields four times before it takes the lock, so calls that one combinator polls together keep their
/// order. A parked future that already has the guard still blocks others.
///
/// Two kinds of call may take a free lock ahead of a waiter, at most 64 times in a row: a `try_lock`, and
/// in a run of very short holds the task that was just served. The guide in the repository's `docs` folder
/// has the exact conditions.
///
/// # Residents
///
/// On Linux and Windows, a thread that has won 2,048 times in a row becomes the mutex's *resident*,
/// and locks and unlocks with no fence or locked instruction. Any other caller evicts it with a system
/// call, which takes microseconds and interrupts the process's running threads. If that comes too soon
/// to pay, the next streak must be twice as long. A thread allocates once to move in. The process's
/// first streak only registers it for that call, for which it may start a short-lived thread. To have
/// none of this, turn off the default feature `resident`.
///
/// ```
/// use async_tas::Mutex;
///
/// static HITS: Mutex<u64> = Mutex::new(0);
///
/// # #[tokio::main] async fn main() {
/// let tasks: Vec<_> = (0..10).map(|_| tokio::spawn(async { *HITS.lock().await += 1 })).collect();
/// for task in tasks {
///     task.await.unwrap();
/// }
/// assert_eq!(*HITS.lock().await, 10);
/// # }
/// ```
pub struct Mutex<T: ?Sized> {
    raw: RawLock,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time, which amounts to sending it.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    const_fn! {
        /// Makes an unlocked mutex.
        #[inline]
        pub fn new(value: T) -> Self {
            Self { raw: RawLock::new(), value: UnsafeCell::new(value) }
        }
    }

    const_fn! {
        /// The same as [`new`](Self::new), under the name that tokio uses.
        #[inline]
        pub fn const_new(value: T) -> Self {
            Self::new(value)
        }
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock.
    ///
    /// A free lock is ready at the first poll, unless tokio's budget is spent or
    /// [others wait](Self#fairness).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> Lock<'_, T> {
        Lock::new(self)
    }

    /// Like [`lock`](Self::lock), but the guard keeps the `Arc` and so borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn lock_owned(self: Arc<Self>) -> LockOwned<T> {
        LockOwned::new(self)
    }

    /// Blocks the thread until it has the lock.
    ///
    /// This is for synchronous code, as in `spawn_blocking`. Inside a task it stalls the executor's
    /// thread and can deadlock it; tokio's mutex panics there, and this one does not.
    #[track_caller]
    pub fn blocking_lock(&self) -> MutexGuard<'_, T> {
        self.lock().block()
    }

    /// Like [`blocking_lock`](Self::blocking_lock), but the guard keeps the `Arc`.
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        self.lock_owned().block()
    }

    /// Takes the lock if it is free.
    ///
    /// # Errors
    ///
    /// If the lock was held, or being won by another caller, at some time during the call. Also if
    /// others wait, and have been [passed](Self#fairness) as often as they may be.
    #[inline]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>, TryLockError> {
        self.try_take(1, || self.win()).ok_or(TryLockError(()))?;
        // SAFETY: the lock has just been won.
        Ok(unsafe { MutexGuard::new(self) })
    }

    /// Like [`try_lock`](Self::try_lock), but the guard keeps the `Arc`.
    ///
    /// # Errors
    ///
    /// As for `try_lock`.
    #[inline]
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError> {
        self.try_take(1, || self.win()).ok_or(TryLockError(()))?;
        // SAFETY: the lock has just been won.
        Ok(unsafe { OwnedMutexGuard::new(self) })
    }

    /// Borrows the value with no locking, since `&mut self` shows that nobody else can.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: `&mut self` excludes every other use.
        self.value.with_mut(|value| unsafe { &mut *value })
    }

    #[inline(always)]
    fn win(&self) -> Option<()> {
        self.raw.try_lock(|| self.available()).then_some(())
    }
}

impl<T: ?Sized> Resource for Mutex<T> {
    #[inline]
    fn queue(&self) -> &WaitQueue {
        &self.raw.queue
    }

    #[inline]
    fn available(&self) -> usize {
        self.raw.available()
    }
}

impl<T> From<T> for Mutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_lock(f, "Mutex", self.try_lock())
    }
}
