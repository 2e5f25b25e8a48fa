//! The rules of the line of waiters, driven as `sync/wait` drives them.
//!
//! Waiters that need one unit or both come at any time. Each may be as slow as it likes, be parked at any
//! wake-up, resume, or be cancelled, and a tick may come at any moment. Every state is checked for order,
//! for a skip of someone who is not parked, and for progress. `.ci/sim` plants faults in the rules.
//!
//! Each change is one step here. What threads can do to each other in between is left to `tests/loom`.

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
                    .for_each(|it| _ = world.make(it, trial));
                parent = (from, world);
            }
            world = parent.1.clone();
            _ = world.make(last, trial);
        }
        for it in world.moves(trial) {
            let mut next = world.clone();
            let mut result = next.make(it, trial);
            next.fingerprint(&mut bytes);
            if states.insert(&bytes).1 {
                ways.push(Some((source, it)));
                result = result.and_then(|()| next.check_progress(trial));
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
    search(Trial {
        waiters: 4,
        executor: Executor::Ordered,
        upsets: 0,
    });
}
