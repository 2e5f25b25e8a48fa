//! Random histories of one queue, after each of which a live waiter must still be served.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{check, refuse_to_start, stop_time};
use crate::Semaphore;
use crate::sync::support::{Task, effort, rng};

/// A waiter's patience can be waited out for the head, and again for those behind it.
const ENOUGH_CHECKS: usize = 2 * 250 + 32;

fn live_waiter_is_served_after_a_random_history(rng: &mut SmallRng) {
    let (permits, has_watchdog) = (rng.random_range(1..=6), rng.random_ratio(9, 10));
    let pass_time = || {
        if has_watchdog {
            _ = check()
        } else {
            refuse_to_start()
        }
    };
    let semaphore = Semaphore::new(permits as usize);
    let (mut waiters, mut held) = (Vec::new(), Vec::new());
    for _ in 0..rng.random_range(0..60) {
        let (n, any) = (rng.random_range(1..=permits), rng.random_range(0..60));
        let event = rng.random_range(0..10);
        let was_added = event < 3;
        match event {
            0..3 => waiters.push((n, Task::new(semaphore.acquire_many(n)))),
            3 => held.extend(semaphore.try_acquire_many(n)),
            4 | 5 if !held.is_empty() => drop(held.swap_remove(any % held.len())),
            6 if !waiters.is_empty() => drop(waiters.remove(any % waiters.len())),
            7 => pass_time(),
            _ if !waiters.is_empty() => {
                let last = waiters.len() - 1;
                waiters.swap(any % (last + 1), last);
            }
            _ => {}
        }
        let is_due = |(_, waiter): &mut (_, Task<_>)| {
            was_added || any < if waiter.is_woken() { 30 } else { 6 }
        };
        if let Some((n, mut waiter)) = waiters
            .last_mut()
            .is_some_and(is_due)
            .then(|| waiters.pop())
            .flatten()
        {
            match waiter.run() {
                Some(granted) => held.push(granted.unwrap()),
                None => waiters.push((n, waiter)),
            }
        }
    }

    // All are parked from here on, but for one that needs no more than is free.
    let free = semaphore.available_permits() as u32;
    let old = waiters.iter().position(|&(n, _)| n <= free);
    let mut live = match old.filter(|_| rng.random()) {
        Some(old) => waiters.remove(old).1,
        None => {
            let mut new = Task::new(semaphore.acquire_many(free.min(1)));
            if new.poll().is_some() {
                return;
            }
            new
        }
    };
    let is_served = |_| {
        pass_time();
        live.is_woken() && live.run().is_some()
    };
    assert!((0..ENOUGH_CHECKS).any(is_served));
}

#[test]
fn no_history_strands_a_live_waiter() {
    stop_time();
    let mut rng = rng();
    for _ in 0..effort(100_000) {
        live_waiter_is_served_after_a_random_history(&mut rng);
        check();
    }
}
