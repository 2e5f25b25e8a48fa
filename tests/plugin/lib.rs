//! A library for `tests/unload.rs` to load.

use std::pin::pin;
use std::task::{Context, Waker};

/// Releases a mutex, with two futures in line if `waits`, which starts the watcher.
#[unsafe(no_mangle)]
pub extern "C" fn use_a_mutex(waits: bool) {
    let mutex = async_tas::Mutex::new(());
    let held = mutex.try_lock();
    let mut calls = [pin!(mutex.lock()), pin!(mutex.lock())];
    for call in calls.iter_mut().filter(|_| waits) {
        let poll = call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        assert!(poll.is_pending());
    }
    drop(held);
}
