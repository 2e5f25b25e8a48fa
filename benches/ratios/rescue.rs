//! How long a live waiter takes to get past parked ones, and what a long line does to a call's cost.

use std::sync::Arc;
use std::time::Instant;

use futures::FutureExt;
use tokio::runtime::Builder;
use tokio::task::{unconstrained, yield_now};

use crate::work::lock::{Counter, Ours, Tokio};
use crate::{median, show};

/// Futures that have been polled once, while `counter` is held.
fn park<C: Counter>(counter: &C, count: usize) -> Vec<impl Sized + use<'_, C>> {
    let parked = |_| {
        let mut call = Box::pin(counter.guard());
        assert!(unconstrained(&mut call).now_or_never().is_none());
        call
    };
    (0..count).map(parked).collect()
}

/// From the release until a task behind `parked` futures has the lock, in nanoseconds.
async fn rescue(parked: usize) -> f64 {
    let mutex = Arc::new(Ours::default());
    let held = mutex.lock().await;
    let _parked = park(&*mutex, parked);
    let live = tokio::spawn(mutex.clone().lock_owned().map(|_| Instant::now()));
    yield_now().await;
    let released = Instant::now();
    drop(held);
    (live.await.expect("it does not panic") - released).as_nanos() as f64
}

/// The same for many mutexes at once, each with one parked future, while a subscriber hears of the skips.
async fn rescue_of_many(objects: usize) -> f64 {
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    let _subscribed =
        tracing::subscriber::set_default(subscriber.with_writer(std::io::sink).finish());
    let mutexes: Vec<Arc<Ours>> = (0..objects).map(|_| Arc::default()).collect();
    let held: Vec<_> = mutexes.iter().map(|mutex| mutex.try_lock()).collect();
    let _parked: Vec<_> = mutexes.iter().map(|mutex| park(&**mutex, 1)).collect();
    let wait = |mutex: &Arc<Ours>| tokio::spawn(mutex.clone().lock_owned().map(drop));
    let live: Vec<_> = mutexes.iter().map(wait).collect();
    tokio::spawn(async {}).await.expect("it does not panic");
    let released = Instant::now();
    drop(held);
    futures::future::join_all(live).await;
    released.elapsed().as_nanos() as f64
}

/// To join a line of `parked` futures and leave it again, in nanoseconds.
async fn join_and_leave<C: Counter>(parked: usize) -> f64 {
    const CALLS: u32 = 100_000;
    let counter = C::zero();
    let _held = counter.guard().await;
    let _parked = park(&counter, parked);
    let started = Instant::now();
    for _ in 0..CALLS {
        assert!(counter.guard().now_or_never().is_none());
    }
    started.elapsed().as_nanos() as f64 / f64::from(CALLS)
}

/// The processor time of the watcher's thread so far, in nanoseconds. Only Linux tells it.
fn watcher_time() -> Option<f64> {
    std::fs::read_dir("/proc/self/task")
        .ok()?
        .find_map(|thread| {
            let folder = thread.ok()?.path();
            let read = |file: &str| std::fs::read_to_string(folder.join(file)).ok();
            read("comm").filter(|name| name.trim() == "async-tas-watch")?;
            read("schedstat")?.split(' ').next()?.parse().ok()
        })
}

/// The share of a core that the watcher takes while rescues follow one another.
async fn watcher_share() -> Option<f64> {
    rescue(1).await;
    let (before, started) = (watcher_time()?, Instant::now());
    for _ in 0..200 {
        rescue(1).await;
    }
    Some((watcher_time()? - before) / started.elapsed().as_nanos() as f64)
}

pub fn print() {
    let runtime = Builder::new_current_thread()
        .build()
        .expect("it needs no resources");
    println!("\n| Parked ahead | From release to a live waiter | To join and leave | tokio's |");
    println!("|--:|--:|--:|--:|");
    for parked in [1, 100, 10_000, 1_000_000] {
        let middle = |run: &dyn Fn() -> f64| show(median((0..7).map(|_| run()).collect()));
        let rescue = middle(&|| runtime.block_on(rescue(parked)));
        let ours = middle(&|| runtime.block_on(join_and_leave::<Ours>(parked)));
        let tokios = middle(&|| runtime.block_on(join_and_leave::<Tokio>(parked)));
        println!("| {parked} | {rescue} | {ours} | {tokios} |");
    }
    let many = median(
        (0..7)
            .map(|_| runtime.block_on(rescue_of_many(10_000)))
            .collect(),
    );
    println!(
        "\nWith a debug subscriber, 10,000 mutexes are rescued in {}.",
        show(many)
    );
    if let Some(share) = runtime.block_on(watcher_share()) {
        println!("\nThe watchdog takes {:.1}% of a core.", 100.0 * share);
    }
}
