//! The real futures and memory under loom's model of threads and atomics.
//!
//! ```text
//! RUSTFLAGS="--cfg async_tas_loom" cargo test --release --test loom
//! ```
//!
//! Every model runs to its end within its bound on preemptions: there is no limit on time or on
//! executions, since loom would count reaching one as a pass.

#![cfg(async_tas_loom)]
#![allow(
    clippy::arc_with_non_send_sync,
    reason = "loom's threads share its `UnsafeCell`, so that it can report a race"
)]

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use async_tas::algorithm::*;
use async_tas::{Election, GroupElection, Mutex, Names, OnceCell, Tas};
use loom::cell::UnsafeCell;
use loom::future::block_on;
use loom::thread;
use rand::rngs::Xoshiro128PlusPlus;
use rand::{Rng, SeedableRng};

/// Runs every execution with at most `preemptions`, and gives the distinct results.
fn explore<T>(preemptions: usize, model: impl Fn() -> T + Send + Sync + 'static) -> BTreeSet<T>
where
    T: Ord + Debug + Send + 'static,
{
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = 20_000;
    (builder.max_duration, builder.max_permutations) = (None, None);
    let found = Arc::new(std::sync::Mutex::new((BTreeSet::new(), 0_u64)));
    let record = found.clone();
    builder.check(move || {
        let result = model();
        let (results, executions) = &mut *record.lock().unwrap();
        results.insert(result);
        *executions += 1;
    });
    let (results, executions) = std::mem::take(&mut *found.lock().unwrap());
    println!(
        "{}: {executions} executions",
        std::thread::current().name().unwrap_or_default()
    );
    results
}

/// Runs `work(&shared, i)` on `N` threads, of which the caller's is number 0.
fn race<const N: usize, S: 'static, T: 'static>(
    shared: &Arc<S>,
    work: impl Fn(&S, usize) -> T + Copy + 'static,
) -> [T; N] {
    let spawn = |i| {
        let shared = shared.clone();
        thread::spawn(move || work(&shared, i))
    };
    let others: Vec<_> = (1..N).map(spawn).collect();
    let mut results = [work(shared, 0)]
        .into_iter()
        .chain(others.into_iter().map(|t| t.join().unwrap()));
    std::array::from_fn(|_| results.next().unwrap())
}

/// Polls a future that never sleeps. loom's `block_on` would add a branch to each poll.
fn poll_up_to<F: Future>(polls: usize, future: F) -> Option<F::Output> {
    let mut future = pin!(future);
    (0..polls).find_map(|_| {
        match future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    })
}

/// loom has no coin. This gives a pair of seeds for each way that the first `flips` fair coins of
/// two callers can fall.
fn coin_sequences(flips: u32) -> Vec<[u64; 2]> {
    let sequence = |seed| {
        let mut coins = Xoshiro128PlusPlus::seed_from_u64(seed);
        (0..flips).fold(0, |sequence, _| 2 * sequence + (coins.next_u32() >> 31))
    };
    let seeds = |from: u64| {
        (0..1 << flips).map(move |want| (from..).find(|&seed| sequence(seed) == want).unwrap())
    };
    seeds(0)
        .flat_map(|first| seeds(1 << 32).map(move |second| [first, second]))
        .collect()
}

fn tas_has_one_winner(algorithm: impl TasAlgorithm, preemptions: usize, eager: bool) {
    let mut results = BTreeSet::new();
    for seeds in coin_sequences(2) {
        results.extend(explore(preemptions, move || {
            race(&Arc::new(Tas::with_algorithm(algorithm)), move |tas, i| {
                let attempt = tas.test_and_set().seed(seeds[i]);
                poll_up_to(1000, if eager { attempt.eager() } else { attempt })
                    .unwrap()
                    .is_won()
            })
        }));
    }
    assert_eq!(results, [[true, false], [false, true]].into());
}

#[test]
fn log_star_has_one_winner() {
    tas_has_one_winner(LogStar::new(4), 5, false);
}

#[test]
fn log_log_has_one_winner() {
    tas_has_one_winner(LogLog::new(4), 5, false);
}

#[test]
fn rat_race_has_one_winner() {
    tas_has_one_winner(RatRace::new(2), 5, false);
}

#[test]
fn comb_has_one_winner() {
    tas_has_one_winner(Comb::new(LogStar::new(2)), 4, false);
    tas_has_one_winner(Comb::new(LogLog::new(2)), 4, false);
}

#[test]
fn default_tas_has_one_winner_paced_and_unrolled() {
    tas_has_one_winner(FastLane::default(), 5, false);
    tas_has_one_winner(FastLane::default(), 5, true);
}

#[test]
fn default_tas_has_one_winner_among_three() {
    let results = explore(3, || {
        race(&Arc::new(Tas::new()), |tas, _| {
            tas.test_and_set_now().is_won()
        })
    });
    assert_eq!(
        results,
        [
            [true, false, false],
            [false, true, false],
            [false, false, true]
        ]
        .into()
    );
}

#[test]
fn group_elections_elect_someone() {
    fn check(algorithm: impl GroupAlgorithm) {
        let mut results = BTreeSet::new();
        for seeds in coin_sequences(2) {
            results.extend(explore(4, move || {
                race(
                    &Arc::new(GroupElection::with_algorithm(algorithm)),
                    move |group, i| {
                        poll_up_to(100, group.elect().seed(seeds[i]))
                            .unwrap()
                            .is_won()
                    },
                )
            }));
        }
        assert_eq!(results, [[true, false], [false, true], [true, true]].into());
    }
    check(LocationOblivious::new(8));
    check(ReadWriteOblivious::new(8));
}

/// Three Combs deep, the registers are eight apart, so two callers race to make chunk after chunk.
#[test]
fn no_write_is_lost_while_memory_grows() {
    let results = explore(4, || {
        let algorithm = Comb::new(Comb::new(Comb::new(LogStar::new(1 << 30))));
        race(&Arc::new(Tas::with_algorithm(algorithm)), |tas, _| {
            tas.test_and_set_now().is_won()
        })
    });
    assert_eq!(results, [[true, false], [false, true]].into());
}

/// Plain data, of which loom reports any unordered access.
#[derive(Default)]
struct Data(UnsafeCell<usize>);

impl Data {
    fn add(&self) -> usize {
        // SAFETY: loom checks this access.
        self.0.with_mut(|value| unsafe {
            *value += 1;
            *value
        })
    }

    fn read(&self) -> usize {
        // SAFETY: loom checks this access.
        self.0.with(|value| unsafe { *value })
    }
}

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
    let results = explore(5, || {
        race(&Arc::new(Mutex::new(Data::default())), |mutex, _| {
            block_on(mutex.lock()).add()
        })
    });
    assert_eq!(results, [[1, 2], [2, 1]].into());
}

#[test]
fn mutex_serves_three_in_every_order() {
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
    let results = explore(5, || {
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
fn watcher_is_woken_and_sees_the_value() {
    let results = explore(2, || {
        race(&Arc::new(OnceCell::new()), |cell, i| match i {
            0 => *block_on(cell.wait()),
            _ => *block_on(cell.get_or_init(async || i)),
        })
    });
    assert_eq!(results, [[1; 3], [2; 3]].into());
}

/// In the pool of 10, the one free name lies under a count.
#[test]
fn names_exclude_and_lose_no_wake_up() {
    for (n, kept) in [(1, 0), (10, 9)] {
        let results = explore(5, move || {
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
