//! How long readers, writers and callers for a permit wait under contention.

use std::sync::Arc;
use std::time::Instant;

use crate::waits::{RUN, RUNS, compare, percentile};
use crate::work::in_tasks;
use crate::work::shared::{Shared, writes};
use crate::{median, show};

/// The 99.9th percentile of all waits, and of the writers' alone, among 64 tasks.
fn run<S: Shared>(awaits: bool) -> [f64; 2] {
    let (thing, mut started) = (Arc::new(S::make()), 0..);
    let deadline = Instant::now() + RUN;
    let (waits, _) = in_tasks(64, || {
        let (thing, task) = (Arc::clone(&thing), started.next().unwrap_or(0));
        async move {
            let (mut reads, mut writers) = (Vec::new(), Vec::new());
            for call in 0.. {
                let asked = Instant::now();
                if asked >= deadline {
                    break;
                }
                let (_held, waits) = match writes(task, call) {
                    true => (Ok(thing.whole().await), &mut writers),
                    false => (Err(thing.part().await), &mut reads),
                };
                waits.push(asked.elapsed().as_nanos() as f32);
                if awaits {
                    tokio::task::yield_now().await;
                }
            }
            (reads, writers)
        }
    });
    let (reads, writers): (Vec<_>, Vec<_>) = waits.into_iter().unzip();
    let (reads, writers) = (reads.concat(), writers.concat());
    [[reads, writers.clone()].concat(), writers].map(|mut waits| percentile(&mut waits, 0.999))
}

/// Prints one line for each of the first figures of `run`, under these `names`.
fn print_lines(names: &[&str], contestants: [fn(bool) -> [f64; 2]; 3]) {
    for (section, awaits) in [("short section", false), ("await inside", true)] {
        let runs: Vec<_> = (0..RUNS)
            .map(|_| contestants.map(|run| run(awaits)))
            .collect();
        for (figure, name) in names.iter().enumerate() {
            let [ours, tokio, async_lock] = std::array::from_fn(|contestant| {
                median(runs.iter().map(|run| run[contestant][figure]).collect())
            });
            let cells = compare(ours, tokio, Some(5.0));
            println!("| {name}, {section} | {cells} | {} |", show(async_lock));
        }
    }
}

pub fn print() {
    println!("\n| 64 tasks | 99.9th-percentile wait | tokio's | Ratio | Bar | async-lock's |");
    println!("|---|--:|--:|--:|---|--:|");
    print_lines(
        &["RwLock, 95% reads", "its writers"],
        [
            run::<async_tas::RwLock<u64>>,
            run::<tokio::sync::RwLock<u64>>,
            run::<async_lock::RwLock<u64>>,
        ],
    );
    print_lines(
        &["8 permits"],
        [
            run::<async_tas::Semaphore>,
            run::<tokio::sync::Semaphore>,
            run::<async_lock::Semaphore>,
        ],
    );
}
