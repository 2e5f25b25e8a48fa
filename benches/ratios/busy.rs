//! The longest wait for a permit on executors that are far behind, with nothing parked.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::future::{join_all, poll_fn};
use futures::stream::FuturesUnordered;
use tokio::runtime::Builder;

use crate::median;
use crate::waits::compare;

const RUN: Duration = Duration::from_millis(2500);
const RUNS: usize = 3;
const SLEEP: Duration = Duration::from_millis(1);
const WORK: Duration = Duration::from_micros(300);
const LONG_POLL: Duration = Duration::from_millis(200);
const PLENTY: u32 = 1 << 20;

type Job = Pin<Box<dyn Future<Output = ()> + Send>>;

trait Permits: Send + Sync + 'static {
    fn with(permits: u32) -> Self;

    fn take(&self, permits: u32) -> impl Future<Output: Send> + Send;
}

macro_rules! permits {
    ($($semaphore:ty),*) => {$(
        impl Permits for $semaphore {
            fn with(permits: u32) -> Self {
                Self::new(permits as usize)
            }

            fn take(&self, permits: u32) -> impl Future<Output: Send> + Send {
                self.acquire_many(permits)
            }
        }
    )*};
}
permits!(async_tas::Semaphore, tokio::sync::Semaphore);

#[derive(Clone, Copy, PartialEq)]
enum Executor {
    CurrentThread,
    TwoWorkers,
    LocalSet,
    Unordered,
    Smol,
    /// Two more clients have an idle runtime of their own.
    TwoRuntimes,
}

#[derive(Clone, Copy)]
struct Load {
    executor: Executor,
    clients: usize,
    /// With [`PLENTY`], one more client takes them all.
    permits: u32,
    /// Tasks that are always ready.
    hogs: usize,
    has_long_polls: bool,
}

fn compute(time: Duration) {
    let started = Instant::now();
    while started.elapsed() < time {
        std::hint::spin_loop();
    }
}

impl Executor {
    async fn sleep(self, time: Duration) {
        match self {
            Self::Smol => drop(async_io::Timer::after(time).await),
            _ => tokio::time::sleep(time).await,
        }
    }

    fn run(self, jobs: Vec<Job>) {
        let mut builder = match self {
            Self::TwoWorkers => Builder::new_multi_thread(),
            _ => Builder::new_current_thread(),
        };
        let runtime = builder.worker_threads(2).enable_time().build();
        let (runtime, jobs) = (
            runtime.expect("two threads can be started"),
            jobs.into_iter(),
        );
        match self {
            Self::LocalSet => {
                let set = tokio::task::LocalSet::new();
                jobs.for_each(|job| drop(set.spawn_local(job)));
                runtime.block_on(set);
            }
            Self::Unordered => runtime.block_on(jobs.collect::<FuturesUnordered<_>>().collect()),
            Self::Smol => {
                let smol = async_executor::Executor::new();
                async_io::block_on(smol.run(join_all(jobs.map(|job| smol.spawn(job)))));
            }
            _ => drop(runtime.block_on(join_all(jobs.map(|job| runtime.spawn(job))))),
        }
    }
}

/// In nanoseconds. A client that starves is served when the others have stopped, and so shows too.
fn longest_wait<P: Permits>(load: Load) -> f64 {
    let Load { executor, .. } = load;
    let shared = Arc::new((P::with(load.permits), AtomicU64::new(0)));
    let deadline = Instant::now() + RUN;
    let client = |permits: u32| -> Job {
        let shared = Arc::clone(&shared);
        Box::pin(async move {
            while Instant::now() < deadline {
                let (asked, _held) = (Instant::now(), shared.0.take(permits).await);
                shared
                    .1
                    .fetch_max(asked.elapsed().as_nanos() as u64, Ordering::Relaxed);
                executor.sleep(SLEEP).await;
                compute(WORK);
            }
        })
    };
    let hog = |_| -> Job {
        Box::pin(poll_fn(move |cx| {
            if Instant::now() >= deadline {
                return Poll::Ready(());
            }
            compute(WORK);
            cx.waker().wake_by_ref();
            Poll::Pending
        }))
    };
    let long_polls = async move {
        while Instant::now() < deadline {
            executor.sleep(Duration::from_millis(300)).await;
            compute(LONG_POLL);
        }
    };
    let mut jobs: Vec<Job> = (0..load.clients).map(|_| client(1)).collect();
    jobs.extend((load.permits == PLENTY).then(|| client(PLENTY)));
    jobs.extend((0..load.hogs).map(hog));
    jobs.extend(load.has_long_polls.then(|| Box::pin(long_polls) as Job));
    std::thread::scope(|scope| {
        if executor == Executor::TwoRuntimes {
            scope.spawn(|| executor.run(vec![client(1), client(1)]));
        }
        executor.run(jobs);
    });
    shared.1.load(Ordering::Relaxed) as f64
}

pub fn print() {
    use Executor::*;
    println!("\n| Executor | Clients | Permits | Also | Longest wait | tokio's | Ratio | Bar |");
    println!("|---|--:|--:|---|--:|--:|--:|---|");
    for (name, executor, clients, permits, hogs, has_long_polls) in [
        ("current-thread", CurrentThread, 2000, 64, 0, false),
        ("current-thread", CurrentThread, 500, 64, 4, false),
        ("current-thread", CurrentThread, 500, 64, 4, true),
        ("current-thread", CurrentThread, 200, PLENTY, 0, false),
        ("two workers", TwoWorkers, 1000, PLENTY, 0, false),
        ("`LocalSet`", LocalSet, 1000, 200, 0, false),
        ("one `FuturesUnordered`", Unordered, 1000, 200, 0, false),
        ("smol", Smol, 1000, 64, 4, false),
        ("two runtimes", TwoRuntimes, 38, 4, 10, true),
    ] {
        let load = Load {
            executor,
            clients,
            permits,
            hogs,
            has_long_polls,
        };
        let both = |_| {
            let ours = longest_wait::<async_tas::Semaphore>(load);
            (ours, longest_wait::<tokio::sync::Semaphore>(load))
        };
        let (ours, tokio) = (0..RUNS).map(both).unzip();
        let bar = if executor == TwoWorkers { 2.0 } else { 1.5 };
        let cells = compare(median(ours), median(tokio), Some(bar));
        let (permits, also) = match (permits, hogs, has_long_polls) {
            (PLENTY, ..) => ("plenty".into(), "a writer".into()),
            (_, 0, _) => (permits.to_string(), String::new()),
            (_, _, false) => (permits.to_string(), format!("{hogs} hogs")),
            (_, _, true) => (permits.to_string(), format!("{hogs} hogs, long polls")),
        };
        println!("| {name} | {clients} | {permits} | {also} | {cells} |");
    }
}
