//! The rules of the line of waiters, driven as `sync/wait` drives them.
//!
//! Waiters that need one unit or both come at any time. Each may be as slow as it likes, be parked at any
//! wake-up, resume, or be cancelled, and a tick may come at any moment. Every state is checked for order,
//! for a skip of someone who is not parked, and for progress. `.ci/sim` plants faults in the rules.
//!
//! Each change is one step here. What threads can do to each other in between is left to `tests/loom`.

mod world;

use std::collections::VecDeque;

use crate::sim::explore::table::Strings;
use world::{Executor, Move, Trial, World};

/// Searches breadth first, and fails with a shortest trace.
fn search(trial: Trial) {
    let (mut states, mut bytes) = (Strings::default(), Vec::new());
    let mut ways: Vec<Option<(u32, Move)>> = vec![None];
    let mut frontier = VecDeque::from([(0, World::new(trial))]);
    frontier[0].1.fingerprint(&mut bytes);
    states.insert(&bytes);
    while let Some((source, world)) = frontier.pop_front() {
        for it in world.moves(trial) {
            let mut next = world.clone();
            let mut result = next.make(it, trial);
            next.fingerprint(&mut bytes);
            if let (number, true) = states.insert(&bytes) {
                ways.push(Some((source, it)));
                result = result.and_then(|()| next.clone().check_progress(trial));
                frontier.push_back((number, next));
            }
            if let Err(fault) = result {
                let back = std::iter::successors(Some((source, it)), |way| ways[way.0 as usize]);
                let mut trace: Vec<Move> = back.map(|(_, it)| it).collect();
                trace.reverse();
                panic!("{fault}, in {trial:?}: {trace:?}");
            }
        }
    }
    println!("{trial:?}: {} states", states.len());
}

fn search_every_executor(waiters: usize, upsets: u8) {
    for executor in [Executor::Ordered, Executor::TwoQueues, Executor::Stalling] {
        search(Trial {
            waiters,
            executor,
            upsets,
        });
    }
}

#[test]
fn line_keeps_order_skips_only_the_parked_and_serves_two() {
    search_every_executor(2, 2);
}

#[test]
#[ignore = "takes minutes: run .ci/sim"]
fn line_holds_for_three() {
    search_every_executor(3, 1);
}

#[test]
#[ignore = "takes minutes: run .ci/sim"]
fn line_holds_for_four() {
    search_every_executor(4, 0);
}
