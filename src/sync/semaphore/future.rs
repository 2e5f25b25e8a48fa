//! The futures that wait for permits.

use std::sync::Arc;

use super::{AcquireError, OwnedSemaphorePermit, Semaphore, SemaphorePermit};
use crate::sync::wait::{Many, Waiter, taking_future};

/// The future of [`Semaphore::acquire`] and [`Semaphore::acquire_many`].
///
/// # Cancel safety
///
/// Between polls it holds no permit. Dropping it loses only its place in line.
#[must_use = "futures do nothing unless polled"]
pub struct AcquirePermits<'a>(Waiter<Many<&'a Semaphore>>);

/// The future of [`Semaphore::acquire_owned`] and [`Semaphore::acquire_many_owned`].
///
/// # Cancel safety
///
/// As for [`AcquirePermits`]: dropping it loses only its place in line.
#[must_use = "futures do nothing unless polled"]
pub struct AcquirePermitsOwned(Waiter<Many<Arc<Semaphore>>>);

taking_future!(
    ['a] AcquirePermits<'a>, Many<&'a Semaphore> => Result<SemaphorePermit<'a>, AcquireError>,
    |Many(semaphore, n)| semaphore.answer(*n),
    |Many(semaphore, n), answer| answer.map(|()| SemaphorePermit::new(semaphore, n)),
);
taking_future!(
    [] AcquirePermitsOwned, Many<Arc<Semaphore>> => Result<OwnedSemaphorePermit, AcquireError>,
    |Many(semaphore, n)| semaphore.answer(*n),
    |Many(semaphore, n), answer| answer.map(|()| OwnedSemaphorePermit::new(semaphore, n)),
);
