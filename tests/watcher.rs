//! The watcher's life, which is a property of the whole process. So this test has no harness, and no
//! threads but those that it starts.

mod support;

use std::process::Command;
use std::time::{Duration, Instant};

use async_tas::{Election, Mutex, Names, OnceCell};
use futures::executor::block_on;
use support::locks::for_each_lock;
use support::{BLOCKED, Task, threads};

/// Asks `std` for stacks so large that no thread can start.
const NO_THREADS: (&str, &str) = ("RUST_MIN_STACK", "1000000000000000000");

fn pass_parked_futures() {
    for_each_lock(|take| {
        let held = block_on(take());
        let _parked = [(); 100].map(|()| Task::asleep(take()));
        let live = Task::asleep(take());
        drop(held);
        live.wait();
    });
    let election = Election::new();
    let mut parked = Task::new(election.elect(1).steps_per_poll(4));
    assert!(parked.poll().is_none());
    assert!(block_on(election.elect(2)).is_leader());
}

fn paused_clock_moves_while_the_lock_is_held() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let mutex = Mutex::new(());
    runtime
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(async {
            let held = mutex.try_lock();
            let _parked = Task::asleep(mutex.lock());
            drop(held);
            let _held = mutex.try_lock();
            let _behind = Task::asleep(mutex.lock());
            tokio::time::sleep(Duration::from_secs(3600)).await;
        });
}

fn program_in_which_nobody_waits_has_no_watcher() {
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    let (mutex, names) = (Mutex::new(0), Names::new(1));
    runtime.unwrap().block_on(async {
        for round in 0..1000 {
            *mutex.lock().await += names.acquire().await.get();
            OnceCell::new().get_or_init(async || round).await;
            Election::new().elect(round).await;
            assert_eq!(threads(), 1);
        }
    });
}

fn watcher_ends_when_idle_and_starts_again() {
    for _ in 0..2 {
        pass_parked_futures();
        let started = Instant::now();
        while threads() > 1 {
            assert!(started.elapsed() < BLOCKED, "it did not end");
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

fn parked_futures_are_passed_where_no_thread_can_start() {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let mut child = child.env(NO_THREADS.0, NO_THREADS.1).spawn().unwrap();
    let started = Instant::now();
    while child.try_wait().unwrap().is_none() && started.elapsed() < BLOCKED {
        std::thread::sleep(Duration::from_millis(10));
    }
    child.kill().unwrap();
    assert!(child.wait().unwrap().success());
}

fn main() {
    if !cfg!(target_os = "linux") || std::env::args().any(|argument| argument == "--list") {
        return;
    }
    if std::env::var(NO_THREADS.0).is_ok_and(|size| size == NO_THREADS.1) {
        assert!(std::thread::Builder::new().spawn(|| ()).is_err());
        paused_clock_moves_while_the_lock_is_held();
        return pass_parked_futures();
    }
    program_in_which_nobody_waits_has_no_watcher();
    watcher_ends_when_idle_and_starts_again();
    parked_futures_are_passed_where_no_thread_can_start();
    println!("the watcher starts on need, ends when idle, and is not indispensable");
}
