//! What the test binaries share: a future that is polled by hand, seeded randomness, and sizes.

#![allow(
    dead_code,
    unused_macros,
    unused_imports,
    reason = "each binary uses a part"
)]

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

mod effort;
pub mod locks;
mod seed;
pub use effort::effort;
pub use seed::{rng, seed};

/// What has not finished in this time never will.
pub const BLOCKED: Duration = Duration::from_secs(60);

pub fn runtime(workers: usize) -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers)
        .enable_all()
        .build()
        .unwrap()
}

pub fn current_thread(is_paused: bool) -> tokio::runtime::Runtime {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder
        .enable_time()
        .start_paused(is_paused)
        .build()
        .unwrap()
}

/// How many threads this process has. It needs Linux.
pub fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

/// Waits until the caller's thread is the only one.
pub fn await_last_thread() {
    let started = Instant::now();
    while threads() > 1 {
        assert!(started.elapsed() < BLOCKED, "a thread did not end");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }
}

/// A future with a waker of its own.
pub struct Task<F> {
    pub future: Pin<Box<F>>,
    wakes: Arc<Wakes>,
}

impl<F: Future> Task<F> {
    pub fn new(future: F) -> Self {
        Self {
            future: Box::pin(future),
            wakes: Arc::default(),
        }
    }

    /// Polls until the future sleeps, which it must.
    #[track_caller]
    pub fn asleep(future: F) -> Self {
        let mut task = Self::new(future);
        assert!(task.run().is_none(), "the future did not wait");
        task
    }

    pub fn waker(&self) -> Waker {
        self.wakes.clone().into()
    }

    pub fn poll(&mut self) -> Option<F::Output> {
        self.wakes.0.store(0, Ordering::SeqCst);
        let waker = self.waker();
        match self.future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    }

    /// Polls until the future finishes or stops waking itself.
    #[track_caller]
    pub fn run(&mut self) -> Option<F::Output> {
        for _ in 0..20_000 {
            let output = self.poll();
            if output.is_some() || !self.is_woken() {
                return output;
            }
        }
        panic!("the future neither finishes nor sleeps");
    }

    /// Finishes a sleeping future, and polls it only when it is woken: any other poll could hide a lost wake-up.
    #[track_caller]
    pub fn wait(mut self) -> F::Output {
        let started = Instant::now();
        loop {
            if let Some(output) = self.is_woken().then(|| self.poll()).flatten() {
                return output;
            }
            assert!(started.elapsed() < BLOCKED, "the future was not woken");
            std::thread::sleep(Duration::from_micros(200));
        }
    }

    /// Whether it has been woken since its last poll began.
    pub fn is_woken(&self) -> bool {
        self.wakes.0.load(Ordering::SeqCst) > 0
    }

    /// Gives it a new waker, as when it moves to another task.
    pub fn move_to_new_task(&mut self) {
        self.wakes = Arc::default();
    }
}

/// Runs a future that needs nobody else.
#[track_caller]
pub fn finish<F: Future>(future: F) -> F::Output {
    Task::new(future).run().expect("the future is asleep")
}

/// Calls the generic function `$check` with each test-and-set algorithm, sized for `$n`.
macro_rules! for_each_algorithm {
    ($n:expr, $check:ident $(, $argument:expr)*) => {{
        use async_tas::algorithm::*;
        $check(LogStar::new($n) $(, $argument)*);
        $check(LogLog::new($n) $(, $argument)*);
        $check(RatRace::new($n) $(, $argument)*);
        $check(Comb::new(LogStar::new($n)) $(, $argument)*);
        $check(Comb::new(LogLog::new($n)) $(, $argument)*);
        $check(Comb::new(Comb::new(RatRace::new($n))) $(, $argument)*);
        $check(FastLane::new(Comb::new(LogStar::new($n))) $(, $argument)*);
    }};
}
pub(crate) use for_each_algorithm;

/// Runs `program` on a thread of its own, and fails if it is blocked.
pub fn within_a_minute(program: impl FnOnce() + Send + 'static) {
    let (running, ended) = std::sync::mpsc::channel::<()>();
    let thread = std::thread::spawn(move || {
        let _running = running;
        program();
    });
    let end = ended.recv_timeout(BLOCKED);
    assert!(
        end != Err(std::sync::mpsc::RecvTimeoutError::Timeout),
        "it is blocked"
    );
    thread.join().unwrap();
}
