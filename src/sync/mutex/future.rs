//! The futures that wait for a mutex.

use std::sync::Arc;

use super::{Mutex, MutexGuard, OwnedMutexGuard};
use crate::sync::wait::{Waiter, taking_future};

/// The future of [`Mutex::lock`].
///
/// # Cancel safety
///
/// Its election runs inside one poll, so between polls it holds nothing. Dropping it loses only its
/// place in line.
///
/// ```
/// # futures::executor::block_on(async {
/// let mutex = async_tas::Mutex::new(1);
/// let unpolled = mutex.lock();
/// *mutex.lock().await += 1;
/// assert_eq!(*unpolled.await, 2);
/// # });
/// ```
#[must_use = "futures do nothing unless polled"]
pub struct Lock<'a, T: ?Sized>(Waiter<&'a Mutex<T>>);

/// The future of [`Mutex::lock_owned`].
///
/// # Cancel safety
///
/// As for [`Lock`]: dropping it loses only its place in line.
///
/// ```
/// # #[tokio::main] async fn main() {
/// let mutex = std::sync::Arc::new(async_tas::Mutex::new(1));
/// let guard = tokio::spawn(mutex.lock_owned()).await.unwrap();
/// assert_eq!(*guard, 1);
/// # }
/// ```
#[must_use = "futures do nothing unless polled"]
pub struct LockOwned<T: ?Sized>(Waiter<Arc<Mutex<T>>>);

taking_future!(
    ['a, T: ?Sized] Lock<'a, T>, &'a Mutex<T> => MutexGuard<'a, T>,
    |mutex| mutex.win(),
    // SAFETY: the lock has just been won.
    |mutex, ()| unsafe { MutexGuard::new(mutex) },
);
taking_future!(
    [T: ?Sized] LockOwned<T>, Arc<Mutex<T>> => OwnedMutexGuard<T>,
    |mutex| mutex.win(),
    // SAFETY: the lock has just been won.
    |mutex, ()| unsafe { OwnedMutexGuard::new(mutex) },
);
