//! The futures that wait for a read-write lock.

use std::sync::Arc;

use super::{
    OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock, RwLockReadGuard, RwLockWriteGuard,
};
use crate::sync::wait::{Many, Waiter, taking_future};

/// The future of [`RwLock::read`].
///
/// # Cancel safety
///
/// Between polls it holds nothing. Dropping it loses only its place in line.
#[must_use = "futures do nothing unless polled"]
pub struct Read<'a, T: ?Sized>(Waiter<&'a RwLock<T>>);

/// The future of [`RwLock::read_owned`].
///
/// # Cancel safety
///
/// As for [`Read`]: dropping it loses only its place in line.
#[must_use = "futures do nothing unless polled"]
pub struct ReadOwned<T: ?Sized>(Waiter<Arc<RwLock<T>>>);

/// The future of [`RwLock::write`].
///
/// # Cancel safety
///
/// Its election runs inside one poll, so between polls it holds nothing. Dropping it loses only its
/// place in line.
#[must_use = "futures do nothing unless polled"]
pub struct Write<'a, T: ?Sized>(Waiter<Many<&'a RwLock<T>>>);

/// The future of [`RwLock::write_owned`].
///
/// # Cancel safety
///
/// As for [`Write`]: dropping it loses only its place in line.
#[must_use = "futures do nothing unless polled"]
pub struct WriteOwned<T: ?Sized>(Waiter<Many<Arc<RwLock<T>>>>);

taking_future!(
    ['a, T: ?Sized] Read<'a, T>, &'a RwLock<T> => RwLockReadGuard<'a, T>,
    #[inline(always)]
    |lock| lock.raw.try_read(),
    // SAFETY: the lock has just been taken for reading.
    |lock, way| unsafe { RwLockReadGuard::new(lock, way) },
);
taking_future!(
    [T: ?Sized] ReadOwned<T>, Arc<RwLock<T>> => OwnedRwLockReadGuard<T>,
    |lock| lock.raw.try_read_counted(),
    // SAFETY: the lock has just been taken by a counted reader.
    |lock, ()| unsafe { OwnedRwLockReadGuard::new(lock) },
);
taking_future!(
    ['a, T: ?Sized] Write<'a, T>, Many<&'a RwLock<T>> => RwLockWriteGuard<'a, T>,
    |lock| lock.raw.try_write(),
    // SAFETY: the lock has just been taken for writing.
    |Many(lock, _), ()| unsafe { RwLockWriteGuard::new(lock) },
);
taking_future!(
    [T: ?Sized] WriteOwned<T>, Many<Arc<RwLock<T>>> => OwnedRwLockWriteGuard<T>,
    |lock| lock.raw.try_write(),
    // SAFETY: the lock has just been taken for writing.
    |Many(lock, _), ()| unsafe { OwnedRwLockWriteGuard::new(lock) },
);
