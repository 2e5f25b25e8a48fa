//! Waiters that need many units at once: a writer among readers, and a large request among small.

use super::rescue::ticks_until_woken;
use super::{refuse_to_watch, stop_time, tick};
use crate::sync::support::locks::{self, Take};
use crate::sync::support::{Task, finish};
use crate::sync::{RwLock, Semaphore};

fn for_each_shared_lock(check: impl Fn(Take, Take)) {
    locks::for_each_shared_lock(|small, large| {
        stop_time();
        check(small, large);
    });
}

#[test]
fn overlapping_small_calls_pass_a_large_one_at_most_64_times() {
    for_each_shared_lock(|small, large| {
        let mut held = finish(small());
        let mut writer = Task::asleep(large());
        for _ in 0..64 {
            held = finish(small());
        }
        let mut late = Task::asleep(small());
        drop(held);
        assert!(writer.is_woken() && !late.is_woken());
        assert!(writer.poll().is_some());
        assert!(late.is_woken() && late.poll().is_some());
    });
}

/// A waiter behind `large`, which has used up the overtakes.
fn behind(small: Take) -> Task<impl Future> {
    let mut calls = std::iter::repeat_with(|| Task::new(small()));
    calls
        .find_map(|mut call| call.poll().is_none().then_some(call))
        .unwrap()
}

#[test]
fn parked_large_calls_do_not_block_small_ones() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        for (parked, ticks) in [(1, 2), (100, 7)] {
            let _parked: Vec<_> = (0..parked).map(|_| Task::asleep(large())).collect();
            let mut live = behind(small);
            assert_eq!(ticks_until_woken(&live), ticks);
            assert!(live.poll().is_some());
        }
    });
}

#[test]
fn large_call_that_answers_keeps_its_place_and_is_asked_ever_less_often() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let mut writer = Task::asleep(large());
        assert!(!tick(), "nobody is behind it");
        let mut reader = behind(small);
        for gap in [1, 2, 4, 8, 16, 32, 32] {
            assert_eq!(ticks_until_woken(&writer), gap);
            assert!(writer.run().is_none() && !reader.is_woken());
        }
        // Now it is parked.
        assert_eq!(ticks_until_woken(&reader), 33);
        assert!(reader.poll().is_some());
    });
}

#[test]
fn cancelled_large_call_lets_those_behind_it_in_at_once() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let writer = Task::asleep(large());
        let readers = [(); 2].map(|()| behind(small));
        drop(writer);
        assert!(readers.iter().all(Task::is_woken));
    });
}

#[test]
fn small_call_that_never_stays_for_a_tick_still_gets_past_a_parked_one() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let _parked = Task::asleep(large());
        drop(behind(small));
        while tick() {}
        assert!(Task::new(small()).poll().is_some());
    });
}

#[test]
fn small_calls_pass_a_parked_large_one_where_there_is_no_watcher() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let [mut live, _parked] = [(); 2].map(|()| Task::asleep(large()));
        let mut reader = behind(small);
        refuse_to_watch();
        assert!(live.run().is_none(), "it does not wake itself for ever");
        assert!(reader.is_woken() && reader.poll().is_some());
        finish(small());
    });
}

#[test]
fn waiter_keeps_no_permit_and_no_reader_out_unlike_tokios() {
    macro_rules! left_for_others {
        ($semaphore:ty, $lock:ty) => {{
            let (semaphore, lock) = (<$semaphore>::new(2), <$lock>::new(()));
            let _reading = lock.try_read();
            let _waiters = (
                Task::asleep(semaphore.acquire_many(3)),
                Task::asleep(lock.write()),
            );
            (
                semaphore.available_permits(),
                semaphore.try_acquire().is_ok(),
                lock.try_read().is_ok(),
            )
        }};
    }
    assert_eq!(left_for_others!(Semaphore, RwLock<()>), (2, true, true));
    assert_eq!(
        left_for_others!(tokio::sync::Semaphore, tokio::sync::RwLock<()>),
        (0, false, false)
    );
}

#[test]
fn release_leaves_its_offer_to_an_open_turn_whose_unit_no_overtaker_takes() {
    stop_time();
    let semaphore = Semaphore::new(4);
    let [first, second, third] = [2, 1, 1].map(|n| semaphore.try_acquire_many(n));
    let [mut called, _also_called, next, last] =
        [(); 4].map(|()| Task::asleep(semaphore.acquire()));
    drop((first, second));
    assert!(called.is_woken() && !next.is_woken());
    let overtaker = finish(semaphore.acquire());
    drop(Task::asleep(semaphore.acquire()));
    drop((overtaker, third));
    let _held = called.poll().unwrap();
    assert!(next.is_woken() && last.is_woken());
}

#[test]
fn writer_that_answers_once_and_parks_behind_another_does_not_block_readers() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let [_first, _second, mut third] = [(); 3].map(|()| Task::asleep(large()));
        ticks_until_woken(&third);
        assert!(third.run().is_none());
        let mut reader = behind(small);
        assert_eq!(ticks_until_woken(&reader), 2);
        assert!(reader.poll().is_some());
    });
}
