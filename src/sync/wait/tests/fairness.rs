//! The bounds on overtaking that the manual states.

use std::cell::Cell;

use futures::FutureExt;

use super::{for_each_lock, refuse_to_watch, stop_time, tick};
use crate::sync::support::locks::{Take, erase, for_each_shared_lock, leak};
use crate::sync::support::{Task, finish};
use crate::sync::{Mutex, Names};

/// How many calls in a row get the thing at their first poll, up to 1,000.
fn overtakes<F: Future>(take: impl Fn() -> F) -> usize {
    let got = |_: &usize| Task::new(take()).poll().is_some();
    (0..1000).take_while(got).count()
}

#[test]
fn waiter_with_w_ahead_sees_at_most_15_w_plus_114_grants() {
    for_each_lock(|take| {
        let held = finish(take());
        let waiters: Vec<_> = (0..6).map(|_| Task::asleep(take())).collect();
        drop(held);
        let (mut grants, mut seen) = (0, Vec::new());
        for mut waiter in waiters {
            grants += overtakes(take);
            seen.push(grants);
            assert!(waiter.is_woken() && waiter.poll().is_some());
            grants += 1;
        }
        assert_eq!(seen, [64, 79, 94, 109, 124, 15 * 5 + 114]);
        assert_eq!(overtakes(take), 1000, "nobody is left to overtake");
    });
}

#[test]
fn caller_that_may_not_overtake_sleeps_in_line() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut waiter = Task::asleep(take());
        drop(held);
        assert_eq!(overtakes(take), 64);
        let mut late = Task::new(take());
        assert!(late.poll().is_none() && !late.is_woken());
        assert!(waiter.poll().is_some());
        assert!(late.is_woken() && late.poll().is_some());
    });
}

#[test]
fn waiter_that_is_woken_in_vain_ends_overtaking_for_1024_turns_or_16_among_many_units() {
    fn strict_turns(take: Take) -> usize {
        stop_time();
        let held = finish(take());
        let mut waiter = Task::asleep(take());
        drop(held);
        let mut held = Some(finish(take()));
        assert!(waiter.run().is_none());
        let is_strict = |_: &usize| {
            held = None;
            let overtaken = overtakes(take);
            held = waiter.poll();
            waiter = Task::asleep(take());
            overtaken == 0
        };
        (0..2000).take_while(is_strict).count()
    }
    let mutex = leak(Mutex::new(()));
    assert_eq!(
        strict_turns(leak(move || mutex.lock().map(erase).boxed())),
        1024
    );
    for_each_shared_lock(|_, large| assert_eq!(strict_turns(large), 16));
}

/// The holder may be keeping the waiter's executor busy, so that it cannot even be woken in vain.
#[test]
fn turn_that_lasts_a_tick_ends_overtaking() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut waiter = Task::asleep(take());
        drop(held);
        let held = finish(take());
        assert!(tick());
        assert!(!tick(), "nobody is behind it, so it keeps its turn");
        drop(held);
        assert_eq!(overtakes(take), 0);
        assert!(waiter.poll().is_some());
    });
}

#[test]
fn waiter_gets_in_on_an_executor_without_a_budget() {
    stop_time();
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
    assert_eq!(locks.get(), 64);
}

/// How many calls get past `call`, which tokio's budget turns back, up to 1,000.
#[cfg(feature = "tokio")]
async fn overtakes_during_a_yield<F: Future>(call: impl Future, take: impl Fn() -> F) -> usize {
    while tokio::task::coop::has_budget_remaining() {
        tokio::task::coop::consume_budget().await;
    }
    let mut yielded = Task::new(call);
    assert!(yielded.poll().is_none());
    overtakes(|| tokio::task::unconstrained(take()))
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn call_that_must_yield_to_tokio_keeps_its_place() {
    stop_time();
    let mutex = Mutex::new(());
    drop((mutex.try_lock(), Task::asleep(mutex.lock())));
    assert_eq!(
        overtakes_during_a_yield(mutex.lock(), || mutex.lock()).await,
        64
    );
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn call_that_must_yield_takes_a_place_only_if_there_is_a_line_and_it_needs_one() {
    stop_time();
    for (has_line, n, expected) in [(true, 1, 64), (false, 1, 1000), (true, 0, 1000)] {
        tokio::task::yield_now().await;
        let semaphore = crate::sync::Semaphore::new(1);
        if has_line {
            drop((semaphore.try_acquire(), Task::asleep(semaphore.acquire())));
        }
        let passed = overtakes_during_a_yield(semaphore.acquire_many(n), || semaphore.acquire());
        assert_eq!(passed.await, expected);
    }
}

#[test]
fn relocker_cannot_starve_a_waiter_where_there_is_no_watcher() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut waiter = Task::asleep(take());
        drop(held);
        refuse_to_watch();
        let held = finish(take());
        assert!(waiter.run().is_none());
        drop(held);
        let mut relocker = Task::new(take());
        assert!(relocker.poll().is_none(), "it goes through the executor");
        let held = waiter.poll().unwrap();
        assert!(
            relocker.run().is_none(),
            "and sleeps while the thing is held"
        );
        drop(held);
        assert!(relocker.is_woken() && relocker.poll().is_some());
    });
}

#[test]
fn grants_of_a_spare_name_earn_no_overtakes_for_the_last() {
    stop_time();
    let names = Names::new(2);
    let held = [(); 2].map(|()| names.try_acquire());
    let mut waiter = Task::asleep(names.acquire());
    drop(held);
    let took_the_last = |_: &usize| {
        let _spare = finish(names.acquire());
        Task::new(names.acquire()).poll().is_some()
    };
    assert_eq!((0..1000).filter(took_the_last).count(), 32);
    assert!(waiter.poll().is_some());
}
