//! Elections among machines, on any store whose reads and writes are linearizable.
//!
//! The step machines of [`crate::Tas`] run here with a key for each register, so the store needs
//! no conditional put, transaction or lock.
//!
//! - [`OnceCell`] commits one value under a name, whoever crashes: a put-if-absent.
//! - [`Lease`] has one leader at a time, with a fencing token, and passes on when that one dies.
//! - [`Tas`] picks one caller, at most once: the replica that runs a job.
//! - [`Ranks`] numbers the workers of one job from 0.
//! - [`Store`] is what they run on. The features `etcd` and `object-store` each add one.
//!
//! # When not to use it
//!
//! **A participant that crashes can leave a [`Tas`] with no live winner.** It may be the one
//! that won, or that would have, and then every other call loses for ever. A call that is dropped
//! or that ends with [`Error::OutcomeUnknown`] counts as crashed. There are never two winners, so
//! this gives "at most once". If the work must get done, use a [`Lease`] or a [`OnceCell`].
//!
//! A store with transactions or a conditional put does the job in one round trip, where a winner
//! here makes seven or more. Use that if you have it.
//!
//! # Deleting keys
//!
//! Delete an election's keys only when no call on it is in flight and none will ever start.
//! Without its keys it is a new election, and has a new winner. [`OnceCell::key_prefix`] and
//! [`Lease::key_prefix`] say which of their keys may go sooner. **A bucket's lifecycle rule must
//! spare them all**, since the oldest keys are not the ones that can go.

/// Hidden lines that give a doctest a `store`.
macro_rules! doc_store {
    () => {
        "# #[derive(Default)]
# struct Memory(std::sync::Mutex<std::collections::HashMap<String, Vec<u8>>>);
# impl async_tas::remote::Store for Memory {
#     type Error = std::convert::Infallible;
#     async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Self::Error> {
#         Ok(self.0.lock().unwrap().get(key).cloned())
#     }
#     async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Self::Error> {
#         self.0.lock().unwrap().insert(key.into(), value);
#         Ok(())
#     }
# }
# let store = Memory::default();"
    };
}

#[cfg(feature = "etcd")]
mod etcd;
#[cfg(feature = "object-store")]
mod objects;

mod cell;
mod lease;
mod ranks;
mod tas;

mod doubling;
mod driver;
mod format;

mod error;
mod store;

#[cfg(test)]
mod tests;

pub use cell::{Decided, OnceCell};
pub use error::Error;
#[cfg(feature = "etcd")]
pub use etcd::Etcd;
pub use lease::{LastTerm, Lease, Term};
#[cfg(feature = "object-store")]
pub use objects::Objects;
pub use ranks::Ranks;
pub use store::Store;
pub use tas::Tas;
