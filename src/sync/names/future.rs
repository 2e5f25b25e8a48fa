//! The futures that wait for a name.

use std::sync::Arc;

use super::{Name, Names, OwnedName};
use crate::sync::wait::{Waiter, taking_future};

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

taking_future!(
    ['a] Acquire<'a>, &'a Names => Name<'a>,
    |pool| pool.table.try_win(),
    // SAFETY: the grant is fresh from this pool.
    |pool, grant| unsafe { Name::new(pool, grant) },
);
taking_future!(
    [] AcquireOwned, Arc<Names> => OwnedName,
    |pool| pool.table.try_win(),
    // SAFETY: the grant is fresh from this pool.
    |pool, grant| unsafe { OwnedName::new(pool, grant) },
);
