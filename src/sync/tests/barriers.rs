//! What the tests of residents and of tallies share.

use std::thread;
use std::time::Instant;

use crate::memory::barrier;
use crate::memory::jostle::BARRIERS;
use crate::sync::support::BLOCKED;

pub(in crate::sync) fn await_barrier() {
    let started = Instant::now();
    barrier::ask();
    while !barrier::is_ready() {
        assert!(started.elapsed() < BLOCKED, "this system has no barrier");
        thread::yield_now();
    }
}

/// Gives the result, and the number of barriers that it took.
pub(in crate::sync) fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> (T, usize) {
    thread::scope(|scope| scope.spawn(|| (work(), BARRIERS.get())).join().unwrap())
}
