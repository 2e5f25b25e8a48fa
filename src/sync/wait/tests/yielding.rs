//! The laps that a call goes before it passes a skipped waiter, and who is excused from them.

use std::task::{Context, Waker};

use futures::FutureExt;

use super::{checks_to_finish, for_each_lock, for_each_shared_lock};
use crate::sync::support::locks::Take;
use crate::sync::support::{Task, finish};
use crate::sync::wait::watchdog::ACTS_AS;

const OWNER: u32 = 1;
const OTHER: u32 = 2;

/// Leaves the resource free, with a skipped waiter that the task [`OWNER`] has polled.
fn skip_one(take: Take) -> impl Sized {
    ACTS_AS.set(OWNER);
    let (held, skipped) = (finish(take()), Task::asleep(take()));
    drop(held);
    ACTS_AS.set(OTHER);
    checks_to_finish(&mut Task::asleep(take()));
    skipped
}

/// The laps of a call that has this waker.
fn laps(take: Take, waker: &Waker) -> usize {
    let (mut call, mut cx) = (take(), Context::from_waker(waker));
    (0..10)
        .take_while(|_| call.poll_unpin(&mut cx).is_pending())
        .count()
}

fn new_waker() -> Waker {
    Task::new(async {}).waker()
}

#[test]
fn call_goes_four_laps_before_it_passes_a_skipped_waiter_which_may_then_come_back() {
    for_each_lock(|take| {
        let (held, mut skipped) = (finish(take()), Task::asleep(take()));
        drop(held);
        let held = checks_to_finish(&mut Task::asleep(take())).1;
        // It goes them while another holds the resource.
        let mut early = Task::new(take());
        assert!((0..4).all(|_| early.poll().is_none() && early.is_woken()));
        assert!(early.poll().is_none() && !early.is_woken());
        drop(held);
        assert!(early.poll().is_some());

        let mut late = Task::new(take());
        assert!((0..4).all(|_| late.poll().is_none() && late.is_woken()));
        let _held = skipped.poll().unwrap();
        assert!(late.run().is_none());
    });
}

#[test]
fn call_that_is_dropped_in_a_lap_excuses_its_own_waker() {
    for_each_lock(|take| {
        let _skipped = skip_one(take);
        assert!(take().now_or_never().is_none());
        ACTS_AS.set(OWNER);
        assert!(take().now_or_never().is_some());
        assert_eq!(laps(take, &new_waker()), 4);
    });
}

#[test]
fn sixteen_dropped_calls_excuse_their_type_of_waker_in_other_tasks_than_the_owner() {
    for_each_lock(|take| {
        let (_skipped, wakers) = (skip_one(take), [(); 20].map(|()| new_waker()));
        let fails = |waker: &&Waker| {
            take()
                .poll_unpin(&mut Context::from_waker(waker))
                .is_pending()
        };
        assert_eq!(wakers.iter().take_while(fails).count(), 16);
        assert_eq!(laps(take, Waker::noop()), 4);
        ACTS_AS.set(OWNER);
        assert_eq!(laps(take, &wakers[19]), 4);
    });
}

/// How many calls in a row yield, out of 100.
fn calls_that_yield(take: Take, waker: &Waker) -> usize {
    (0..100).take_while(|_| laps(take, waker) == 4).count()
}

#[test]
fn each_waker_is_excused_after_it_has_passed_64_times_but_for_the_owners() {
    for_each_lock(|take| {
        let (wakers, _skipped) = ([(); 2].map(|()| new_waker()), skip_one(take));
        for waker in &wakers {
            assert_eq!((calls_that_yield(take, waker), laps(take, waker)), (64, 0));
        }
        ACTS_AS.set(OWNER);
        assert_eq!(calls_that_yield(take, &wakers[0]), 100);
    });
}

#[test]
fn new_skip_withdraws_every_excuse() {
    for_each_lock(|take| {
        let (waker, _first) = (new_waker(), skip_one(take));
        assert_eq!(calls_that_yield(take, &waker), 64);
        let _second = skip_one(take);
        assert_eq!(calls_that_yield(take, &waker), 64);
    });
}

#[test]
fn task_is_no_owner_once_its_skipped_waiters_have_gone() {
    for_each_lock(|take| {
        let (waker, first, second) = (new_waker(), skip_one(take), skip_one(take));
        let (held, _stays) = (finish(take()), Task::asleep(take()));
        drop(held);
        checks_to_finish(&mut Task::asleep(take()));
        ACTS_AS.set(OWNER);
        drop(first);
        assert_eq!(calls_that_yield(take, &waker), 100);
        drop(second);
        assert_eq!(calls_that_yield(take, &waker), 64);
    });
}

#[test]
fn readers_pass_a_skipped_writer_in_order() {
    for_each_shared_lock(|small, large| {
        let _skipped = skip_one(large);
        let (mut first, mut second) = (Task::new(small()), Task::new(small()));
        assert!(first.poll().is_none() && second.run().is_none());
        let _held = first.run().unwrap();
        assert!(second.is_woken() && second.poll().is_some());
    });
}
