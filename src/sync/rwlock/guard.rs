//! The guards that borrow their lock.

use std::marker::PhantomData;

use super::RwLock;
use super::hold::{Borrowed, Reading, Writing};
use super::raw::Way;
use crate::sync::guard::{deref_to_part, narrowing};

/// Shared access to the value of an [`RwLock`], or to a part of it, until this is dropped.
///
/// ```
/// use async_tas::{RwLock, RwLockReadGuard};
///
/// let lock = RwLock::new((1, 2));
/// let second = RwLockReadGuard::map(lock.try_read().unwrap(), |pair| &pair.1);
/// assert_eq!((lock.try_read().unwrap().0, *second), (1, 2));
/// ```
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct RwLockReadGuard<'a, T: ?Sized> {
    hold: Reading<Borrowed<'a>>,
    part: *const T,
    borrows: PhantomData<&'a T>,
}

/// Exclusive access to the value of an [`RwLock`], until this is dropped.
///
/// ```
/// let lock = async_tas::RwLock::new(1);
/// let mut guard = lock.try_write().unwrap();
/// *guard += 1;
/// let guard = guard.downgrade();
/// assert_eq!((*guard, *lock.try_read().unwrap()), (2, 2));
/// ```
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    hold: Writing<Borrowed<'a>>,
    part: *mut T,
    borrows: PhantomData<&'a mut T>,
}

/// An [`RwLockWriteGuard`] narrowed to a part of the value. It cannot be downgraded, since the part
/// need not be one that readers may share.
///
/// ```
/// use async_tas::{RwLock, RwLockWriteGuard};
///
/// let lock = RwLock::new((1, 2));
/// *RwLockWriteGuard::map(lock.try_write().unwrap(), |pair| &mut pair.1) = 5;
/// assert_eq!(lock.into_inner(), (1, 5));
/// ```
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct RwLockMappedWriteGuard<'a, T: ?Sized> {
    hold: Writing<Borrowed<'a>>,
    part: *mut T,
    borrows: PhantomData<&'a mut T>,
}

// SAFETY: the guard is a `&T` and the right to release, which any thread may use.
unsafe impl<T: ?Sized + Sync> Send for RwLockReadGuard<'_, T> {}
// SAFETY: a shared guard gives out only `&T`. Here and below, the other bounds are tokio's.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLockReadGuard<'_, T> {}
// SAFETY: the guard is a `&mut T`, which may be downgraded to a `&T` that others share.
unsafe impl<T: ?Sized + Send + Sync> Send for RwLockWriteGuard<'_, T> {}
// SAFETY: a shared guard gives out only `&T`.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLockWriteGuard<'_, T> {}
// SAFETY: the guard is a `&mut T`.
unsafe impl<T: ?Sized + Send + Sync> Send for RwLockMappedWriteGuard<'_, T> {}
// SAFETY: a shared guard gives out only `&T`.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLockMappedWriteGuard<'_, T> {}

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    /// # Safety
    ///
    /// The caller has taken `lock` for reading in that `way`, and leaves the release to the guard.
    #[inline]
    pub(super) unsafe fn new(lock: &'a RwLock<T>, way: Way) -> Self {
        let hold = Reading(Borrowed::new(&lock.raw, way));
        Self::over(hold, lock.value.with(|value| value))
    }

    #[inline]
    fn over(hold: Reading<Borrowed<'a>>, part: *const T) -> Self {
        Self {
            hold,
            part,
            borrows: PhantomData,
        }
    }

    narrowing! {
        /// Narrows the guard to a part of the value.
        map, try_map<F, V>: T => RwLockReadGuard<'a, V>, [],
        |guard, part| RwLockReadGuard::over(guard.hold, part)
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// # Safety
    ///
    /// The caller has taken `lock` for writing, and leaves the release to the guard.
    #[inline]
    pub(super) unsafe fn new(lock: &'a RwLock<T>) -> Self {
        Self {
            hold: Writing(Borrowed::new(&lock.raw, Way::Counted)),
            part: lock.value.with_mut(|value| value),
            borrows: PhantomData,
        }
    }

    narrowing! {
        /// Narrows the guard to a part of the value.
        map, try_map<F, V>: T => RwLockMappedWriteGuard<'a, V>, [mut],
        |guard, part| RwLockMappedWriteGuard::over(guard.hold, part)
    }

    narrowing! {
        /// [Downgrades](Self::downgrade) the guard, and narrows it to a part of the value.
        downgrade_map, try_downgrade_map<F, V>: T => RwLockReadGuard<'a, V>, [],
        |guard, part| RwLockReadGuard::over(guard.hold.downgrade(), part)
    }

    /// Makes a mapped guard whose part is the whole value.
    #[inline]
    pub fn into_mapped(this: Self) -> RwLockMappedWriteGuard<'a, T> {
        RwLockMappedWriteGuard::over(this.hold, this.part)
    }

    /// Lets readers in and becomes one of them, with no writer in between.
    #[inline]
    pub fn downgrade(self) -> RwLockReadGuard<'a, T> {
        RwLockReadGuard::over(self.hold.downgrade(), self.part)
    }
}

impl<'a, T: ?Sized> RwLockMappedWriteGuard<'a, T> {
    #[inline]
    fn over(hold: Writing<Borrowed<'a>>, part: *mut T) -> Self {
        Self {
            hold,
            part,
            borrows: PhantomData,
        }
    }

    narrowing! {
        /// Narrows the guard further.
        map, try_map<F, V>: T => RwLockMappedWriteGuard<'a, V>, [mut],
        |guard, part| RwLockMappedWriteGuard::over(guard.hold, part)
    }
}

deref_to_part!([T: ?Sized] RwLockReadGuard<'_, T>, T);
deref_to_part!(mut [T: ?Sized] RwLockWriteGuard<'_, T>, T);
deref_to_part!(mut [T: ?Sized] RwLockMappedWriteGuard<'_, T>, T);
