//! What the watcher does about waiters that do not take their turns, tick by tick.

use super::{for_each_lock, refuse_to_watch, stop_time, tick};
use crate::sync::support::{Task, finish, locks};
use crate::sync::{Mutex, Names};

pub(super) fn ticks_until_woken<F: Future>(task: &Task<F>) -> usize {
    (0..)
        .take_while(|_| !task.is_woken())
        .inspect(|_| assert!(tick()))
        .count()
}

#[test]
fn ticks_to_reach_a_live_waiter_grow_with_the_logarithm_of_the_parked() {
    for_each_lock(|take| {
        for (parked, ticks) in [(0, 0), (1, 1), (2, 1), (3, 2), (100, 6), (10_000, 13)] {
            let held = finish(take());
            let parked: Vec<_> = (0..parked).map(|_| Task::asleep(take())).collect();
            let mut live = Task::asleep(take());
            drop(held);
            assert_eq!(ticks_until_woken(&live), ticks);
            assert!(live.poll().is_some());
            drop(parked);
            while tick() {}
        }
    });
}

#[test]
fn live_waiters_among_the_parked_do_not_each_cost_a_tick() {
    for_each_lock(|take| {
        let held = finish(take());
        let (mut parked, mut live) = (Vec::new(), Vec::new());
        for _ in 0..100 {
            parked.push(Task::asleep(take()));
            live.extend((0..10).map(|_| Task::asleep(take())));
        }
        drop(held);
        let ticks: usize = live
            .into_iter()
            .map(|mut waiter| (ticks_until_woken(&waiter), waiter.poll().unwrap()).0)
            .sum();
        assert!(ticks <= 20, "{ticks}");
    });
}

#[test]
fn turn_is_kept_for_a_whole_tick() {
    for_each_lock(|take| {
        let held = finish(take());
        let [mut first, _parked, last] = [(); 3].map(|()| Task::asleep(take()));
        drop(held);
        // The second turn begins when the watcher is already on its way.
        assert!(first.poll().is_some());
        assert_eq!(ticks_until_woken(&last), 2);
    });
}

#[test]
fn parked_waiter_delays_others_once() {
    for_each_lock(|take| {
        let held = finish(take());
        std::mem::forget(Task::asleep(take()));
        drop(held);
        let ticks: usize = (0..2000)
            .map(|_| {
                let mut call = Task::new(take());
                call.poll().map_or_else(|| ticks_until_woken(&call), |_| 0)
            })
            .sum();
        assert_eq!(ticks, 1);
    });
}

#[test]
fn skipped_waiter_is_first_again_and_gets_more_time() {
    for_each_lock(|take| {
        let mut held = finish(take());
        let mut slow = Task::asleep(take());
        for patience in [1, 2, 4, 8, 16, 32, 64, 64] {
            let mut prompt = Task::asleep(take());
            drop(held);
            assert!(slow.is_woken());
            assert_eq!(ticks_until_woken(&prompt), patience);
            held = prompt.poll().unwrap();
            while tick() {}
            assert!(slow.run().is_none());
        }
    });
}

#[test]
fn skipped_waiters_come_back_in_order_of_age() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut slow: Vec<_> = (0..7).map(|_| Task::asleep(take())).collect();
        let mut live = Task::asleep(take());
        drop(held);
        ticks_until_woken(&live);
        let mut held = live.poll().unwrap();
        slow.push(Task::asleep(take()));
        for back in [3, 6, 0, 5, 1, 4, 2] {
            assert!(slow[back].run().is_none());
        }
        for next in 0..slow.len() {
            drop(held);
            assert_eq!(slow.iter().position(Task::is_woken), Some(next));
            held = slow[next].poll().unwrap();
        }
    });
}

#[test]
fn patience_of_parked_waiters_does_not_add_up() {
    for_each_lock(|take| {
        let mut held = finish(take());
        let mut erratic: Vec<_> = (0..100).map(|_| Task::asleep(take())).collect();
        for _ in 0..10 {
            let mut live = Task::asleep(take());
            drop(held);
            assert!(ticks_until_woken(&live) <= 64 + 6);
            held = live.poll().unwrap();
            assert!(erratic.iter_mut().all(|task| task.run().is_none()));
        }
    });
}

#[test]
fn watcher_rests_while_the_thing_is_held() {
    for_each_lock(|take| {
        let held = finish(take());
        let [_parked, mut live] = [(); 2].map(|()| Task::asleep(take()));
        assert!(!tick());
        drop(held);
        let held = finish(take());
        assert_eq!(ticks_until_woken(&live), 1);
        assert!(live.run().is_none());
        assert!(!tick());
        drop(held);
        assert!(live.is_woken() && live.poll().is_some());
    });
}

#[test]
fn parked_waiter_keeps_no_name_from_a_busy_pool() {
    stop_time();
    let names = Names::new(2);
    let [first, second] = [(); 2].map(|()| names.try_acquire());
    let [_parked, mut next, mut last] = [(); 3].map(|()| Task::asleep(names.acquire()));
    drop((first, second));
    let _kept = next.poll().unwrap();
    assert_eq!(ticks_until_woken(&last), 1);
    assert!(last.poll().is_some());
}

#[test]
fn object_may_move_or_go_before_its_tick() {
    stop_time();
    for moves in [true, false] {
        let mutex = Mutex::new(());
        let held = mutex.try_lock();
        std::mem::forget([(); 2].map(|()| Task::asleep(mutex.lock())));
        drop(held);
        let moved = moves.then(move || Box::new(mutex));
        assert!(tick());
        assert!(moved.is_none_or(|mutex| mutex.try_lock().is_ok()));
    }
}

#[test]
fn release_wakes_everyone_where_there_is_no_watcher() {
    for_each_lock(|take| {
        let mut held = finish(take());
        let _parked: Vec<_> = (0..100).map(|_| Task::asleep(take())).collect();
        for _ in 0..3 {
            let mut live = Task::asleep(take());
            drop(held);
            refuse_to_watch();
            assert!(live.is_woken());
            held = live.poll().unwrap();
        }
    });
}

#[test]
fn line_that_had_no_watcher_asks_for_one_again_just_when_it_has_emptied() {
    locks::for_each_lasting_lock(|take| {
        stop_time();
        let held = finish(take());
        let [parked, mut live] = [(); 2].map(|()| Task::asleep(take()));
        drop(held);
        refuse_to_watch();
        let held = live.poll().unwrap();
        let mut next = Task::asleep(take());
        drop(held);
        assert!(next.is_woken() && !tick());
        drop((next.poll().unwrap(), parked));

        let held = finish(take());
        let [first, second] = [(); 2].map(|()| Task::asleep(take()));
        drop(held);
        assert!(first.is_woken());
        assert_eq!(ticks_until_woken(&second), 1);
    });
}

#[test]
fn slow_executor_gets_no_wake_up_after_one_has_found_the_thing_held() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut slow: Vec<_> = (0..100).map(|_| Task::asleep(take())).collect();
        drop(held);
        let held = finish(take());
        while tick() {}
        assert!(slow.iter().all(Task::is_woken));
        for polled in 0..50 {
            assert!(slow[polled].run().is_none());
            tick();
            assert!(!slow[..=polled].iter().any(Task::is_woken));
        }
        // The other fifty turn out to be parked.
        drop(held);
        assert!(ticks_until_woken(&slow[0]) <= 2);
        assert!(slow[0].poll().is_some());
    });
}

#[test]
fn caller_that_never_stays_for_a_tick_still_gets_past_a_parked_one() {
    for_each_lock(|take| {
        let held = finish(take());
        let _parked = Task::asleep(take());
        drop(held);
        assert!(tick());
        drop(Task::asleep(take()));
        assert!(tick());
        assert!(Task::new(take()).poll().is_some());
    });
}
