//! Locks with residents. Every unlock after an election makes its thread the resident, so residents
//! change and go stale all the time. No watcher runs here.

use std::sync::Arc;

use async_tas::{Mutex, RwLock, admit_residents_at_once};
use loom::future::block_on;
use loom::thread;

use crate::{Data, explore, race};

/// A mutex of which the calling thread is the resident.
fn mutex() -> Arc<Mutex<Data>> {
    admit_residents_at_once();
    let mutex = Mutex::new(Data::default());
    drop(mutex.try_lock());
    Arc::new(mutex)
}

#[test]
fn resident_and_rival_exclude_each_other_and_lose_no_wake_up() {
    let results = explore(5, || {
        race(&mutex(), |mutex, _| block_on(mutex.lock()).add())
    });
    assert_eq!(results, [[1, 2], [2, 1]].into());
}

#[test]
fn resident_and_two_rivals_are_all_served() {
    let results = explore(2, || {
        race::<3, _, _>(&mutex(), |mutex, _| block_on(mutex.lock()).add())
    });
    assert_eq!(results.len(), 6);
}

/// While either thread is anywhere in a call, the other evicts it, moves in and uses its room.
#[test]
fn stale_resident_or_rival_cannot_disturb_a_later_term() {
    let results = explore(4, || {
        let mutex = mutex();
        let wins = race(&mutex, |mutex, _| {
            let add = |_| mutex.try_lock().ok().map(|data| data.add());
            (0..3).filter_map(add).count()
        });
        let data = mutex.try_lock().expect("the lock ends up free");
        assert_eq!(data.read(), wins[0] + wins[1]);
        wins
    });
    assert!(
        [[3, 3], [3, 0], [0, 3]]
            .iter()
            .all(|wins| results.contains(wins))
    );
}

/// Winners keep the lock. If the rival's first try fails, the resident's must be the reason.
#[test]
fn first_of_the_tries_to_fail_has_met_the_winner() {
    let results = explore(5, || {
        race(&mutex(), |mutex, i| {
            (0..=i).position(|_| mutex.try_lock().map(std::mem::forget).is_ok())
        })
    });
    assert_eq!(results, [[Some(0), None], [None, Some(0)]].into());
}

/// A rival that was refused must not keep the resident from a lock that is free again.
#[test]
fn rival_that_is_refused_is_in_nobodys_way() {
    let results = explore(5, || {
        let mutex = mutex();
        let held = mutex.clone().try_lock_owned().unwrap();
        let keep = |mutex: &Mutex<Data>| mutex.try_lock().map(std::mem::forget).is_ok();
        let shared = mutex.clone();
        let rival = thread::spawn(move || keep(&shared));
        drop(held);
        [keep(&mutex), rival.join().unwrap()]
    });
    assert_eq!(results, [[true, false], [false, true]].into());
}

#[test]
fn guard_that_is_dropped_on_another_thread_wakes_the_residents() {
    let results = explore(5, || {
        let mutex = mutex();
        let held = mutex.clone().try_lock_owned().unwrap();
        let courier = thread::spawn(move || held.add());
        [block_on(mutex.lock()).add(), courier.join().unwrap()]
    });
    assert_eq!(results, [[2, 1]].into());
}

#[test]
fn resident_writer_excludes_a_reader_and_loses_no_wake_up() {
    for (writes, preemptions) in [(1, 3), (2, 1)] {
        let results = explore(preemptions, move || {
            admit_residents_at_once();
            let lock = Arc::new(RwLock::new(Data::default()));
            drop(lock.try_write());
            race(&lock, move |lock, i| match i {
                0 => (0..writes).fold(0, |_, _| block_on(lock.write()).add()),
                _ => block_on(lock.read()).read(),
            })
        });
        assert!(
            results
                .into_iter()
                .eq((0..=writes).map(|seen| [writes, seen]))
        );
    }
}
