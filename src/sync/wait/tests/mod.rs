//! The line through the public types, with futures polled and the watcher ticked by hand.
//!
//! What depends on real time and real executors is tested in `tests/primitives`.

mod barging;
mod demands;
mod order;
mod random;
mod rescue;
mod takeover;
mod tickets;

use std::cell::Cell;

use super::rules::Micros;
use super::watcher::{Reminder, TICK};
use crate::memory::background::{Background, Job};
use crate::sync::support::Task;
use crate::sync::support::locks::{self, Take};

thread_local! {
    /// Where this is set, lines that the thread opens have this watcher, and go by [`clock`].
    pub(super) static WATCHER: Cell<Option<&'static Background<Reminder>>> = const { Cell::new(None) };
    static CLOCK: Cell<Micros> = const { Cell::new(0) };
}

pub(super) fn clock() -> Micros {
    CLOCK.get()
}

fn pass_time(time: Micros) {
    CLOCK.set(CLOCK.get() + time);
}

/// Gives this thread a watcher that does nothing by itself.
fn stop_time() {
    WATCHER.set(Some(locks::leak(Background::by_hand())));
}

/// Runs the alarms that are set, and gives the shortest of their delays.
fn ring() -> Option<Micros> {
    let alarms = WATCHER.get().unwrap().take_jobs();
    let delay = alarms.iter().map(|(_, it)| it.alarm.delay.micros()).min();
    pass_time(delay.unwrap_or(TICK));
    alarms.into_iter().for_each(|(_, alarm)| alarm.run());
    delay
}

/// Says whether any line had asked for the tick.
fn tick() -> bool {
    ring().is_some()
}

/// Polls `task` whenever it is woken, and gives its output with the ticks that this took.
fn ticks_to_finish<F: Future>(task: &mut Task<F>) -> (usize, F::Output) {
    for ticks in 0..10_000 {
        if let Some(output) = task.is_woken().then(|| task.run()).flatten() {
            return (ticks, output);
        }
        assert!(tick(), "it sleeps with no tick to come");
    }
    panic!("it is never served");
}

/// Acts as if the watcher's thread could not be started.
fn refuse_to_watch() {
    loop {
        let alarms = WATCHER.get().unwrap().take_jobs();
        if alarms.is_empty() {
            return;
        }
        alarms.into_iter().for_each(|(_, alarm)| alarm.give_up());
    }
}

fn for_each_lock(check: impl Fn(Take)) {
    locks::for_each_lock(|take| {
        stop_time();
        check(take);
    });
}

fn for_each_lock_with_convoys(check: impl Fn(Take)) {
    locks::for_each_lock_with_convoys(|take| {
        stop_time();
        check(take);
    });
}

fn for_each_shared_lock(check: impl Fn(Take, Take)) {
    locks::for_each_shared_lock(|small, large| {
        stop_time();
        check(small, large);
    });
}
