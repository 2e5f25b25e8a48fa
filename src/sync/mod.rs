//! Long-lived primitives, each a succession of one-shot elections.
//!
//! The types are made of two parts: [`rounds`], which says who holds a thing, and [`wait`], where the
//! others sleep. [`lock`] joins the two for the types that guard a single thing. Readers and permits
//! have no one winner, and are counted.

mod flight;
mod mutex;
mod names;
mod once;
mod rwlock;
mod semaphore;

mod guard;
mod lock;
mod rounds;
mod wait;

#[cfg(all(test, not(async_tas_loom)))]
mod stress;

#[cfg(all(test, not(async_tas_loom)))]
#[path = "../../tests/support/mod.rs"]
pub(crate) mod support;

#[cfg(all(test, feature = "sim"))]
pub(crate) use wait::rules;

pub use flight::SingleFlight;
pub use guard::TryLockError;
#[cfg(async_tas_loom)]
pub use lock::admit_residents_at_once;
pub use mutex::{
    Lock, LockOwned, MappedMutexGuard, Mutex, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard,
};
pub use names::{Acquire, AcquireOwned, Name, Names, OwnedName};
pub use once::{Elect, Election, OnceCell, Role, SetError, Wait};
pub use rwlock::{
    OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, Read, ReadOwned,
    RwLock, RwLockMappedWriteGuard, RwLockReadGuard, RwLockWriteGuard, Write, WriteOwned,
};
pub use semaphore::{
    AcquireError, AcquirePermits, AcquirePermitsOwned, OwnedSemaphorePermit, Semaphore,
    SemaphorePermit, TryAcquireError,
};

/// Has the compiler lay out the caller's other branch as the straight path.
#[cold]
#[inline]
fn seldom() {}
