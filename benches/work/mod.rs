//! The work that both benchmarks time: each row is one job, done by this crate and by its peers.

mod flight;
pub mod lock;
mod names;
mod notify;
mod once;
pub mod reads;
mod service;
pub mod shared;
pub mod tas;

use std::cell::Cell;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use futures::FutureExt;
use tokio::runtime::{Builder, Runtime};

/// Does a job the given number of times, and says how long that took.
pub type Timed = Box<dyn Fn(u64) -> Duration>;

pub struct Row {
    pub name: String,
    pub ours: Timed,
    pub peers: Vec<Peer>,
}

pub struct Peer {
    pub name: &'static str,
    pub work: Timed,
    /// The ratio of our time to this peer's that we aim to stay within.
    #[allow(dead_code, reason = "criterion has no use for it")]
    pub bar: Option<f64>,
}

impl Row {
    pub fn new(name: impl Into<String>, ours: impl Fn(u64) -> Duration + 'static) -> Self {
        Self {
            name: name.into(),
            ours: Box::new(ours),
            peers: Vec::new(),
        }
    }

    pub fn against(
        mut self,
        name: &'static str,
        bar: Option<f64>,
        work: impl Fn(u64) -> Duration + 'static,
    ) -> Self {
        self.peers.push(Peer {
            name,
            work: Box::new(work),
            bar,
        });
        self
    }
}

pub fn rows() -> Vec<Row> {
    [
        tas::rows(),
        lock::rows(),
        shared::rows(),
        reads::rows(),
        once::rows(),
        flight::rows(),
        names::rows(),
        notify::rows(),
        service::rows(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// With one worker, and with two.
static RUNTIMES: LazyLock<[Runtime; 2]> = LazyLock::new(|| {
    [1, 2].map(|workers| {
        Builder::new_multi_thread()
            .worker_threads(workers)
            .build()
            .expect("its threads can be started")
    })
});

thread_local!(static WORKERS: Cell<usize> = const { Cell::new(2) });

/// The same work, with its tasks on one worker.
fn on_one_worker(work: impl Fn(u64) -> Duration) -> impl Fn(u64) -> Duration {
    move |times| {
        WORKERS.set(1);
        let took = work(times);
        WORKERS.set(2);
        took
    }
}

/// Times a plain loop.
#[inline(always)]
fn repeat(times: u64, mut job: impl FnMut()) -> Duration {
    let start = Instant::now();
    for _ in 0..times {
        job();
    }
    start.elapsed()
}

/// Polls a future once, outside any runtime.
#[inline(always)]
fn at_once<F: Future>(future: F) -> F::Output {
    future.now_or_never().expect("nobody else has the thing")
}

/// Runs `tasks` tasks, by default on two workers, and gives their outputs and the time from first to last.
pub fn in_tasks<F>(tasks: u64, mut task: impl FnMut() -> F) -> (Vec<F::Output>, Duration)
where
    F: Future<Output: Send> + Send + 'static,
{
    RUNTIMES[WORKERS.get() - 1].block_on(async {
        let start = Instant::now();
        let handles: Vec<_> = (0..tasks).map(|_| tokio::spawn(task())).collect();
        let mut outputs = Vec::with_capacity(handles.len());
        for handle in handles {
            outputs.push(handle.await.expect("benchmark tasks do not panic"));
        }
        (outputs, start.elapsed())
    })
}

/// Shares `times` jobs among `tasks` tasks, and gives the time that exactly `times` would take.
///
/// A lone task runs on this thread, inside tokio's cooperative budget. Of several, each gets
/// at least 200 jobs, so that spawning is a small part of the time.
fn shared<F>(tasks: u64, times: u64, task: impl Fn(u64) -> F) -> Duration
where
    F: Future<Output = ()> + Send + 'static,
{
    if tasks == 1 {
        let runtime = Builder::new_current_thread()
            .build()
            .expect("it needs no resources");
        let (task, start) = (task(times), Instant::now());
        runtime.block_on(task);
        return start.elapsed();
    }
    let each = times.div_ceil(tasks).max(200);
    in_tasks(tasks, || task(each))
        .1
        .mul_f64(times as f64 / (each * tasks) as f64)
}
