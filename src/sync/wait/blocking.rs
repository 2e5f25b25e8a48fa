//! Waiting on a plain thread.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use super::watchdog::Blocking;

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Gives the thread back an `unpark` that was meant for its own code.
///
/// `park` cannot tell whose it was, so one is always given. A spare one is within `park`'s contract.
/// A condition variable would leave the thread's token alone, but would make a waker wait for a lock.
struct Repay;

impl Drop for Repay {
    fn drop(&mut self) {
        thread::current().unpark();
    }
}

/// Parks this thread until `poll` is ready.
pub(in crate::sync) fn block_on<T>(mut poll: impl FnMut(&mut Context<'_>) -> Poll<T>) -> T {
    thread_local! {
        static WAKER: Waker = Arc::new(Unpark(thread::current())).into();
    }
    // A thread that is exiting may have dropped its own waker already.
    let waker = WAKER
        .try_with(Waker::clone)
        .unwrap_or_else(|_| Arc::new(Unpark(thread::current())).into());
    let (mut owed, _blocking) = (None, Blocking::begin());
    loop {
        if let Poll::Ready(value) = poll(&mut Context::from_waker(&waker)) {
            return value;
        }
        owed.get_or_insert_with(|| Repay);
        thread::park();
    }
}
