//! The guards that give access to a mutex's whole value.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr;
use std::sync::Arc;

use super::mapped::Held;
use super::{MappedMutexGuard, Mutex, OwnedMappedMutexGuard};
use crate::sync::guard::format_as_target;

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

    /// Narrows the guard to a part of the value.
    #[inline]
    pub fn map<U, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        let part = ptr::from_mut(f(&mut this));
        // SAFETY: `part` was borrowed from the value that the lock guards.
        unsafe { MappedMutexGuard::new(this.into_held(), part) }
    }

    /// Narrows the guard to a part of the value that may be absent.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` finds no such part.
    #[inline]
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(part) = f(&mut this).map(ptr::from_mut) else {
            return Err(this);
        };
        // SAFETY: as in `map`.
        Ok(unsafe { MappedMutexGuard::new(this.into_held(), part) })
    }

    /// The mutex that this guard locks.
    #[inline]
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        this.0
    }

    fn into_held(self) -> Held<'a> {
        // SAFETY: this guard holds the lock, and will not be dropped.
        unsafe { Held::new(&ManuallyDrop::new(self).0.raw) }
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

    /// Narrows the guard to a part of the value.
    #[inline]
    pub fn map<U, F>(mut this: Self, f: F) -> OwnedMappedMutexGuard<T, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        let part = ptr::from_mut(f(&mut this));
        // SAFETY: `part` was borrowed from the value that `this` guards.
        unsafe { OwnedMappedMutexGuard::new(this, part) }
    }

    /// Narrows the guard to a part of the value that may be absent.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` finds no such part.
    #[inline]
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(part) = f(&mut this).map(ptr::from_mut) else {
            return Err(this);
        };
        // SAFETY: as in `map`.
        Ok(unsafe { OwnedMappedMutexGuard::new(this, part) })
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
                // SAFETY: this guard holds the lock.
                unsafe { self.0.raw.unlock(|| self.0.raw.supply()) }
            }
        }

        format_as_target!([T: ?Sized] $guard, T);
    };
}

whole_guard_traits!(MutexGuard<'_, T>);
whole_guard_traits!(OwnedMutexGuard<T>);
