//! Correct programs whose waiters pause, or are slow. Each gives the same result on ours and on tokio's.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures::future::{ready, select};
use futures::{FutureExt, StreamExt, stream};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use tokio::task::coop::{consume_budget, has_budget_remaining};
use tokio::task::{JoinSet, yield_now};
use tokio::time::{Instant, sleep, timeout};

use crate::support::locks::{erase, leak, read_from_two_threads};
use crate::support::{BLOCKED, Task, current_thread, effort, rng, runtime, within_a_minute};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn on_every_runtime<F: Future<Output = ()> + Send + 'static>(program: impl Fn() -> F) {
    for runtime in [current_thread(true), current_thread(false), runtime(2)] {
        let end = runtime.block_on(async { timeout(BLOCKED, tokio::spawn(program())).await });
        end.expect("it hangs").unwrap();
    }
}

on_both! {
    #[test]
    fn stream_whose_results_carry_permits_ends_after_a_pause() {
        on_every_runtime(|| async {
            let semaphore = Arc::new(sync::Semaphore::new(2));
            let job = |(permits, time)| {
                let call = semaphore.clone().acquire_many_owned(permits);
                async move { (call.await, sleep(ms(time)).await) }
            };
            let mut results = stream::iter([(1, 1), (1, 5), (2, 1), (1, 1)]).map(job).buffered(3);
            results.next().await;
            results.next().await;
            let other = tokio::spawn(semaphore.clone().acquire_owned().map(drop));
            sleep(ms(300)).await;
            assert_eq!(results.count().await, 2);
            other.await.unwrap();
        });
    }

    #[test]
    fn stream_whose_results_carry_permits_ends_among_tasks_that_give_up_at_once() {
        let mut rng = rng();
        for _ in 0..effort(2000) {
            let mut naps = || {
                let mut rng = SmallRng::from_rng(&mut rng);
                move || sleep(ms(rng.random_range(0..8)))
            };
            let (mut rival_nap, mut nap) = (naps(), naps());
            current_thread(true).block_on(async {
                let semaphore = Arc::new(sync::Semaphore::new(1));
                let (rival, impatient) = (semaphore.clone(), semaphore.clone());
                tokio::spawn(async move {
                    loop {
                        drop((rival.acquire().await, rival_nap().await));
                        rival_nap().await;
                    }
                });
                tokio::spawn(async move {
                    loop {
                        let attempt = |_| select(impatient.clone().acquire_owned().boxed(), ready(())).map(drop);
                        JoinSet::from_iter((0..20).map(attempt)).join_all().await;
                        sleep(ms(5)).await;
                    }
                });
                let results = stream::iter(0..24).map(|_| semaphore.acquire()).buffered(4);
                let consume = async move { results.for_each(|_| nap()).await };
                timeout(ms(3000), consume).await.expect("it hangs");
            });
        }
    }

    #[test]
    fn sends_of_a_stream_that_pauses_arrive_in_order_among_another_tasks() {
        on_every_runtime(|| async {
            let (sender, mut receiver) = sync::mpsc::channel(1);
            let other = sender.clone();
            tokio::spawn(async move { while other.send(None).await.is_ok() {} });
            tokio::spawn(async move {
                let sends = stream::iter(0..40).map(|it| sender.send(Some(it))).buffered(8);
                sends.enumerate().for_each(|(count, _)| sleep(ms(30 * u64::from(count % 7 == 3)))).await;
            });
            let mut next = 0;
            while next < 40 {
                if let Some(number) = receiver.recv().await.unwrap() {
                    assert_eq!(number, next);
                    next += 1;
                }
                sleep(ms(1)).await;
            }
        });
    }

    #[test]
    fn sends_of_a_quick_stream_arrive_in_order() {
        for (width, capacity) in [(8, 16), (2, 16), (40, 16), (8, 1)] {
            current_thread(false).block_on(async {
                let ((sender, mut receiver), count) = (sync::mpsc::channel(capacity), effort(200_000));
                tokio::spawn(async move {
                    stream::iter(0..count).map(|it| sender.send(it)).buffered(width).count().await
                });
                for number in 0..count {
                    assert_eq!(receiver.recv().await, Some(number));
                }
            });
        }
    }

    #[test]
    fn jobs_of_one_task_that_relock_quickly_take_turns() {
        current_thread(false).block_on(async {
            let task = tokio::spawn(async {
                let (mutex, count) = (sync::Mutex::new(0), effort(100_000));
                let held = mutex.lock().await;
                let job = async |me: usize| {
                    for _ in 0..count {
                        let mut turn = mutex.lock().await;
                        assert_eq!(*turn % 3, me);
                        *turn += 1;
                    }
                };
                futures::join!(job(0), job(1), job(2), async { drop(held) });
            });
            task.await.unwrap();
        });
    }

    #[test]
    fn calls_that_the_budget_turns_back_keep_their_order_on_a_new_lock() {
        on_every_runtime(|| async {
            let mutex = sync::Mutex::new(Vec::new());
            let push = async |number| mutex.lock().await.push(number);
            stream::iter(0..1000).map(push).buffered(8).count().await;
            assert!(mutex.into_inner().into_iter().eq(0..1000));
        });
    }

    /// Gives how often the lock was polled.
    pub async fn lock_beside_a_slow_arm(arm: Duration) -> usize {
        let (mutex, mut rivals) = (Arc::new(sync::Mutex::new(())), JoinSet::new());
        for mutex in [mutex.clone(), mutex.clone()] {
            rivals.spawn(async move {
                loop {
                    let _held = mutex.lock().await;
                    sleep(arm / 100).await;
                }
            });
        }
        sleep(arm / 20).await;
        let mut lock = pin!(mutex.lock());
        for polls in 1..20 {
            tokio::select! {
                biased;
                _held = &mut lock => return polls,
                () = std::future::ready(()) => sleep(arm).await,
            }
        }
        panic!("it starves");
    }

    #[test]
    fn lock_that_is_polled_every_few_seconds_is_served_within_ten_polls() {
        for seconds in [1, 3, 30] {
            let polls = current_thread(true).block_on(lock_beside_a_slow_arm(ms(1000 * seconds)));
            assert!(polls <= 10, "{polls}");
        }
    }

    #[test]
    fn lock_on_a_runtime_that_lags_is_served_among_rivals_on_another() {
        within_a_minute(|| {
            let (mutex, quick) = (Arc::new(sync::Mutex::new(())), runtime(2));
            for mutex in [mutex.clone(), mutex.clone()] {
                quick.spawn(async move {
                    loop {
                        let _held = mutex.lock().await;
                        sleep(ms(1)).await;
                    }
                });
            }
            std::thread::sleep(ms(10));
            let mut lock = Task::new(mutex.lock());
            let is_served = |_| lock.poll().is_some() || (std::thread::sleep(ms(700)), false).1;
            assert!((0..10).any(is_served));
        });
    }

    #[test]
    fn notification_stays_with_a_waiter_whose_thread_is_busy() {
        let runtime = runtime(2);
        for _ in 0..5 {
            let notify = Arc::new(sync::Notify::new());
            runtime.block_on(async {
                let (mut first, theirs) = (pin!(notify.notified()), notify.clone());
                assert!(futures::poll!(&mut first).is_pending());
                let _task = JoinSet::from_iter([async move {
                    loop {
                        theirs.notified().await;
                    }
                }]);
                std::thread::sleep(ms(5));
                notify.notify_one();
                std::thread::sleep(ms(20));
                assert!(futures::poll!(first).is_ready());
            });
        }
    }

    #[test]
    fn notification_stays_with_a_paused_waiter_if_others_wait_on_two_threads() {
        let (other, notify) = (runtime(1), Arc::new(sync::Notify::new()));
        current_thread(false).block_on(async {
            let mut first = pin!(notify.notified());
            assert!(futures::poll!(&mut first).is_pending());
            other.spawn(notify.clone().notified_owned());
            tokio::spawn(notify.clone().notified_owned());
            sleep(ms(10)).await;
            notify.notify_one();
            sleep(ms(30)).await;
            assert!(futures::poll!(first).is_ready());
        });
    }

    #[test]
    fn each_of_a_crowd_that_loops_gets_one_of_as_many_notifications() {
        const TASKS: usize = 10_000;
        for _ in 0..effort(20) {
            runtime(2).block_on(async {
                let shared = Arc::new((sync::Notify::new(), AtomicUsize::new(0), AtomicUsize::new(0)));
                for shared in vec![shared.clone(); TASKS] {
                    tokio::spawn(async move {
                        let (notify, waiting, woken) = &*shared;
                        let mut first = pin!(notify.notified());
                        assert!(futures::poll!(&mut first).is_pending());
                        waiting.fetch_add(1, SeqCst);
                        first.await;
                        woken.fetch_add(1, SeqCst);
                        loop {
                            notify.notified().await;
                        }
                    });
                }
                let all = async |count: &AtomicUsize| while count.load(SeqCst) < TASKS { sleep(ms(1)).await };
                all(&shared.1).await;
                (0..TASKS).for_each(|_| shared.0.notify_one());
                timeout(BLOCKED, all(&shared.2)).await.expect("some never wake");
            });
        }
    }
}

/// The lock is reader-biased, where the system allows that, and the read finds its task's budget spent.
#[test]
fn read_of_a_stream_keeps_its_place_before_a_write_whose_result_carries_the_guard() {
    let lock = leak(async_tas::RwLock::new(()));
    for _ in 0..10 {
        read_from_two_threads(lock);
        let job = move |writes: bool| async move {
            while has_budget_remaining() {
                consume_budget().await;
            }
            match writes {
                true => erase(lock.write().await),
                false => erase(lock.read().await),
            }
        };
        let results = stream::iter([false, true]).map(job).buffered(2).count();
        let end =
            current_thread(true).block_on(async { tokio::spawn(timeout(BLOCKED, results)).await });
        assert_eq!(end.unwrap(), Ok(2));
        std::thread::sleep(ms(10));
    }
}

/// A worker that is blocked has the first waiter in its slot for the task that it woke last.
#[test]
fn notification_stays_with_a_task_whose_worker_is_in_a_long_poll() {
    runtime(2).block_on(async {
        let notify = Arc::new(async_tas::sync::Notify::new());
        let (first, theirs) = (
            tokio::spawn(notify.clone().notified_owned()),
            notify.clone(),
        );
        sleep(ms(10)).await;
        let second = tokio::spawn(notify.notified_owned());
        sleep(ms(10)).await;
        tokio::spawn(async move { (theirs.notify_one(), std::thread::sleep(ms(100))) });
        timeout(BLOCKED, first).await.unwrap().unwrap();
        assert!(!second.is_finished());
    });
}

/// The parked future comes back in each round, and so might be a slow waiter.
#[test]
fn most_rescues_of_a_futurelock_in_a_loop_are_as_quick_as_the_first() {
    current_thread(true).block_on(async {
        let mutex = Arc::new(async_tas::Mutex::new(()));
        let (rival, mut slow_rounds) = (mutex.clone(), 0);
        tokio::spawn(async move {
            loop {
                let _held = rival.lock().await;
                sleep(ms(1)).await;
            }
        });
        yield_now().await;
        let mut parked = pin!(mutex.lock());
        for _ in 0..64 {
            assert!(futures::poll!(&mut parked).is_pending());
            let started = Instant::now();
            let held = mutex.lock().await;
            slow_rounds += usize::from(started.elapsed() > ms(2));
            sleep(ms(1)).await;
            drop(held);
            // The rival has the lock when the parked future is next polled.
            sleep(ms(2)).await;
        }
        assert_eq!(slow_rounds, 6, "after its returns 1, 2, 4, 8, 16 and 32");
    });
}

/// In quadratic time this takes many minutes.
#[test]
fn crowd_of_skipped_waiters_comes_back_past_as_many_that_were_notified_last() {
    const CROWD: usize = 60_000;
    within_a_minute(|| {
        let (runtime, notify) = (current_thread(true), async_tas::sync::Notify::new());
        let crowd = || Vec::from_iter((0..CROWD).map(|_| Task::asleep(notify.notified())));
        let mut skipped = runtime.block_on(async {
            let skipped = crowd();
            notify.notify_one();
            notify.notified().await;
            skipped
        });
        let _entered = runtime.enter();
        let mut newer = crowd();
        (0..CROWD).for_each(|_| notify.notify_last());
        assert!(skipped.iter_mut().all(|it| it.run().is_none()));
        assert!(newer.iter_mut().all(|it| it.poll().is_some()));
    });
}
