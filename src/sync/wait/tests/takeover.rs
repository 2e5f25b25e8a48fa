//! Who is woken, and who takes over, in the types that are more than one lock.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use futures::channel::oneshot;

use super::{check, checks_to_finish, refuse_to_start, stop_time};
use crate::algorithm::TasAlgorithm;
use crate::sync::support::{Task, for_each_algorithm};
use crate::sync::wait::{ENDLESS, Resource};
use crate::{Election, Names, OnceCell, Role, Semaphore, SingleFlight};

enum Fate {
    Fail,
    Panic,
    Succeed,
}

#[test]
fn one_waiter_takes_over_from_each_initializer_that_is_cancelled_fails_or_panics() {
    stop_time();
    let (cell, started) = (OnceCell::new(), RefCell::new(Vec::new()));
    let mut observer = Task::asleep(cell.wait());
    let caller = |i: usize| {
        let (decide, fate) = oneshot::channel();
        let started = &started;
        let task = Task::asleep(cell.get_or_try_init(async move || {
            started.borrow_mut().push(i);
            match fate.await.unwrap() {
                Fate::Fail => Err(i),
                Fate::Panic => std::panic::resume_unwind(Box::new(())),
                Fate::Succeed => Ok(i),
            }
        }));
        (Some(task), Some(decide))
    };
    let mut callers: Vec<_> = (0..100).map(caller).collect();
    for i in 0..=90 {
        let (task, decide) = &mut callers[i];
        assert!(i == 0 || task.as_ref().unwrap().is_woken());
        assert!(task.as_mut().unwrap().run().is_none() && !observer.is_woken());
        assert_eq!(*started.borrow(), (0..=i).collect::<Vec<_>>());
        let mut end = |fate| {
            assert!(decide.take().unwrap().send(fate).is_ok());
            catch_unwind(AssertUnwindSafe(|| task.as_mut().unwrap().poll().unwrap())).ok()
        };
        // Failed and panicked futures are kept, not dropped: the takeover must not wait for that.
        match i % 3 {
            _ if i == 90 => assert_eq!(end(Fate::Succeed), Some(Ok(&90))),
            0 => assert_eq!(end(Fate::Fail), Some(Err(i))),
            1 => assert_eq!(end(Fate::Panic), None),
            _ => *task = None,
        }
        let woken = callers[i + 1..]
            .iter()
            .filter(|(task, _)| task.as_ref().unwrap().is_woken());
        assert_eq!(woken.count(), if i == 90 { 9 } else { 1 });
    }
    assert!(
        callers[91..]
            .iter_mut()
            .all(|(task, _)| task.as_mut().unwrap().poll() == Some(Ok(&90)))
    );
    assert!(observer.is_woken());
    assert_eq!(observer.poll(), Some(&90));
}

#[test]
fn caller_that_retries_does_not_pass_a_waiter() {
    stop_time();
    let cell = OnceCell::new();
    let running = Task::asleep(cell.get_or_init(std::future::pending));
    let mut waiter = Task::asleep(cell.get_or_init(async || 1));
    drop(running);
    let fails = || {
        Task::new(cell.get_or_try_init(async || Err(())))
            .poll()
            .is_some()
    };
    assert_eq!((0..1000).take_while(|_| fails()).count(), 0);
    assert_eq!(waiter.poll(), Some(&1));
}

#[test]
fn each_release_serves_one_waiter() {
    stop_time();
    let names = Names::new(20);
    let mut held: Vec<_> = std::iter::from_fn(|| names.try_acquire()).collect();
    let mut waiters: Vec<_> = (0..10).map(|_| Task::asleep(names.acquire())).collect();
    held.truncate(17);
    let served: Vec<_> = waiters
        .iter_mut()
        .filter(|task| task.is_woken())
        .filter_map(Task::run)
        .collect();
    assert!(served.iter().map(|name| name.get()).eq(17..20));
    assert!(!waiters.iter().any(Task::is_woken));
}

#[test]
fn followers_sleep_and_a_dropped_one_passes_its_wake_up_on() {
    stop_time();
    let election = Election::new();
    let mut quitter = Task::new(election.elect("quitter").steps_per_poll(6));
    assert_eq!(quitter.poll(), None);
    let first = Task::asleep(election.elect("first"));
    let mut second = Task::asleep(election.elect("second"));
    drop(quitter);
    assert!(first.is_woken() && !second.is_woken());
    drop(first);
    assert!(second.is_woken());
    assert_eq!(second.run(), Some(Role::Leader(&"second")));
}

#[test]
fn follower_that_moves_is_woken_in_its_new_task() {
    stop_time();
    let election = Election::new();
    let mut leader = Task::new(election.elect(1).steps_per_poll(6));
    leader.poll();
    let mut follower = Task::asleep(election.elect(2));
    follower.move_to_new_task();
    assert_eq!(follower.poll(), None);
    assert_eq!(leader.poll(), Some(Role::Leader(&1)));
    assert!(follower.is_woken());
    assert_eq!(follower.poll(), Some(Role::Follower(&1)));
}

#[test]
fn candidate_may_be_parked_at_every_poll() {
    fn park(algorithm: impl TasAlgorithm, polls: usize) {
        let election = Election::with_algorithm(algorithm);
        let mut parked = Task::new(election.elect(1));
        if (0..polls).any(|_| parked.poll().is_some()) {
            return;
        }
        let mut live = Task::new(election.elect(2));
        let role = live.run().or_else(|| {
            assert!(check() && live.is_woken());
            live.run()
        });
        assert_eq!(role, Some(Role::Leader(&2)), "{algorithm:?}, {polls}");
        assert_eq!(parked.run(), Some(Role::Follower(&2)));
        while check() {}
    }
    stop_time();
    for polls in 0..40 {
        for_each_algorithm!(2, park, polls);
    }
}

#[test]
fn candidate_that_keeps_stepping_is_not_passed_over() {
    stop_time();
    let election = Election::new();
    let mut slow = Task::new(election.elect("slow"));
    assert!((0..4).all(|_| slow.poll().is_none()));
    let mut follower = Task::asleep(election.elect("follower"));
    // The first step comes before the follower is woken, and the second while it goes round.
    assert!(slow.poll().is_none() && check());
    assert!(follower.is_woken() && follower.run().is_none() && check());
    assert!(follower.poll().is_none() && slow.poll().is_none());
    assert!(follower.run().is_none());
    assert_eq!(slow.poll(), Some(Role::Leader(&"slow")));
}

#[test]
fn parked_followers_do_not_keep_a_live_one_from_the_final() {
    for has_watchdog in [true, false] {
        stop_time();
        let election = Election::new();
        let mut parked = Task::new(election.elect(0).steps_per_poll(6));
        assert!(parked.poll().is_none());
        let _followers: Vec<_> = (0..100).map(|_| Task::asleep(election.elect(1))).collect();
        let mut live = Task::asleep(election.elect(2));
        if !has_watchdog {
            refuse_to_start();
        }
        assert_eq!(
            checks_to_finish(&mut live),
            (6 * usize::from(has_watchdog), Role::Leader(&2))
        );
    }
}

#[test]
fn observer_that_comes_first_changes_nothing_for_the_candidates() {
    stop_time();
    let election = Election::new();
    let mut observer = Task::asleep(election.wait());
    let mut parked = Task::new(election.elect(1).steps_per_poll(4));
    assert!(parked.poll().is_none());
    let mut live = Task::asleep(election.elect(2));
    assert!(observer.poll().is_none() && !live.is_woken());
    assert!(check() && live.is_woken());
    assert_eq!(live.run(), Some(Role::Leader(&2)));
    assert!(observer.is_woken());
}

/// An initializer that has failed may still be the combiner when its successor's note comes.
#[test]
fn final_value_wakes_everyone_though_the_combiner_sees_only_a_held_lock() {
    stop_time();
    let semaphore = Semaphore::new(0);
    let asleep = Task::asleep(semaphore.acquire());
    let shared = semaphore.queue().shared().unwrap();
    shared.change(Some(&|| 0), |state, _, _| state.offer(ENDLESS));
    assert!(asleep.is_woken());
}

#[test]
fn cancelled_flight_goes_to_the_newest_waiter_that_is_live() {
    for parked in [0, 1, 100] {
        stop_time();
        let flights = SingleFlight::new();
        let call = |value| Task::asleep(flights.run((), async move || value));
        let running = Task::asleep(flights.run((), std::future::pending));
        let (mut oldest, mut newest, gone) = (call(1), call(2), call(3));
        let _parked: Vec<_> = (0..parked).map(|_| call(4)).collect();
        drop((running, gone));
        assert!(!oldest.is_woken() && newest.is_woken() == (parked == 0));
        assert!(
            oldest.poll().is_none(),
            "a poll does not make it the successor"
        );
        let (checks, value) = checks_to_finish(&mut newest);
        assert!(checks <= 12 && value == 2, "{checks} checks past {parked}");
        assert_eq!(oldest.poll(), Some(2));
    }
}
