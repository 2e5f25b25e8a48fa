//! Keeps tokio's paused clock from jumping ahead of the watcher.
//!
//! That clock jumps to the next timer as soon as every task sleeps, so a user's `timeout` would fire
//! while a rescue is a tick of real time away. A task that is always ready holds it back. Unlike
//! `spawn_blocking` that needs no thread, and unlike a timer it works on every runtime.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Instant;

use tokio::runtime::{Handle, RuntimeFlavor};

/// Something that may need a paused clock to stand still.
pub(super) trait Urgent: Send + Sync + 'static {
    fn is_urgent(&self) -> bool;

    /// Does what need not wait for real time to pass.
    fn hurry(self: &Arc<Self>);

    fn clock(&self) -> &Clock;
}

/// What one cause knows of tokio's clock.
#[derive(Default)]
pub(super) struct Clock {
    /// Whether a task is holding it.
    held: AtomicBool,
    /// Whether the cause has come up in a task of a multi-threaded runtime, which cannot pause.
    seen_in_pool: AtomicBool,
}

thread_local! {
    /// The same for this thread. Where both are set the runtime is not asked again, since its workers
    /// would fight over the reference count of its handle.
    static SEEN_IN_POOL: Cell<bool> = const { Cell::new(false) };
}

/// If this thread's runtime has a paused clock, holds it for as long as `cause` is urgent.
#[inline]
pub(super) fn hold_clock(cause: &Arc<impl Urgent>) {
    let in_pool = SEEN_IN_POOL.get() && cause.clock().seen_in_pool.load(Ordering::Relaxed);
    if !in_pool && cause.is_urgent() {
        hold_if_paused(cause);
    }
}

#[inline(never)]
fn hold_if_paused(cause: &Arc<impl Urgent>) {
    let Some(runtime) = paused_runtime(cause.clock()) else {
        return;
    };
    let mut hold = Hold::take(cause.clone());
    if hold.is_none() {
        return;
    }
    runtime.spawn(std::future::poll_fn(move |cx| {
        hold.iter().for_each(|hold| hold.0.hurry());
        // The hold is given up before each look, so a thread that relied on it is not let down.
        let cause = hold.take().map(|hold| hold.0.clone());
        hold = cause.filter(|cause| cause.is_urgent()).and_then(Hold::take);
        if hold.is_none() {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }));
}

/// It also ends if the task is dropped with its runtime.
struct Hold<U: Urgent>(Arc<U>);

impl<U: Urgent> Hold<U> {
    fn take(cause: Arc<U>) -> Option<Self> {
        (!cause.clock().held.swap(true, Ordering::SeqCst)).then(|| Self(cause))
    }
}

impl<U: Urgent> Drop for Hold<U> {
    fn drop(&mut self) {
        self.0.clock().held.store(false, Ordering::SeqCst);
    }
}

#[inline]
fn paused_runtime(clock: &Clock) -> Option<Handle> {
    let runtime = Handle::try_current().ok()?;
    let may_pause = runtime.runtime_flavor() == RuntimeFlavor::CurrentThread;
    if !may_pause && tokio::task::try_id().is_some() {
        SEEN_IN_POOL.set(true);
        clock.seen_in_pool.store(true, Ordering::Relaxed);
    }
    (may_pause && stands_still()).then_some(runtime)
}

/// tokio has no way to ask. A running clock that is coarse can also read the same each time, but then
/// the real one reads the same in between.
fn stands_still() -> bool {
    let first = tokio::time::Instant::now();
    first == tokio::time::Instant::now()
        && first.into_std() != Instant::now()
        && first == tokio::time::Instant::now()
}
