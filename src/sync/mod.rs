//! Long-lived primitives, each a succession of one-shot elections.
//!
//! All four types are made of two parts: [`rounds`], which says who holds a thing, and [`wait`],
//! where the others sleep. [`lock`] joins the two for the types that guard a single thing.

mod mutex;
mod names;
mod once;

mod lock;
mod rounds;
mod wait;

#[cfg(all(test, not(async_tas_loom)))]
mod stress;

#[cfg(all(test, not(async_tas_loom)))]
#[path = "../../tests/support/mod.rs"]
mod support;

pub use mutex::{
    Lock, LockOwned, MappedMutexGuard, Mutex, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard,
    TryLockError,
};
pub use names::{Acquire, AcquireOwned, Name, Names, OwnedName};
pub use once::{Elect, Election, OnceCell, Role, SetError, Wait};
