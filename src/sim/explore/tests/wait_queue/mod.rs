//! The wait queue's rules and the watchdog's policy, driven as `sync/wait` drives them.
//!
//! Waiters that need one unit or both come at any time. Each may be as slow as it likes, be parked at any
//! wake-up, resume, or be cancelled, and a check may come at any moment. Every state is checked for order,
//! also within a combinator, for a skip of someone who is not parked, and for progress, also of a waiter that is
//! polled seldom. `.ci/sim` plants faults in the rules.
//!
//! Each change is one step here. What threads can do to each other in between is left to `tests/loom`.

mod driver;
mod progress;
mod world;

use crate::sim::explore::table::Strings;
use world::{Executor, Move, Trial, World};

/// Searches breadth first, and fails with a shortest trace. A state is kept as the move that led to it.
fn search(trial: Trial) {
    let (mut states, mut bytes) = (Strings::default(), Vec::new());
    let mut ways: Vec<Option<(u32, Move)>> = vec![None];
    World::new(trial).fingerprint(&mut bytes);
    states.insert(&bytes);
    let (mut source, mut parent) = (0, (u32::MAX, World::new(trial)));
    while let Some(&way) = ways.get(source as usize) {
        let mut world = World::new(trial);
        if let Some((from, last)) = way {
            if parent.0 != from {
                trace(&ways, from)
                    .into_iter()
                    .for_each(|it| _ = world.make(it));
                parent = (from, world);
            }
            world = parent.1.clone();
            _ = world.make(last);
        }
        for it in world.moves() {
            let mut next = world.clone();
            let mut result = next.make(it);
            next.fingerprint(&mut bytes);
            if states.insert(&bytes).1 {
                ways.push(Some((source, it)));
                result = result.and_then(|()| next.check_progress());
            }
            if let Err(fault) = result {
                panic!("{fault}, in {trial:?}: {:?}, {it:?}", trace(&ways, source));
            }
        }
        source += 1;
        assert!(ways.len() < 40_000_000, "too many states");
    }
    println!("{trial:?}: {} states", states.len());
}

fn trace(ways: &[Option<(u32, Move)>], last: u32) -> Vec<Move> {
    let back = std::iter::successors(ways[last as usize], |way| ways[way.0 as usize]);
    let mut moves: Vec<Move> = back.map(|(_, it)| it).collect();
    moves.reverse();
    moves
}

const EXECUTORS: [Executor; 3] = [Executor::Ordered, Executor::TwoQueues, Executor::Stalling];

const TWO: Trial = Trial {
    waiters: 2,
    executor: Executor::Ordered,
    upsets: 1,
    parks: None,
    has_combinator: false,
};
const THREE: Trial = Trial {
    waiters: 3,
    upsets: 0,
    parks: Some(2),
    ..TWO
};

#[test]
fn queue_keeps_order_skips_only_the_parked_and_serves_two() {
    for executor in EXECUTORS {
        search(Trial { executor, ..TWO });
    }
}

#[test]
fn queue_keeps_order_in_a_combinator() {
    search(Trial {
        has_combinator: true,
        ..TWO
    });
}

#[test]
#[ignore = "takes minutes: run .ci/sim"]
fn queue_holds_for_two_with_more_upsets_and_for_three() {
    for executor in EXECUTORS {
        search(Trial {
            executor,
            upsets: 2,
            ..TWO
        });
        search(Trial { executor, ..THREE });
    }
}

#[test]
#[ignore = "takes minutes: run .ci/sim"]
fn queue_holds_for_three_in_a_combinator_or_with_an_upset() {
    search(Trial {
        has_combinator: true,
        ..THREE
    });
    search(Trial {
        upsets: 1,
        parks: Some(1),
        ..THREE
    });
}
