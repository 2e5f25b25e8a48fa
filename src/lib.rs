//! Test-and-set from plain loads and stores, as futures, and a leader pick, locks, a once cell,
//! single flight and renaming built on it.
//!
//! The algorithms are those of Giakkoupis and Woelfel, in which the slowest of `k` callers expects
//! to take O(log\* k) steps, or O(log k) under a hostile scheduler. No swap, compare-exchange or
//! fetch-add decides a winner. If you have a hardware swap and only need to know who came first,
//! that is faster for the winner.
//!
//! ```
//! use async_tas::{Election, Role};
//!
//! static LEADER: Election<&str> = Election::new();
//!
//! # #[tokio::main] async fn main() {
//! let (a, b) = tokio::join!(LEADER.elect("a"), LEADER.elect("b"));
//! assert_eq!(a.leader(), b.leader());
//! if let Role::Leader(name) = a {
//!     println!("{name} leads");
//! }
//! # }
//! ```
//!
//! | To | Use | Feature |
//! |---|---|---|
//! | pick one leader and tell everyone who, though callers may be cancelled | [`Election`] | `std` |
//! | let exactly one caller through, once | [`Tas`] | `std` |
//! | thin a crowd to a few | [`GroupElection`] | `std` |
//! | guard data, limit concurrency, or initialize once, as with tokio's types | [`Mutex`], [`RwLock`], [`Semaphore`], [`OnceCell`] | `std` |
//! | replace all of `tokio::sync`, its channels and `Notify` too | [`sync`] | `tokio` |
//! | have one of the concurrent calls for a key do the work | [`SingleFlight`] | `std` |
//! | hand out small unique integers, and take them back | [`Names`] | `std` |
//! | elect or lock with no heap and no compare-and-swap | [`fixed`] | |
//! | elect, commit one value or keep one leader among machines | [`remote`] | `remote`, `etcd` or `object-store` |
//! | check or measure an [`algorithm`] | [`sim`] | `sim` |
//!
//! The default features are `std`, `tokio` for [`sync`] and for its budget and paused clock, `tracing`, and
//! [`resident`](Mutex#residents), which a sandbox that forbids Linux's `membarrier` should turn off.
//! The futures work on any executor whose wakers may be woken from another thread. An election takes
//! one register step in each poll, unless it is told to be `eager()`. The manual is in the repository's
//! `docs` folder.
#![cfg_attr(
    not(all(feature = "remote", feature = "sim", feature = "tokio")),
    allow(
        rustdoc::broken_intra_doc_links,
        reason = "links may name what a feature adds"
    )
)]
#![cfg_attr(not(any(feature = "std", test)), no_std)]
#![cfg_attr(docsrs, feature(doc_cfg))]

// The tests' shared support names the crate as users do.
#[cfg(test)]
extern crate self as async_tas;

// Each module imports only from those below it.
#[cfg(feature = "remote")]
pub mod remote;
#[cfg(feature = "sim")]
pub mod sim;

pub mod fixed;

#[cfg(feature = "tokio")]
pub mod sync;
#[cfg(all(feature = "std", not(feature = "tokio")))]
mod sync;

#[cfg(feature = "std")]
mod oneshot;

#[cfg(feature = "std")]
mod memory;

mod budget;
mod drive;
#[cfg(feature = "std")]
mod hint;
mod show;
#[cfg(feature = "std")]
mod trace;

pub mod algorithm;

mod machine;

pub use machine::Outcome;
#[cfg(async_tas_loom)]
pub use memory::shim::Threads;
#[cfg(feature = "std")]
pub use oneshot::{GroupElection, Tas};
#[cfg(feature = "std")]
pub use sync::{
    flight::SingleFlight,
    guard::TryLockError,
    mutex::{MappedMutexGuard, Mutex, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard},
    names::{Name, Names, OwnedName},
    once::{Election, OnceCell, Role, SetError},
    rwlock::{
        OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock,
        RwLockMappedWriteGuard, RwLockReadGuard, RwLockWriteGuard,
    },
    semaphore::{AcquireError, OwnedSemaphorePermit, Semaphore, SemaphorePermit, TryAcquireError},
    wait::watchdog::set_skip_delay,
};
#[cfg(async_tas_loom)]
pub use sync::{lock::admit_residents_at_once, rwlock::open_for_readers_at_once};

/// The futures that this crate's methods return.
#[cfg(feature = "std")]
pub mod future {
    pub use crate::oneshot::Attempt;
    pub use crate::sync::mutex::{Lock, LockOwned};
    pub use crate::sync::names::{Acquire, AcquireOwned};
    pub use crate::sync::once::{Elect, Wait};
    pub use crate::sync::rwlock::{Read, ReadOwned, Write, WriteOwned};
    pub use crate::sync::semaphore::{AcquirePermits, AcquirePermitsOwned};
}

/// Compiles and runs the manual's code.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/guide.md")]
#[doc = include_str!("../docs/bare-metal.md")]
#[doc = include_str!("../docs/bare-metal-lock.md")]
#[cfg_attr(feature = "remote", doc = include_str!("../docs/remote.md"))]
struct Manual;
