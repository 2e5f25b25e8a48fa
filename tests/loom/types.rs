//! The long-lived types. No watcher runs here, so it cannot make up for a lost wake-up.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_tas::{Election, Mutex, Names, OnceCell};
use loom::future::block_on;
use loom::thread;

use crate::{Data, explore, poll_up_to, race};

#[test]
fn followers_see_what_the_leader_wrote_before_it_won() {
    let results = explore(5, || {
        let shared = Arc::new((Election::new(), [Data::default(), Data::default()]));
        race(&shared, |(election, data), i| {
            data[i].add();
            let role = block_on(election.elect(i).eager());
            assert_eq!(
                (data[*role.leader()].read(), role.is_leader()),
                (1, *role.leader() == i)
            );
            *role.leader()
        })
    });
    assert_eq!(results, [[0, 0], [1, 1]].into());
}

#[test]
fn dropped_candidate_never_strands_the_other() {
    for polls in 1..=6 {
        let results = explore(4, move || {
            race(&Arc::new(Election::new()), move |election, i| {
                let role = if i == 0 {
                    poll_up_to(polls, election.elect(i))
                } else {
                    Some(block_on(election.elect(i).eager()))
                };
                role.map(|role| *role.leader())
            })
        });
        assert_eq!(results, [[None, Some(1)], [Some(1), Some(1)]].into());
    }
}

#[test]
fn mutex_excludes_and_loses_no_wake_up() {
    let results = explore(4, || {
        race(&Arc::new(Mutex::new(Data::default())), |mutex, _| {
            block_on(mutex.lock()).add()
        })
    });
    assert_eq!(results, [[1, 2], [2, 1]].into());
}

#[test]
fn mutex_serves_three_one_at_a_time() {
    let results: BTreeSet<[usize; 3]> = explore(2, || {
        race(&Arc::new(Mutex::new(Data::default())), |mutex, _| {
            block_on(mutex.lock()).add()
        })
    });
    assert_eq!(results.len(), 6);
    assert!(
        results
            .iter()
            .all(|order| BTreeSet::from(*order) == [1, 2, 3].into())
    );
}

#[test]
fn cancelled_waiter_passes_its_wake_up_on() {
    let results = explore(3, || {
        let mutex = Arc::new(Mutex::new(Data::default()));
        let held = mutex.clone().try_lock_owned().unwrap();
        let mut cancelled = mutex.clone().lock_owned();
        assert!(poll_up_to(1, &mut cancelled).is_none());
        let others = [
            thread::spawn(move || drop(held)),
            thread::spawn(move || drop(cancelled)),
        ];
        let count = block_on(mutex.lock()).add();
        others.into_iter().for_each(|thread| thread.join().unwrap());
        count
    });
    assert_eq!(results, [1].into());
}

/// While one thread is anywhere in an election, the other goes through three rounds.
#[test]
fn slow_loser_cannot_disturb_a_recycled_round() {
    let results = explore(5, || {
        let mutex = Arc::new(Mutex::new(Data::default()));
        let wins = race(&mutex, |mutex, i| {
            (0..[3, 1][i])
                .filter_map(|_| mutex.try_lock().ok().map(|data| data.add()))
                .count()
        });
        assert_eq!(
            mutex.try_lock().expect("the lock ends up free").read(),
            wins[0] + wins[1]
        );
        wins
    });
    assert!(results.contains(&[3, 0]) && results.contains(&[3, 1]) && results.contains(&[0, 1]));
}

#[test]
fn waiter_takes_over_from_a_failed_initializer_and_sees_its_writes() {
    let results = explore(4, || {
        race(
            &Arc::new((OnceCell::new(), Data::default())),
            |(cell, attempts), _| {
                let second_succeeds = async || if attempts.add() == 2 { Ok(2) } else { Err(()) };
                block_on(cell.get_or_try_init(second_succeeds)).copied()
            },
        )
    });
    assert_eq!(results, [[Ok(2), Err(())], [Err(()), Ok(2)]].into());
}

#[test]
fn onlooker_is_woken_and_sees_the_value() {
    fn call(cell: &OnceCell<usize>, i: usize) -> usize {
        match i {
            0 => *block_on(cell.wait()),
            _ => *block_on(cell.get_or_init(async || i)),
        }
    }
    let results = explore(5, || race(&Arc::new(OnceCell::new()), call));
    assert_eq!(results, [[1; 2]].into());
    let results = explore(1, || race(&Arc::new(OnceCell::new()), call));
    assert_eq!(results, [[1; 3], [2; 3]].into());
}

/// In the pool of 13, the one free name lies under a bit and a count.
#[test]
fn names_exclude_and_lose_no_wake_up() {
    for (n, kept, preemptions) in [(1, 0, 3), (13, 12, 2)] {
        let results = explore(preemptions, move || {
            let names = Names::new(n);
            (0..kept).for_each(|i| assert_eq!(names.try_acquire().unwrap().keep(), i));
            race(
                &Arc::new((names, Data::default())),
                move |(names, data), _| {
                    let name = block_on(names.acquire());
                    assert_eq!((name.get(), name.token()), (kept, data.add() as u64));
                    name.token()
                },
            )
        });
        assert_eq!(results, [[1, 2], [2, 1]].into());
    }
}

#[test]
fn try_acquire_finds_a_name_for_each_caller() {
    for kept in [0, 7, 8] {
        let results = explore(5, move || {
            let names = Names::new(kept + 2);
            (0..kept).for_each(|i| assert_eq!(names.try_acquire().unwrap().keep(), i));
            race(&Arc::new(names), move |names, _| {
                names.try_acquire().unwrap().keep() - kept
            })
        });
        assert_eq!(results, [[0, 1], [1, 0]].into());
    }
}

/// A holder of name 0 gives it back and takes another, while a second caller searches.
#[test]
fn search_passes_the_number_of_callers_only_behind_a_pick() {
    for (pick, found) in [(None, &[0, 1][..]), (Some(1), &[0, 1, 2])] {
        let results = explore(3, move || {
            let names = Arc::new(Names::new(8));
            let held = names.try_acquire();
            let pool = names.clone();
            let search = loom::thread::spawn(move || pool.try_acquire().unwrap().keep());
            drop(held);
            let _next = match pick {
                Some(name) => names.try_acquire_name(name),
                None => names.try_acquire(),
            };
            search.join().unwrap()
        });
        assert!(results.iter().eq(found), "{results:?} with {pick:?}");
    }
}
