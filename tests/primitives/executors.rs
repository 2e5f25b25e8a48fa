//! The futures on real executors: crowds, tokio's budget, and other work on the same thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_tas::algorithm::TasAlgorithm;
use async_tas::{
    Election, GroupElection, Mutex, Names, OnceCell, RwLock, Semaphore, SingleFlight, Tas,
};
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::support::{Task, effort, for_each_algorithm, runtime};

/// Each task reads the open door, and none goes on until all have, so that all are in the race.
async fn released_together<A: TasAlgorithm>(tas: Tas<A>, tasks: usize) -> usize {
    let tas = Arc::new(tas);
    let (arrivals, all_arrived) = watch::channel(0);
    let (release, released) = watch::channel(false);
    let spawn = |_| {
        let (tas, arrivals, mut released) = (tas.clone(), arrivals.clone(), released.clone());
        tokio::spawn(async move {
            let mut attempt = std::pin::pin!(tas.test_and_set());
            assert_eq!(attempt.as_mut().now_or_never(), None);
            arrivals.send_if_modified(|count| {
                *count += 1;
                *count == tasks
            });
            released.wait_for(|&go| go).await.unwrap();
            attempt.await.is_won()
        })
    };
    let handles: Vec<_> = (0..tasks).map(spawn).collect();
    all_arrived
        .clone()
        .wait_for(|&count| count == tasks)
        .await
        .unwrap();
    release.send(true).unwrap();
    let mut winners = 0;
    for handle in handles {
        winners += usize::from(handle.await.unwrap());
    }
    winners
}

#[test]
fn huge_crowd_of_tasks_has_one_winner() {
    assert_eq!(
        runtime(4).block_on(released_together(Tas::new(), effort(1_000_000))),
        1
    );
}

#[test]
fn huge_crowd_in_lockstep_has_one_winner() {
    let tas = Tas::new();
    let calls: FuturesUnordered<_> = (0..effort(1_000_000)).map(|_| tas.test_and_set()).collect();
    let winners = calls
        .filter(|outcome| std::future::ready(outcome.is_won()))
        .count();
    assert_eq!(futures::executor::block_on(winners), 1);
}

#[test]
fn every_algorithm_has_one_winner_on_both_runtimes() {
    fn check(algorithm: impl TasAlgorithm, runtime: &tokio::runtime::Runtime) {
        for _ in 0..effort(5) {
            let winners = runtime.block_on(released_together(Tas::with_algorithm(algorithm), 300));
            assert_eq!(winners, 1, "{algorithm:?}");
        }
    }
    for runtime in [
        runtime(4),
        tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap(),
    ] {
        for_each_algorithm!(1, check, &runtime);
        for_each_algorithm!(300, check, &runtime);
    }
}

#[test]
fn no_winner_begins_after_a_call_has_returned_on_many_threads() {
    runtime(4).block_on(async {
        for _ in 0..2000 {
            let shared = Arc::new((Tas::new(), AtomicBool::new(false)));
            let tasks = (0..6).map(|_| {
                let shared = shared.clone();
                tokio::spawn(async move {
                    let (tas, someone_returned) = &*shared;
                    let late = someone_returned.load(Ordering::SeqCst);
                    let won = tas.test_and_set().await.is_won();
                    someone_returned.store(true, Ordering::SeqCst);
                    assert!(!(late && won));
                    usize::from(won)
                })
            });
            assert_eq!(
                join_all(tasks)
                    .await
                    .into_iter()
                    .map(Result::unwrap)
                    .sum::<usize>(),
                1
            );
        }
    });
}

/// Loops on `work` until a timer has fired and a socket has been read on the same thread.
async fn shares_its_thread(work: impl AsyncFn()) {
    let done = Arc::new(AtomicBool::new(false));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut sender = TcpStream::connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    let (mut receiver, _) = listener.accept().await.unwrap();
    tokio::spawn(async move {
        tokio::time::sleep(Duration::from_millis(1)).await;
        sender.write_u8(7).await.unwrap();
    });
    let flag = done.clone();
    tokio::spawn(
        async move { flag.store(receiver.read_u8().await.unwrap() == 7, Ordering::SeqCst) },
    );
    for _ in 0..20_000_000 {
        if done.load(Ordering::SeqCst) {
            return;
        }
        work().await;
    }
    panic!("the timer and the socket were starved");
}

#[tokio::test]
async fn paced_elections_leave_room_for_timers_and_sockets() {
    shares_its_thread(async || assert!(Tas::new().test_and_set().await.is_won())).await;
    shares_its_thread(async || {
        let election = Election::new();
        let calls: FuturesUnordered<_> = (0..500).map(|i| election.elect(i)).collect();
        assert_eq!(calls.count().await, 500);
    })
    .await;
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn futures_that_are_always_ready_still_yield_to_tokio() {
    let (mutex, names, full) = (Mutex::new(()), Names::new(1), OnceCell::from(1));
    shares_its_thread(async || assert!(Tas::new().test_and_set().eager().await.is_won())).await;
    shares_its_thread(async || assert!(GroupElection::new().elect().eager().await.is_won())).await;
    shares_its_thread(async || assert!(Election::new().elect(1).eager().await.is_leader())).await;
    shares_its_thread(async || assert_eq!(*OnceCell::new().get_or_init(async || 1).await, 1)).await;
    shares_its_thread(async || assert_eq!(*full.wait().await, 1)).await;
    shares_its_thread(async || drop(mutex.lock().await)).await;
    shares_its_thread(async || drop(names.acquire().await)).await;
    let (lock, semaphore, flights) = (RwLock::new(()), Semaphore::new(1), SingleFlight::new());
    shares_its_thread(async || drop(lock.read().await)).await;
    shares_its_thread(async || drop(lock.write().await)).await;
    shares_its_thread(async || drop(semaphore.acquire().await)).await;
    shares_its_thread(async || flights.run(1, async || ()).await).await;
}

#[tokio::test]
async fn sleeping_futures_do_not_spend_the_budget() {
    let mutex = Mutex::new(());
    let _held = mutex.lock().await;
    let mut sleepers: Vec<_> = (0..1000).map(|_| mutex.lock()).collect();
    assert!(
        sleepers
            .iter_mut()
            .all(|sleeper| sleeper.now_or_never().is_none())
    );
    assert!(Mutex::new(()).lock().now_or_never().is_some());
}

#[test]
fn two_runtimes_share_one_static_cell() {
    static CELL: OnceCell<usize> = OnceCell::new();
    static RUNS: Mutex<usize> = Mutex::new(0);
    let user = |id| {
        std::thread::spawn(move || {
            *runtime(1).block_on(CELL.get_or_init(async || {
                *RUNS.lock().await += 1;
                tokio::time::sleep(Duration::from_millis(30)).await;
                id
            }))
        })
    };
    let [first, second] = [user(1), user(2)].map(|thread| thread.join().unwrap());
    assert_eq!((first, *RUNS.blocking_lock()), (second, 1));
}

/// `Task` stands for the other executor, which would sleep until a wake-up that never comes.
#[cfg(feature = "tokio")]
#[tokio::test]
async fn foreign_executor_inside_a_task_runs_out_of_budget_as_with_tokios_mutex() {
    macro_rules! check {
        ($mutex:ty) => {
            tokio::task::yield_now().await;
            let mutex = <$mutex>::new(());
            let locks = (0..1000).take_while(|_| Task::new(mutex.lock()).run().is_some());
            assert_eq!(locks.count(), 128);
            assert!(
                Task::new(tokio::task::unconstrained(mutex.lock()))
                    .poll()
                    .is_some()
            );
        };
    }
    check!(Mutex<()>);
    check!(tokio::sync::Mutex<()>);
}

#[test]
fn future_that_is_polled_after_it_was_ready_stays_pending() {
    fn check(future: impl Future) {
        let mut task = Task::new(future);
        assert!(task.run().is_some() && task.run().is_none());
    }
    check(Mutex::new(()).lock());
    check(RwLock::new(()).read());
    check(RwLock::new(()).write());
    check(Semaphore::new(1).acquire());
    check(SingleFlight::new().run(1, async || 1));
    check(Names::new(1).acquire());
    check(OnceCell::new().get_or_init(async || 1));
    check(OnceCell::from(1).wait());
    check(Election::new().elect(1));
    check(Tas::new().test_and_set());
}
