//! How long single calls of `lock` wait under contention, and what a grant costs meanwhile.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::bars::{self, Band, Chart};
use crate::work::in_tasks;
use crate::work::lock::{AsyncLock, Asyncband, Counter, Futures, Ours, TASKS, Tokio, Xutex};
use crate::{median, show, verdict};

pub const RUNS: usize = 9;
pub const RUN: Duration = Duration::from_millis(200);

const NAMES: [&str; 6] = [
    "async-tas",
    "tokio",
    "async-lock",
    "futures::lock",
    "asyncband",
    "xutex",
];
/// The number of tasks in the plot.
const PLOTTED: u64 = 64;
const PLOT: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/mutex-peers.svg");

/// In nanoseconds.
struct Figures {
    grant: f64,
    /// The 99.9th percentile of the waits.
    tail: f64,
    longest: f64,
}

pub fn percentile(waits: &mut [f32], share: f64) -> f64 {
    let rank = ((waits.len() - 1) as f64 * share) as usize;
    f64::from(*waits.select_nth_unstable_by(rank, f32::total_cmp).1)
}

/// Every task relocks until a common deadline, and reads the clock around each call.
fn run<C: Counter>(tasks: u64, awaits: bool) -> Figures {
    let counter = Arc::new(C::zero());
    let deadline = Instant::now() + RUN;
    let (waits, took) = in_tasks(tasks, || {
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
                waits.push(waited.as_nanos() as f32);
            }
        }
    });
    let mut waits = waits.concat();
    Figures {
        grant: took.as_nanos() as f64 / waits.len() as f64,
        tail: percentile(&mut waits, 0.999),
        longest: percentile(&mut waits, 1.0),
    }
}

/// The medians of the mutexes in [`NAMES`], which take turns.
fn measure(tasks: u64, awaits: bool) -> [Figures; 6] {
    let contestants = [
        run::<Ours>,
        run::<Tokio>,
        run::<AsyncLock>,
        run::<Futures>,
        run::<Asyncband>,
        run::<Xutex>,
    ];
    let runs: Vec<[Figures; 6]> = (0..RUNS)
        .map(|_| contestants.map(|run| run(tasks, awaits)))
        .collect();
    std::array::from_fn(|contestant| {
        let middle = |figure: fn(&Figures) -> f64| {
            median(runs.iter().map(|run| figure(&run[contestant])).collect())
        };
        Figures {
            grant: middle(|figures| figures.grant),
            tail: middle(|figures| figures.tail),
            longest: middle(|figures| figures.longest),
        }
    })
}

pub fn compare(ours: f64, tokio: f64, bar: Option<f64>) -> String {
    let ratio = ours / tokio;
    let (ours, tokio, verdict) = (show(ours), show(tokio), verdict(ratio, bar));
    format!("{ours} | {tokio} | {ratio:.2} | {verdict}")
}

fn band(section: &str, all: &[Figures]) -> Band {
    let chart = |title, figure: fn(&Figures) -> f64, show| Chart {
        title,
        values: all.iter().map(figure).collect(),
        show,
    };
    let rate: fn(f64) -> String = |rate| format!("{rate:.1}");
    Band {
        title: format!("{PLOTTED} tasks on two workers, {section}"),
        charts: vec![
            chart("Million locks a second", |it| 1e3 / it.grant, rate),
            chart("99.9th-percentile wait", |it| it.tail, show),
            chart("Longest wait in 200 ms", |it| it.longest, show),
        ],
    }
}

pub fn print() {
    println!(
        "\n| Work | Each grant | tokio's | Ratio | Bar | 99.9th-percentile wait | tokio's | Ratio | Bar |"
    );
    println!("|---|--:|--:|--:|---|--:|--:|--:|---|");
    let (mut longest, mut bands) = (Vec::new(), Vec::new());
    for (section, awaits, grant_bar, tail_bar) in [
        ("short section", false, 0.5, 5.0),
        ("await inside", true, 1.0, 3.0),
    ] {
        for tasks in TASKS {
            let all = measure(tasks, awaits);
            let [ours, tokio, ..] = &all;
            let grant = compare(ours.grant, tokio.grant, Some(grant_bar));
            let tail = compare(ours.tail, tokio.tail, (tasks > 2).then_some(tail_bar));
            println!("| {tasks} tasks, {section} | {grant} | {tail} |");
            bands.extend((tasks == PLOTTED).then(|| band(section, &all)));
            let cells = all.map(|figures| show(figures.longest)).join(" | ");
            longest.push(format!("| {tasks} tasks, {section} | {cells} |"));
        }
    }
    println!("\n| Longest wait | Ours | {} |", NAMES[1..].join(" | "));
    println!(
        "|---|{}\n{}",
        "--:|".repeat(NAMES.len()),
        longest.join("\n")
    );
    match bars::svg(&NAMES, &bands).and_then(|svg| Ok(std::fs::write(PLOT, svg)?)) {
        Ok(()) => println!("\nThe plot is in {PLOT}."),
        Err(error) => eprintln!("cannot write {PLOT}: {error}"),
    }
}
