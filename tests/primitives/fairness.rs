//! The bounds on overtaking and on standing aside that the manual states.

use std::cell::Cell;

use async_tas::Mutex;

use crate::support::{Task, finish};
use crate::waiting::for_each_lock;

#[test]
fn relocking_task_overtakes_each_waiter_at_most_32_times() {
    for_each_lock(|take| {
        // With the waiters polled while the lock is held, and only when the relocker yields.
        for polled_while_held in [true, false] {
            let mut held = Some(finish(take()));
            let mut waiters: Vec<_> = (0..5).map(|_| Task::asleep(take())).collect();
            let (mut locks, mut served) = (0, Vec::new());
            let mut relock = Task::new(take());
            while served.len() < waiters.len() {
                assert!(locks < 1000, "starved");
                held.take();
                held = relock.poll();
                if held.is_some() {
                    locks += 1;
                    relock = Task::new(take());
                }
                if polled_while_held || held.is_none() {
                    let woken = waiters
                        .iter_mut()
                        .enumerate()
                        .filter(|(_, task)| task.is_woken());
                    if let Some(ahead) = { woken }.find_map(|(i, task)| task.poll().map(|_| i)) {
                        assert!(
                            locks <= 33 * ahead + 32,
                            "{locks} locks before waiter {ahead}"
                        );
                        served.push(ahead);
                        locks += 1;
                    }
                }
            }
            if polled_while_held {
                assert_eq!(served, [0, 1, 2, 3, 4]);
            }
        }
    });
}

#[test]
fn others_stand_aside_longer_only_for_a_waiter_that_comes_back() {
    for_each_lock(|take| {
        let yields_in_100_locks = || -> usize {
            let yields = |mut task: Task<_>| (0..20_000).position(|_| task.poll().is_some());
            (0..100).map(|_| yields(Task::new(take())).unwrap()).sum()
        };
        let held = finish(take());
        let mut slow = Task::asleep(take());
        drop(held);
        for patience in [16, 64, 256, 1024, 4096, 16_384, 16_384] {
            assert_eq!(yields_in_100_locks(), patience);
            assert_eq!(
                yields_in_100_locks(),
                0,
                "a parked waiter costs nothing more"
            );
            let _held = finish(take());
            assert!(slow.run().is_none());
        }
    });
}

#[test]
fn waiter_gets_in_on_an_executor_without_a_budget() {
    let (mutex, locks) = (Mutex::new(false), Cell::new(0));
    let held = mutex.try_lock().unwrap();
    let waiter = async { *mutex.lock().await = true };
    let relocker = async {
        drop(held);
        while !*mutex.lock().await && locks.get() < 1000 {
            locks.set(locks.get() + 1);
        }
    };
    futures::executor::block_on(futures::future::join(waiter, relocker));
    assert_eq!(locks.get(), 32);
}

#[test]
fn waiter_that_keeps_lapsing_does_not_starve_the_next() {
    for_each_lock(|take| {
        for polled_every in [1, 20] {
            let mut held = Some(finish(take()));
            let [mut erratic, mut prompt] = [(); 2].map(|()| Task::asleep(take()));
            let mut relock = Task::new(take());
            let mut locks = 0;
            while !(prompt.is_woken() && prompt.poll().is_some()) {
                held.take();
                held = relock.poll();
                if held.is_some() {
                    locks += 1;
                    assert!(locks <= 33 + 32, "starved");
                    relock = Task::new(take());
                    assert!(locks % polled_every != 0 || erratic.poll().is_none());
                }
            }
        }
    });
}
