//! Every name of `tokio::sync`, and which types may cross threads.

use std::cell::Cell;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

use futures::future::FusedFuture;
use static_assertions::{assert_impl_all, assert_not_impl_any, assert_type_eq_all};

on_both! {
    #[allow(unused_imports)]
    use sync::{
        AcquireError, Barrier, BarrierWaitResult, MappedMutexGuard, Mutex, MutexGuard, Notify, OnceCell,
        OwnedMappedMutexGuard, OwnedMutexGuard, OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard,
        OwnedRwLockWriteGuard, OwnedSemaphorePermit, RwLock, RwLockMappedWriteGuard, RwLockReadGuard,
        RwLockWriteGuard, Semaphore, SemaphorePermit, SetError, SetOnce, SetOnceError, TryAcquireError,
        TryLockError, broadcast, futures::{Notified, OwnedNotified}, oneshot, watch,
    };
    #[allow(unused_imports)]
    use sync::mpsc::{
        OwnedPermit, Permit, PermitIterator, Receiver, Sender, UnboundedReceiver, UnboundedSender,
        WeakSender, WeakUnboundedSender, channel, error, unbounded_channel,
    };

    /// It is `Send`, and nothing else.
    type Message = (Cell<&'static mut u8>, std::marker::PhantomPinned);

    macro_rules! handles {
        ($($type:ident $(<$life:lifetime>)?),*) => {$(
            assert_impl_all!($type<$($life,)? Message>: Send, Sync, Unpin, Debug, UnwindSafe, RefUnwindSafe);
            assert_not_impl_any!($type<$($life,)? Rc<u8>>: Send, Sync);
        )*};
    }
    handles!(Sender, WeakSender, Receiver, OwnedPermit, Permit<'static>, PermitIterator<'static>);
    assert_impl_all!(Notify: Send, Sync, Unpin, Debug, Default, UnwindSafe, RefUnwindSafe);
    assert_impl_all!(Notified<'static>: Send, Sync, Debug);
    assert_impl_all!(OwnedNotified: Send, Sync, Debug);
    assert_impl_all!(util::PollSemaphore: Send, Sync, Unpin, Debug, Clone);
    assert_impl_all!(util::PollSender<Cell<u8>>: Send, Sync, Unpin, Debug, Clone);
    assert_impl_all!(util::PollSendError<u8>: Send, Sync, std::error::Error);

    #[tokio::test]
    async fn task_may_send_and_receive_what_it_borrows() {
        let task = tokio::spawn(async {
            let text = String::from("borrowed");
            let (sender, mut receiver) = channel(3);
            sender.send(text.as_str()).await.unwrap();
            sender.reserve().await.unwrap().send(&text);
            sender.reserve_owned().await.unwrap().send(&text);
            let mut all = vec![receiver.recv().await.unwrap()];
            receiver.recv_many(&mut all, 9).await;
            all.concat()
        });
        assert_eq!(task.await.unwrap(), "borrowed".repeat(3));
    }
}

mod futures_and_reexports {
    use async_tas::sync::{self, futures::*};

    use super::*;

    macro_rules! futures {
        ($($type:ident $(<$life:lifetime>)?),*) => {$(
            assert_impl_all!($type<$($life,)? u8>: Send, Sync, Debug, FusedFuture);
            assert_impl_all!($type<$($life,)? Cell<u8>>: Send);
            assert_not_impl_any!($type<$($life,)? Rc<u8>>: Send, Sync);
        )*};
    }
    futures!(
        SendMessage<'static>,
        SendTimeout<'static>,
        Reserve<'static>,
        ReserveMany<'static>,
        ReserveOwned,
        Closed<'static>,
        Recv<'static>,
        RecvMany<'static>
    );
    assert_not_impl_any!(SendMessage<'static, Cell<u8>>: Sync);
    assert_impl_all!(Notified<'static>: FusedFuture);
    assert_impl_all!(OwnedNotified: FusedFuture);

    assert_type_eq_all!(sync::Mutex<u8>, async_tas::Mutex<u8>);
    assert_type_eq_all!(sync::Semaphore, async_tas::Semaphore);
    assert_type_eq_all!(sync::watch::Sender<u8>, tokio::sync::watch::Sender<u8>);
    assert_type_eq_all!(
        sync::mpsc::error::SendError<u8>,
        tokio::sync::mpsc::error::SendError<u8>
    );
}
