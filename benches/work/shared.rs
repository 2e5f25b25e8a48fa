//! The read-write lock and the semaphore against tokio's and async-lock's.

use std::sync::Arc;
use std::time::Duration;

use super::{Row, on_one_worker, shared};

/// A thing that several callers may hold at once.
pub trait Shared: Send + Sync + 'static {
    fn make() -> Self;

    fn part(&self) -> impl Future<Output: Send> + Send;

    /// For a semaphore, this is one permit as well.
    fn whole(&self) -> impl Future<Output: Send> + Send;
}

macro_rules! shareds {
    ($($type:ty: $argument:expr, $part:ident, $whole:ident;)*) => {$(
        impl Shared for $type {
            fn make() -> Self {
                Self::new($argument)
            }

            #[inline(always)]
            fn part(&self) -> impl Future<Output: Send> + Send {
                self.$part()
            }

            #[inline(always)]
            fn whole(&self) -> impl Future<Output: Send> + Send {
                self.$whole()
            }
        }
    )*};
}
shareds! {
    async_tas::RwLock<u64>: 0, read, write;
    tokio::sync::RwLock<u64>: 0, read, write;
    async_lock::RwLock<u64>: 0, read, write;
    async_tas::Semaphore: 8, acquire, acquire;
    tokio::sync::Semaphore: 8, acquire, acquire;
    async_lock::Semaphore: 8, acquire, acquire;
}

/// One call in 20 is a write. Each task's first comes at another time, so that they are not in step.
pub fn writes(task: u64, call: u64) -> bool {
    (7 * task + call) % 20 == 0
}

#[derive(Clone, Copy, PartialEq)]
enum Writes {
    None,
    Some,
    All,
}

fn mix<S: Shared>(tasks: u64, share: Writes, awaits: bool) -> impl Fn(u64) -> Duration {
    move |times| {
        let (thing, started) = (Arc::new(S::make()), std::cell::Cell::new(0));
        shared(tasks, times, |each| {
            let (thing, task) = (Arc::clone(&thing), started.replace(started.get() + 1));
            async move {
                for call in 0..each {
                    if share == Writes::All || (share == Writes::Some && writes(task, call)) {
                        let _held = thing.whole().await;
                        if awaits {
                            tokio::task::yield_now().await;
                        }
                    } else {
                        let _held = thing.part().await;
                        if awaits {
                            tokio::task::yield_now().await;
                        }
                    }
                }
            }
        })
    }
}

fn row_on_one_worker<Ours: Shared, Tokio: Shared>(name: &str, share: Writes) -> Row {
    let name = format!("{name}, await inside, one worker");
    let row = Row::new(name, on_one_worker(mix::<Ours>(64, share, true)));
    row.against(
        "tokio",
        Some(1.05),
        on_one_worker(mix::<Tokio>(64, share, true)),
    )
}

pub fn rows() -> Vec<Row> {
    macro_rules! row {
        ($name:expr, $bar:expr, $type:ident $(<$value:ty>)?, $($argument:expr),*) => {
            Row::new($name, mix::<async_tas::$type $(<$value>)?>($($argument),*))
                .against("tokio", Some($bar), mix::<tokio::sync::$type $(<$value>)?>($($argument),*))
                .against("async-lock", None, mix::<async_lock::$type $(<$value>)?>($($argument),*))
        };
    }
    let mut rows = vec![
        row!(
            "RwLock: read, uncontended",
            0.7,
            RwLock<u64>,
            1,
            Writes::None,
            false
        ),
        row!(
            "RwLock: write, as the resident",
            1.0,
            RwLock<u64>,
            1,
            Writes::All,
            false
        ),
        row!(
            "Semaphore: one permit, uncontended",
            0.7,
            Semaphore,
            1,
            Writes::None,
            false
        ),
    ];
    for (section, awaits, bar) in [("short section", false, 0.7), ("await inside", true, 1.05)] {
        let name = format!("RwLock: 64 tasks, 95% reads, {section}");
        rows.push(row!(name, bar, RwLock<u64>, 64, Writes::Some, awaits));
        let name = format!("Semaphore: 64 tasks on 8 permits, {section}");
        rows.push(row!(name, bar, Semaphore, 64, Writes::None, awaits));
    }
    rows.extend([
        row_on_one_worker::<async_tas::RwLock<u64>, tokio::sync::RwLock<u64>>(
            "RwLock: 64 tasks, 95% reads",
            Writes::Some,
        ),
        row_on_one_worker::<async_tas::Semaphore, tokio::sync::Semaphore>(
            "Semaphore: 64 tasks on 8 permits",
            Writes::None,
        ),
    ]);
    rows
}
