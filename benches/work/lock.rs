//! The mutex against tokio's, async-lock's and that of `futures`.

use std::ops::DerefMut;
use std::sync::Arc;
use std::time::Duration;

use super::{Row, shared};

pub const TASKS: [u64; 3] = [2, 64, 1000];

pub type Ours = async_tas::Mutex<u64>;
pub type Tokio = tokio::sync::Mutex<u64>;
pub type AsyncLock = async_lock::Mutex<u64>;
pub type Futures = futures::lock::Mutex<u64>;

/// A counter behind any of the mutexes.
pub trait Counter: Default + Send + Sync + 'static {
    fn guard(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send;
}

macro_rules! counters {
    ($($mutex:ty),*) => {$(
        impl Counter for $mutex {
            #[inline(always)]
            fn guard(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send {
                self.lock()
            }
        }
    )*};
}
counters!(Ours, Tokio, AsyncLock, Futures);

fn count<C: Counter>(tasks: u64, awaits: bool) -> impl Fn(u64) -> Duration {
    move |times| {
        let counter = Arc::new(C::default());
        shared(tasks, times, |each| {
            let counter = Arc::clone(&counter);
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
}

fn row(name: String, tasks: u64, awaits: bool, tokio: f64, async_lock: Option<f64>) -> Row {
    Row::new(name, count::<Ours>(tasks, awaits))
        .against("tokio", Some(tokio), count::<Tokio>(tasks, awaits))
        .against("async-lock", async_lock, count::<AsyncLock>(tasks, awaits))
        .against("futures::lock", None, count::<Futures>(tasks, awaits))
}

pub fn rows() -> Vec<Row> {
    let mut rows = vec![row(
        "lock and unlock, uncontended".into(),
        1,
        false,
        0.6,
        Some(1.0),
    )];
    for (section, awaits, bar) in [("short section", false, 0.5), ("await inside", true, 1.1)] {
        for tasks in TASKS {
            rows.push(row(
                format!("lock from {tasks} tasks, {section}"),
                tasks,
                awaits,
                bar,
                None,
            ));
        }
    }
    rows
}
