//! Step counts in lockstep, against those of an independent implementation of the paper.

use async_tas::algorithm::*;
use async_tas::{GroupElection, Tas};

use crate::schedules::play;
use crate::support::{effort, seed};

const N: usize = 65_536;
const CALLERS_AND_RUNS: [(usize, u64); 5] = [(1, 400), (2, 600), (16, 300), (256, 150), (4096, 60)];

/// `more` multiplies the runs, for measures that vary more.
fn agrees(what: &str, more: u64, expected: [f64; 5], run: impl Fn(usize, u64) -> usize) {
    let seed = seed();
    let crowds = CALLERS_AND_RUNS.into_iter().zip(expected);
    for ((callers, runs), expected) in crowds.filter(|it| it.0.0 <= effort(4096)) {
        let runs = runs * more;
        let total: usize = (0..runs).map(|i| run(callers, (seed + i) << 16)).sum();
        let mean = total as f64 / runs as f64;
        println!("{what}, {callers} callers: {mean:.1}");
        assert!(
            (mean / expected - 1.0).abs() < 0.15,
            "{what}, {callers}: {mean} for {expected}"
        );
    }
}

fn most_steps(algorithm: impl TasAlgorithm, expected: [f64; 5]) {
    agrees(&format!("{algorithm:?}"), 1, expected, |callers, coins| {
        let tas = Tas::with_algorithm(algorithm);
        let calls = play(callers, &[], |i| tas.test_and_set().seed(coins + i));
        calls.iter().map(|call| call.steps).max().unwrap()
    });
}

fn elected(algorithm: impl GroupAlgorithm, expected: [f64; 5]) {
    agrees(&format!("{algorithm:?}"), 4, expected, |callers, coins| {
        let group = GroupElection::with_algorithm(algorithm);
        let calls = play(callers, &[], |i| group.elect().seed(coins + i));
        calls.iter().filter(|call| call.outcome.is_won()).count()
    });
}

#[test]
fn tas_from_group_elections_takes_the_reference_steps() {
    most_steps(LogStar::new(N), [10.0, 18.0, 21.1, 20.8, 21.7]);
    most_steps(LogLog::new(N), [10.5, 16.3, 20.6, 21.5, 21.9]);
}

#[test]
fn rat_race_takes_the_reference_steps() {
    most_steps(RatRace::new(N), [10.0, 20.0, 42.6, 74.2, 105.4]);
}

#[test]
fn comb_takes_the_reference_steps() {
    most_steps(Comb::new(LogStar::new(N)), [20.0, 36.4, 39.8, 39.7, 41.4]);
    most_steps(Comb::new(LogLog::new(N)), [20.0, 35.2, 43.0, 45.8, 47.2]);
    most_steps(
        FastLane::new(Comb::new(LogStar::new(N))),
        [7.0, 31.0, 45.3, 44.0, 44.2],
    );
}

#[test]
fn group_elections_elect_the_reference_numbers() {
    elected(LocationOblivious::new(N), [1.0, 1.7, 2.8, 2.6, 2.9]);
    elected(ReadWriteOblivious::new(N), [1.0, 1.6, 3.7, 5.2, 5.2]);
}
