//! One winner, and linearizability, under chosen schedules of single steps.

use std::collections::VecDeque;

use async_tas::algorithm::{GroupAlgorithm, LocationOblivious, ReadWriteOblivious, TasAlgorithm};
use async_tas::{GroupElection, Outcome, Tas};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{Task, for_each_algorithm, seed};

pub struct Call {
    pub outcome: Outcome,
    pub steps: usize,
    began: usize,
    ended: usize,
}

/// Polls the callers that `schedule` names, modulo their number, and then all in lockstep.
pub fn play<F: Future<Output = Outcome>>(
    callers: usize,
    schedule: &[usize],
    call: impl Fn(u64) -> F,
) -> Vec<Call> {
    let mut live: VecDeque<_> = (0..callers)
        .map(|i| (Task::new(call(i as u64)), None, 0))
        .collect();
    let mut calls = Vec::new();
    for now in 0.. {
        let chosen = schedule
            .get(now)
            .and_then(|index| index.checked_rem(live.len()));
        let index = chosen.unwrap_or(0);
        let Some((task, began, steps)) = live.get_mut(index) else {
            break;
        };
        let began = *began.get_or_insert(now);
        *steps += 1;
        if let Some(outcome) = task.poll() {
            calls.push(Call {
                outcome,
                steps: *steps,
                began,
                ended: now,
            });
            live.remove(index);
        } else if chosen.is_none() {
            live.rotate_left(1);
        }
    }
    calls
}

fn check_tas(algorithm: impl TasAlgorithm, callers: usize, schedule: &[usize], coins: u64) {
    let tas = Tas::with_algorithm(algorithm);
    let calls = play(callers, schedule, |i| tas.test_and_set().seed(coins ^ i));
    let winners: Vec<_> = calls.iter().filter(|call| call.outcome.is_won()).collect();
    assert_eq!(winners.len(), 1, "{algorithm:?}");
    assert!(
        winners[0].began < calls[0].ended,
        "{algorithm:?}: a late caller won"
    );
    assert!(tas.is_set());
}

fn check_group(algorithm: impl GroupAlgorithm, callers: usize, schedule: &[usize], coins: u64) {
    let group = GroupElection::with_algorithm(algorithm);
    let calls = play(callers, schedule, |i| group.elect().seed(coins ^ i));
    assert!(
        calls.iter().any(|call| call.outcome.is_won()),
        "{algorithm:?}"
    );
}

fn check_all(n: usize, callers: usize, schedule: &[usize], coins: u64) {
    for_each_algorithm!(n, check_tas, callers, schedule, coins);
    check_group(LocationOblivious::new(n), callers, schedule, coins);
    check_group(ReadWriteOblivious::new(n), callers, schedule, coins);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(seed()),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn one_caller_wins_and_none_that_came_late(
        n in 1..40_usize,
        callers in 1..12_usize,
        head_start in 0..5_usize,
        bursts in prop::collection::vec((0..12_usize, 1..5_usize), 0..150),
        coins: u64,
    ) {
        // A few rounds of lockstep first, or most schedules would shut all but one out at the door.
        let together = (0..head_start).flat_map(|_| 0..callers);
        let bursts = bursts.into_iter().flat_map(|(caller, steps)| vec![caller; steps]);
        check_all(n, callers, &together.chain(bursts).collect::<Vec<_>>(), coins);
    }
}

#[test]
fn every_small_n_works_with_fewer_and_more_callers() {
    let coins = seed();
    for n in 0..=70 {
        for callers in [1, 2, n.max(1), 2 * n + 3] {
            check_all(n, callers, &[], coins + 1000 * n as u64);
        }
    }
}

#[test]
fn sizes_around_powers_of_two_and_absurd_ones_work() {
    let coins = seed();
    let near_powers = (7..usize::BITS).flat_map(|bit| [(1 << bit) - 1, 1 << bit, (1 << bit) + 1]);
    for n in near_powers.chain([usize::MAX]) {
        check_all(n, 20, &[], coins);
    }
}

#[test]
fn three_hundred_callers_fit_an_object_for_one() {
    check_all(1, 300, &[], seed());
}
