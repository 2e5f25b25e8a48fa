//! The one-shot elections, and the memory under them.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_tas::algorithm::*;
use async_tas::{GroupElection, Tas};
use rand::rngs::Xoshiro128PlusPlus;
use rand::{Rng, SeedableRng};

use crate::{explore, poll_up_to, race};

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
