//! The handles that hold a name and give it back.

use std::fmt;
use std::sync::Arc;

use super::Names;
use super::table::Grant;
use crate::sync::wait::Resource;

/// A name from a [`Names`] pool, which goes back to the pool when this is dropped.
///
/// ```
/// let names = async_tas::Names::new(8);
/// assert_eq!(names.try_acquire().unwrap().keep(), 0);
/// assert_eq!(names.try_acquire().unwrap().get(), 1);
/// ```
#[clippy::has_significant_drop]
#[must_use = "a name goes back to its pool as soon as it is dropped"]
pub struct Name<'a> {
    /// `None` once the name is kept for good.
    pool: Option<&'a Names>,
    grant: Grant,
}

/// Like [`Name`], but it keeps its pool alive through an `Arc`.
///
/// ```
/// let names = std::sync::Arc::new(async_tas::Names::new(8));
/// let name = names.try_acquire_owned().unwrap();
/// assert_eq!(std::thread::spawn(move || name.get()).join().unwrap(), 0);
/// ```
#[clippy::has_significant_drop]
#[must_use = "a name goes back to its pool as soon as it is dropped"]
pub struct OwnedName {
    /// `None` once the name is kept for good.
    pool: Option<Arc<Names>>,
    grant: Grant,
}

macro_rules! name_handle {
    ($name:ident $(<$life:lifetime>)?, $pool:ty) => {
        impl $(<$life>)? $name $(<$life>)? {
            /// # Safety
            ///
            /// `grant` was won from `pool`, and nothing else will release it.
            #[inline]
            pub(super) unsafe fn new(pool: $pool, grant: Grant) -> Self {
                Self { pool: Some(pool), grant }
            }

            /// The name, which is below the pool's capacity.
            #[inline]
            #[must_use]
            pub fn get(&self) -> usize {
                self.grant.name
            }

            /// A fencing token: 1 for the first grant of this name, and higher for each later one.
            #[inline]
            #[must_use]
            pub fn token(&self) -> u64 {
                self.grant.token
            }

            /// Keeps the name for good, so that the pool never grants it again.
            pub fn keep(mut self) -> usize {
                self.pool = None;
                self.get()
            }
        }

        impl $(<$life>)? Drop for $name $(<$life>)? {
            #[inline]
            fn drop(&mut self) {
                if let Some(pool) = &self.pool {
                    // SAFETY: promised to `new`.
                    unsafe { pool.table.release(self.grant) };
                    pool.queue.released(|| pool.available());
                }
            }
        }

        impl $(<$life>)? fmt::Debug for $name $(<$life>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("name", &self.get())
                    .field("token", &self.token())
                    .finish()
            }
        }

        impl $(<$life>)? fmt::Display for $name $(<$life>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.get().fmt(f)
            }
        }
    };
}

name_handle!(Name<'a>, &'a Names);
name_handle!(OwnedName, Arc<Names>);
