//! The real futures and memory under loom's model of threads and atomics.
//!
//! ```text
//! RUSTFLAGS="--cfg async_tas_loom" cargo test --package async-tas --release --test loom
//! ```
//!
//! Every model runs to its end within its bound on preemptions: there is no limit on time or on
//! executions, since loom would count reaching one as a pass.

#![cfg(async_tas_loom)]
#![allow(
    clippy::arc_with_non_send_sync,
    reason = "loom's threads share its `UnsafeCell`, so that it can report a race"
)]

mod channel;
mod notify;
mod one_shot;
mod resident;
mod shared;
mod tally;
mod types;
mod watcher;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use loom::cell::UnsafeCell;
use loom::thread;

/// Runs every execution with at most `preemptions`, and gives the distinct results.
fn explore<T>(preemptions: usize, model: impl Fn() -> T + Send + Sync + 'static) -> BTreeSet<T>
where
    T: Ord + Debug + Send + 'static,
{
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = 20_000;
    (builder.max_duration, builder.max_permutations) = (None, None);
    let found = Arc::new(std::sync::Mutex::new((BTreeSet::new(), 0_u64)));
    let record = found.clone();
    builder.check(move || {
        let result = model();
        let (results, executions) = &mut *record.lock().unwrap();
        results.insert(result);
        *executions += 1;
    });
    let (results, executions) = std::mem::take(&mut *found.lock().unwrap());
    println!(
        "{}: {executions} executions",
        std::thread::current().name().unwrap_or_default()
    );
    results
}

/// Runs `work(&shared, i)` on `N` threads, of which the caller's is number 0.
fn race<const N: usize, S: 'static, T: 'static>(
    shared: &Arc<S>,
    work: impl Fn(&S, usize) -> T + Copy + 'static,
) -> [T; N] {
    let spawn = |i| {
        let shared = shared.clone();
        thread::spawn(move || work(&shared, i))
    };
    let others: Vec<_> = (1..N).map(spawn).collect();
    let mut results = [work(shared, 0)]
        .into_iter()
        .chain(others.into_iter().map(|t| t.join().unwrap()));
    std::array::from_fn(|_| results.next().unwrap())
}

/// Polls a future that never sleeps. loom's `block_on` would add a branch to each poll.
fn poll_up_to<F: Future>(polls: usize, future: F) -> Option<F::Output> {
    let mut future = pin!(future);
    (0..polls).find_map(|_| {
        match future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    })
}

/// Plain data, of which loom reports any unordered access.
#[derive(Default)]
struct Data(UnsafeCell<usize>);

impl Data {
    fn add(&self) -> usize {
        // SAFETY: loom checks this access.
        self.0.with_mut(|value| unsafe {
            *value += 1;
            *value
        })
    }

    fn read(&self) -> usize {
        // SAFETY: loom checks this access.
        self.0.with(|value| unsafe { *value })
    }
}
