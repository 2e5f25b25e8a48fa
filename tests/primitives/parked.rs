//! Parked futures on real executors, with the real watcher.
//!
//! A program that is blocked fails at a deadline far beyond any rescue. How fast a rescue is, the
//! benchmarks say.

use async_tas::Election;
use futures::future::{BoxFuture, Either, select};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, poll};
use tokio::runtime::Builder;

use crate::support::locks::{Take, for_each_lock, for_each_shared_lock, leak};
use crate::support::{Task, runtime, within_a_minute};

type Job = BoxFuture<'static, ()>;

/// Starts a job in another task or thread, and gives a future for its end.
type Spawn = fn(Job) -> Job;

fn on_tokio(job: Job) -> Job {
    tokio::spawn(job).map(Result::unwrap).boxed()
}

fn on_a_thread(job: Job) -> Job {
    let (job, end) = job.remote_handle();
    std::thread::spawn(|| futures::executor::block_on(job));
    end.boxed()
}

/// With a waker of its own, in the same task.
fn in_a_combinator(job: Job) -> Job {
    FuturesUnordered::from_iter([job]).collect().boxed()
}

fn on_every_executor(program: impl Fn(Spawn) -> Job + Send + 'static) {
    within_a_minute(move || {
        let one_thread = || Builder::new_current_thread();
        for runtime in [
            runtime(2),
            one_thread().enable_all().build().unwrap(),
            one_thread().build().unwrap(),
            Builder::new_multi_thread().build().unwrap(),
        ] {
            for spawn in [
                on_tokio,
                on_a_thread,
                in_a_combinator,
                std::convert::identity,
            ] {
                runtime.block_on(runtime.spawn(program(spawn))).unwrap();
            }
        }
        for spawn in [on_a_thread, in_a_combinator] {
            futures::executor::block_on(program(spawn));
        }
        on_smol(program(|job| SMOL.spawn(job).boxed()));
    });
}

/// smol's executor, without its reactor.
static SMOL: async_executor::Executor<'_> = async_executor::Executor::new();

/// Runs `job` on this thread, and what it spawns on another.
fn on_smol(job: Job) {
    let (done, is_done) = futures::channel::oneshot::channel::<()>();
    let worker = std::thread::spawn(|| futures::executor::block_on(SMOL.run(is_done)));
    futures::executor::block_on(job);
    done.send(()).unwrap();
    worker.join().unwrap().unwrap();
}

/// Parks futures in line, and then awaits a job that wants the same thing.
async fn futurelock(take: Take, parked: usize, spawn: Spawn) {
    let held = take().await;
    let mut parked: Vec<_> = (0..parked).map(|_| take()).collect();
    for future in &mut parked {
        assert!(poll!(future).is_pending());
    }
    let (asleep, is_asleep) = futures::channel::oneshot::channel();
    let live = spawn(
        async move {
            let mut call = take();
            assert!(poll!(&mut call).is_pending());
            asleep.send(()).unwrap();
            call.await;
        }
        .boxed(),
    );
    let Either::Right((_, live)) = select(live, is_asleep).await else {
        panic!("it did not wait");
    };
    drop(held);
    live.await;
}

async fn parked_candidate(polls: usize, spawn: Spawn) {
    let election = leak(Election::new());
    let mut parked = Box::pin(election.elect("parked"));
    for _ in 0..polls {
        assert!(poll!(&mut parked).is_pending());
    }
    spawn(async { assert!(election.elect("live").await.is_leader()) }.boxed()).await;
    assert_eq!(*parked.await.leader(), "live");
}

/// Holds a part of the thing, parks a call for all of it, and awaits a job that wants more parts.
async fn parked_writer(small: Take, large: Take, spawn: Spawn) {
    let _held = small().await;
    let mut parked = large();
    assert!(poll!(&mut parked).is_pending());
    let reads = async move {
        for _ in 0..100 {
            small().await;
        }
    };
    spawn(reads.boxed()).await;
}

#[test]
fn readers_pass_a_parked_writer_on_every_executor() {
    for_each_shared_lock(|small, large| {
        on_every_executor(move |spawn| parked_writer(small, large, spawn).boxed());
    });
}

#[test]
fn live_waiter_passes_parked_ones_on_every_executor() {
    for parked in [1, 100] {
        for_each_lock(|take| {
            on_every_executor(move |spawn| futurelock(take, parked, spawn).boxed())
        });
    }
}

#[test]
fn live_candidate_passes_a_parked_one_on_every_executor() {
    for polls in 1..=6 {
        on_every_executor(move |spawn| parked_candidate(polls, spawn).boxed());
    }
}

#[test]
fn blocking_lock_passes_parked_waiters() {
    within_a_minute(|| {
        let mutex = async_tas::Mutex::new(());
        let held = mutex.try_lock();
        let _parked = [(); 100].map(|()| Task::asleep(mutex.lock()));
        std::thread::scope(|scope| {
            scope.spawn(|| (0..100).for_each(|_| drop(mutex.blocking_lock())));
            drop(held);
        });
    });
}

#[test]
fn tries_are_not_kept_out_for_good_by_a_parked_waiter() {
    crate::support::locks::for_each_try(|take, try_take| {
        within_a_minute(move || {
            let (held, _parked) = (try_take(), Task::asleep(take()));
            drop(held);
            assert_eq!(
                std::iter::repeat_with(try_take)
                    .flatten()
                    .take(1000)
                    .count(),
                1000
            );
        });
    });
}

/// The runtime never runs a tick's task, nor ends a witness's round.
#[test]
fn live_waiter_passes_parked_ones_in_an_executor_that_blocks_a_runtime() {
    within_a_minute(|| {
        let runtime = Builder::new_current_thread().build().unwrap();
        let mutex = leak(async_tas::Mutex::new(()));
        let take = leak(move || mutex.lock().map(crate::support::locks::erase).boxed());
        runtime
            .block_on(async { futures::executor::block_on(futurelock(take, 1, in_a_combinator)) });
    });
}

/// A waiter that is skipped, and polled again, must not end up behind a future that came later.
#[test]
fn slow_waiter_is_not_lost_behind_a_later_parked_one() {
    for_each_lock(|take| {
        within_a_minute(move || {
            futures::executor::block_on(async {
                let held = take().await;
                let mut slow = Task::asleep(take());
                drop(held);
                for _ in 0..100 {
                    take().await;
                }
                let held = take().await;
                let _parked = Task::asleep(take());
                assert!(slow.run().is_none());
                drop(held);
                slow.wait();
            });
        });
    });
}

#[test]
fn waker_that_panics_does_not_stop_the_watcher() {
    struct Bad;
    impl std::task::Wake for Bad {
        fn wake(self: std::sync::Arc<Self>) {
            std::panic::resume_unwind(Box::new(()));
        }
    }
    for_each_lock(|take| {
        let held = Task::new(take()).run();
        let waker = std::sync::Arc::new(Bad).into();
        let (_parked, mut bad) = (Task::asleep(take()), take());
        assert!(
            bad.poll_unpin(&mut std::task::Context::from_waker(&waker))
                .is_pending()
        );
        let _more = [(); 10].map(|()| Task::asleep(take()));
        let live = Task::asleep(take());
        drop(held);
        live.wait();
    });
}

#[cfg(feature = "tokio")]
mod paused_clock {
    use std::sync::mpsc;
    use std::time::Duration;

    use tokio::time::{Instant, sleep, timeout};

    use super::*;

    fn paused() -> Builder {
        let mut builder = Builder::new_current_thread();
        builder.enable_time().start_paused(true);
        builder
    }

    /// The rescue takes no time on the paused clock, which moves again afterwards.
    async fn takes_no_time(program: impl Future<Output = ()> + Send + 'static) {
        let started = Instant::now();
        let finished = timeout(Duration::from_millis(1), tokio::spawn(program)).await;
        finished.expect("the clock jumped").unwrap();
        assert_eq!(started.elapsed(), Duration::ZERO);
        sleep(Duration::from_secs(3600)).await;
    }

    #[test]
    fn clock_waits_for_the_rescue() {
        for_each_lock(|take| {
            within_a_minute(move || {
                paused().build().unwrap().block_on(async {
                    for spawn in [on_tokio, in_a_combinator] {
                        takes_no_time(futurelock(take, 1, spawn)).await;
                        takes_no_time(futurelock(take, 100, spawn)).await;
                        takes_no_time(parked_candidate(4, spawn)).await;
                    }
                });
            });
        });
    }

    #[test]
    fn clock_moves_while_the_thing_is_held() {
        for_each_lock(|take| {
            within_a_minute(move || {
                paused().build().unwrap().block_on(async {
                    let held = take().await;
                    let _parked = Task::asleep(take());
                    let live = tokio::spawn(take());
                    sleep(Duration::from_secs(3600)).await;
                    drop(held);
                    live.await.unwrap();
                });
            });
        });
    }

    #[test]
    fn clock_waits_for_a_parked_writer_to_be_skipped_but_moves_for_a_live_one() {
        for_each_shared_lock(|small, large| {
            within_a_minute(move || {
                paused().build().unwrap().block_on(async {
                    takes_no_time(parked_writer(small, large, on_tokio)).await;
                    let held = small().await;
                    let writer = tokio::spawn(large().map(drop));
                    let readers = [(); 80].map(|()| tokio::spawn(small().map(drop)));
                    sleep(Duration::from_secs(3600)).await;
                    assert!(!readers[79].is_finished());
                    drop(held);
                    writer.await.unwrap();
                });
            });
        });
    }

    #[tokio::test]
    async fn clock_that_runs_is_held_by_no_task() {
        for_each_lock(|take| {
            let held = Task::new(take()).run();
            let _waiters = [(); 2].map(|()| Task::asleep(take()));
            drop(held);
        });
        let metrics = tokio::runtime::Handle::current().metrics();
        assert_eq!(metrics.num_alive_tasks(), 0);
    }

    #[test]
    fn rescue_needs_no_blocking_thread() {
        within_a_minute(|| {
            let runtime = paused().max_blocking_threads(1).build().unwrap();
            let (_open, gate) = mpsc::channel::<()>();
            runtime.spawn_blocking(move || gate.recv());
            for_each_lock(|take| runtime.block_on(futurelock(take, 10, on_tokio)));
        });
    }

    #[test]
    fn runtime_may_shut_down_in_the_middle_of_a_rescue() {
        for_each_lock(|take| {
            within_a_minute(move || {
                let _parked = paused().build().unwrap().block_on(async {
                    let _held = take().await;
                    [(); 1000].map(|()| Task::asleep(take()))
                });
                let later = takes_no_time(take().map(drop));
                paused().build().unwrap().block_on(later);
            });
        });
    }
}
