//! Prints our time over each peer's, as Markdown tables.
//!
//! The contestants of a row take turns, sample by sample, so that a drift in the machine's speed
//! hits all of them alike. An argument keeps only the rows or tables whose name contains it.

mod bars;
mod busy;
mod channels;
mod eviction;
mod readers;
mod rescue;
mod scale;
mod shared_waits;
mod waits;
#[path = "../work/mod.rs"]
mod work;

use std::time::Duration;

use work::{Row, Timed};

const SAMPLES: usize = 31;
const SAMPLE_TIME: Duration = Duration::from_millis(30);

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn show(nanos: f64) -> String {
    match nanos {
        ..100.0 => format!("{nanos:.2} ns"),
        ..1e3 => format!("{nanos:.0} ns"),
        ..1e6 => format!("{:.1} µs", nanos / 1e3),
        _ => format!("{:.1} ms", nanos / 1e6),
    }
}

fn verdict(ratio: f64, bar: Option<f64>) -> String {
    bar.map_or(String::new(), |bar| {
        format!(
            "{bar:?} {}",
            if ratio <= bar { "met" } else { "**missed**" }
        )
    })
}

/// How many jobs fill one sample.
fn calibrate(work: &Timed) -> u64 {
    let mut times = 1;
    loop {
        let took = work(times);
        if took >= SAMPLE_TIME / 4 {
            return (times as f64 * SAMPLE_TIME.div_duration_f64(took)).ceil() as u64;
        }
        times *= 8;
    }
}

/// The median nanoseconds for one job: ours, then each peer's.
fn measure(row: &Row) -> Vec<f64> {
    let works = [&row.ours]
        .into_iter()
        .chain(row.peers.iter().map(|peer| &peer.work));
    let mut runs: Vec<_> = works
        .map(|work| (work, calibrate(work), Vec::new()))
        .collect();
    for _ in 0..SAMPLES {
        for (work, times, samples) in &mut runs {
            samples.push(work(*times).as_nanos() as f64 / *times as f64);
        }
    }
    runs.into_iter()
        .map(|(_, _, samples)| median(samples))
        .collect()
}

fn print_ratios(rows: &[Row]) {
    println!("| Work | Ours | Peer | Peer's time | Ratio | Bar |\n|---|--:|---|--:|--:|---|");
    let mut contended = Vec::new();
    for row in rows {
        let medians = measure(row);
        let mut lead = format!("{} | {}", row.name, show(medians[0]));
        for (peer, &theirs) in row.peers.iter().zip(&medians[1..]) {
            let ratio = medians[0] / theirs;
            let (time, verdict) = (show(theirs), verdict(ratio, peer.bar));
            println!(
                "| {lead} | {} | {time} | {ratio:.2} | {verdict} |",
                peer.name
            );
            lead = "|".into();
            if row.name.starts_with("lock from") && peer.name == "async-lock" {
                contended.push(ratio);
            }
        }
    }
    if contended.len() == 2 * work::lock::TASKS.len() {
        let mean = contended
            .iter()
            .product::<f64>()
            .powf(1.0 / contended.len() as f64);
        let verdict = verdict(mean, Some(1.0));
        println!(
            "| geometric mean of the six contended locks | | async-lock | | {mean:.2} | {verdict} |"
        );
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs this unoptimized, and without `--bench`.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }
    let filter = arguments
        .iter()
        .find(|argument| !argument.starts_with("--"));
    let wanted = |name: &str| filter.is_none_or(|filter| name.contains(filter));

    let rows: Vec<Row> = work::rows()
        .into_iter()
        .filter(|row| wanted(&row.name))
        .collect();
    if !rows.is_empty() {
        print_ratios(&rows);
    }
    if wanted("mutex waits") {
        waits::print();
    }
    if wanted("shared waits") {
        shared_waits::print();
    }
    if wanted("workers and writers") {
        readers::print();
    }
    if wanted("channels") {
        channels::print();
    }
    if wanted("busy executors") {
        busy::print();
    }
    if wanted("rescue") {
        rescue::print();
    }
    if wanted("eviction") {
        eviction::print();
    }
    if wanted("scale") {
        scale::print();
    }
}
