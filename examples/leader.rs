//! Thousands of tasks pick one leader, while some of them are cancelled partway.
//!
//! ```text
//! cargo run --release --example leader -- --help
//! ```

use std::num::NonZeroUsize;
use std::pin::pin;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use async_tas::Election;
use async_tas::algorithm::{Comb, FastLane, LogLog, LogStar, RatRace, TasAlgorithm};
use clap::{Parser, ValueEnum};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use tokio::sync::Barrier;
use tracing_subscriber::EnvFilter;

/// Tasks on tokio's multi-threaded runtime pick one leader, while some of them are cancelled.
#[derive(Parser)]
#[command(after_help = "RUST_LOG=debug shows each outcome, and RUST_LOG=trace each register step.")]
struct Options {
    /// How many tasks stand for leader
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=2_000_000))]
    tasks: u32,

    /// The test-and-set that decides
    #[arg(long, value_enum, ignore_case = true, default_value_t = Algorithm::Default)]
    algorithm: Algorithm,

    /// Register steps in each poll, or "eager" for all of them
    #[arg(long, default_value = "1", value_parser = parse_pace)]
    pace: usize,

    /// The percentage of tasks that are cancelled if they have no answer after a few polls
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(..=100))]
    cancel: u32,

    /// Chooses the coins and the tasks to cancel; the threads' timing still varies
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Clone, Copy, ValueEnum)]
enum Algorithm {
    /// A fast lane, then Comb over LogStar
    Default,
    /// O(log* k) steps under a blind scheduler
    #[value(alias = "logstar")]
    LogStar,
    /// O(log log k) steps under a blind scheduler
    #[value(alias = "loglog")]
    LogLog,
    /// O(log k) steps under any scheduler
    #[value(alias = "ratrace")]
    RatRace,
    /// LogStar and RatRace side by side
    #[value(alias = "comb")]
    CombLogStar,
    /// LogLog and RatRace side by side
    CombLogLog,
}

fn parse_pace(text: &str) -> Result<usize, &'static str> {
    if text.eq_ignore_ascii_case("eager") {
        return Ok(usize::MAX);
    }
    text.parse()
        .map(NonZeroUsize::get)
        .map_err(|_| "give a number from 1 up, or \"eager\"")
}

/// One task's plan.
struct Candidate {
    id: u32,
    pace: usize,
    seed: u64,
    cancel_after_polls: Option<u32>,
}

struct Report {
    /// The leader that the task learnt of, and whether it was told that it leads.
    role: Option<(u32, bool)>,
    steps: usize,
    started: Instant,
    finished: Instant,
}

impl Candidate {
    async fn stand(self, election: &Election<u32, impl TasAlgorithm>, start: &Barrier) -> Report {
        let mut elect = pin!(
            election
                .elect(self.id)
                .steps_per_poll(self.pace)
                .seed(self.seed)
        );
        start.wait().await;
        let started = Instant::now();

        let mut polls = 0;
        let role = std::future::poll_fn(|cx| {
            polls += 1;
            match self.cancel_after_polls {
                Some(limit) if polls > limit => std::task::Poll::Ready(None),
                _ => elect
                    .as_mut()
                    .poll(cx)
                    .map(|role| Some((*role.leader(), role.is_leader()))),
            }
        })
        .await;
        Report {
            role,
            started,
            steps: elect.steps(),
            finished: Instant::now(),
        }
    }
}

async fn race(algorithm: impl TasAlgorithm, options: &Options) -> Vec<Report> {
    let shared = Arc::new((
        Election::with_algorithm(algorithm),
        Barrier::new(options.tasks as usize),
    ));
    let mut rng = SmallRng::seed_from_u64(options.seed);
    let spawn = |id: u32| {
        let cancel_after_polls = rng
            .random_ratio(options.cancel, 100)
            .then(|| rng.random_range(0..8));
        let candidate = Candidate {
            id,
            pace: options.pace,
            seed: rng.random(),
            cancel_after_polls,
        };
        let shared = Arc::clone(&shared);
        tokio::spawn(async move { candidate.stand(&shared.0, &shared.1).await })
    };
    let tasks: Vec<_> = (0..options.tasks).map(spawn).collect();
    let mut reports = Vec::new();
    for task in tasks {
        reports.push(task.await.expect("a candidate does not panic"));
    }
    reports
}

#[tokio::main]
async fn main() -> ExitCode {
    let options = Options::parse();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::from_default_env())
        .with_ansi(std::io::IsTerminal::is_terminal(&std::io::stderr()))
        .with_writer(std::io::stderr)
        .init();

    let n = options.tasks as usize;
    let reports = match options.algorithm {
        Algorithm::Default => race(FastLane::default(), &options).await,
        Algorithm::LogStar => race(LogStar::new(n), &options).await,
        Algorithm::LogLog => race(LogLog::new(n), &options).await,
        Algorithm::RatRace => race(RatRace::new(n), &options).await,
        Algorithm::CombLogStar => race(Comb::new(LogStar::new(n)), &options).await,
        Algorithm::CombLogLog => race(Comb::new(LogLog::new(n)), &options).await,
    };

    let roles: Vec<(u32, bool)> = reports.iter().filter_map(|report| report.role).collect();
    println!(
        "{n} stood for leader, and {} were cancelled",
        n - roles.len()
    );
    let leaders: Vec<u32> = roles
        .iter()
        .filter(|role| role.1)
        .map(|role| role.0)
        .collect();
    match leaders[..] {
        [] if roles.is_empty() => println!("nobody stayed, so nobody leads"),
        [leader] if roles.iter().all(|role| role.0 == leader) => {
            println!(
                "task {leader} won, and all {} that stayed agree",
                roles.len()
            );
        }
        _ => {
            eprintln!("the tasks disagree, which is a bug in async-tas; leaders: {leaders:?}");
            return ExitCode::FAILURE;
        }
    }

    // The others found a leader, or a closed door, before they took a step.
    let steps: Vec<usize> = reports
        .iter()
        .map(|report| report.steps)
        .filter(|&steps| steps > 0)
        .collect();
    if let Some(most) = steps.iter().max() {
        let mean = steps.iter().sum::<usize>() as f64 / steps.len() as f64;
        println!(
            "{} took register steps: {mean:.1} on average, {most} at most",
            steps.len()
        );
    }
    let first = reports.iter().map(|report| report.started).min();
    let last = reports.iter().map(|report| report.finished).max();
    if let (Some(first), Some(last)) = (first, last) {
        println!(
            "time from the start signal to the last answer: {:.1?}",
            last - first
        );
    }
    ExitCode::SUCCESS
}
