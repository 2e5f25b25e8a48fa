//! What the types allocate, under a counting allocator.

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};

use async_tas::algorithm::TasAlgorithm;
use async_tas::{Election, Mutex, Names, OnceCell, RwLock, Semaphore, SingleFlight, Tas};
use futures::FutureExt;
use support::locks::read_from_two_threads;
use support::{Task, effort, for_each_algorithm};

/// Charges each block to the thread that made it, so that tests may run side by side. The watcher
/// frees what others made, so a block has its account's number behind it.
struct Counting;

static ACCOUNTS: [AtomicIsize; 1024] = [const { AtomicIsize::new(0) }; 1024];
static THREADS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static ACCOUNT: usize = THREADS.fetch_add(1, Ordering::Relaxed) % ACCOUNTS.len();
}

fn with_number(layout: Layout) -> (Layout, usize) {
    layout.extend(Layout::new::<usize>()).unwrap()
}

// SAFETY: every call is passed on to the system allocator, for a larger block.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let ((whole, offset), account) = (with_number(layout), ACCOUNT.with(|&account| account));
        CALLS.set(CALLS.get() + 1);
        ACCOUNTS[account].fetch_add(layout.size() as isize, Ordering::Relaxed);
        // SAFETY: the block has room for the number at `offset`.
        unsafe {
            let block = System.alloc(whole);
            if !block.is_null() {
                block.add(offset).cast::<usize>().write(account);
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (whole, offset) = with_number(layout);
        // SAFETY: `alloc` made this block, and wrote the number.
        unsafe {
            let account = block.add(offset).cast::<usize>().read();
            ACCOUNTS[account].fetch_sub(layout.size() as isize, Ordering::Relaxed);
            System.dealloc(block, whole);
        }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(work: impl FnOnce()) -> usize {
    let before = CALLS.get();
    work();
    CALLS.get() - before
}

/// How many more bytes that this thread allocated are in use after `work` than before.
fn growth(work: impl FnOnce()) -> isize {
    let bytes = || ACCOUNT.with(|&account| ACCOUNTS[account].load(Ordering::Relaxed));
    let before = bytes();
    work();
    bytes() - before
}

fn spin<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            return output;
        }
    }
}

#[test]
fn uncontended_use_allocates_nothing() {
    let names = Names::new(1 << 20);
    assert!(
        allocations(|| drop(spin(names.acquire()))) > 0,
        "the allocator counts"
    );
    let work = || {
        let (tas, mutex) = (Tas::new(), Mutex::new(0));
        assert!(Tas::new().test_and_set_now().is_won());
        assert!(spin(tas.test_and_set()).is_won() && spin(tas.test_and_set()).is_lost());
        assert!(spin(Election::new().elect(1)).is_leader());
        assert_eq!(*spin(OnceCell::new().get_or_init(async || 1)), 1);
        let (lock, semaphore) = (RwLock::new(0), Semaphore::new(1));
        for _ in 0..100 {
            *spin(lock.write()) += spin(semaphore.acquire()).unwrap().num_permits();
            assert_ne!(*spin(lock.read()), 0);
            *spin(mutex.lock()) += spin(names.acquire()).get();
        }
    };
    assert_eq!(allocations(work), 0);
}

#[test]
fn memory_follows_the_callers_and_not_n() {
    fn check(algorithm: impl TasAlgorithm) {
        let tas = Tas::with_algorithm(algorithm);
        let calls = || futures::future::join_all((0..16).map(|_| tas.test_and_set()));
        let bytes = growth(|| drop(spin(calls())));
        assert!((1..64 * 1024).contains(&bytes), "{algorithm:?}: {bytes}");
        assert_eq!(growth(|| drop(tas)), -bytes);
    }
    spin(Tas::new().test_and_set());
    for_each_algorithm!(usize::MAX, check);

    let names = Names::new(1 << 20);
    let bytes =
        growth(|| (0..100).for_each(|i| assert_eq!(names.try_acquire().unwrap().keep(), i)));
    assert!(bytes < 100 * 75, "{bytes}");
}

/// Four threads share up to ten million rounds, and each is measured when all are done.
fn growth_under_contention(round: impl Fn() + Sync) -> isize {
    let (total, done) = (AtomicIsize::new(0), std::sync::Barrier::new(4));
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let bytes = growth(|| {
                    (0..effort(2_500_000)).for_each(|_| round());
                    done.wait();
                });
                total.fetch_add(bytes, Ordering::Relaxed);
            });
        }
    });
    total.into_inner()
}

#[test]
fn mutex_stays_flat_over_many_contended_rounds() {
    let mutex = Mutex::new(0);
    let bytes = growth_under_contention(|| *mutex.blocking_lock() += 1);
    assert!(bytes < 16 * 1024, "{bytes}");
    assert_eq!(mutex.into_inner(), effort(10_000_000));
}

#[test]
fn names_stay_flat_over_many_contended_rounds() {
    let names = Names::new(2);
    let bytes = growth_under_contention(|| drop(futures::executor::block_on(names.acquire())));
    assert!(bytes < 32 * 1024, "{bytes}");
}

#[test]
fn many_cancellations_leave_nothing_behind() {
    let (mutex, names) = (Mutex::new(()), Names::new(1));
    let (cell, election) = (OnceCell::<u8>::new(), Election::new());
    let _held = (mutex.try_lock(), names.try_acquire());
    let cancel = |polls: usize| {
        assert!(mutex.lock().now_or_never().is_none() && names.acquire().now_or_never().is_none());

        let mut running = pin!(cell.get_or_init(pending));
        assert!(running.as_mut().now_or_never().is_none());
        assert!(cell.get_or_init(pending).now_or_never().is_none());
        assert!(cell.wait().now_or_never().is_none());

        // Two candidates in lockstep, so that rounds are contended and have slow losers.
        let mut candidates = [pin!(election.elect(1)), pin!(election.elect(2))];
        for _ in 0..polls {
            assert!(
                candidates
                    .iter_mut()
                    .all(|call| call.now_or_never().is_none())
            );
        }
    };
    let bytes = growth(|| (0..7).cycle().take(effort(1_000_000)).for_each(cancel));
    assert!(bytes < 8 * 1024, "{bytes}");
}

#[test]
fn crowd_of_waiters_gives_its_memory_back() {
    let mutex = Arc::new(Mutex::new(()));
    let _held = mutex.try_lock();
    let crowd = || {
        (0..effort(100_000))
            .map(|_| Task::asleep(mutex.lock()))
            .collect::<Vec<_>>()
    };
    let bytes = growth(|| drop(crowd()));
    assert!(bytes < 1024, "{bytes}");
}

#[test]
fn crowd_gives_its_memory_back_though_one_waiter_stays() {
    let size = effort(200_000);
    for stays in [0, size / 2, size - 1] {
        let (mutex, mut kept) = (Mutex::new(()), None);
        let _held = mutex.try_lock();
        let bytes = growth(|| {
            let mut crowd: Vec<_> = (0..size).map(|_| Task::asleep(mutex.lock())).collect();
            kept = Some(crowd.remove(stays));
        });
        assert!(bytes < 1024, "{bytes}");
    }
}

#[test]
fn many_cancellations_in_the_middle_of_the_line_leave_nothing_behind() {
    let mutex = Mutex::new(());
    let _held = mutex.try_lock();
    let (_first, mut last) = (Task::asleep(mutex.lock()), Task::asleep(mutex.lock()));
    let bytes = growth(|| (0..effort(1_000_000)).for_each(|_| last = Task::asleep(mutex.lock())));
    assert!(bytes < 1024, "{bytes}");
}

#[test]
fn shared_locks_stay_flat_over_many_contended_rounds() {
    let (lock, semaphore) = (RwLock::new(0), Semaphore::new(3));
    let round = AtomicUsize::new(0);
    let bytes = growth_under_contention(|| match round.fetch_add(1, Ordering::Relaxed) % 8 {
        0 => *lock.blocking_write() += 1,
        1 => drop(semaphore.blocking_acquire_many(3)),
        2..5 => drop(lock.blocking_read()),
        _ => drop(semaphore.blocking_acquire()),
    });
    assert!(bytes < 32 * 1024, "{bytes}");
    assert_eq!(
        (lock.into_inner(), semaphore.available_permits()),
        (effort(1_250_000), 3)
    );
}

#[test]
fn lock_that_is_written_or_read_by_one_thread_has_no_tallies() {
    let (lone, written) = (RwLock::new(()), RwLock::new(()));
    // This has the process read its clock and ask for its barrier.
    (0..2).for_each(|_| read_from_two_threads(&RwLock::new(())));
    let read = |lock: &RwLock<()>, reads| (0..reads).for_each(|_| drop(lock.try_read()));
    assert_eq!(allocations(|| read(&lone, 100_000)), 0);
    for _ in 0..20 {
        std::thread::scope(|scope| _ = scope.spawn(|| read(&written, 1000)));
        assert_eq!(
            allocations(|| (read(&written, 1000), drop(written.try_write())).0),
            0
        );
    }
}

#[cfg(all(feature = "resident", target_os = "linux"))]
#[test]
fn open_lock_takes_less_than_a_kilobyte_and_gives_it_back() {
    let started = std::time::Instant::now();
    let (lock, bytes) = loop {
        let lock = RwLock::new(());
        std::thread::scope(|scope| {
            _ = scope.spawn(|| (0..256).for_each(|_| drop(lock.try_read())))
        });
        match growth(|| (0..2560).for_each(|_| drop(lock.try_read()))) {
            bytes @ 640.. => break (lock, bytes),
            _ => assert!(started.elapsed() < support::BLOCKED, "it never opened"),
        }
    };
    assert_eq!((bytes, growth(|| drop(lock))), (768, -768));
}

#[test]
fn many_cancelled_flights_on_distinct_keys_leave_the_memory_flat() {
    let flights = SingleFlight::<usize, u8>::new();
    let one_by_one = |key| assert!(flights.run(key, pending).now_or_never().is_none());
    let bytes = growth(|| (0..effort(1_000_000)).for_each(one_by_one));
    assert!(bytes < 8 * 1024, "{bytes}");

    let all_at_once = || (0..200_000).map(|key| Task::asleep(flights.run(key, pending)));
    let bytes = growth(|| drop(all_at_once().collect::<Vec<_>>()));
    assert!(bytes < 256 * 1024 && flights.is_empty(), "{bytes}");
}

#[cfg(feature = "tokio")]
mod channel_and_notify {
    use async_tas::sync::{Notify, mpsc};

    use super::*;

    #[test]
    fn channel_follows_its_messages_and_not_its_capacity() {
        let mut ends = None;
        let empty = growth(|| ends = Some(mpsc::channel::<u64>(Semaphore::MAX_PERMITS)));
        let (sender, mut receiver) = ends.unwrap();
        let burst = growth(|| (0..200_000).for_each(|it| sender.try_send(it).unwrap()));
        let kept = burst + growth(|| while receiver.try_recv().is_ok() {});
        assert!(
            empty < 2048 && burst < 200_000 * 20 && kept < 1024,
            "{empty}, {burst}, {kept}"
        );

        let steady = || {
            (0..1000).for_each(|it| {
                assert!(sender.try_send(it).is_ok() && receiver.try_recv() == Ok(it))
            })
        };
        assert_eq!(allocations(steady), 0);
        assert_eq!(growth(|| drop((sender, receiver))), -empty - kept);
    }

    #[test]
    fn both_stay_flat_over_many_waits_and_cancellations() {
        let ((sender, receiver), notify) = (mpsc::channel(2), Notify::new());
        let receiver = std::sync::Mutex::new(receiver);
        notify.notify_one();
        let bytes = growth_under_contention(|| {
            assert!(sender.closed().now_or_never().is_none());
            drop(sender.reserve_many(2).now_or_never());
            sender.blocking_send(()).unwrap();
            receiver.lock().unwrap().try_recv().unwrap();

            if notify.notified().now_or_never().is_none() {
                futures::executor::block_on(notify.notified());
            }
            notify.notify_last();
        });
        assert!(bytes < 32 * 1024, "{bytes}");
    }

    #[test]
    fn crowd_that_a_broadcast_wakes_gives_its_memory_back() {
        let notify = Notify::new();
        let bytes = growth(|| {
            let crowd: Vec<_> = (0..effort(100_000))
                .map(|_| Task::asleep(notify.notified()))
                .collect();
            notify.notify_waiters();
            crowd.into_iter().for_each(Task::wait);
        });
        assert!(bytes < 1024, "{bytes}");
    }
}
