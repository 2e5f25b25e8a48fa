//! More threads than cores, with timeouts and aborts.
//!
//! Each workload runs as it ships, and [jostled](crate::memory::jostle) until Comb has been well
//! used. The locks also run with a new resident or an opening at every chance, until there have been many barriers.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use tokio::runtime::{Builder, Runtime};
use tokio::task::{JoinSet, yield_now};
use tokio::time::timeout;

use crate::memory::barrier;
use crate::memory::jostle::{BARRIERS, COMB_STORES};
use crate::sync::lock::admit_residents_at_once;
use crate::sync::rwlock::open_for_readers_at_once;
use crate::sync::support::{self, effort};
use crate::{Election, Mutex, Names, OnceCell, RwLock, Semaphore, SingleFlight};

const TASKS: usize = 24;

fn stress(plain_runs: usize, workload: impl AsyncFn(&mut SmallRng)) {
    stress_until(plain_runs, 10_000, workload);
}

fn run_once(runtime: &Runtime, work: impl Future<Output = ()>) {
    let watchdog = async { timeout(Duration::from_secs(300), work).await };
    runtime.block_on(watchdog).expect("a wake-up was lost");
}

fn take_every_chance() {
    admit_residents_at_once();
    open_for_readers_at_once();
}

fn stress_lock(plain_runs: usize, enough: usize, workload: impl AsyncFn(&mut SmallRng)) {
    stress_until(plain_runs, enough, &workload);
    let (evictions, mut rng) = (Arc::new(AtomicUsize::new(0)), support::rng());
    let count = evictions.clone();
    let mut builder = Builder::new_multi_thread();
    builder.on_thread_start(take_every_chance);
    builder.on_thread_park(move || _ = count.fetch_add(BARRIERS.take(), Relaxed));
    let runtime = builder.worker_threads(8).enable_time().build().unwrap();
    for _ in 0..10_000 {
        run_once(&runtime, workload(&mut rng));
        if !barrier::EXISTS || evictions.load(Relaxed) >= effort(100) {
            return;
        }
    }
    panic!("there was hardly any barrier");
}

/// Jostles until Comb's registers have had `enough` stores.
fn stress_until(plain_runs: usize, enough: usize, workload: impl AsyncFn(&mut SmallRng)) {
    let mut rng = support::rng();
    let mut run = |runtime: &Runtime| run_once(runtime, workload(&mut rng));
    let mut builder = Builder::new_multi_thread();
    let plain = builder.worker_threads(8).enable_time().build().unwrap();
    (0..effort(plain_runs)).for_each(|_| run(&plain));

    let comb_stores = Arc::new(AtomicUsize::new(0));
    let count = comb_stores.clone();
    builder.on_thread_start(move || {
        take_every_chance();
        COMB_STORES.set(Some(count.clone()));
    });
    let jostled = builder.build().unwrap();
    for _ in 0..100_000 {
        run(&jostled);
        if comb_stores.load(Relaxed) >= effort(enough) {
            return;
        }
    }
    panic!("Comb was hardly reached");
}

/// Runs tasks to their end, except a quarter that are aborted at some point on the way.
async fn crowd<F>(rng: &mut SmallRng, task: impl Fn(SmallRng) -> F) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let mut tasks = JoinSet::new();
    let handles: Vec<_> = (0..TASKS)
        .map(|_| tasks.spawn(task(SmallRng::from_rng(rng))))
        .collect();
    for handle in handles.iter().step_by(4) {
        (0..rng.random_range(0..3)).for_each(|_| std::thread::yield_now());
        handle.abort();
    }
    let mut outputs = Vec::new();
    while let Some(result) = tasks.join_next().await {
        match result {
            Ok(output) => outputs.push(output),
            Err(error) => assert!(error.is_cancelled(), "{error}"),
        }
    }
    assert!(outputs.len() >= TASKS * 3 / 4);
    outputs
}

/// Awaits `future`, but now and then gives up on it early.
async fn impatiently<F: Future>(rng: &mut SmallRng, future: F) -> Option<F::Output> {
    match rng.random_range(0..8) {
        0 => timeout(Duration::from_micros(50), future).await.ok(),
        1 => tokio::select! { biased; output = future => Some(output), () = yield_now() => None },
        _ => Some(future.await),
    }
}

/// Marks a section that has room for only so many, and that may be left by cancellation.
struct Counted<'a>(&'a AtomicUsize, usize);

impl<'a> Counted<'a> {
    async fn pass_through(inside: &'a AtomicUsize, units: u32, room: u32, linger: bool) {
        let counted = Self(inside, units as usize);
        let before = inside.fetch_add(counted.1, Relaxed);
        assert!(before + counted.1 <= room as usize, "too many are inside");
        if linger {
            yield_now().await;
        }
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

#[test]
fn mutex_excludes_and_loses_no_update() {
    stress_lock(200, 10_000, async |rng| {
        let shared = Arc::new((
            Mutex::new(Vec::new()),
            AtomicUsize::new(0),
            AtomicUsize::new(0),
        ));
        crowd(rng, |mut rng| {
            let shared = shared.clone();
            async move {
                let (mutex, inside, updates) = &*shared;
                for _ in 0..100 {
                    let guard = match mutex.try_lock() {
                        Ok(guard) => Some(guard),
                        Err(_) => impatiently(&mut rng, mutex.lock()).await,
                    };
                    let Some(mut list) = guard else { continue };
                    Counted::pass_through(inside, 1, 1, rng.random_ratio(1, 8)).await;
                    list.push(updates.fetch_add(1, Relaxed));
                }
            }
        })
        .await;
        assert!(
            shared
                .0
                .try_lock()
                .unwrap()
                .iter()
                .copied()
                .eq(0..shared.2.load(SeqCst))
        );
    });
}

#[test]
fn names_are_unique_and_small_and_tokens_rise() {
    stress(150, async |rng| {
        let n = [1, 3, 20, 1 << 20][rng.random_range(0..4)];
        let names = Arc::new(Names::new(n));
        let highest_pick = rng.random::<bool>().then(|| rng.random_range(0..TASKS));
        let bound = highest_pick.unwrap_or(0) + TASKS;
        let seen: Arc<[(AtomicUsize, AtomicU64)]> =
            (0..bound).map(|_| Default::default()).collect();
        crowd(rng, |mut rng| {
            let (names, seen) = (names.clone(), seen.clone());
            async move {
                for _ in 0..100 {
                    let name = match highest_pick {
                        Some(highest) if rng.random_ratio(1, 8) => {
                            names.try_acquire_name(rng.random_range(0..=highest))
                        }
                        _ if n >= bound => {
                            Some(names.try_acquire().expect("there is a name for every task"))
                        }
                        _ => impatiently(&mut rng, names.acquire()).await,
                    };
                    let Some(name) = name else { continue };
                    assert!(name.get() < bound, "{name} with picks of {highest_pick:?}");
                    let (inside, token) = &seen[name.get()];
                    assert!(token.swap(name.token(), Relaxed) < name.token());
                    Counted::pass_through(inside, 1, 1, rng.random()).await;
                }
            }
        })
        .await;
        assert!((0..n.min(bound)).all(|i| names.try_acquire().unwrap().keep() == i));
    });
}

#[test]
fn one_initializer_runs_at_a_time_and_all_get_its_value() {
    stress(500, async |rng| {
        let shared = Arc::new((OnceCell::new(), AtomicUsize::new(0), AtomicUsize::new(0)));
        let values = crowd(rng, |mut rng| {
            let shared = shared.clone();
            async move {
                let (cell, inside, attempts) = &*shared;
                loop {
                    let linger = rng.random_ratio(1, 4);
                    let init = cell.get_or_try_init(async || {
                        Counted::pass_through(inside, 1, 1, linger).await;
                        let attempt = attempts.fetch_add(1, Relaxed);
                        if attempt < 200 {
                            Err(())
                        } else {
                            Ok(Box::new(attempt))
                        }
                    });
                    if let Some(Ok(value)) = impatiently(&mut rng, init).await {
                        return **value;
                    }
                }
            }
        })
        .await;
        assert!(values.iter().all(|&value| value == 200));
        assert_eq!(shared.2.load(SeqCst), 201);
    });
}

#[test]
fn election_has_one_leader_that_all_follow() {
    stress(1500, async |rng| {
        let shared = Arc::new((Election::new(), AtomicUsize::new(0)));
        let leaders = crowd(rng, |mut rng| {
            let shared = shared.clone();
            async move {
                let (election, leaders) = &*shared;
                loop {
                    let (me, pace): (u64, _) = (rng.random(), rng.random_range(1..9));
                    let elect = election.elect(Box::new(me)).steps_per_poll(pace);
                    if let Some(role) = impatiently(&mut rng, elect).await {
                        assert_eq!(role.is_leader(), **role.leader() == me);
                        leaders.fetch_add(usize::from(role.is_leader()), Relaxed);
                        return **role.leader();
                    }
                }
            }
        })
        .await;
        assert!(
            leaders
                .iter()
                .all(|leader| leader == &**shared.0.leader().unwrap())
        );
        assert_eq!(shared.1.load(SeqCst), 1);
    });
}

#[test]
fn writer_excludes_readers_and_writers() {
    stress_lock(150, 1000, async |rng| {
        let most = [1, 3, u32::MAX >> 3][rng.random_range(0..3)];
        let lock = RwLock::with_max_readers([0, 0], most);
        let shared = Arc::new((lock, AtomicUsize::new(0), AtomicUsize::new(0)));
        crowd(rng, |mut rng| {
            let shared = shared.clone();
            async move {
                let (lock, readers, writes) = &*shared;
                for _ in 0..100 {
                    let pair = if rng.random_ratio(1, 3) {
                        let guard = match lock.try_write() {
                            Ok(guard) => Some(guard),
                            Err(_) => impatiently(&mut rng, lock.write()).await,
                        };
                        let Some(mut pair) = guard else { continue };
                        pair[0] += 1;
                        assert_eq!(readers.load(SeqCst), 0);
                        pair[1] = writes.fetch_add(1, SeqCst) + 1;
                        rng.random::<bool>().then(|| pair.downgrade())
                    } else {
                        impatiently(&mut rng, lock.read()).await
                    };
                    let Some(pair) = pair else { continue };
                    Counted::pass_through(readers, 1, most, rng.random_ratio(1, 8)).await;
                    assert_eq!(*pair, [writes.load(SeqCst); 2]);
                }
            }
        })
        .await;
        assert_eq!(*shared.0.try_write().unwrap(), [shared.2.load(SeqCst); 2]);
    });
}

#[test]
fn semaphore_never_has_more_out_than_it_owns_and_loses_none() {
    stress_until(200, 0, async |rng| {
        let permits = [1, 3, 10][rng.random_range(0..3)];
        let shared = Arc::new((Semaphore::new(permits as usize), AtomicUsize::new(0)));
        crowd(rng, |mut rng| {
            let shared = shared.clone();
            async move {
                let (semaphore, out) = &*shared;
                for _ in 0..100 {
                    let n = rng.random_range(0..=permits);
                    if let Some(_held) = impatiently(&mut rng, semaphore.acquire_many(n)).await {
                        Counted::pass_through(out, n, permits, rng.random()).await;
                    }
                }
            }
        })
        .await;
        assert_eq!(shared.0.available_permits(), permits as usize);
    });
}

#[test]
fn one_call_runs_for_each_key_and_no_entry_stays() {
    stress_until(150, 0, async |rng| {
        let shared = Arc::new((SingleFlight::new(), <[AtomicUsize; 3]>::default()));
        crowd(rng, |mut rng| {
            let shared = shared.clone();
            async move {
                let (flights, inside) = &*shared;
                for _ in 0..50 {
                    let (key, linger, fails) = (rng.random_range(0..3), rng.random(), rng.random());
                    let call = flights.try_run(key, async || {
                        Counted::pass_through(&inside[key], 1, 1, linger).await;
                        if fails { Err(()) } else { Ok(Box::new(key)) }
                    });
                    if let Some(result) = impatiently(&mut rng, call).await {
                        assert!(result.map_or(fails, |value| *value == key));
                    }
                }
            }
        })
        .await;
        assert!(shared.0.is_empty());
    });
}
