//! The guards that give access to a mutex's whole value.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::Mutex;
use crate::show::format_as_target;
use crate::sync::lock::RawLock;

/// Access to the value of a locked [`Mutex`], which unlocks when this is dropped.
///
/// ```
/// let mutex = async_tas::Mutex::new(vec![1]);
/// let mut guard = mutex.try_lock().unwrap();
/// guard.push(2);
/// assert_eq!(*guard, [1, 2]);
/// ```
#[clippy::has_significant_drop]
#[must_use = "the mutex unlocks as soon as its guard is dropped"]
pub struct MutexGuard<'a, T: ?Sized>(&'a Mutex<T>);

/// Like [`MutexGuard`], but it keeps the mutex alive through an `Arc`.
///
/// ```
/// let mutex = std::sync::Arc::new(async_tas::Mutex::new(1));
/// let mut guard = mutex.clone().try_lock_owned().unwrap();
/// std::thread::spawn(move || *guard += 1).join().unwrap();
/// assert_eq!(*mutex.try_lock().unwrap(), 2);
/// ```
#[clippy::has_significant_drop]
pub struct OwnedMutexGuard<T: ?Sized>(Arc<Mutex<T>>);

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    /// # Safety
    ///
    /// The caller has won the lock, and leaves the unlocking to the guard.
    #[inline]
    pub(super) unsafe fn new(mutex: &'a Mutex<T>) -> Self {
        Self(mutex)
    }

    /// The mutex that this guard locks.
    #[inline]
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        this.0
    }

    #[inline]
    pub(super) fn into_held(self) -> Held<'a> {
        Held(&ManuallyDrop::new(self).0.raw)
    }
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    /// # Safety
    ///
    /// The caller has won the lock, and leaves the unlocking to the guard.
    #[inline]
    pub(super) unsafe fn new(mutex: Arc<Mutex<T>>) -> Self {
        Self(mutex)
    }

    /// The mutex that this guard locks.
    #[inline]
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        &this.0
    }
}

macro_rules! whole_guard_traits {
    ($guard:ty) => {
        // SAFETY: a shared guard gives out `&T`, so `T` must be `Sync` too. Without this impl the
        // guard would be `Sync` whenever the mutex is.
        unsafe impl<T: ?Sized + Send + Sync> Sync for $guard {}

        impl<T: ?Sized> Deref for $guard {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: this guard holds the lock.
                self.0.value.with(|value| unsafe { &*value })
            }
        }

        impl<T: ?Sized> DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut T {
                // SAFETY: this guard holds the lock, and is borrowed exclusively.
                self.0.value.with_mut(|value| unsafe { &mut *value })
            }
        }

        impl<T: ?Sized> Drop for $guard {
            #[inline]
            fn drop(&mut self) {
                drop(Held(&self.0.raw));
            }
        }

        format_as_target!([T: ?Sized] $guard, T);
    };
}

whole_guard_traits!(MutexGuard<'_, T>);
whole_guard_traits!(OwnedMutexGuard<T>);

/// The lock of a mutex whose value's type is no longer known. It unlocks when dropped.
pub(super) struct Held<'a>(&'a RawLock);

impl Drop for Held<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this value is made only by a guard that holds the lock, as that guard's last act.
        unsafe { self.0.unlock(|| self.0.available()) }
    }
}
