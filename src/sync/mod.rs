//! All of `tokio::sync`, such that a parked waiter blocks nobody.
//!
//! A *parked* future is kept but no longer polled. If it is waiting, later callers skip it. If it already holds
//! the lock or permit, it blocks them, as on tokio.
//!
//! To port a program, replace the text `tokio::sync` by `async_tas::sync`, and
//! [set a skip delay](crate::set_skip_delay) that is longer than the program's own pauses. [`PollSemaphore`] and
//! [`PollSender`] stand in for those of `tokio_util::sync`.
//!
//! | Names | Are |
//! |---|---|
//! | [`Mutex`], [`RwLock`], [`Semaphore`], [`OnceCell`], their guards and errors | the crate root's |
//! | the bounded channel of [`mpsc`], [`Notify`], [`PollSemaphore`], [`PollSender`] | this crate's, and wait as the locks do |
//! | [`oneshot`], [`watch`], [`broadcast`], [`Barrier`], [`SetOnce`], the unbounded channel | tokio's own, which hand no waiter what others need |
//!
//! A channel or lock inside another library, such as tower's `Buffer`, stays tokio's.

// The long-lived types are made of two parts: `rounds`, which says who holds a thing, and `wait`, where
// the others sleep. `lock` joins the two for the types that guard a single thing. Readers, permits, room and
// notifications have no one winner, and are counted. The root exports from these modules.
pub(crate) mod flight;
pub(crate) mod mutex;
pub(crate) mod names;
pub(crate) mod once;
pub(crate) mod rwlock;
pub(crate) mod semaphore;

#[cfg(feature = "tokio")]
pub mod mpsc;
#[cfg(feature = "tokio")]
mod notify;
#[cfg(feature = "tokio")]
mod poll;

pub(crate) mod guard;
pub(crate) mod lock;
mod rounds;
pub(crate) mod wait;

#[cfg(all(test, not(async_tas_loom)))]
mod tests;

#[cfg(all(test, not(async_tas_loom)))]
#[path = "../../tests/support/mod.rs"]
pub(crate) mod support;

#[cfg(feature = "tokio")]
#[doc(no_inline)]
pub use crate::{
    AcquireError, MappedMutexGuard, Mutex, MutexGuard, OnceCell, OwnedMappedMutexGuard,
    OwnedMutexGuard, OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard,
    OwnedSemaphorePermit, RwLock, RwLockMappedWriteGuard, RwLockReadGuard, RwLockWriteGuard,
    Semaphore, SemaphorePermit, SetError, TryAcquireError, TryLockError,
};
#[cfg(feature = "tokio")]
pub use notify::Notify;
#[cfg(feature = "tokio")]
pub use poll::{PollSemaphore, PollSendError, PollSender};
#[cfg(feature = "tokio")]
#[doc(no_inline)]
pub use tokio::sync::{
    Barrier, BarrierWaitResult, SetOnce, SetOnceError, broadcast, oneshot, watch,
};

/// The futures of [`Notify`] and of the bounded channel.
#[cfg(feature = "tokio")]
pub mod futures {
    pub use super::mpsc::future::{
        Closed, Recv, RecvMany, Reserve, ReserveMany, ReserveOwned, SendMessage,
    };
    #[cfg(not(target_family = "wasm"))]
    pub use super::mpsc::timeout::SendTimeout;
    pub use super::notify::{Notified, OwnedNotified};
}
