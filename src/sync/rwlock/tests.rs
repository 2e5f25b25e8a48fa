//! When a lock opens, and what its writers then see. `tests/barrier.rs` has the system's side, and
//! `tests/cache_lines.rs` the cache lines.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
use std::sync::{Arc, RwLock as Gate, mpsc};
use std::thread;
use std::time::Instant;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::raw::Way;
use super::streak::{Streak, open_for_readers_at_once};
use super::{RwLock, RwLockReadGuard};
use crate::algorithm::tally::{Census, DRAINING};
use crate::machine::{Register, Registers, Word};
use crate::memory::jostle::{BARRIERS, OMITS_BARRIER};
use crate::oneshot::run_plain;
use crate::sync::lock::admit_residents_at_once;
use crate::sync::support::{self, BLOCKED, Task, effort};
use crate::sync::tests::barriers::{await_barrier, elsewhere};

/// The manual states it.
const MOST_TALLIES: usize = 384;

fn way_in<T>(lock: &RwLock<T>) -> Way {
    let way = lock.raw.try_read().unwrap();
    lock.raw.end_reading(way);
    way
}

fn read_often<T>(lock: &RwLock<T>, reads: usize) {
    (0..reads).for_each(|_| drop(lock.try_read().unwrap()));
}

/// Opens the lock, and gives this thread its tally.
fn open<T: Send + Sync>(lock: &RwLock<T>) {
    await_barrier();
    let started = Instant::now();
    while !lock.raw.is_open() {
        assert!(started.elapsed() < BLOCKED, "it did not open");
        elsewhere(|| (open_for_readers_at_once(), way_in(lock)));
    }
    way_in(lock);
    assert_eq!(way_in(lock), Way::Tallied);
}

fn opened<T: Send + Sync>(value: T) -> RwLock<T> {
    let lock = RwLock::new(value);
    open(&lock);
    lock
}

/// The samples that it takes to open, out of 100, if each has a thread and a time.
fn samples_to_open(streak: &Streak, sample: impl Fn(u32) -> (usize, u32)) -> Option<u32> {
    (1..100).find(|&n| streak.earns_opening(0x1000 << sample(n).0, || sample(n).1))
}

#[test]
fn streak_is_2048_reads_from_a_change_of_thread_at_ten_thousand_a_second() {
    let samples = |sample: fn(u32) -> _| samples_to_open(&Streak::new(), sample);
    assert_eq!(samples(|n| (n as usize % 2, 0)), Some(2 + 2048 / 256));
    assert_eq!(samples(|n| (usize::from(n >= 50), 0)), Some(50 + 8));
    assert_eq!(samples(|_| (0, 0)), None);
    assert_eq!(samples(|n| (n as usize % 2, n * 25)), Some(10));
    assert_eq!(samples(|n| (n as usize % 2, n * 26)), None);
    let wrapping = |n: u32| (n as usize % 2, n.wrapping_sub(5));
    assert_eq!(samples(wrapping), Some(10));
}

/// Two threads take turns with 256 reads each, and `between` follows each turn. Says whether that opens it.
fn opens(lock: &RwLock<()>, turns: usize, between: impl Fn()) -> bool {
    await_barrier();
    (0..turns).any(|turn| {
        match turn % 2 {
            0 => read_often(lock, 256),
            _ => elsewhere(|| read_often(lock, 256)).0,
        }
        between();
        lock.raw.is_open()
    })
}

#[test]
fn lock_opens_only_for_several_threads_with_no_write_between_and_no_limit_on_readers() {
    let lock = RwLock::new(());
    read_often(&lock, 20_000);
    assert!(!lock.raw.is_open());
    assert!(!opens(&lock, 40, || drop(lock.try_write().unwrap())));
    assert!(!opens(&RwLock::with_max_readers((), 1000), 40, || ()));
    // A machine that is very busy can make any one streak too slow.
    assert!(opens(&lock, 10_000, || ()));
}

#[test]
fn streak_doubles_after_each_opening_that_did_not_pay_and_halves_after_one_that_did() {
    let lock = RwLock::new(());
    let thresholds = [0, 2040, 2048, 2048, 2048, 0].map(|reads| {
        open(&lock);
        read_often(&lock, reads);
        assert_eq!(elsewhere(|| lock.try_write().is_ok()), (true, 1));
        lock.raw.streak.threshold.get() / 2048
    });
    assert_eq!(thresholds, [2, 4, 2, 1, 1, 2]);
}

#[test]
fn writer_waits_for_tallied_readers_with_one_barrier_and_later_readers_wait_behind_it() {
    let lock = opened(0);
    let [first, second] = [(); 2].map(|()| lock.try_read().unwrap());
    let refused = || (0..100).all(|_| lock.try_write().is_err());
    assert_eq!(elsewhere(refused), (true, 1));
    assert_eq!(way_in(&lock), Way::Counted);
    let (writer, barriers) = elsewhere(|| Task::asleep(lock.write()));
    let reader = Task::asleep(lock.read());
    drop(first);
    assert!(refused() && barriers + BARRIERS.get() == 0);
    drop(second);
    *writer.wait() += 1;
    assert_eq!(*reader.wait(), 1);
}

#[test]
fn waiting_writer_closes_the_lock_and_then_sleeps_until_the_last_reader_has_gone() {
    let lock = opened(());
    let (counted, tallied) = (lock.raw.try_read_counted(), lock.try_read().unwrap());
    let mut writer = Task::asleep(lock.write());
    assert!(counted.is_some() && lock.raw.is_open());
    lock.raw.end_reading(Way::Counted);
    assert!(writer.is_woken() && writer.run().is_none() && !lock.raw.is_open());
    drop(tallied);
    assert!(writer.is_woken());
    drop(writer.wait().downgrade());
}

#[test]
fn parked_writer_does_not_keep_readers_out_and_the_lock_opens_again() {
    let lock = opened(0);
    let held = lock.try_read().unwrap();
    let parked = Task::asleep(lock.write());
    assert_eq!(*Task::asleep(lock.read()).wait(), 0);
    open(&lock);
    let tallied = lock.try_read().unwrap();
    drop(held);
    let mut resumed = parked;
    assert!(resumed.run().is_none());
    drop(tallied);
    *resumed.wait() += 1;
}

#[test]
fn tallied_guard_may_be_mapped_sent_away_or_forgotten() {
    let lock = opened((1, 2));
    for has_a_tally in [false, true] {
        open(&lock);
        let part = RwLockReadGuard::map(lock.try_read().unwrap(), |pair| &pair.1);
        let whole = lock.try_read().unwrap();
        let courier = || {
            read_often(&lock, 2 * usize::from(has_a_tally));
            drop(whole);
            let writer = Task::asleep(lock.write());
            assert_eq!(*{ part }, 2);
            drop(writer.wait());
        };
        assert_eq!(elsewhere(courier).1, 1);
    }
    open(&lock);
    std::mem::forget(lock.try_read().unwrap());
    let moved = Box::new(lock);
    assert!(moved.try_write().is_err() && moved.try_read().is_ok());
}

#[test]
fn stale_look_that_sees_a_reader_leave_and_not_enter_finds_nobody() {
    struct Stale;

    impl Registers for Stale {
        fn load(&self, register: Register) -> Word {
            [DRAINING, 1, 0, 1][register as usize]
        }

        fn store(&self, _: Register, _: Word) {
            panic!("it wrote");
        }
    }

    assert_eq!(run_plain(Census::LOOK, &Stale), 0);
}

#[test]
fn owned_guard_holds_an_open_lock() {
    let lock = Arc::new(opened(()));
    let held = lock.clone().try_read_owned().unwrap();
    let writer = Task::asleep(lock.clone().write_owned());
    elsewhere(|| drop(held));
    drop(writer.wait());
}

/// It moves in as it backs out, and the lock is then opened again.
#[test]
fn resident_writer_sees_tallied_readers() {
    let lock = opened(());
    let held = lock.try_read().unwrap();
    elsewhere(|| {
        admit_residents_at_once();
        assert!((0..3).all(|_| lock.try_write().is_err()));
        open(&lock);
        drop(held);
        let again = lock.try_read().unwrap();
        assert!((0..3).all(|_| lock.try_write().is_err()));
        drop(again);
        assert!((0..3).all(|_| lock.try_write().is_ok()));
    });
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn out_of_budget_on_an_open_lock_only_a_writer_and_those_behind_it_take_places() {
    let lock = opened(());
    while tokio::task::coop::has_budget_remaining() {
        drop(lock.read().await);
    }
    let mut calls = (lock.read(), lock.write(), lock.read());
    assert!(futures::poll!(&mut calls.0).is_pending() && !lock.raw.queue().is_allocated());
    assert!(futures::poll!(&mut calls.1).is_pending() && futures::poll!(&mut calls.2).is_pending());
    assert_eq!(
        lock.raw.queue().demanded(),
        u64::from(lock.raw.max_readers) + 1
    );
}

#[test]
fn tallies_are_limited_and_a_thread_with_none_still_reads_and_lets_go() {
    let (lock, exit) = (opened(()), Gate::new(()));
    thread::scope(|scope| {
        // The threads stay, since one that had gone would leave its seat to the next.
        let _closed = exit.write();
        let (report, reports) = mpsc::channel();
        let newcomer = |_: &usize| {
            let (report, exit, lock) = (report.clone(), &exit, &lock);
            let guard = lock.try_read().unwrap();
            let visit = move || {
                let way = (way_in(lock), way_in(lock)).1;
                drop(guard);
                (report.send(way), drop(exit.read()))
            };
            let small = thread::Builder::new().stack_size(128 * 1024);
            small.spawn_scoped(scope, visit).unwrap();
            reports.recv_timeout(BLOCKED).unwrap() == Way::Tallied
        };
        let seated = (0..MOST_TALLIES).take_while(newcomer).count();
        assert!((100..MOST_TALLIES).contains(&seated), "{seated}");
    });
    assert!(lock.try_write().is_ok());
}

/// A reader opens the lock at every chance and a writer closes it, until there have been `closings`, a
/// pair is torn or a minute is over. Gives the torn pairs.
fn torn_pairs(closings: usize, omits_barrier: bool) -> usize {
    await_barrier();
    let (lock, is_over) = (RwLock::new(()), AtomicBool::new(false));
    // Their plain loads and stores tear as any data would.
    let pair = [(); 2].map(|()| AtomicUsize::new(0));
    // Stores that miss every cache keep a tally's store, which is behind them, in the buffer for long.
    let far = Vec::from_iter(
        (0..if omits_barrier {
            1 << 27
        } else {
            effort(1 << 27)
        })
            .map(|_| AtomicU8::new(1)),
    );
    let linger = |spins| (0..spins).for_each(|_| std::hint::spin_loop());
    let read = |mut rng: SmallRng| {
        open_for_readers_at_once();
        let mut torn = 0;
        while torn == 0 && !is_over.load(Relaxed) {
            let places: [usize; 8] = std::array::from_fn(|_| rng.random_range(0..far.len()));
            places.iter().for_each(|&at| far[at].store(0, Relaxed));
            if let Ok(_held) = lock.try_read() {
                let first = pair[0].load(Relaxed);
                linger(rng.random_range(0..32));
                torn += usize::from(pair[1].load(Relaxed) != first);
            }
        }
        is_over.store(true, Relaxed);
        torn
    };
    let (started, mut rng) = (Instant::now(), support::rng());
    let torn = thread::scope(|scope| {
        let seeded = SmallRng::from_rng(&mut rng);
        let reader = scope.spawn(|| read(seeded));
        OMITS_BARRIER.set(omits_barrier);
        BARRIERS.set(0);
        while !is_over.load(Relaxed) && BARRIERS.get() < closings && started.elapsed() < BLOCKED {
            if let Ok(_held) = lock.try_write() {
                pair.iter()
                    .for_each(|it| it.store(it.load(Relaxed) + 1, Relaxed));
            }
            linger(rng.random_range(0..128));
        }
        is_over.store(true, Relaxed);
        reader.join().unwrap()
    });
    println!("{torn} pairs torn in {} closings", BARRIERS.get());
    assert!(torn > 0 || BARRIERS.get() >= 100, "hardly any");
    torn
}

#[test]
fn constant_opening_and_closing_tears_nothing() {
    assert_eq!(torn_pairs(effort(40_000), false), 0);
}

/// A store stays in its buffer for about 100 ns, and an unoptimized writer takes longer than that over its sums.
#[test]
#[ignore = "needs two idle cores and a release build: run .ci/races"]
fn many_closings_tear_a_pair_just_if_the_barrier_is_left_out() {
    assert_eq!(torn_pairs(300_000, false), 0);
    assert!((0..5).any(|_| torn_pairs(usize::MAX, true) > 0));
}
