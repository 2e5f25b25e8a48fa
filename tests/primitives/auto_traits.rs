//! Which types may cross threads, and how large the main ones are.

use std::cell::Cell;
use std::fmt::Debug;
use std::panic::UnwindSafe;
use std::rc::Rc;

use async_tas::future::*;
use async_tas::*;
use futures::future::FusedFuture;
use static_assertions::{assert_impl_all, assert_not_impl_any};

type Both = u8;
type SendOnly = Cell<u8>;
type SyncOnly = std::sync::MutexGuard<'static, u8>;
type Neither = Rc<u8>;

macro_rules! table {
    ($($type:ty: $($has:path),*; $($lacks:path),*;)*) => {$(
        $(assert_impl_all!($type: $has);)*
        $(assert_not_impl_any!($type: $lacks);)*
    )*};
}

// Each line reads: the type, what it is, what it is not.
table! {
    Tas: Send, Sync; ;
    GroupElection: Send, Sync; ;
    Names: Send, Sync; ;
    Name<'static>: Send, Sync; Clone;
    OwnedName: Send, Sync; Clone;
    Election<Both>: Send, Sync; ;
    Election<SendOnly>: Send; Sync;
    Election<SyncOnly>: ; Send, Sync;

    Attempt<'static>: Send, Sync, Debug, FusedFuture; Unpin;
    Elect<'static, Both>: Send, Sync, Debug, FusedFuture; Unpin;
    Elect<'static, SendOnly>: ; Send, Sync;
    Wait<'static, Both>: Send, Sync, Debug, FusedFuture; ;
    Wait<'static, SendOnly>: ; Send, Sync;
    Lock<'static, SendOnly>: Send, Sync, Debug, FusedFuture; ;
    Lock<'static, Neither>: ; Send, Sync;
    LockOwned<SendOnly>: Send, Sync, Debug, FusedFuture; ;
    LockOwned<Neither>: ; Send, Sync;
    Acquire<'static>: Send, Sync, Debug, FusedFuture; ;
    AcquireOwned: Send, Sync, Debug, FusedFuture; ;
    AcquirePermits<'static>: Send, Sync, Debug, FusedFuture; ;
    AcquirePermitsOwned: Send, Sync, Debug, FusedFuture; ;
    Read<'static, Both>: Send, Sync, Debug, FusedFuture; ;
    Read<'static, SendOnly>: ; Send, Sync;
    ReadOwned<Both>: Send, Sync, Debug, FusedFuture; ;
    Write<'static, Both>: Send, Sync, Debug, FusedFuture; ;
    Write<'static, SyncOnly>: ; Send, Sync;
    WriteOwned<Both>: Send, Sync, Debug, FusedFuture; ;
    SingleFlight<Both, Both>: Send, Sync; ;
    SingleFlight<Both, SendOnly>: ; Send, Sync;
    SingleFlight<Neither, Both>: ; Send, Sync;
}

// The line is shared and has a cell in it, and yet takes none of these away.
table! {
    Mutex<Both>: UnwindSafe; ;
    OnceCell<Both>: UnwindSafe; ;
    Election<Both>: UnwindSafe; ;
    Lock<'static, Both>: Unpin; ;
    LockOwned<Both>: Unpin; ;
    Wait<'static, Both>: Unpin; ;
    Acquire<'static>: Unpin; ;
    AcquireOwned: Unpin; ;
}

/// The same lines hold for tokio's types and for ours.
macro_rules! as_in_tokio {
    ($($line:tt)*) => {
        table! { $($line)* }
        const _: () = {
            use tokio::sync::{
                MappedMutexGuard, Mutex, MutexGuard, OnceCell, OwnedMappedMutexGuard,
                OwnedMutexGuard, OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard,
                OwnedRwLockWriteGuard, OwnedSemaphorePermit, RwLock, RwLockMappedWriteGuard,
                RwLockReadGuard, RwLockWriteGuard, Semaphore, SemaphorePermit,
            };
            table! { $($line)* }
        };
    };
}

as_in_tokio! {
    Mutex<SendOnly>: Send, Sync, Unpin; ;
    Mutex<SyncOnly>: ; Send, Sync;
    MutexGuard<'static, Both>: Send, Sync; ;
    MutexGuard<'static, SendOnly>: Send; Sync;
    MutexGuard<'static, SyncOnly>: ; Send, Sync;
    OwnedMutexGuard<Both>: Send, Sync; ;
    OwnedMutexGuard<SendOnly>: Send; Sync;
    OwnedMutexGuard<SyncOnly>: ; Send, Sync;
    MappedMutexGuard<'static, SendOnly>: Send; Sync;
    MappedMutexGuard<'static, SyncOnly>: Sync; Send;
    MappedMutexGuard<'static, Neither>: ; Send, Sync;
    OwnedMappedMutexGuard<Both, Both>: Send, Sync; ;
    OwnedMappedMutexGuard<Both, SendOnly>: Send; Sync;
    OwnedMappedMutexGuard<SendOnly, Both>: Send; Sync;
    OwnedMappedMutexGuard<Both, Neither>: ; Send, Sync;
    OwnedMappedMutexGuard<Neither, Both>: ; Send, Sync;
    RwLock<Both>: Send, Sync, Unpin; ;
    RwLock<SendOnly>: Send; Sync;
    RwLock<SyncOnly>: ; Send, Sync;
    RwLockReadGuard<'static, Both>: Send, Sync, Unpin; ;
    RwLockReadGuard<'static, SendOnly>: ; Send, Sync;
    RwLockReadGuard<'static, SyncOnly>: Send; Sync;
    RwLockWriteGuard<'static, Both>: Send, Sync, Unpin; ;
    RwLockWriteGuard<'static, SendOnly>: ; Send, Sync;
    RwLockWriteGuard<'static, SyncOnly>: ; Send, Sync;
    RwLockMappedWriteGuard<'static, Both>: Send, Sync, Unpin; ;
    RwLockMappedWriteGuard<'static, SendOnly>: ; Send, Sync;
    RwLockMappedWriteGuard<'static, SyncOnly>: ; Send, Sync;
    OwnedRwLockWriteGuard<Both>: Send, Sync, Unpin; ;
    OwnedRwLockWriteGuard<SendOnly>: ; Send, Sync;
    OwnedRwLockWriteGuard<SyncOnly>: ; Send, Sync;
    OwnedRwLockReadGuard<Both, Both>: Send, Sync, Unpin; ;
    OwnedRwLockReadGuard<Both, SendOnly>: ; Send, Sync;
    OwnedRwLockReadGuard<Both, SyncOnly>: Send; Sync;
    OwnedRwLockReadGuard<SendOnly, Both>: ; Send, Sync;
    OwnedRwLockReadGuard<SyncOnly, Both>: ; Send, Sync;
    OwnedRwLockMappedWriteGuard<Both, Both>: Send, Sync, Unpin; ;
    OwnedRwLockMappedWriteGuard<Both, SendOnly>: ; Send, Sync;
    OwnedRwLockMappedWriteGuard<Both, SyncOnly>: ; Send, Sync;
    OwnedRwLockMappedWriteGuard<SendOnly, Both>: ; Send, Sync;
    OwnedRwLockMappedWriteGuard<SyncOnly, Both>: ; Send, Sync;
    Semaphore: Send, Sync, Unpin; ;
    SemaphorePermit<'static>: Send, Sync, Unpin; Clone;
    OwnedSemaphorePermit: Send, Sync, Unpin; Clone;
    OnceCell<Both>: Send, Sync, Unpin; ;
    OnceCell<SendOnly>: Send; Sync;
    OnceCell<SyncOnly>: ; Send, Sync;
}

#[test]
fn objects_are_small() {
    assert!(size_of::<Tas>() <= 64);
    assert!(size_of::<Mutex<()>>() <= 64);
    assert!(size_of::<async_tas::RwLock<()>>() <= 96);
    assert!(size_of::<OnceCell<u64>>() <= 72);
}

/// The compiler forgets how lifetimes relate inside an async block, so a bound on a future's
/// `impl` can make `spawn` reject a program that tokio's types allow.
#[tokio::test]
async fn futures_that_borrow_can_be_combined_inside_a_spawned_task() {
    let task = tokio::spawn(async {
        let text = String::from("borrowed");
        let word = &text;
        let (cell, mutex, election) = (OnceCell::new(), Mutex::new(word), Election::new());
        let (flights, lock) = (SingleFlight::new(), RwLock::new(word));
        let all = tokio::join!(
            cell.get_or_init(|| async { word.as_str() }),
            cell.get_or_init(async || word.as_str()),
            cell.get_or_try_init(async || Err(word)),
            cell.wait(),
            mutex.lock(),
            election.elect(word),
            flights.run(word, async || word.as_str()),
            flights.try_run(word, || async { Ok::<_, &str>(word.as_str()) }),
            lock.read(),
        );
        [
            *all.0,
            *all.1,
            all.2.unwrap(),
            *all.3,
            *all.4,
            all.5.leader(),
            all.6,
            all.7.unwrap(),
            *all.8,
        ]
        .concat()
    });
    assert_eq!(task.await.unwrap(), "borrowed".repeat(9));
}
