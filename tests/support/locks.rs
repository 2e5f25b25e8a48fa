//! Every way to hold one thing and make others wait, behind one interface.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use async_tas::{Mutex, Names, OnceCell, RwLock, Semaphore, SingleFlight};
use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::BoxFuture;

/// Gives the thing back when it is dropped.
pub type Held = Box<dyn Send>;

/// Makes a future that takes the one thing there is.
pub type Take = &'static (dyn Fn() -> BoxFuture<'static, Held> + Sync);

/// Takes it without waiting.
pub type Try = &'static (dyn Fn() -> Option<Held> + Sync);

pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

pub fn erase(held: impl Send + 'static) -> Held {
    Box::new(held)
}

pub fn for_each_lock(check: impl Fn(Take)) {
    for_each_lasting_lock(&check);
    check(flight());
}

/// Those that the task that was just served may take again in a convoy.
pub fn for_each_lock_with_convoys(check: impl Fn(Take)) {
    for_each_held_lock(&check);
    check(flight());
}

fn flight() -> Take {
    let flights = leak(SingleFlight::new());
    leak(move || begin(|work| flights.try_run((), work)))
}

/// Those that keep one line for good. Each flight has its own.
pub fn for_each_lasting_lock(check: impl Fn(Take)) {
    for_each_held_lock(&check);
    #[cfg(feature = "tokio")]
    {
        let sender = channel(1);
        check(leak(move || {
            sender.clone().reserve_owned().map(erase).boxed()
        }));
        for_each_channel(|_, large| check(large));
        check(notification());
    }
}

fn for_each_held_lock(check: impl Fn(Take)) {
    let (mutex, names) = (leak(Mutex::new(())), leak(Names::new(1)));
    check(leak(move || mutex.lock().map(erase).boxed()));
    check(leak(move || names.acquire().map(erase).boxed()));
    let (mutex, names) = (Arc::new(Mutex::new(())), Arc::new(Names::new(1)));
    check(leak(move || mutex.clone().lock_owned().map(erase).boxed()));
    check(leak(move || {
        names.clone().acquire_owned().map(erase).boxed()
    }));
    let cell = leak(OnceCell::new());
    check(leak(move || begin(|work| cell.get_or_try_init(work))));

    let (one_permit, one_reader) = (
        leak(Semaphore::new(1)),
        leak(RwLock::with_max_readers((), 1)),
    );
    check(leak(move || one_permit.acquire().map(erase).boxed()));
    check(leak(move || one_reader.read().map(erase).boxed()));
    for_each_held_shared_lock(|_, large| check(large));
}

#[cfg(feature = "tokio")]
fn channel(capacity: usize) -> &'static async_tas::sync::mpsc::Sender<()> {
    &leak(async_tas::sync::mpsc::channel(capacity)).0
}

/// A `Notify` with one notification, which each holder passes on.
#[cfg(feature = "tokio")]
fn notification() -> Take {
    struct Holder(&'static async_tas::sync::Notify);

    impl Drop for Holder {
        fn drop(&mut self) {
            self.0.notify_one();
        }
    }

    let (notify, first) = leak((async_tas::sync::Notify::new(), std::sync::Once::new()));
    leak(move || {
        // This makes the line, which a test may first want to prepare for.
        first.call_once(|| notify.notify_one());
        notify.notified().map(|()| erase(Holder(notify))).boxed()
    })
}

/// Gives a way to take a small part of one thing, and a way to take all of it.
pub fn for_each_shared_lock(check: impl Fn(Take, Take)) {
    for_each_held_shared_lock(&check);
    let open = leak(RwLock::new(()));
    read_from_two_threads(open);
    check(
        leak(move || open.read().map(erase).boxed()),
        leak(move || open.write().map(erase).boxed()),
    );
    #[cfg(feature = "tokio")]
    for_each_channel(check);
}

/// Enough to open the lock, once the process has its barrier. The first call asks for that.
pub fn read_from_two_threads<T: Send + Sync>(lock: &RwLock<T>) {
    let read = |reads| (0..reads).for_each(|_| drop(lock.try_read()));
    std::thread::scope(|scope| scope.spawn(|| read(256)).join().unwrap());
    read(2560);
}

fn for_each_held_shared_lock(check: impl Fn(Take, Take)) {
    let lock = leak(Arc::new(RwLock::new(())));
    check(
        leak(move || lock.clone().read_owned().map(erase).boxed()),
        leak(move || lock.write().map(erase).boxed()),
    );
    let semaphore = leak(Arc::new(Semaphore::new(100)));
    check(
        leak(move || semaphore.acquire().map(erase).boxed()),
        leak(move || semaphore.clone().acquire_many_owned(100).map(erase).boxed()),
    );
}

#[cfg(feature = "tokio")]
fn for_each_channel(check: impl Fn(Take, Take)) {
    let sender = channel(100);
    check(
        leak(move || sender.reserve().map(erase).boxed()),
        leak(move || sender.reserve_many(100).map(erase).boxed()),
    );
}

/// Gives a way to wait for the one thing there is, and each way to try for it.
pub fn for_each_try(check: impl Fn(Take, Try)) {
    macro_rules! check {
        ($thing:expr, $take:ident, $try:ident, $try_owned:ident $(, $argument:expr)?) => {
            let [first, second] = [(); 2].map(|()| leak(Arc::new($thing)));
            check(
                leak(move || first.$take().map(erase).boxed()),
                leak(move || first.$try($($argument)?).into_iter().next().map(erase)),
            );
            check(
                leak(move || second.$take().map(erase).boxed()),
                leak(move || second.clone().$try_owned($($argument)?).into_iter().next().map(erase)),
            );
        };
    }
    let one_reader = || RwLock::with_max_readers((), 1);
    check!(Mutex::new(()), lock, try_lock, try_lock_owned);
    check!(RwLock::new(()), write, try_write, try_write_owned);
    check!(one_reader(), read, try_read, try_read_owned);
    check!(Semaphore::new(1), acquire, try_acquire, try_acquire_owned);
    check!(Names::new(1), acquire, try_acquire, try_acquire_owned);
    check!(
        Names::new(1),
        acquire,
        try_acquire_name,
        try_acquire_name_owned,
        0
    );
}

type Work = Box<dyn FnOnce() -> oneshot::Receiver<()> + Send>;

/// Work that fails when this is dropped. A flight that is cancelled would go to its newest waiter.
struct Running(Option<oneshot::Sender<()>>, BoxFuture<'static, ()>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0 = None;
        assert!((&mut self.1).now_or_never().is_some());
    }
}

/// Ready once `call` has begun its work.
fn begin<F: Future + Send + 'static>(call: impl FnOnce(Work) -> F) -> BoxFuture<'static, Held> {
    let (begun, (end, work)) = (Arc::new(AtomicBool::new(false)), oneshot::channel());
    let flag = begun.clone();
    let call = call(Box::new(move || {
        flag.store(true, Ordering::Relaxed);
        work
    }));
    let mut parts = Some((end, call.map(drop).boxed()));
    Box::pin(poll_fn(move |cx| {
        assert!(parts.as_mut().unwrap().1.poll_unpin(cx).is_pending());
        let parts = parts.take_if(|_| begun.load(Ordering::Relaxed));
        parts.map_or(Poll::Pending, |(end, call)| {
            Poll::Ready(erase(Running(Some(end), call)))
        })
    }))
}
