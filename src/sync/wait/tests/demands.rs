//! Waiters that need many units at once: a writer among readers, and a large request among small.

use super::{check, checks_to_finish, for_each_shared_lock, refuse_to_start, ring, stop_time};
use crate::sync::support::{Task, finish};
use crate::sync::wait::watchdog::INTERVAL;
use crate::{RwLock, Semaphore};

#[test]
fn small_call_waits_behind_a_large_one() {
    for_each_shared_lock(|small, large| {
        let held = finish(small());
        let mut writer = Task::asleep(large());
        let mut late = Task::asleep(small());
        drop(held);
        assert!(writer.is_woken() && !late.is_woken());
        assert!(writer.poll().is_some());
        assert!(late.is_woken() && late.poll().is_some());
    });
}

#[test]
fn call_for_all_permits_drains_the_jobs_that_came_before_it() {
    stop_time();
    let semaphore = Semaphore::new(1);
    let held = semaphore.try_acquire();
    let jobs = [(); 3].map(|()| Task::asleep(semaphore.acquire()));
    drop(held);
    let mut drain = Task::asleep(semaphore.acquire_many(1));
    for mut job in jobs {
        assert!(drain.run().is_none() && job.poll().is_some());
    }
    assert!(drain.is_woken() && drain.poll().is_some());
}

#[test]
fn newcomer_takes_just_what_the_queue_can_spare() {
    stop_time();
    let semaphore = Semaphore::new(0);
    let mut woken = Task::asleep(semaphore.acquire_many(2));
    semaphore.add_permits(3);
    let _spare = Task::new(semaphore.acquire()).poll().unwrap();
    let _next = Task::asleep(semaphore.acquire());
    assert!(Task::new(semaphore.acquire_many(0)).poll().is_some());
    assert!(woken.poll().is_some());
}

#[test]
fn permits_that_vanish_are_lost_to_the_newest_who_was_woken() {
    stop_time();
    let semaphore = Semaphore::new(0);
    let [mut first, mut second] = [(); 2].map(|()| Task::asleep(semaphore.acquire()));
    semaphore.add_permits(2);
    semaphore.forget_permits(1);
    assert!(second.is_woken() && second.run().is_none());
    assert!(first.poll().is_some() && second.is_woken());
}

#[test]
fn parked_large_calls_do_not_block_small_ones() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        for (parked, checks) in [(1, 2), (100, 7)] {
            let _parked: Vec<_> = (0..parked).map(|_| Task::asleep(large())).collect();
            assert_eq!(checks_to_finish(&mut Task::asleep(small())).0, checks);
        }
    });
}

#[test]
fn large_call_that_answers_keeps_its_place_and_is_asked_ever_less_often() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let mut writer = Task::asleep(large());
        let mut reader = Task::asleep(small());
        for gap in [1, 1, 3, 7, 15, 31, 31] {
            assert_eq!(ring().map(|it| it.div_ceil(INTERVAL)), Some(gap));
            assert!(writer.is_woken() && writer.run().is_none());
            // This check would have found it overdue.
            assert_eq!(ring(), Some(INTERVAL));
            assert!(!writer.is_woken() && !reader.is_woken());
        }
        // Now it is parked.
        assert_eq!(checks_to_finish(&mut reader).0, 2);
    });
}

#[test]
fn queue_needs_no_check_while_nobody_behind_the_head_could_be_served() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let mut writers = [(); 2].map(|()| Task::asleep(large()));
        assert!(!check());
        drop(Task::asleep(small()));
        assert!(check() && writers[0].run().is_none());
        assert!(check() && !check() && !writers.iter().any(Task::is_woken));
    });
}

#[test]
fn cancelled_large_call_lets_those_behind_it_in_at_once() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let writer = Task::asleep(large());
        let readers = [(); 2].map(|()| Task::asleep(small()));
        drop(writer);
        assert!(readers.iter().all(Task::is_woken));
    });
}

#[test]
fn small_call_that_never_stays_for_a_check_still_gets_past_a_parked_one() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let _parked = Task::asleep(large());
        drop(Task::asleep(small()));
        while check() {}
        finish(small());
    });
}

#[test]
fn small_calls_pass_a_large_one_where_there_is_no_watchdog() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let [mut live, _parked] = [(); 2].map(|()| Task::asleep(large()));
        let mut reader = Task::asleep(small());
        refuse_to_start();
        assert!(live.run().is_none(), "it does not wake itself for ever");
        // It may be parked from now on.
        assert!(reader.run().is_none());
        refuse_to_start();
        assert!(reader.is_woken() && reader.poll().is_some());
    });
}

#[test]
fn waiter_holds_no_permit_and_a_try_may_pass_it_unlike_tokios() {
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
fn writer_that_answers_once_and_parks_behind_others_does_not_block_readers() {
    for_each_shared_lock(|small, large| {
        let _held = finish(small());
        let [_first, _second, mut third] = [(); 3].map(|()| Task::asleep(large()));
        let mut reader = Task::asleep(small());
        while !third.is_woken() {
            assert!(check());
        }
        assert!(third.run().is_none());
        assert!(checks_to_finish(&mut reader).0 <= 3);
    });
}
