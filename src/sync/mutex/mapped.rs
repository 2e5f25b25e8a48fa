//! The guards that give access to a part of a mutex's value.

use std::marker::PhantomData;
use std::ptr;

use super::OwnedMutexGuard;
use crate::sync::guard::deref_to_part;
use crate::sync::lock::RawLock;

/// A [`MutexGuard`](crate::MutexGuard) narrowed to a part of the value.
///
/// ```
/// use async_tas::{Mutex, MutexGuard};
///
/// let pair = Mutex::new((1, 2));
/// *MutexGuard::map(pair.try_lock().unwrap(), |pair| &mut pair.1) = 5;
/// assert_eq!(pair.into_inner(), (1, 5));
/// ```
///
/// A guard that is mapped to a part that is not `Send` cannot be sent:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// fn check(guard: async_tas::MappedMutexGuard<'_, std::rc::Rc<u8>>) {
///     send(guard);
/// }
/// ```
#[clippy::has_significant_drop]
#[must_use = "the mutex unlocks as soon as its guard is dropped"]
pub struct MappedMutexGuard<'a, T: ?Sized> {
    lock: Held<'a>,
    part: *mut T,
    borrows: PhantomData<&'a mut T>,
}

/// An [`OwnedMutexGuard`] narrowed to a part `U` of the value `T`.
///
/// ```
/// use async_tas::{Mutex, OwnedMutexGuard};
///
/// let pair = std::sync::Arc::new(Mutex::new((1, 2)));
/// let second = OwnedMutexGuard::map(pair.try_lock_owned().unwrap(), |pair| &mut pair.1);
/// assert_eq!(*second, 2);
/// ```
#[clippy::has_significant_drop]
#[must_use = "the mutex unlocks as soon as its guard is dropped"]
pub struct OwnedMappedMutexGuard<T: ?Sized, U: ?Sized = T> {
    lock: OwnedMutexGuard<T>,
    part: *mut U,
}

// SAFETY: the guard is a `&mut T` and the right to unlock, which any thread may use.
unsafe impl<T: ?Sized + Send> Send for MappedMutexGuard<'_, T> {}
// SAFETY: a shared guard gives out only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for MappedMutexGuard<'_, T> {}
// SAFETY: the guard is a `&mut U` and an `Arc` that may be the last, and so drop the `T`.
unsafe impl<T: ?Sized + Send, U: ?Sized + Send> Send for OwnedMappedMutexGuard<T, U> {}
// SAFETY: a shared guard gives out only `&U`. The other bounds are tokio's.
unsafe impl<T, U> Sync for OwnedMappedMutexGuard<T, U>
where
    T: ?Sized + Send + Sync,
    U: ?Sized + Send + Sync,
{
}

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    /// # Safety
    ///
    /// `part` may be used exclusively for as long as `lock` is held.
    #[inline]
    pub(super) unsafe fn new(lock: Held<'a>, part: *mut T) -> Self {
        Self {
            lock,
            part,
            borrows: PhantomData,
        }
    }

    /// Narrows the guard further.
    #[inline]
    pub fn map<U, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        let part = ptr::from_mut(f(&mut this));
        MappedMutexGuard {
            lock: this.lock,
            part,
            borrows: PhantomData,
        }
    }

    /// Narrows the guard further, to a part that may be absent.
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
        Ok(MappedMutexGuard {
            lock: this.lock,
            part,
            borrows: PhantomData,
        })
    }
}

impl<T: ?Sized, U: ?Sized> OwnedMappedMutexGuard<T, U> {
    /// # Safety
    ///
    /// `part` may be used exclusively for as long as `lock` lives and is not dereferenced.
    #[inline]
    pub(super) unsafe fn new(lock: OwnedMutexGuard<T>, part: *mut U) -> Self {
        Self { lock, part }
    }

    /// Narrows the guard further.
    ///
    /// # A hazard
    ///
    /// The new guard's type does not mention `U`. If `U` borrows something that `T` does not, and `f`
    /// gives a reference into that, the guard can outlive it and dangle, though no `unsafe` was
    /// written. tokio's guard has the same flaw. To ask for `U: 'static` would reject sound programs,
    /// so map only to parts that the mutex's value owns or borrows.
    #[inline]
    pub fn map<S, F>(mut this: Self, f: F) -> OwnedMappedMutexGuard<T, S>
    where
        S: ?Sized,
        F: FnOnce(&mut U) -> &mut S,
    {
        let part = ptr::from_mut(f(&mut this));
        OwnedMappedMutexGuard {
            lock: this.lock,
            part,
        }
    }

    /// Narrows the guard further, to a part that may be absent.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` finds no such part.
    ///
    /// # A hazard
    ///
    /// The new guard's type does not mention `U`. If `U` borrows something that `T` does not, and `f`
    /// gives a reference into that, the guard can outlive it and dangle, though no `unsafe` was
    /// written. tokio's guard has the same flaw. To ask for `U: 'static` would reject sound programs,
    /// so map only to parts that the mutex's value owns or borrows.
    #[inline]
    pub fn try_map<S, F>(mut this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, S>, Self>
    where
        S: ?Sized,
        F: FnOnce(&mut U) -> Option<&mut S>,
    {
        let Some(part) = f(&mut this).map(ptr::from_mut) else {
            return Err(this);
        };
        Ok(OwnedMappedMutexGuard {
            lock: this.lock,
            part,
        })
    }
}

deref_to_part!(mut [T: ?Sized] MappedMutexGuard<'_, T>, T);
deref_to_part!(mut [T: ?Sized, U: ?Sized] OwnedMappedMutexGuard<T, U>, U);

/// The lock of a mutex whose value's type is no longer known. It unlocks when dropped.
pub(super) struct Held<'a>(&'a RawLock);

impl<'a> Held<'a> {
    /// # Safety
    ///
    /// The caller holds `lock`, and leaves the unlocking to this value.
    #[inline]
    pub(super) unsafe fn new(lock: &'a RawLock) -> Self {
        Self(lock)
    }
}

impl Drop for Held<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: promised to `new`.
        unsafe { self.0.unlock(|| self.0.supply()) }
    }
}
