//! The wait queue through the public types, with futures polled and the watchdog's timers run by hand.
//!
//! What depends on real time and real executors is tested in `tests/primitives`.

mod barging;
mod demands;
mod order;
mod random;
mod rescue;
mod takeover;
mod tickets;
mod yielding;

use super::watchdog::by_hand::{pass_time, refuse_to_start, ring, stop_time};
use crate::sync::support::Task;
use crate::sync::support::locks::{self, Take};

/// Runs the watchdog's timer, and says whether it had one.
fn check() -> bool {
    ring().is_some()
}

/// Polls `task` whenever it is woken, and gives its output with the checks that this took.
fn checks_to_finish<F: Future>(task: &mut Task<F>) -> (usize, F::Output) {
    for checks in 0..10_000 {
        if let Some(output) = task.is_woken().then(|| task.run()).flatten() {
            return (checks, output);
        }
        assert!(check(), "it sleeps with no check to come");
    }
    panic!("it is never served");
}

fn for_each_lock(test: impl Fn(Take)) {
    locks::for_each_lock(|take| {
        stop_time();
        test(take);
    });
}

fn for_each_lock_with_convoys(test: impl Fn(Take)) {
    locks::for_each_lock_with_convoys(|take| {
        stop_time();
        test(take);
    });
}

fn for_each_shared_lock(test: impl Fn(Take, Take)) {
    locks::for_each_shared_lock(|small, large| {
        stop_time();
        test(small, large);
    });
}
