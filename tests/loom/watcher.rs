//! Parked futures, with the watcher as one of the model's threads. Its ticks come at any moment.
//!
//! A waiter that is never served shows as a deadlock.

use std::sync::Arc;

use async_tas::{Election, Mutex, RwLock, Threads};
use loom::future::block_on;
use loom::thread;

use crate::{Data, explore, poll_up_to};

/// A release on another thread races with a live waiter that joins behind parked ones.
fn live_waiter_is_served(parked: usize, preemptions: usize) {
    let results = explore(preemptions, move || {
        let mutex = Arc::new(Mutex::new(Data::default()));
        let held = mutex.clone().try_lock_owned().unwrap();
        let mut parked: Vec<_> = (0..parked).map(|_| mutex.lock()).collect();
        assert!(parked.iter_mut().all(|call| poll_up_to(1, call).is_none()));
        let holder = thread::spawn(move || held.add());
        let count = block_on(mutex.lock()).add();
        holder.join().unwrap();
        count
    });
    assert_eq!(results, [2].into());
}

#[test]
fn live_waiter_passes_a_parked_one() {
    Threads::Run.choose();
    live_waiter_is_served(1, 3);
}

#[test]
fn live_waiter_passes_a_run_of_parked_ones() {
    Threads::Run.choose();
    live_waiter_is_served(3, 2);
}

#[test]
fn live_waiter_passes_parked_ones_where_no_thread_can_start() {
    Threads::AreRefused.choose();
    live_waiter_is_served(2, 3);
}

/// The second rescue is asked for while the watcher may be ending, and the first mutex goes while
/// it may be ticking.
#[test]
fn watchdog_does_not_end_with_a_timer_unread() {
    Threads::Run.choose();
    let results = explore(3, || {
        [(); 2].map(|()| {
            let mutex = Mutex::new(Data::default());
            let (held, mut parked) = (mutex.try_lock(), mutex.lock());
            assert!(poll_up_to(1, &mut parked).is_none());
            drop(held);
            block_on(mutex.lock()).add()
        })
    });
    assert_eq!(results, [[1, 1]].into());
}

/// The slow waiter is polled again at any moment before, during or after its skipping. With no watcher,
/// the other is a witness at once.
#[test]
fn skipped_waiter_comes_back_and_is_served() {
    Threads::AreRefused.choose();
    let results = explore(3, || {
        let mutex = Arc::new(Mutex::new(Data::default()));
        let held = mutex.try_lock();
        let [mut slow, mut live] = [(); 2].map(|()| mutex.clone().lock_owned());
        assert!(poll_up_to(1, &mut slow).is_none() && poll_up_to(1, &mut live).is_none());
        drop(held);
        let back = thread::spawn(move || (poll_up_to(1, &mut slow).map(|it| it.add()), slow));
        let count = block_on(live).add();
        let (first, slow) = back.join().unwrap();
        [first.unwrap_or_else(|| block_on(slow).add()), count]
    });
    assert_eq!(results, [[1, 2], [2, 1]].into());
}

/// Runs a future that may wake itself until another thread goes on, which loom must be told.
fn spin_on<F: Future + Unpin>(mut future: F) -> F::Output {
    loop {
        match poll_up_to(6, &mut future) {
            Some(output) => return output,
            None => thread::yield_now(),
        }
    }
}

/// The candidate that was parked goes on at any moment of the follower's rescue. With no watcher,
/// that begins at once.
#[test]
fn follower_and_late_candidate_agree_on_one_leader() {
    Threads::AreRefused.choose();
    let results = explore(3, || {
        let election: &Election<u8> = Box::leak(Box::new(Election::new()));
        let mut late = Box::pin(election.elect(0).steps_per_poll(6));
        assert!(poll_up_to(1, &mut late).is_none());
        let late = thread::spawn(move || spin_on(late));
        let follower = Box::pin(election.elect(1).eager());
        let roles = [spin_on(follower), late.join().unwrap()];
        assert_ne!(roles[0].is_leader(), roles[1].is_leader());
        roles.map(|role| *role.leader())
    });
    assert_eq!(results, [[0, 0], [1, 1]].into());
}

#[test]
fn follower_leads_if_the_candidate_stays_parked() {
    Threads::Run.choose();
    let results = explore(4, || {
        let election = Election::new();
        let mut parked = Box::pin(election.elect(0).steps_per_poll(6));
        assert!(poll_up_to(1, &mut parked).is_none());
        *block_on(election.elect(1)).leader()
    });
    assert_eq!(results, [1].into());
}

#[test]
fn reader_passes_a_parked_writer() {
    Threads::Run.choose();
    let results = explore(3, || {
        let lock = RwLock::new(Data::default());
        let (_reading, mut parked) = (lock.try_read(), lock.write());
        assert!(poll_up_to(1, &mut parked).is_none());
        [(); 2].map(|()| block_on(lock.read()).read())
    });
    assert_eq!(results, [[0, 0]].into());
}
