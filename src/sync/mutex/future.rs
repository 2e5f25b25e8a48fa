//! The futures that wait for a mutex.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::{Mutex, MutexGuard, OwnedMutexGuard};
use crate::sync::wait::{Waiter, block_on, waiter_traits};
use crate::trace::Site;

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

macro_rules! lock_future {
    ($future:ident <$($life:lifetime,)? T>, $mutex:ty, $guard:ty) => {
        impl<$($life,)? T: ?Sized> $future<$($life,)? T> {
            #[inline]
            #[track_caller]
            pub(super) fn new(mutex: $mutex) -> Self {
                Self(Waiter::new(mutex, Site::caller()))
            }

            pub(super) fn block(mut self) -> $guard {
                // SAFETY: the lock has just been won.
                let guard = |mutex, ()| unsafe { <$guard>::new(mutex) };
                block_on(|cx| self.0.poll_take(cx, |mutex| mutex.win(), guard))
            }
        }

        impl<$($life,)? T: ?Sized> Future for $future<$($life,)? T> {
            type Output = $guard;

            #[inline]
            fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<$guard> {
                // SAFETY: the lock has just been won.
                let guard = |mutex, ()| unsafe { <$guard>::new(mutex) };
                self.0.poll_budgeted(cx, |mutex| mutex.win(), guard)
            }
        }
    };
}

lock_future!(Lock<'a, T>, &'a Mutex<T>, MutexGuard<'a, T>);
lock_future!(LockOwned<T>, Arc<Mutex<T>>, OwnedMutexGuard<T>);
waiter_traits!([T: ?Sized] Lock<'_, T>);
waiter_traits!([T: ?Sized] LockOwned<T>);
