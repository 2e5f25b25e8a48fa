//! How long single calls of `lock` wait under contention.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::show;
use crate::work::in_tasks;
use crate::work::lock::{AsyncLock, Counter, Futures, Ours, TASKS, Tokio};

const RUN: Duration = Duration::from_millis(500);

/// The 99.9th-percentile and the longest wait, while every task relocks until a common deadline.
fn tail<C: Counter>(tasks: u64, awaits: bool) -> String {
    let counter = Arc::new(C::default());
    let deadline = Instant::now() + RUN;
    let (waits, _) = in_tasks(tasks, || {
        let counter = Arc::clone(&counter);
        async move {
            let mut waits = Vec::new();
            loop {
                let asked = Instant::now();
                if asked >= deadline {
                    return waits;
                }
                let guard = counter.guard().await;
                let waited = asked.elapsed();
                if awaits {
                    tokio::task::yield_now().await;
                }
                drop(guard);
                waits.push(waited.as_nanos() as f64);
            }
        }
    });
    let mut waits = waits.concat();
    waits.sort_by(f64::total_cmp);
    let last = waits.len() - 1;
    format!("{} / {}", show(waits[last * 999 / 1000]), show(waits[last]))
}

pub fn print() {
    println!("\n| Wait: 99.9th percentile / longest | Ours | tokio | async-lock | futures::lock |");
    println!("|---|--:|--:|--:|--:|");
    for (section, awaits) in [("short section", false), ("await inside", true)] {
        for tasks in TASKS {
            let tails = [
                tail::<Ours>,
                tail::<Tokio>,
                tail::<AsyncLock>,
                tail::<Futures>,
            ];
            let cells = tails.map(|tail| tail(tasks, awaits)).join(" | ");
            println!("| {tasks} tasks, {section} | {cells} |");
        }
    }
}
