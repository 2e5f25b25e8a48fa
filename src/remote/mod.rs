//! Elections among machines, on any store whose reads and writes are linearizable.
//!
//! The step machines of [`crate::Tas`] run here with a key for each register, so the store needs
//! no conditional put, transaction or lock.
//!
//! - [`Tas`] picks one caller: the replica that runs a job, or the writer that commits a version.
//! - [`Ranks`] numbers the workers of one job from 0.
//! - [`Store`] is what they run on. The features `etcd` and `object-store` each add one.
//!
//! # When not to use it
//!
//! **A participant that crashes can leave an election with no live winner.** It may be the one
//! that won, or that would have, and then every other call loses for ever. A call that is dropped
//! or that ends with [`Error::OutcomeUnknown`] counts as crashed. There are never two winners, so
//! this gives "at most once". To try again, hold a new election under a new prefix, such as
//! `job/attempt-2`, and only if the work is safe to do while a slow first winner may still run.
//!
//! A store with transactions or a conditional put does the job in one round trip, where a winner
//! here makes seven or more. Use that if you have it.
//!
//! # Deleting keys
//!
//! Delete an election's keys only when no call on it is in flight and none will ever start.
//! Without its keys it is a new election, and has a new winner.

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

mod ranks;
mod tas;

mod driver;
mod format;

mod error;
mod store;

#[cfg(test)]
mod tests;

pub use error::Error;
#[cfg(feature = "etcd")]
pub use etcd::Etcd;
#[cfg(feature = "object-store")]
pub use objects::Objects;
pub use ranks::Ranks;
pub use store::Store;
pub use tas::Tas;
