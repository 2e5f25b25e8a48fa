//! Who becomes a resident, and what its rivals see. `tests/barrier.rs` has the system's side.

use std::future::poll_fn;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{RwLock as Gate, mpsc};
use std::thread;
use std::time::Instant;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::rooms::MOST_ROOMS;
use super::streak::{PRICE, Streak};
use super::{RawLock, admit_residents_at_once};
use crate::algorithm::resident::{Enter, Entry};
use crate::memory::jostle::{BARRIERS, OMITS_BARRIER};
use crate::sync::support::{self, BLOCKED, Task};
use crate::sync::tests::barriers::{await_barrier, elsewhere};
use crate::sync::wait::{Resource, WaitQueue, Waiter};
use crate::trace::Site;
use crate::{Mutex, MutexGuard, RwLock};

fn new_lock() -> RawLock {
    await_barrier();
    RawLock::new()
}

fn pass_through(lock: &RawLock) {
    assert!(lock.try_lock(|| lock.available()));
    // SAFETY: it has just been taken.
    unsafe { lock.unlock(|| lock.available()) };
}

fn has_resident(lock: &RawLock) -> bool {
    lock.rooms.occupied().is_some()
}

fn wins_to_move_in(lock: &RawLock) -> u32 {
    let moves_in = |_: &u32| (pass_through(lock), has_resident(lock)).1;
    (1..5_000_000).find(moves_in).unwrap()
}

/// Makes this thread the resident of whatever `take` takes.
fn move_in<G>(take: impl Fn() -> G) {
    await_barrier();
    (0..PRICE).for_each(|_| drop(take()));
}

#[test]
fn streak_doubles_after_each_residence_that_did_not_pay_and_halves_after_one_that_did() {
    let lock = new_lock();
    let stays = [0, PRICE - 1, PRICE, PRICE, PRICE, 0];
    let streaks = stays.map(|stay| {
        let streak = wins_to_move_in(&lock).div_ceil(PRICE);
        (0..stay).for_each(|_| pass_through(&lock));
        assert_eq!(elsewhere(|| pass_through(&lock)).1, 1);
        streak
    });
    assert_eq!((PRICE, streaks), (2048, [1, 2, 4, 2, 1, 1]));
}

#[test]
#[ignore = "takes seconds unless optimized: run .ci/races"]
fn streak_stops_doubling_at_two_million() {
    let lock = new_lock();
    let evicted = |_| (wins_to_move_in(&lock), elsewhere(|| pass_through(&lock))).0;
    assert_eq!((0..12).map(evicted).max().unwrap().div_ceil(PRICE), 1024);
}

#[test]
fn threads_that_take_turns_in_short_bursts_never_move_in() {
    let streak = Streak::new();
    let earns = |thread, wins| (0..wins).any(|_| streak.earns_residence(thread));
    assert!(!(0..10).any(|turn| earns(0x1000 << (turn % 2), PRICE - 1)));
    assert!(earns(0x2000, 1));
}

#[test]
fn nobody_moves_in_while_a_waiter_is_in_line() {
    let mutex = Mutex::new(());
    let held = mutex.try_lock();
    let waiter = Task::asleep(mutex.lock());
    drop(held);
    await_barrier();
    elsewhere(|| {
        super::admit_residents_at_once();
        drop(mutex.try_lock().unwrap());
    });
    assert_eq!(elsewhere(|| drop(waiter.wait())).1, 0);
    // The line looks busy to an unlock that meets the watcher there.
    let started = Instant::now();
    while elsewhere(|| drop(mutex.try_lock())).1 == 0 {
        assert!(started.elapsed() < BLOCKED, "nobody moved in afterwards");
        move_in(|| mutex.try_lock().unwrap());
    }
}

#[test]
fn resident_that_holds_refuses_everyone_for_one_barrier_and_wakes_them() {
    let mutex = Mutex::new(0);
    move_in(|| mutex.try_lock().unwrap());
    let mut held = mutex.try_lock().unwrap();
    let refused = || (0..100).all(|_| mutex.try_lock().is_err());
    assert_eq!(elsewhere(refused), (true, 1));
    let (far, barriers) = elsewhere(|| Task::asleep(mutex.lock()));
    let near = Task::asleep(mutex.lock());
    assert!(refused() && !far.is_woken() && barriers + BARRIERS.get() == 0);
    *held += 1;
    drop(held);
    assert!(far.is_woken());
    assert_eq!(*far.wait(), 1);
    assert_eq!(*near.wait(), 1);
}

/// The waiter slept because the flag was up, and the rival's release may have seen it up too.
#[test]
fn evicted_resident_that_loses_its_election_tells_the_line() {
    struct Bare(RawLock);

    impl Resource for Bare {
        fn queue(&self) -> &WaitQueue {
            &self.0.queue
        }

        fn available(&self) -> usize {
            self.0.available()
        }
    }

    let bare = Bare(new_lock());
    wins_to_move_in(&bare.0);
    let room = bare.0.rooms.occupied().unwrap();
    assert_eq!(room.run(Enter::Look), Entry::Holds);
    let mut waiter = Waiter::new(&bare, Site::caller());
    let take = |bare: &&Bare| bare.0.try_lock(|| bare.available()).then_some(());
    let waiter = Task::asleep(poll_fn(|cx| waiter.poll_take(cx, take, |_, ()| ())));

    assert!(bare.0.rounds.try_win(), "a rival closes the door");
    let supply_once_the_rival_has_gone = || 1;
    assert!(!bare.0.elect_from(room, supply_once_the_rival_has_gone));
    assert!(waiter.is_woken());
}

#[test]
fn residents_guard_may_be_mapped_sent_away_or_forgotten() {
    let mutex = Mutex::new((0, 0));
    move_in(|| mutex.try_lock().unwrap());
    let part = MutexGuard::map(mutex.try_lock().unwrap(), |pair| &mut pair.1);
    assert_eq!(elsewhere(|| *{ part } = 1).1, 0);
    let whole = mutex.try_lock().unwrap();
    let waiter = Task::asleep(mutex.lock());
    assert_eq!(BARRIERS.get(), 1, "it was still the resident");
    elsewhere(|| drop(whole));
    assert_eq!(*waiter.wait(), (0, 1));

    let mutex = Mutex::new(());
    move_in(|| mutex.try_lock().unwrap());
    std::mem::forget(mutex.try_lock().unwrap());
    let moved = Box::new(mutex);
    assert_eq!(elsewhere(|| moved.try_lock().is_err()), (true, 1));
}

#[test]
fn resident_writer_and_readers_exclude_each_other() {
    let lock = RwLock::new(0);
    move_in(|| lock.try_write().unwrap());
    let mut writing = lock.try_write().unwrap();
    let (reader, barriers) = elsewhere(|| Task::asleep(lock.read()));
    assert!(barriers == 1 && lock.try_read().is_err() && !reader.is_woken());
    *writing += 1;
    let downgraded = writing.downgrade();
    let reading = reader.wait();
    drop(downgraded);
    assert!(*reading == 1 && lock.try_write().is_err());
    let writer = Task::asleep(lock.write());
    drop(reading);
    drop(writer.wait());
}

#[tokio::test]
async fn resident_yields_when_its_budget_is_spent() {
    let mutex = Mutex::new(());
    move_in(|| mutex.try_lock().unwrap());
    let other = tokio::spawn(async {});
    for _ in 0..=128 {
        drop(mutex.lock().await);
    }
    assert!(other.is_finished());
    assert_eq!(elsewhere(|| mutex.try_lock().is_ok()), (true, 1));
}

#[test]
fn rooms_are_used_again_and_limited() {
    let (lock, exit) = (new_lock(), Gate::new(()));
    let visit = || {
        admit_residents_at_once();
        pass_through(&lock);
        has_resident(&lock)
    };
    assert!(visit());
    thread::scope(|scope| {
        // The threads stay, since one that had gone would leave its room to the next.
        let _closed = exit.write();
        let (report, reports) = mpsc::channel();
        let newcomer = |_| {
            let (report, exit) = (report.clone(), &exit);
            scope.spawn(move || (report.send(visit()), drop(exit.read())));
            reports.recv_timeout(BLOCKED).unwrap()
        };
        let admitted: Vec<_> = (0..MOST_ROOMS + 2).map(newcomer).collect();
        assert_eq!(
            admitted.iter().position(|&moved_in| !moved_in),
            Some(MOST_ROOMS - 1)
        );
    });
    assert!(visit());
}

/// Two threads add to a counter, and move in at every unlock, until there have been `evictions`,
/// an update is lost or a minute is over. Gives the updates that were lost.
fn updates_lost(evictions: usize, omits_barrier: bool) -> usize {
    await_barrier();
    let (mutex, rwlock) = (Mutex::new(()), RwLock::new(()));
    // Their plain loads and stores lose updates as any data would.
    let counters = [(); 2].map(|()| AtomicUsize::new(0));
    let (evicted, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let add = |counter: &AtomicUsize, rng: &mut SmallRng| {
        let before = counter.load(Relaxed);
        (0..rng.random_range(0..8)).for_each(|_| std::hint::spin_loop());
        if counter.load(Relaxed) != before {
            is_over.store(true, Relaxed);
        }
        counter.store(before + 1, Relaxed);
        1
    };
    let started = Instant::now();
    let work = |mut rng: SmallRng| {
        admit_residents_at_once();
        OMITS_BARRIER.set(omits_barrier);
        let mut updates = 0;
        while !is_over.load(Relaxed) && evicted.fetch_add(BARRIERS.take(), Relaxed) < evictions {
            for _ in 0..rng.random_range(1..20) {
                updates += mutex
                    .try_lock()
                    .map_or(0, |_held| add(&counters[0], &mut rng));
                updates += rwlock
                    .try_write()
                    .map_or(0, |_held| add(&counters[1], &mut rng));
            }
            is_over.fetch_or(started.elapsed() > BLOCKED, Relaxed);
            thread::yield_now();
        }
        updates
    };
    let mut rng = support::rng();
    let updates: usize = thread::scope(|scope| {
        let rngs = [(); 2].map(|()| SmallRng::from_rng(&mut rng));
        let threads = rngs.map(|rng| scope.spawn(|| work(rng)));
        threads.map(|thread| thread.join().unwrap()).iter().sum()
    });
    let lost = updates - counters.map(AtomicUsize::into_inner).iter().sum::<usize>();
    println!("{lost} of {updates} updates lost in {evicted:?} evictions");
    assert!(lost > 0 || evicted.into_inner() >= 100, "hardly any");
    lost
}

#[test]
fn constant_evictions_lose_no_update() {
    assert_eq!(updates_lost(20_000, false), 0);
}

/// Two holders can also break the lock itself, so the fault is planted in children, of which one must
/// live to tell.
#[test]
#[ignore = "needs two idle cores: run .ci/races"]
fn many_evictions_lose_updates_just_if_the_barrier_is_left_out() {
    const IS_CHILD: &str = "ASYNC_TAS_OMIT_BARRIER";
    if std::env::var_os(IS_CHILD).is_some() {
        return assert_ne!(updates_lost(usize::MAX, true), 0);
    }
    assert_eq!(updates_lost(1_000_000, false), 0);
    let mut child = Command::new(std::env::current_exe().unwrap());
    child
        .env(IS_CHILD, "1")
        .arg(thread::current().name().unwrap());
    child.args(["--exact", "--ignored", "--nocapture"]);
    let has_lost_some = |_| {
        let output = child.output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        print!("{report}");
        output.status.success() && report.contains("updates lost")
    };
    assert!((0..5).any(has_lost_some));
}
