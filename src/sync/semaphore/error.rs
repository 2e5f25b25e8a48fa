//! Why a call got no permit. The texts are tokio's.

use std::{error, fmt};

/// The error of [`Semaphore::acquire`](crate::Semaphore::acquire): the semaphore is closed.
///
/// ```
/// let semaphore = async_tas::Semaphore::new(1);
/// semaphore.close();
/// assert_eq!(semaphore.blocking_acquire().unwrap_err().to_string(), "semaphore closed");
/// ```
#[derive(Debug)]
pub struct AcquireError(pub(super) ());

/// The error of [`Semaphore::try_acquire`](crate::Semaphore::try_acquire).
///
/// ```
/// use async_tas::{Semaphore, TryAcquireError};
///
/// assert_eq!(Semaphore::new(0).try_acquire().unwrap_err(), TryAcquireError::NoPermits);
/// ```
#[derive(Debug, PartialEq, Eq)]
pub enum TryAcquireError {
    /// The semaphore is closed, and will grant nothing more.
    Closed,
    /// Too few permits are free.
    NoPermits,
}

impl fmt::Display for AcquireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        TryAcquireError::Closed.fmt(f)
    }
}

impl fmt::Display for TryAcquireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed => "semaphore closed",
            Self::NoPermits => "no permits available",
        })
    }
}

impl error::Error for AcquireError {}
impl error::Error for TryAcquireError {}
