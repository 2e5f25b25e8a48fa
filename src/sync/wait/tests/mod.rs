//! The line through the public types, with futures polled and the watcher ticked by hand.
//!
//! What depends on real time and real executors is tested in `tests/primitives`.

mod demands;
mod fairness;
mod order;
mod random;
mod rescue;
mod takeover;

use std::cell::Cell;

use super::background::{Background, Job};
use super::hall::Reminder;
use crate::sync::support::locks::{self, Take};

thread_local! {
    /// Where this is set, lines that the thread opens have this watcher.
    pub(super) static WATCHER: Cell<Option<&'static Background<Reminder>>> = const { Cell::new(None) };
}

/// Gives this thread a watcher that does nothing by itself.
fn stop_time() {
    WATCHER.set(Some(locks::leak(Background::by_hand())));
}

/// Says whether any line had asked for the tick.
fn tick() -> bool {
    WATCHER.get().unwrap().drain(Job::run) > 0
}

/// Acts as if the watcher's thread could not be started.
fn refuse_to_watch() {
    WATCHER.get().unwrap().drain(Job::give_up);
}

fn for_each_lock(check: impl Fn(Take)) {
    locks::for_each_lock(|take| {
        stop_time();
        check(take);
    });
}
