//! The guards that keep their lock alive through an `Arc`.

use std::sync::Arc;

use super::RwLock;
use super::hold::{Reach, Reading, Writing};
use super::raw::RawRwLock;
use crate::sync::guard::{deref_to_part, narrowing};

/// Like [`RwLockReadGuard`](crate::RwLockReadGuard), for a part `U` of the value `T`, but it keeps
/// the lock alive through an `Arc`.
///
/// ```
/// let lock = std::sync::Arc::new(async_tas::RwLock::new(1));
/// let guard = lock.try_read_owned().unwrap();
/// assert_eq!(std::thread::spawn(move || *guard).join().unwrap(), 1);
/// ```
///
/// Unlike tokio's it is invariant in `U`, or a cast could hide what a part borrows:
///
/// ```compile_fail
/// use async_tas::OwnedRwLockReadGuard as Guard;
///
/// fn hide<'a>(guard: Guard<(), fn(&'a ())>) -> Guard<(), fn(&'static ())> {
///     guard
/// }
/// ```
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct OwnedRwLockReadGuard<T: ?Sized, U: ?Sized = T> {
    hold: Reading<Arc<RwLock<T>>>,
    /// It is `*mut` to be invariant. Otherwise a part that borrows could be cast to a type that does
    /// not seem to.
    part: *mut U,
}

/// Like [`RwLockWriteGuard`](crate::RwLockWriteGuard), but it keeps the lock alive through an `Arc`.
///
/// ```
/// let lock = std::sync::Arc::new(async_tas::RwLock::new(1));
/// let mut guard = lock.clone().try_write_owned().unwrap();
/// std::thread::spawn(move || *guard += 1).join().unwrap();
/// assert_eq!(*lock.try_read().unwrap(), 2);
/// ```
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct OwnedRwLockWriteGuard<T: ?Sized> {
    hold: Writing<Arc<RwLock<T>>>,
    part: *mut T,
}

/// An [`OwnedRwLockWriteGuard`] narrowed to a part `U` of the value `T`.
///
/// ```
/// use async_tas::{OwnedRwLockWriteGuard, RwLock};
///
/// let lock = std::sync::Arc::new(RwLock::new((1, 2)));
/// let second = OwnedRwLockWriteGuard::map(lock.try_write_owned().unwrap(), |pair| &mut pair.1);
/// assert_eq!(*second, 2);
/// ```
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct OwnedRwLockMappedWriteGuard<T: ?Sized, U: ?Sized = T> {
    hold: Writing<Arc<RwLock<T>>>,
    part: *mut U,
}

// SAFETY: the guard is a `&U`, and an `Arc` that gives out the lock and may be the last.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Sync> Send for OwnedRwLockReadGuard<T, U> {}
// SAFETY: a shared guard gives out `&U` and the `Arc`. Here and below, other bounds are tokio's.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Sync for OwnedRwLockReadGuard<T, U> {}
// SAFETY: the guard is a `&mut T` and the `Arc`.
unsafe impl<T: ?Sized + Send + Sync> Send for OwnedRwLockWriteGuard<T> {}
// SAFETY: a shared guard gives out `&T` and the `Arc`.
unsafe impl<T: ?Sized + Send + Sync> Sync for OwnedRwLockWriteGuard<T> {}
// SAFETY: the guard is a `&mut U` and the `Arc`.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Send
    for OwnedRwLockMappedWriteGuard<T, U>
{
}
// SAFETY: a shared guard gives out `&U` and the `Arc`.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Sync
    for OwnedRwLockMappedWriteGuard<T, U>
{
}

impl<T: ?Sized> Reach for Arc<RwLock<T>> {
    #[inline]
    fn raw(&self) -> &RawRwLock {
        &self.raw
    }
}

impl<T: ?Sized> OwnedRwLockReadGuard<T> {
    /// # Safety
    ///
    /// The caller has taken `lock` as a counted reader, and leaves the release to the guard.
    #[inline]
    pub(super) unsafe fn new(lock: Arc<RwLock<T>>) -> Self {
        Self {
            part: lock.value.with(|value| value.cast_mut()),
            hold: Reading(lock),
        }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockReadGuard<T, U> {
    #[inline]
    fn over(hold: Reading<Arc<RwLock<T>>>, part: *const U) -> Self {
        let part = part.cast_mut();
        Self { hold, part }
    }

    narrowing! {
        /// Narrows the guard to a part of the value.
        ///
        /// Unlike tokio's, it needs `U: 'static`. The new guard's type does not mention `U`, so it
        /// could otherwise outlive what `U` borrows:
        ///
        /// ```compile_fail
        /// use async_tas::OwnedRwLockReadGuard as Guard;
        ///
        /// fn dangle<'a>(guard: Guard<(), &'a u8>) -> Guard<(), u8> {
        ///     Guard::map(guard, |borrowed| &**borrowed)
        /// }
        /// ```
        map, try_map<F, V>: U => OwnedRwLockReadGuard<T, V>, [],
        |guard, part| OwnedRwLockReadGuard::over(guard.hold, part),
        where U: 'static
    }

    /// The lock that this guard holds.
    #[inline]
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.hold.0
    }
}

impl<T: ?Sized> OwnedRwLockWriteGuard<T> {
    /// # Safety
    ///
    /// The caller has taken `lock` for writing, and leaves the release to the guard.
    #[inline]
    pub(super) unsafe fn new(lock: Arc<RwLock<T>>) -> Self {
        Self {
            part: lock.value.with_mut(|value| value),
            hold: Writing(lock),
        }
    }

    narrowing! {
        /// Narrows the guard to a part of the value.
        map, try_map<F, V>: T => OwnedRwLockMappedWriteGuard<T, V>, [mut],
        |guard, part| OwnedRwLockMappedWriteGuard { hold: guard.hold, part }
    }

    narrowing! {
        /// [Downgrades](Self::downgrade) the guard, and narrows it to a part of the value.
        downgrade_map, try_downgrade_map<F, V>: T => OwnedRwLockReadGuard<T, V>, [],
        |guard, part| OwnedRwLockReadGuard::over(guard.hold.downgrade(), part)
    }

    /// Makes a mapped guard whose part is the whole value.
    #[inline]
    pub fn into_mapped(this: Self) -> OwnedRwLockMappedWriteGuard<T> {
        Self::map(this, |whole| whole)
    }

    /// Lets readers in and becomes one of them, with no writer in between.
    #[inline]
    pub fn downgrade(self) -> OwnedRwLockReadGuard<T> {
        Self::downgrade_map(self, |whole| whole)
    }

    /// The lock that this guard holds.
    #[inline]
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.hold.0
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockMappedWriteGuard<T, U> {
    narrowing! {
        /// Narrows the guard further.
        ///
        /// Unlike tokio's, it needs `U: 'static`. The new guard's type does not mention `U`, so it
        /// could otherwise outlive what `U` borrows:
        ///
        /// ```compile_fail
        /// use async_tas::OwnedRwLockMappedWriteGuard as Guard;
        ///
        /// fn dangle<'a>(guard: Guard<(), &'a mut u8>) -> Guard<(), u8> {
        ///     Guard::map(guard, |borrowed| &mut **borrowed)
        /// }
        /// ```
        map, try_map<F, V>: U => OwnedRwLockMappedWriteGuard<T, V>, [mut],
        |guard, part| OwnedRwLockMappedWriteGuard { hold: guard.hold, part },
        where U: 'static
    }

    /// The lock that this guard holds.
    #[inline]
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.hold.0
    }
}

deref_to_part!([T: ?Sized, U: ?Sized] OwnedRwLockReadGuard<T, U>, U);
deref_to_part!(mut [T: ?Sized] OwnedRwLockWriteGuard<T>, T);
deref_to_part!(mut [T: ?Sized, U: ?Sized] OwnedRwLockMappedWriteGuard<T, U>, U);
