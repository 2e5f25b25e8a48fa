//! The mutex against those of tokio, async-lock, `futures`, asyncband and xutex.

use std::hint::{black_box, spin_loop};
use std::ops::DerefMut;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use futures::FutureExt;

use super::{Row, at_once, on_one_worker, repeat, shared};

pub const TASKS: [u64; 3] = [2, 64, 1000];
/// They lie on both sides of the wins that make a resident, and of those that pay for an eviction.
const BURSTS: [u64; 6] = [1, 100, 2100, 4200, 10_000, 100_000];

pub type Ours = async_tas::Mutex<u64>;
pub type Tokio = tokio::sync::Mutex<u64>;
pub type AsyncLock = async_lock::Mutex<u64>;
pub type Futures = futures::lock::Mutex<u64>;
pub type Asyncband = asyncband::mutex::Mutex<u64>;
pub type Xutex = xutex::AsyncMutex<u64>;

/// A counter behind any of the mutexes.
pub trait Counter: Send + Sync + 'static {
    fn zero() -> Self;

    fn guard(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send;
}

macro_rules! counters {
    ($($mutex:ty),*) => {$(
        impl Counter for $mutex {
            #[inline(always)]
            fn zero() -> Self {
                Self::new(0)
            }

            #[inline(always)]
            fn guard(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send {
                self.lock()
            }
        }
    )*};
}
counters!(Ours, Tokio, AsyncLock, Futures, Asyncband, Xutex);

fn count<C: Counter>(tasks: u64, awaits: bool) -> impl Fn(u64) -> Duration {
    move |times| count_on(&Arc::new(C::zero()), tasks, awaits, times)
}

fn count_on<C: Counter>(counter: &Arc<C>, tasks: u64, awaits: bool, times: u64) -> Duration {
    shared(tasks, times, |each| {
        let counter = Arc::clone(counter);
        async move {
            for _ in 0..each {
                let mut guard = counter.guard().await;
                *guard += 1;
                if awaits {
                    tokio::task::yield_now().await;
                }
            }
        }
    })
}

/// A free mutex with a waiter that has been forgotten, and skipped.
fn with_a_forgotten_waiter() -> Arc<Ours> {
    let mutex = Arc::new(Ours::zero());
    let held = mutex.try_lock();
    let mut waiter = Box::pin(Arc::clone(&mutex).lock_owned());
    assert!((&mut waiter).now_or_never().is_none());
    std::mem::forget(waiter);
    drop(held);
    drop(mutex.blocking_lock());
    mutex
}

/// tokio's mutex would hang, so it has no such waiter. Each sample has a new waiter and new tasks.
fn row_with_a_forgotten_waiter(tasks: u64, section: &str, awaits: bool) -> Row {
    let name = format!("past a forgotten waiter: {tasks} tasks, {section}");
    let ours = move |times| count_on(&with_a_forgotten_waiter(), tasks, awaits, times);
    Row::new(name, ours).against("tokio, with none", None, count::<Tokio>(tasks, awaits))
}

fn count_at_once<C: Counter>() -> impl Fn(u64) -> Duration {
    |times| {
        let counter = C::zero();
        repeat(times, || *at_once(black_box(&counter).guard()) += 1)
    }
}

/// Each mutex is dropped after `life` locks, too few to have a resident.
fn count_on_new_ones<C: Counter>(life: u64) -> impl Fn(u64) -> Duration {
    move |times| {
        let lives = times.div_ceil(life);
        let took = shared(1, lives, |each| async move {
            for _ in 0..each {
                let counter = C::zero();
                for _ in 0..life {
                    *black_box(&counter).guard().await += 1;
                }
            }
        });
        took.mul_f64(times as f64 / (lives * life) as f64)
    }
}

/// Two threads lock `burst` times each, in turns. Neither ever finds the mutex held.
fn count_in_bursts<C: Counter>(burst: u64) -> impl Fn(u64) -> Duration {
    /// It keeps the mutex and the turn off each other's cache lines.
    #[repr(align(128))]
    struct Apart<T>(T);

    move |times| {
        let (counter, now) = (Apart(C::zero()), Apart(AtomicU64::new(0)));
        // At least so many that to start the thread is a small part of the time.
        let turns = times.max(100_000).div_ceil(burst).max(8);
        let take_turns = |first: u64| {
            for turn in (first..turns).step_by(2) {
                while now.0.load(Ordering::Acquire) != turn {
                    spin_loop();
                }
                (0..burst).for_each(|_| *at_once(counter.0.guard()) += 1);
                now.0.store(turn + 1, Ordering::Release);
            }
        };
        let start = Instant::now();
        std::thread::scope(|scope| {
            scope.spawn(|| take_turns(1));
            take_turns(0);
        });
        let share = times as f64 / (turns * burst) as f64;
        start.elapsed().mul_f64(share)
    }
}

/// A row of `$work` on every mutex, with the bars for the peers in the order of their names below.
macro_rules! against_all {
    ($name:expr, $work:ident($($argument:expr),*), $bars:expr) => {{
        let [tokio, async_lock, futures, asyncband, xutex]: [Option<f64>; 5] = $bars;
        Row::new($name, $work::<Ours>($($argument),*))
            .against("tokio", tokio, $work::<Tokio>($($argument),*))
            .against("async-lock", async_lock, $work::<AsyncLock>($($argument),*))
            .against("futures::lock", futures, $work::<Futures>($($argument),*))
            .against("asyncband", asyncband, $work::<Asyncband>($($argument),*))
            .against("xutex", xutex, $work::<Xutex>($($argument),*))
    }};
}

pub fn rows() -> Vec<Row> {
    let mut rows = vec![
        against_all!(
            "one thread locks and unlocks",
            count(1, false),
            [0.6, 0.9, 0.9, 0.9, 0.9].map(Some)
        ),
        Row::new("one thread, with now_or_never", count_at_once::<Ours>()).against(
            "tokio",
            Some(0.6),
            count_at_once::<Tokio>(),
        ),
    ];
    for (life, name) in [(1000, "for 1,000 locks"), (1, "for each lock")] {
        rows.push(against_all!(
            format!("no resident: a new mutex {name}"),
            count_on_new_ones(life),
            [None, Some(0.9), None, None, None]
        ));
    }
    for burst in BURSTS {
        let name = format!("two threads, in bursts of {burst}");
        let row = Row::new(name, count_in_bursts::<Ours>(burst));
        rows.push(row.against("tokio", Some(1.0), count_in_bursts::<Tokio>(burst)));
    }
    for (section, awaits, bar) in [("short section", false, 0.5), ("await inside", true, 1.05)] {
        for tasks in TASKS {
            rows.push(against_all!(
                format!("lock from {tasks} tasks, {section}"),
                count(tasks, awaits),
                [Some(bar), None, None, Some(1.1), Some(1.1)]
            ));
        }
        rows.extend([2, 64].map(|tasks| row_with_a_forgotten_waiter(tasks, section, awaits)));
    }
    let alone = Row::new(
        "Mutex: 64 tasks, await inside, one worker",
        on_one_worker(count::<Ours>(64, true)),
    );
    rows.push(alone.against("tokio", Some(1.05), on_one_worker(count::<Tokio>(64, true))));
    rows
}
