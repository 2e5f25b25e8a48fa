//! `Election` keeps its promise however its candidates are dropped.

use std::rc::Rc;

use async_tas::algorithm::TasAlgorithm;
use async_tas::{Election, Role};
use rand::RngExt;

use crate::support::{Task, effort, finish, for_each_algorithm, rng, seed};

/// Three candidates in lockstep, each dropped at its own poll, beside one that stays. Tasks are
/// polled only when woken, so a lost wake-up shows as a candidate without a role.
fn check_drops(
    algorithm: impl TasAlgorithm,
    drop_at: [usize; 3],
    stayer_starts: usize,
    coins: u64,
) {
    let election = Election::with_algorithm(algorithm);
    let mut watcher = Task::asleep(election.wait());
    let mut tasks: Vec<_> = (0..4)
        .map(|i| Some(Task::new(election.elect(i).seed(coins + i as u64))))
        .collect();
    let mut roles = Vec::new();
    for round in 0..400 {
        for (i, slot) in tasks.iter_mut().enumerate() {
            if drop_at.get(i) == Some(&round) {
                *slot = None;
            }
            let start = if i == 3 { stayer_starts } else { 0 };
            let due = slot
                .as_mut()
                .filter(|task| round == start || task.is_woken());
            if let Some(role) = due.and_then(Task::poll) {
                assert_eq!(
                    role.is_leader(),
                    roles.is_empty(),
                    "the leader returns first"
                );
                assert_eq!(role.is_leader(), *role.leader() == i);
                assert_eq!(election.leader(), Some(role.leader()));
                roles.push(role);
                *slot = None;
            }
        }
        if tasks.iter().all(Option::is_none) {
            break;
        }
    }
    assert!(
        tasks[3].is_none(),
        "{algorithm:?} {drop_at:?}: the stayer has no role"
    );
    assert!(watcher.is_woken());
    assert_eq!(watcher.poll(), election.leader());
}

#[test]
fn candidates_may_be_dropped_at_every_poll() {
    let coins = seed();
    for first in 0..60 {
        // Unless the run is thorough, each of the first's polls meets only some of the second's.
        for second in (0..effort(60)).map(|it| (first + 23 * it) % 60) {
            for stayer_starts in [0, 5] {
                let drop_at = [first, second, (first + second) % 60];
                let coins = coins + 4 * (60 * first + second) as u64;
                for_each_algorithm!(2, check_drops, drop_at, stayer_starts, coins);
            }
        }
    }
}

#[test]
fn dropped_leader_is_replaced_any_number_of_times() {
    let election = Election::new();
    for polls in (0..7).cycle().take(700) {
        let mut quitter = Task::new(election.elect(0));
        assert!((0..polls).all(|_| quitter.poll().is_none()));
    }
    assert_eq!(election.leader(), None);
    assert_eq!(finish(election.elect(1)), Role::Leader(&1));
    assert_eq!(election.into_inner(), Some(1));
}

#[test]
fn slow_losers_of_old_rounds_cannot_disturb_new_ones() {
    let mut rng = rng();
    for _ in 0..200 {
        let election = Election::new();
        let mut parked = Vec::new();
        for i in 0..20 {
            // The slow one has passed the first look at the door, and is yet to write.
            let mut slow = Task::new(election.elect(i));
            assert!((0..rng.random_range(1..=3)).all(|_| slow.poll().is_none()));
            parked.push(slow);
            assert_eq!(
                Task::new(election.elect(100).steps_per_poll(6)).poll(),
                None
            );
        }
        let mut last = Task::new(election.elect(200));
        for _ in 0..6 {
            assert_eq!(last.poll(), None);
            // Stale writes, but too few polls for anyone to finish and join the new round.
            let lucky = rng.random_range(0..parked.len());
            parked.swap_remove(lucky).poll();
        }
        assert_eq!(last.poll(), Some(Role::Leader(&200)));
        assert!(
            parked
                .iter_mut()
                .all(|slow| slow.poll() == Some(Role::Follower(&200)))
        );
    }
}

#[test]
fn long_list_of_pinned_rounds_is_freed() {
    let election = Election::new();
    for _ in 0..3000 {
        let mut slow = Task::new(election.elect(0));
        slow.poll();
        Task::new(election.elect(1).steps_per_poll(6)).poll();
        std::mem::forget(slow);
    }
    assert_eq!(finish(election.elect(2)), Role::Leader(&2));
    std::thread::Builder::new()
        .stack_size(32 * 1024)
        .spawn(|| drop(election))
        .unwrap()
        .join()
        .unwrap();
}

#[test]
fn unpolled_candidate_has_touched_nothing_and_its_value_is_dropped() {
    let value = Rc::new(());
    let election = Election::default();
    let mut first = Task::new(election.elect(value.clone()));
    assert!(finish(election.elect(value.clone())).is_leader());
    assert!(!first.poll().unwrap().is_leader());
    assert_eq!(Rc::strong_count(&value), 2);
    assert!(first.poll().is_none());
    assert_eq!(format!("{election:?}"), "Election { leader: Some(()) }");
}
