//! The cost for each task as the crowd at one test-and-set grows.

use std::time::{Duration, Instant};

use async_tas::Tas;
use futures::StreamExt;
use futures::stream::FuturesUnordered;

use crate::work::tas::{crowd, crowd_swapping, one_winner};
use crate::{median, show};

/// Spawned tasks mostly come late. This is the other extreme: all callers inside the door at once.
fn lockstep(callers: u64) -> Duration {
    let tas = Tas::new();
    let start = Instant::now();
    let calls: FuturesUnordered<_> = (0..callers).map(|_| tas.test_and_set()).collect();
    let won = futures::executor::block_on(calls.map(|outcome| outcome.is_won()).collect());
    one_winner((won, start.elapsed()))
}

pub fn print() {
    println!("\n| Tasks | Spawned, with a Tas | Spawned, with a swap | In lockstep, with a Tas |");
    println!("|--:|--:|--:|--:|");
    for (tasks, runs) in [(1_000, 101), (100_000, 7), (1_000_000, 3)] {
        let cells = [crowd, crowd_swapping, lockstep].map(|work| {
            show(median(
                (0..runs)
                    .map(|_| work(tasks).as_nanos() as f64 / tasks as f64)
                    .collect(),
            ))
        });
        println!("| {tasks} | {} |", cells.join(" | "));
    }
}
