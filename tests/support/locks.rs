//! Every way to hold one thing and make others wait, behind one interface.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use async_tas::{Mutex, Names, OnceCell};
use futures::FutureExt;
use futures::future::BoxFuture;

/// Gives the thing back when it is dropped.
pub type Held = Box<dyn Send>;

/// Makes a future that takes the one thing there is.
pub type Take = &'static (dyn Fn() -> BoxFuture<'static, Held> + Sync);

pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

pub fn erase(held: impl Send + 'static) -> Held {
    Box::new(held)
}

pub fn for_each_lock(check: impl Fn(Take)) {
    let (mutex, names) = (leak(Mutex::new(())), leak(Names::new(1)));
    check(leak(move || mutex.lock().map(erase).boxed()));
    check(leak(move || names.acquire().map(erase).boxed()));
    let (mutex, names) = (Arc::new(Mutex::new(())), Arc::new(Names::new(1)));
    check(leak(move || mutex.clone().lock_owned().map(erase).boxed()));
    check(leak(move || {
        names.clone().acquire_owned().map(erase).boxed()
    }));
    let cell = leak(OnceCell::new());
    check(leak(move || initialize(cell).boxed()));
}

/// Ready once its initializer has begun, which runs until it is cancelled.
fn initialize(cell: &'static OnceCell<()>) -> impl Future<Output = Held> {
    let begun = Arc::new(AtomicBool::new(false));
    let flag = begun.clone();
    let mut call = Some(Box::pin(cell.get_or_init(move || {
        flag.store(true, Ordering::Relaxed);
        pending()
    })));
    poll_fn(move |cx| {
        assert!(call.as_mut().unwrap().poll_unpin(cx).is_pending());
        match begun.load(Ordering::Relaxed) {
            true => Poll::Ready(erase(call.take())),
            false => Poll::Pending,
        }
    })
}
