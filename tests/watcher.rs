//! The watcher's life, which is a property of the whole process. So this test has no harness, and no
//! threads but those that it starts.

mod support;

use std::process::Command;
use std::time::{Duration, Instant};

use async_tas::{Election, Mutex, Names, OnceCell, RwLock};
use futures::executor::block_on;
use support::locks::for_each_lock;
use support::{BLOCKED, Task, await_last_thread, threads};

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
        await_last_thread();
    }
}

fn long_hold_with_writers_queued_needs_no_watcher() {
    let locks: Vec<_> = (0..10_000).map(|_| RwLock::new(())).collect();
    let queue = |lock| {
        (
            RwLock::try_read(lock),
            [(); 2].map(|()| Task::asleep(lock.write())),
        )
    };
    let queued: Vec<_> = locks.iter().map(queue).collect();
    assert_eq!(threads(), 1);
    // A release would wake a writer with one behind it.
    std::mem::forget(queued);
}

#[cfg(feature = "tokio")]
fn rescue_under_a_paused_clock_needs_no_watcher() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    for_each_lock(|take| {
        runtime.block_on(async {
            let held = take().await;
            let _parked = [(); 100].map(|()| Task::asleep(take()));
            let mut live = take();
            assert!(futures::poll!(&mut live).is_pending());
            drop(held);
            let _held = live.await;
            assert_eq!(threads(), 1);
        });
    });
}

/// The fork comes as the watcher starts, as it ticks and as it lingers.
#[cfg(target_os = "linux")]
fn child_of_a_fork_has_a_watcher_of_its_own(generations: usize) {
    for micros in [0, 100, 2000, 2100, 20_000]
        .into_iter()
        .take(5 * generations)
    {
        let mutex = Mutex::new(());
        let held = mutex.try_lock();
        let [_parked, mut live] = [(); 2].map(|()| Task::asleep(mutex.lock()));
        drop(held);
        std::thread::sleep(Duration::from_micros(micros));
        // SAFETY: this program has started no thread, and the child ends without returning.
        unsafe {
            let (child, mut status) = (libc::fork(), 0);
            if child == 0 {
                libc::alarm(BLOCKED.as_secs() as u32);
                // Its alarm has stayed with the parent, so the old line needs a poll.
                drop(live.run().unwrap_or_else(|| live.wait()));
                let new = Mutex::new(());
                let (held, _parked) = (new.try_lock(), Task::asleep(new.lock()));
                drop(held);
                drop(new.blocking_lock());
                child_of_a_fork_has_a_watcher_of_its_own(generations - 1);
                libc::_exit(0);
            }
            assert!(libc::waitpid(child, &mut status, 0) == child && status == 0);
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

/// A runtime for each call, in which a writer waits between two readers.
#[cfg(feature = "tokio")]
fn descriptors_close_with_their_runtime() {
    let descriptors = || std::fs::read_dir("/proc/self/fd").unwrap().count();
    let lock = support::locks::leak(RwLock::new(()));
    let call = |workers| {
        let runtime = match workers {
            0 => tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap(),
            _ => support::runtime(workers),
        };
        runtime.block_on(async {
            let held = lock.read().await;
            let writer = tokio::spawn(async { drop(lock.write().await) });
            tokio::time::sleep(Duration::from_millis(1)).await;
            let reader = tokio::spawn(async { drop(lock.read().await) });
            tokio::time::sleep(Duration::from_millis(4)).await;
            drop(held);
            tokio::try_join!(writer, reader).unwrap();
        });
    };
    // With its feature `signal`, tokio keeps a few for good.
    call(0);
    let before = descriptors();
    let stays_open = |&workers: &usize| (call(workers), descriptors() > before).1;
    // The watchdog has the handle for the moment in which it spawns a task.
    assert!([0, 2].repeat(20).into_iter().filter(stays_open).count() <= 2);
    // These stay in the queue when their runtime has gone, and the watchdog has nothing left to do for them.
    let (held, mut parked) = (lock.try_write(), [(); 2].map(|()| Task::new(lock.write())));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.unwrap().block_on(async {
        assert!(parked.iter_mut().all(|it| it.poll().is_none()));
        drop(held);
        tokio::time::sleep(Duration::from_millis(50)).await;
    });
    await_last_thread();
    assert_eq!(descriptors(), before);
}

fn no_thread_starts_while_skipping_is_off() {
    async_tas::set_skip_delay(None);
    await_last_thread();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    for_each_lock(|take| {
        runtime.block_on(async {
            let relock = || async {
                for _ in 0..200 {
                    let _held = take().await;
                    tokio::task::yield_now().await;
                }
            };
            futures::future::join_all([(); 4].map(|()| tokio::spawn(relock()))).await;
            let (held, _parked) = (take().await, Task::asleep(take()));
            drop(held);
            assert!(
                tokio::time::timeout(Duration::from_millis(10), take())
                    .await
                    .is_err()
            );
            assert_eq!(threads(), 1);
        });
    });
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
    long_hold_with_writers_queued_needs_no_watcher();
    #[cfg(feature = "tokio")]
    rescue_under_a_paused_clock_needs_no_watcher();
    watcher_ends_when_idle_and_starts_again();
    #[cfg(target_os = "linux")]
    child_of_a_fork_has_a_watcher_of_its_own(2);
    parked_futures_are_passed_where_no_thread_can_start();
    #[cfg(feature = "tokio")]
    descriptors_close_with_their_runtime();
    no_thread_starts_while_skipping_is_off();
    println!("the watcher starts on need, ends when idle, and is not indispensable");
}
