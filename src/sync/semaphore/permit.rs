//! The handles that hold permits and give them back.

use std::ptr;
use std::sync::Arc;

use super::Semaphore;

/// Permits of a [`Semaphore`], which go back to it when this is dropped.
///
/// ```
/// let semaphore = async_tas::Semaphore::new(3);
/// let mut permits = semaphore.try_acquire_many(3).unwrap();
/// drop(permits.split(2));
/// assert_eq!((permits.num_permits(), semaphore.available_permits()), (1, 2));
/// ```
#[clippy::has_significant_drop]
#[derive(Debug)]
#[must_use = "permits go back to their semaphore as soon as they are dropped"]
pub struct SemaphorePermit<'a> {
    sem: &'a Semaphore,
    permits: usize,
}

/// Like [`SemaphorePermit`], but it keeps its semaphore alive through an `Arc`.
///
/// ```
/// let semaphore = std::sync::Arc::new(async_tas::Semaphore::new(1));
/// let permit = semaphore.clone().try_acquire_owned().unwrap();
/// std::thread::spawn(move || drop(permit)).join().unwrap();
/// assert_eq!(semaphore.available_permits(), 1);
/// ```
#[clippy::has_significant_drop]
#[derive(Debug)]
#[must_use = "permits go back to their semaphore as soon as they are dropped"]
pub struct OwnedSemaphorePermit {
    sem: Arc<Semaphore>,
    permits: usize,
}

macro_rules! permit_handle {
    ($permit:ident $(<$life:lifetime>)?, $handle:ty, $semaphore:ty) => {
        impl $(<$life>)? $permit $(<$life>)? {
            #[inline]
            pub(super) fn new(sem: $handle, permits: usize) -> Self {
                Self { sem, permits }
            }

            /// Keeps the permits for good, so that the semaphore has that many fewer.
            pub fn forget(mut self) {
                self.permits = 0;
            }

            /// Takes over the permits of `other`.
            ///
            /// # Panics
            ///
            /// If they are of another semaphore, or if the sum does not fit a `usize`.
            #[track_caller]
            pub fn merge(&mut self, mut other: Self) {
                assert!(
                    ptr::eq::<Semaphore>(&*self.sem, &*other.sem),
                    "merging permits from different semaphore instances"
                );
                let sum = self.permits.checked_add(other.permits);
                self.permits = sum.expect("number of permits overflowed");
                other.permits = 0;
            }

            /// Moves `n` of the permits to a handle of their own, if there are so many.
            pub fn split(&mut self, n: usize) -> Option<Self> {
                self.permits = self.permits.checked_sub(n)?;
                Some(Self { sem: Clone::clone(&self.sem), permits: n })
            }

            /// The semaphore that the permits are of.
            #[must_use]
            pub fn semaphore(&self) -> &$semaphore {
                &self.sem
            }

            /// How many permits this holds.
            #[must_use]
            pub fn num_permits(&self) -> usize {
                self.permits
            }
        }

        impl $(<$life>)? Drop for $permit $(<$life>)? {
            #[inline]
            fn drop(&mut self) {
                if self.permits > 0 {
                    self.sem.add_permits(self.permits);
                }
            }
        }
    };
}

permit_handle!(SemaphorePermit<'a>, &'a Semaphore, Semaphore);
permit_handle!(OwnedSemaphorePermit, Arc<Semaphore>, Arc<Semaphore>);
