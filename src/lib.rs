//! Test-and-set from plain loads and stores.

#![cfg_attr(not(any(feature = "std", test)), no_std)]
#![cfg_attr(docsrs, feature(doc_cfg))]

// Each module imports only from those below it.
#[cfg(feature = "remote")]
pub mod remote;
#[cfg(feature = "sim")]
pub mod sim;

pub mod fixed;

#[cfg(feature = "std")]
mod sync;

#[cfg(feature = "std")]
mod oneshot;

#[cfg(feature = "std")]
mod memory;

mod budget;
mod drive;
#[cfg(feature = "std")]
mod trace;

pub mod algorithm;

mod machine;

pub use machine::Outcome;
#[cfg(feature = "std")]
pub use oneshot::{GroupElection, Tas};
#[cfg(feature = "std")]
pub use sync::{
    Election, MappedMutexGuard, Mutex, MutexGuard, Name, Names, OnceCell, OwnedMappedMutexGuard,
    OwnedMutexGuard, OwnedName, Role, SetError, TryLockError,
};

/// The futures that this crate's methods return.
#[cfg(feature = "std")]
pub mod future {
    pub use crate::oneshot::Attempt;
    pub use crate::sync::{Acquire, AcquireOwned, Elect, Lock, LockOwned, Wait};
}
