//! A value that every task reads and that seldom changes, behind each kind of lock and behind arc-swap.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

use super::{Row, at_once, repeat, shared};

pub const TASKS: u64 = 64;
/// A number of calls that no task reaches.
pub const NEVER: u64 = u64::MAX / TASKS;

pub trait Setting: Default + Send + Sync + 'static {
    fn get(&self) -> impl Future<Output = u64> + Send;

    fn change(&self) -> impl Future<Output = ()> + Send;
}

macro_rules! settings {
    ($($type:ty: |$it:ident| $get:expr, $change:expr;)*) => {$(
        impl Setting for $type {
            #[inline(always)]
            async fn get(&self) -> u64 {
                let $it = self;
                $get
            }

            #[inline(always)]
            async fn change(&self) {
                let $it = self;
                $change;
            }
        }
    )*};
}
settings! {
    async_tas::RwLock<u64>: |it| *it.read().await, *it.write().await += 1;
    tokio::sync::RwLock<u64>: |it| *it.read().await, *it.write().await += 1;
    async_lock::RwLock<u64>: |it| *it.read().await, *it.write().await += 1;
    std::sync::RwLock<u64>: |it| *it.read().expect("no panic"), *it.write().expect("no panic") += 1;
    ArcSwap<u64>: |it| **it.load(), it.rcu(|value| **value + 1);
}

/// Makes `calls` calls, of which one in `every` is a write. The tasks' first writes are evenly spread.
pub async fn calls<S: Setting>(setting: Arc<S>, task: u64, calls: u64, every: u64) {
    let mut until_write = ((task + 1) * every).div_ceil(TASKS);
    for _ in 0..calls {
        until_write -= 1;
        if until_write == 0 {
            until_write = every;
            setting.change().await;
        } else {
            black_box(setting.get().await);
        }
    }
}

fn mix<S: Setting>(every: u64) -> impl Fn(u64) -> Duration {
    move |times| {
        let (setting, started) = (Arc::new(S::default()), Cell::new(0));
        shared(TASKS, times, |each| {
            let task = started.replace(started.get() + 1);
            calls(Arc::clone(&setting), task, each, every)
        })
    }
}

fn short_lived<S: Setting>(times: u64) -> Duration {
    repeat(times, || {
        black_box(at_once(black_box(&S::default()).get()));
    })
}

pub fn rows() -> Vec<Row> {
    let shares = [
        ("no write", NEVER, 0.2),
        ("a write in 100,000", 100_000, 0.25),
        ("a write in 10,000", 10_000, 0.8),
        ("a write in 1,000", 1000, 1.0),
        ("a write in 20", 20, 0.5),
    ];
    let row = |(share, every, bar): (&str, u64, f64)| {
        let name = format!("RwLock: {TASKS} readers, {share}");
        Row::new(name, mix::<async_tas::RwLock<u64>>(every))
            .against("tokio", Some(bar), mix::<tokio::sync::RwLock<u64>>(every))
            .against("async-lock", None, mix::<async_lock::RwLock<u64>>(every))
            .against("std", None, mix::<std::sync::RwLock<u64>>(every))
            .against("arc-swap", None, mix::<ArcSwap<u64>>(every))
    };
    let name = "RwLock: a new lock for each read";
    let short_lived = Row::new(name, short_lived::<async_tas::RwLock<u64>>).against(
        "tokio",
        Some(0.7),
        short_lived::<tokio::sync::RwLock<u64>>,
    );
    shares.map(row).into_iter().chain([short_lived]).collect()
}
