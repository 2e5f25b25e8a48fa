//! The futures that wait for a name.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::{Name, Names, OwnedName};
use crate::sync::wait::{Waiter, waiter_traits};
use crate::trace::Site;

/// The future of [`Names::acquire`].
///
/// # Cancel safety
///
/// Its elections run inside one poll, so between polls it holds no name. Dropping it loses only its
/// place in line.
///
/// ```
/// # futures::executor::block_on(async {
/// let names = async_tas::Names::new(1);
/// let held = names.acquire().await;
/// let (next, ()) = futures::join!(names.acquire(), async { drop(held) });
/// assert_eq!((next.get(), next.token()), (0, 2));
/// # });
/// ```
#[must_use = "futures do nothing unless polled"]
pub struct Acquire<'a>(Waiter<&'a Names>);

/// The future of [`Names::acquire_owned`].
///
/// # Cancel safety
///
/// As for [`Acquire`]: dropping it takes no name.
///
/// ```
/// # #[tokio::main] async fn main() {
/// let names = std::sync::Arc::new(async_tas::Names::new(1));
/// assert_eq!(tokio::spawn(names.acquire_owned()).await.unwrap().get(), 0);
/// # }
/// ```
#[must_use = "futures do nothing unless polled"]
pub struct AcquireOwned(Waiter<Arc<Names>>);

macro_rules! acquire_future {
    ($future:ident $(<$life:lifetime>)?, $pool:ty, $name:ty) => {
        impl $(<$life>)? $future $(<$life>)? {
            #[inline]
            #[track_caller]
            pub(super) fn new(pool: $pool) -> Self {
                Self(Waiter::new(pool, Site::caller()))
            }
        }

        impl $(<$life>)? Future for $future $(<$life>)? {
            type Output = $name;

            #[inline]
            fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<$name> {
                // SAFETY: the grant is fresh from this pool.
                let name = |pool, grant| unsafe { <$name>::new(pool, grant) };
                self.0.poll_budgeted(cx, |pool| pool.table.try_win(), name)
            }
        }
    };
}

acquire_future!(Acquire<'a>, &'a Names, Name<'a>);
acquire_future!(AcquireOwned, Arc<Names>, OwnedName);
waiter_traits!([] Acquire<'_>);
waiter_traits!([] AcquireOwned);
