//! Rescues on runtimes that are busy, seldom run, paused, or without a timer.
//!
//! Each counts the work that is done meanwhile, so a slow machine cannot fail it.

#![cfg(feature = "tokio")]

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use async_tas::{Mutex, RwLock};
use futures::executor::block_on;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, poll};
use tokio::runtime::Builder;
use tokio::task::{JoinSet, LocalSet, yield_now};
use tokio::time::sleep;

use crate::support::locks::leak;
use crate::support::{Task, current_thread, runtime, within_a_minute};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Tasks that are always ready, and a count of their polls, each of which takes `time`.
fn hogs(tasks: usize, time: Duration) -> (JoinSet<()>, &'static AtomicUsize) {
    let polls = leak(AtomicUsize::new(0));
    let hog = move |_| async move {
        loop {
            std::thread::sleep(time);
            polls.fetch_add(1, SeqCst);
            yield_now().await;
        }
    };
    ((0..tasks).map(hog).collect(), polls)
}

#[test]
fn patience_runs_out_by_the_clock_on_a_busy_runtime() {
    current_thread(false).block_on(async {
        let mutex = Mutex::new(());
        let (held, mut parked) = (mutex.lock().await, Box::pin(mutex.lock()));
        assert!(poll!(&mut parked).is_pending());
        drop(held);
        let held = mutex.lock().await;
        sleep(ms(300)).await;
        assert!(poll!(&mut parked).is_pending());

        let (_hogs, polls) = hogs(64, ms(1));
        drop(held);
        drop(mutex.lock().await);
        assert!(polls.load(SeqCst) < 2000, "{polls:?} polls of 1 ms");
    });
}

#[test]
fn tries_from_short_calls_of_block_on_pass_a_parked_sender_and_leave_no_task() {
    let (runtime, (sender, mut receiver)) =
        (current_thread(false), async_tas::sync::mpsc::channel(1));
    sender.try_send(0).unwrap();
    let mut parked = Box::pin(sender.send(1));
    runtime.block_on(async {
        assert!(poll!(&mut parked).is_pending());
        receiver.recv().await;
    });
    let is_sent = |_| {
        std::thread::sleep(ms(10));
        runtime.block_on(async { sender.try_send(2).is_ok() })
    };
    assert!((0..50).any(is_sent));
    assert_eq!(runtime.metrics().num_alive_tasks(), 0);
}

/// That worker tells of its progress only once in 61 polls.
#[test]
fn waiter_that_is_parked_in_its_own_task_does_not_wait_for_another_worker() {
    let runtime = runtime(2);
    let rescue = async {
        let (_hog, polls) = hogs(1, ms(10));
        sleep(ms(30)).await;
        let mut waited = Vec::new();
        for _ in 0..5 {
            let mutex = Mutex::new(());
            let (held, _parked) = (mutex.lock().await, Task::asleep(mutex.lock()));
            let before = polls.load(SeqCst);
            drop(held);
            drop(mutex.lock().await);
            waited.push(polls.load(SeqCst) - before);
        }
        waited.sort_unstable();
        assert!(waited[2] < 5, "{waited:?} polls of 10 ms");
    };
    runtime.block_on(runtime.spawn(rescue)).unwrap();
}

#[test]
fn paused_clock_is_not_held_for_the_probes_of_a_writer_on_a_thread() {
    let (lock, is_waiting) = (leak(RwLock::new(())), leak(AtomicBool::new(false)));
    let held = lock.try_read();
    let writer = std::thread::spawn(move || {
        let mut write = lock.write();
        block_on(async {
            is_waiting.store(poll!(&mut write).is_pending(), SeqCst);
            drop(write.await);
        });
    });
    while !is_waiting.load(SeqCst) {
        std::thread::yield_now();
    }
    // To hold the clock for 2 ms each would take more than a minute.
    within_a_minute(move || {
        current_thread(true).block_on(async {
            for _ in 0..40_000 {
                let _ = tokio::time::timeout(ms(5), lock.read()).await;
            }
        });
    });
    drop(held);
    writer.join().unwrap();
}

/// tokio gives no way to know that it has none, so one task of ours panics.
#[test]
fn paused_runtime_with_no_timer_still_rescues_a_reader() {
    within_a_minute(|| {
        let runtime = Builder::new_current_thread().start_paused(true).build();
        runtime.unwrap().block_on(async {
            let lock = leak(RwLock::new(()));
            let (_held, mut writer) = (lock.read().await, Box::pin(lock.write()));
            assert!(poll!(&mut writer).is_pending());
            let reader = tokio::spawn(async { drop(lock.read().await) });
            // It answers a probe, and is parked from then on.
            for _ in 0..20 {
                yield_now().await;
                assert!(poll!(&mut writer).is_pending());
            }
            reader.await.unwrap();
        });
    });
}

/// A free mutex, whose only waiter has been skipped.
fn with_a_skipped_waiter() -> &'static Mutex<()> {
    let mutex = leak(Mutex::new(()));
    let held = mutex.try_lock();
    std::mem::forget(Task::asleep(mutex.lock()));
    drop(held);
    drop(mutex.blocking_lock());
    mutex
}

/// tokio never wakes a future that yields there.
#[test]
fn calls_under_another_executor_inside_a_runtime_pass_a_skipped_waiter() {
    within_a_minute(|| {
        let mutex = with_a_skipped_waiter();
        current_thread(false).block_on(async {
            let tasks = LocalSet::new();
            let task = tasks.spawn_local(async { drop(mutex.lock().await) });
            block_on(tasks.run_until(task)).unwrap();

            let mut calls = FuturesUnordered::from_iter([mutex.lock()]);
            assert!(poll!(calls.next()).is_pending());
            sleep(ms(1)).await;
            assert!(block_on(calls.next()).is_some());
        });
    });
}

/// tokio forgets the futures that have yielded when `block_on` returns.
#[test]
fn stream_that_has_a_block_on_for_each_item_passes_a_skipped_waiter() {
    within_a_minute(|| {
        let (mutex, runtime) = (with_a_skipped_waiter(), current_thread(false));
        let job = async |locks| match locks {
            true => drop(mutex.lock().await),
            false => tokio::spawn(async {}).await.unwrap(),
        };
        let mut jobs = FuturesUnordered::from_iter([true, false].map(job));
        let items = std::iter::from_fn(|| runtime.block_on(jobs.next()));
        assert_eq!(items.count(), 2);
    });
}

#[test]
fn loop_in_a_task_that_never_yields_passes_a_skipped_waiter_at_its_fifth_poll() {
    let mut call = with_a_skipped_waiter().lock();
    let polls = async { (1..10).find(|_| (&mut call).now_or_never().is_some()) };
    assert_eq!(current_thread(false).block_on(polls), Some(5));
}

#[test]
fn attempts_that_each_have_a_new_runtime_pass_a_parked_waiter() {
    for is_paused in [false, true] {
        let mutex = Mutex::new(());
        let (held, _parked) = (mutex.try_lock(), Task::asleep(mutex.lock()));
        drop(held);
        let succeeds = |_| {
            std::thread::sleep(ms(5));
            current_thread(is_paused).block_on(async { mutex.lock().now_or_never().is_some() })
        };
        assert!((0..100).any(succeeds));
    }
}
