//! The objects that a program waits for, behind one interface.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;

use crate::support::locks::{Held, erase};

/// What the semaphore, the `RwLock` and the wide channel each have.
pub const UNITS: u32 = 3;

/// In the order in which a program may nest them.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Object {
    Mutex,
    RwLock,
    Semaphore,
    /// Its reservations are given back unused.
    WideChannel,
    /// It has one notification, which each holder passes on.
    Notify,
    /// It has one place, and a receiver that takes its time.
    Mailbox,
}

impl Object {
    pub const ALL: [Self; 6] = [
        Self::Mutex,
        Self::RwLock,
        Self::Semaphore,
        Self::WideChannel,
        Self::Notify,
        Self::Mailbox,
    ];

    pub fn units(self) -> u32 {
        match self {
            Self::Mutex | Self::Notify | Self::Mailbox => 1,
            Self::RwLock | Self::Semaphore | Self::WideChannel => UNITS,
        }
    }
}

pub trait Objects: Send + Sync + 'static {
    /// Also gives the receiver of the mailbox, which makes that `pause` after each message.
    fn new(pause: Duration) -> (Arc<Self>, BoxFuture<'static, ()>);

    fn acquire(self: Arc<Self>, object: Object, units: u32) -> BoxFuture<'static, Held>;
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

macro_rules! objects {
    ($name:ident, $($sync:ident)::+) => {
        pub struct $name {
            mutex: Arc<$($sync)::+::Mutex<()>>,
            lock: Arc<$($sync)::+::RwLock<()>>,
            semaphore: Arc<$($sync)::+::Semaphore>,
            wide: &'static ($($sync)::+::mpsc::Sender<()>, $($sync)::+::mpsc::Receiver<()>),
            notify: $($sync)::+::Notify,
            mailbox: $($sync)::+::mpsc::Sender<()>,
        }

        impl Objects for $name {
            fn new(pause: Duration) -> (Arc<Self>, BoxFuture<'static, ()>) {
                use $($sync)::+ as sync;
                let (mailbox, mut receiver) = sync::mpsc::channel(1);
                let objects = Self {
                    mutex: Arc::default(),
                    lock: sync::RwLock::with_max_readers((), UNITS).into(),
                    semaphore: sync::Semaphore::new(UNITS as usize).into(),
                    wide: crate::support::locks::leak(sync::mpsc::channel(UNITS as usize)),
                    notify: sync::Notify::new(),
                    mailbox,
                };
                objects.notify.notify_one();
                let receive = async move {
                    while receiver.recv().await.is_some() {
                        tokio::time::sleep(pause).await;
                    }
                };
                (objects.into(), receive.boxed())
            }

            fn acquire(self: Arc<Self>, object: Object, units: u32) -> BoxFuture<'static, Held> {
                let call = async move {
                    match object {
                        Object::Mutex => erase(self.mutex.clone().lock_owned().await),
                        Object::RwLock if units == 1 => erase(self.lock.clone().read_owned().await),
                        Object::RwLock => erase(self.lock.clone().write_owned().await),
                        Object::Semaphore => erase(self.semaphore.clone().acquire_many_owned(units).await),
                        Object::WideChannel => erase(self.wide.0.reserve_many(units as usize).await),
                        Object::Mailbox => erase(self.mailbox.send(()).await),
                        Object::Notify => {
                            self.notify.notified().await;
                            erase(OnDrop(move || self.notify.notify_one()))
                        }
                    }
                };
                call.boxed()
            }
        }
    };
}
objects!(Ours, async_tas::sync);
objects!(Tokios, tokio::sync);
