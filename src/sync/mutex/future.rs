//! The futures that wait for a mutex.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::{Mutex, MutexGuard, OwnedMutexGuard};
use crate::budget;
use crate::sync::wait::{Waiter, waiter_traits};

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

impl<'a, T: ?Sized> Lock<'a, T> {
    #[inline]
    pub(super) fn new(mutex: &'a Mutex<T>) -> Self {
        Self(Waiter::new(mutex))
    }

    #[inline]
    pub(super) fn poll_unbudgeted(&mut self, cx: &mut Context<'_>) -> Poll<MutexGuard<'a, T>> {
        // SAFETY: the lock has just been won.
        let guard = |mutex, ()| unsafe { MutexGuard::new(mutex) };
        self.0.poll_take(cx, |mutex| mutex.win(), guard)
    }
}

impl<'a, T: ?Sized> Future for Lock<'a, T> {
    type Output = MutexGuard<'a, T>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        budget::spend_if_ready(cx, |cx| self.poll_unbudgeted(cx))
    }
}

waiter_traits!([T: ?Sized] Lock<'_, T>);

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

impl<T: ?Sized> LockOwned<T> {
    #[inline]
    pub(super) fn new(mutex: Arc<Mutex<T>>) -> Self {
        Self(Waiter::new(mutex))
    }

    #[inline]
    pub(super) fn poll_unbudgeted(&mut self, cx: &mut Context<'_>) -> Poll<OwnedMutexGuard<T>> {
        // SAFETY: the lock has just been won.
        let guard = |mutex, ()| unsafe { OwnedMutexGuard::new(mutex) };
        self.0.poll_take(cx, |mutex| mutex.win(), guard)
    }
}

impl<T: ?Sized> Future for LockOwned<T> {
    type Output = OwnedMutexGuard<T>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        budget::spend_if_ready(cx, |cx| self.poll_unbudgeted(cx))
    }
}

waiter_traits!([T: ?Sized] LockOwned<T>);
