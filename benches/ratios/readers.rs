//! What a second worker adds to a lock that is only read, and what a rare write then waits.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;

use crate::waits::{RUN, RUNS, percentile};
use crate::work::in_tasks;
use crate::work::reads::{NEVER, Setting, TASKS, calls};
use crate::{median, show};

type Ours = async_tas::RwLock<u64>;
type Tokio = tokio::sync::RwLock<u64>;

/// The system can take some milliseconds to give a worker that has slept a core of its own.
const READS_A_TASK: u64 = 200_000;

/// In millions.
fn reads_a_second<S: Setting>(runtime: &Runtime, setting: &Arc<S>) -> f64 {
    let reader = |task| calls(Arc::clone(setting), task, READS_A_TASK, NEVER);
    let start = Instant::now();
    runtime.block_on(async { JoinSet::from_iter((0..TASKS).map(reader)).join_all().await });
    (TASKS * READS_A_TASK) as f64 / start.elapsed().as_secs_f64() / 1e6
}

/// One worker on a new lock, two on another, and then one on that, which by then is open.
fn print_gain<S: Setting>(name: &str, [one, two]: &[Runtime; 2], bar: &str) {
    let sample = |_| {
        let [new, shared] = [(); 2].map(|()| Arc::<S>::default());
        [(one, &new), (two, &shared), (one, &shared)]
            .map(|(runtime, it)| reads_a_second(runtime, it))
    };
    let samples: Vec<[f64; 3]> = (0..RUNS).map(sample).collect();
    let [alone, both, after] =
        [0, 1, 2].map(|at| median(samples.iter().map(|it| it[at]).collect()));
    let gains = [both / alone, both / after].map(|gain| format!("{gain:.2}"));
    println!(
        "| {name} | {alone:.0} | {both:.0} | {after:.0} | {} | {bar} |",
        gains.join(" | ")
    );
}

/// The median and the 99th percentile of the waits of one call in `every`, which is a write.
fn writers_waits<S: Setting>(setting: S, every: u64) -> [f64; 2] {
    let (setting, mut started) = (Arc::new(setting), 0..);
    let deadline = Instant::now() + RUN;
    let (waits, _) = in_tasks(TASKS, || {
        let (setting, task) = (Arc::clone(&setting), started.next().unwrap_or(0));
        async move {
            let (mut waits, mut reads) = (Vec::<Duration>::new(), every * (task + 1) / TASKS);
            while Instant::now() < deadline {
                calls(Arc::clone(&setting), task, reads, NEVER).await;
                let asked = Instant::now();
                setting.change().await;
                waits.push(asked.elapsed());
                reads = every - 1;
            }
            waits
        }
    });
    let mut waits = Vec::from_iter(waits.concat().iter().map(|it| it.as_nanos() as f32));
    [0.5, 0.99].map(|share| percentile(&mut waits, share))
}

pub fn print() {
    let runtimes = [1, 2].map(|workers| {
        let runtime = Builder::new_multi_thread().worker_threads(workers).build();
        runtime.expect("threads can be started")
    });
    println!(
        "\n| Million reads a second | One worker | Two | One, afterwards | Gain | Gain over afterwards | Least gain |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    print_gain::<Ours>("async-tas", &runtimes, "1.8");
    print_gain::<Tokio>("tokio", &runtimes, "");
    print_gain::<async_lock::RwLock<u64>>("async-lock", &runtimes, "");
    print_gain::<std::sync::RwLock<u64>>("std", &runtimes, "");
    print_gain::<ArcSwap<u64>>("arc-swap", &runtimes, "");

    println!(
        "\n| A write in | Its wait | Ours | Ours, if it never opens | tokio's |\n|--:|---|--:|--:|--:|"
    );
    for every in [100_000, 10_000] {
        let run = |_| {
            let counted = writers_waits(Ours::with_max_readers(0, 1 << 20), every);
            [
                writers_waits(Ours::new(0), every),
                counted,
                writers_waits(Tokio::new(0), every),
            ]
        };
        let runs: Vec<[[f64; 2]; 3]> = (0..RUNS).map(run).collect();
        for (figure, name) in ["median", "99th percentile"].into_iter().enumerate() {
            let cells =
                [0, 1, 2].map(|at| show(median(runs.iter().map(|it| it[at][figure]).collect())));
            println!("| {every} | {name} | {} |", cells.join(" | "));
        }
    }
}
