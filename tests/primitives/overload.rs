//! Executors that are far behind, with nothing parked. Grants are counted and not timed.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::thread::sleep;
use std::time::Duration;

use async_tas::{Election, RwLock, Semaphore};
use futures::future::{BoxFuture, join_all, poll_fn};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::runtime::Builder;

use crate::support::locks::{Take, for_each_lock, leak};
use crate::support::{effort, within_a_minute};

type Job = BoxFuture<'static, ()>;

/// Runs jobs to their end on one thread, and begins them in order.
type Executor = fn(Vec<Job>);

fn current_thread(jobs: Vec<Job>) {
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    let ends = runtime.block_on(async { join_all(jobs.into_iter().map(tokio::spawn)).await });
    ends.into_iter().for_each(Result::unwrap);
}

fn local_set(jobs: Vec<Job>) {
    let set = tokio::task::LocalSet::new();
    let ends = join_all(jobs.into_iter().map(|job| set.spawn_local(job)));
    let ends = set.block_on(&Builder::new_current_thread().build().unwrap(), ends);
    ends.into_iter().for_each(Result::unwrap);
}

fn unordered(jobs: Vec<Job>) {
    current_thread(vec![FuturesUnordered::from_iter(jobs).collect().boxed()]);
}

fn smol(jobs: Vec<Job>) {
    let executor = async_executor::LocalExecutor::new();
    let ends = join_all(jobs.into_iter().map(|job| executor.spawn(job)));
    futures::executor::block_on(executor.run(ends));
}

const EXECUTORS: [Executor; 4] = [current_thread, local_set, unordered, smol];

/// Goes to the back of any executor's queue.
async fn requeue() {
    let mut has_waited = false;
    poll_fn(|cx| match std::mem::replace(&mut has_waited, true) {
        true => Poll::Ready(()),
        false => (cx.waker().wake_by_ref(), Poll::Pending).1,
    })
    .await
}

/// Runs each `case` on a thread of its own, since they mostly sleep.
fn side_by_side<T: Send + 'static>(cases: Vec<T>, case: impl Fn(T) + Copy + Send + 'static) {
    std::thread::scope(|scope| {
        for it in cases {
            scope.spawn(move || within_a_minute(move || case(it)));
        }
    });
}

fn every_lock() -> Vec<Take> {
    let takes = Mutex::new(Vec::new());
    for_each_lock(|take| takes.lock().unwrap().push(take));
    takes.into_inner().unwrap()
}

/// Six jobs wait, and the executor then needs `lag` to get to each task that is woken.
fn served_in_order(take: Take, executor: Executor, lag: Duration) {
    let served = leak(Mutex::new(Vec::new()));
    let hog = async move {
        let held = take().await;
        requeue().await;
        drop(held);
        for _ in (0..12).take_while(|_| served.lock().unwrap().len() < 6) {
            sleep(lag);
            requeue().await;
        }
        assert_eq!(
            served.lock().unwrap().len(),
            6,
            "tokio's locks need six rounds"
        );
    };
    let client = |i| {
        take()
            .map(move |_held| served.lock().unwrap().push(i))
            .boxed()
    };
    executor(
        [hog.boxed()]
            .into_iter()
            .chain((0..6).map(client))
            .collect(),
    );
    assert_eq!(*served.lock().unwrap(), [0, 1, 2, 3, 4, 5]);
}

#[test]
fn waiters_keep_their_order_however_long_the_executor_takes_to_poll_them() {
    let lags = [20, 120, effort(600).max(30) as u64].map(Duration::from_millis);
    let mut cases = Vec::new();
    for (executor, lag) in EXECUTORS
        .into_iter()
        .flat_map(|it| lags.map(|lag| (it, lag)))
    {
        cases.extend(every_lock().into_iter().map(|take| (take, executor, lag)));
    }
    side_by_side(cases, |(take, executor, lag)| {
        served_in_order(take, executor, lag)
    });
}

/// The second is a witness in the middle of its task's poll, and is polled there again and again.
#[cfg(feature = "tokio")]
#[test]
fn task_that_polls_its_future_in_a_loop_does_not_pass_the_one_ahead() {
    side_by_side(every_lock(), |take| {
        let first_is_served = leak(AtomicBool::new(false));
        let (held, mut second) = (take().now_or_never(), take());
        let first = take().map(|_held| first_is_served.store(true, SeqCst));
        let looper = async move {
            assert!(futures::poll!(&mut second).is_pending());
            drop(held);
            for _ in 0..15 {
                sleep(Duration::from_millis(10));
                assert!(futures::poll!(&mut second).is_pending());
            }
            second.await;
            assert!(first_is_served.load(SeqCst));
        };
        current_thread(vec![first.boxed(), looper.boxed()]);
    });
}

/// tokio keeps the task that was woken last for the worker that woke it, while the other is idle.
#[cfg(feature = "tokio")]
#[test]
fn waiter_is_not_passed_while_the_worker_that_woke_it_is_in_a_long_poll() {
    side_by_side(every_lock(), |take| {
        let served = leak(Mutex::new(Vec::new()));
        let program = async move {
            let (held, mut waiters) = (take().await, Vec::new());
            for i in 0..3 {
                let (asleep, is_asleep) = futures::channel::oneshot::channel();
                waiters.push(tokio::spawn(async move {
                    let mut call = take();
                    assert!(futures::poll!(&mut call).is_pending() && asleep.send(()).is_ok());
                    let _held = call.await;
                    served.lock().unwrap().push(i);
                }));
                is_asleep.await.unwrap();
            }
            drop(held);
            sleep(Duration::from_millis(200));
            join_all(waiters).await;
        };
        let runtime = crate::support::runtime(2);
        runtime.block_on(runtime.spawn(program)).unwrap();
        assert_eq!(*served.lock().unwrap(), [0, 1, 2]);
    });
}

#[test]
fn clients_that_loop_on_a_semaphore_are_all_served_as_often() {
    const CLIENTS: usize = 300;
    side_by_side(EXECUTORS.to_vec(), |executor| {
        let (semaphore, total) = (leak(Semaphore::new(32)), leak(AtomicUsize::new(0)));
        let client = |_| {
            async move {
                let mut grants = 0;
                while total.load(SeqCst) < 5 * CLIENTS {
                    let _permit = semaphore.acquire().await;
                    requeue().await;
                    sleep(Duration::from_micros(300));
                    grants += usize::from(total.fetch_add(1, SeqCst) < 5 * CLIENTS);
                }
                assert!((4..=6).contains(&grants), "{grants}");
            }
            .boxed()
        };
        executor((0..CLIENTS).map(client).collect());
    });
}

#[test]
fn writer_waits_only_for_the_readers_that_came_before_it() {
    const READERS: usize = 200;
    side_by_side(EXECUTORS.to_vec(), |executor| {
        let (lock, reads) = (leak(RwLock::new(0)), leak(AtomicUsize::new(0)));
        let reader = move || async move {
            let writes = lock.read().await;
            requeue().await;
            sleep(Duration::from_micros(300));
            reads.fetch_add(1, SeqCst);
            *writes < 3
        };
        let writer = async move {
            for _ in 0..3 {
                let (before, mut writes) = (reads.load(SeqCst), lock.write().await);
                assert!(reads.load(SeqCst) - before <= READERS);
                *writes += 1;
            }
        };
        let readers = (0..READERS).map(|_| async move { while reader().await {} }.boxed());
        executor(readers.chain([writer.boxed()]).collect());
    });
}

#[test]
fn follower_does_not_lead_in_place_of_a_candidate_that_is_only_slow() {
    side_by_side(EXECUTORS.to_vec(), |executor| {
        let election = leak(Election::new());
        let slow = async move { assert!(election.elect("slow").await.is_leader()) };
        let hog = async move {
            for _ in 0..3 {
                requeue().await;
            }
            let follower = async { assert!(!election.elect("follower").eager().await.is_leader()) };
            let hog = async {
                while election.leader().is_none() {
                    sleep(Duration::from_millis(20));
                    requeue().await;
                }
            };
            futures::join!(follower, hog);
        };
        executor(vec![slow.boxed(), hog.boxed()]);
    });
}

#[test]
fn waiter_gets_in_among_threads_that_only_try() {
    crate::support::locks::for_each_try(|take, try_take| {
        let (is_done, passes) = (
            Arc::new(AtomicBool::new(false)),
            Arc::new(AtomicUsize::new(0)),
        );
        let held = try_take();
        let waiter = crate::support::Task::asleep(take());
        let spin = || {
            while !is_done.load(SeqCst) {
                passes.fetch_add(usize::from(try_take().is_some()), SeqCst);
            }
        };
        std::thread::scope(|scope| {
            let spinners = [scope.spawn(spin), scope.spawn(spin)];
            let released = std::time::Instant::now();
            drop(held);
            let _held = waiter.wait();
            // A thread that is kept from polling for longer looks parked to a caller that will not wait.
            let was_prompt = released.elapsed() < Duration::from_millis(100);
            is_done.store(true, SeqCst);
            spinners.into_iter().for_each(|it| it.join().unwrap());
            assert!(passes.load(SeqCst) <= 64 + 2 || !was_prompt, "{passes:?}");
        });
    });
}
