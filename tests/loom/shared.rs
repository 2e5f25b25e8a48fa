//! The types that several callers hold or share at once. No watcher runs here.

use std::sync::Arc;

use async_tas::{RwLock, Semaphore, SingleFlight};
use loom::future::block_on;

use crate::{Data, explore, poll_up_to, race};

#[test]
fn writer_excludes_a_reader_and_a_writer_and_loses_no_wake_up() {
    for (second_writes, expected) in [(false, [[1, 0], [1, 1]]), (true, [[1, 2], [2, 1]])] {
        let results = explore(4, move || {
            race(
                &Arc::new(RwLock::new(Data::default())),
                move |lock, i| match i == 0 || second_writes {
                    true => block_on(lock.write()).add(),
                    false => block_on(lock.read()).read(),
                },
            )
        });
        assert_eq!(results, expected.into());
    }
}

#[test]
fn no_writer_comes_between_a_write_and_its_downgrade() {
    let results = explore(3, || {
        race(&Arc::new(RwLock::new(Data::default())), |lock, _| {
            let guard = block_on(lock.write());
            let count = guard.add();
            assert_eq!(guard.downgrade().read(), count);
            count
        })
    });
    assert_eq!(results, [[1, 2], [2, 1]].into());
}

/// With room for one reader, a read guard is as good as a write guard.
#[test]
fn downgrade_does_not_exceed_the_limit_on_readers() {
    let results = explore(4, || {
        let lock = Arc::new(RwLock::with_max_readers(Data::default(), 1));
        race(&lock, |lock, i| match i {
            0 => lock
                .try_write()
                .map(|guard| guard.downgrade().add())
                .is_ok(),
            _ => lock.try_read().map(|guard| guard.add()).is_ok(),
        })
    });
    assert!(results.contains(&[true, true]) && results.contains(&[true, false]));
}

#[test]
fn requests_that_do_not_fit_together_exclude_each_other_and_lose_no_wake_up() {
    let results = explore(5, || {
        let shared = Arc::new((Semaphore::new(2), Data::default()));
        race(&shared, |(semaphore, data), i| {
            let _permits = block_on(semaphore.acquire_many(i as u32 + 1)).unwrap();
            data.add()
        })
    });
    assert_eq!(results, [[1, 2], [2, 1]].into());
}

#[test]
fn close_wakes_a_caller_that_is_about_to_wait() {
    let results = explore(5, || {
        race(&Arc::new(Semaphore::new(0)), |semaphore, i| match i {
            0 => block_on(semaphore.acquire()).is_err(),
            _ => (semaphore.close(), semaphore.is_closed()).1,
        })
    });
    assert_eq!(results, [[true, true]].into());
}

/// The table is made first, because loom cannot see into the `OnceLock` that holds it.
fn flights() -> Arc<(SingleFlight<(), usize>, Data)> {
    let flights = SingleFlight::new();
    block_on(flights.run((), async || 0));
    Arc::new((flights, Data::default()))
}

#[test]
fn calls_share_a_flight_or_run_one_after_the_other() {
    let results = explore(4, || {
        let shared = flights();
        let values = race(&shared, |(flights, runs), _| {
            block_on(flights.run((), async || runs.add()))
        });
        assert!(shared.0.is_empty());
        values
    });
    assert_eq!(results, [[1, 1], [1, 2], [2, 1]].into());
}

#[test]
fn cancelled_flight_is_taken_over_and_leaves_no_entry() {
    let results = explore(4, || {
        let shared = flights();
        let values = race(&shared, |(flights, _), i| match i {
            0 => poll_up_to(1, flights.run((), std::future::pending)),
            _ => Some(block_on(flights.run((), async || 1))),
        });
        assert!(shared.0.is_empty());
        values
    });
    assert_eq!(results, [[None, Some(1)], [Some(1), Some(1)]].into());
}
