//! Four threads on each type, which alone orders their use of plain data.
//!
//! `.ci/races` runs these under ThreadSanitizer, which reports any two accesses that nothing orders.
//! A runtime's queues would order most of them by chance, so there is none here.

#[path = "fixed_lock/chip.rs"]
#[allow(dead_code)]
mod chip;

use std::cell::UnsafeCell;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};
use std::thread;

use async_tas::{
    Election, GroupElection, Mutex, Names, OnceCell, RwLock, Semaphore, SingleFlight, Tas, fixed,
};
use futures::executor::block_on;

const THREADS: usize = 4;
const ROUNDS: usize = 20_000;
const OBJECTS: usize = 1000;

#[derive(Default)]
struct Data(UnsafeCell<usize>);

// SAFETY: the type under test orders all accesses, or else the sanitizer reports it.
unsafe impl Sync for Data {}

impl Data {
    fn add(&self) {
        // SAFETY: as for `Sync`.
        unsafe { *self.0.get() += 1 }
    }

    fn read(&self) -> usize {
        // SAFETY: as for `Sync`.
        unsafe { *self.0.get() }
    }
}

/// Runs `work(thread, round)` for each round on each thread, and counts how often it gave true.
///
/// The threads keep within `lead` rounds of each other, by relaxed loads, which order nothing.
fn count(rounds: usize, lead: usize, work: impl Fn(usize, usize) -> bool + Sync) -> usize {
    let reached = [const { AtomicUsize::new(0) }; THREADS];
    let step = |me: usize, round: usize| {
        reached[me].store(round, Relaxed);
        while reached
            .iter()
            .any(|it| it.load(Relaxed) < round.saturating_sub(lead))
        {
            thread::yield_now();
        }
        work(me, round)
    };
    let run = |me: usize| {
        /// So that a thread that panics does not hold the others up.
        struct Gone<'a>(&'a AtomicUsize);
        impl Drop for Gone<'_> {
            fn drop(&mut self) {
                self.0.store(usize::MAX, Relaxed);
            }
        }
        let _gone = Gone(&reached[me]);
        (0..rounds).filter(|&round| step(me, round)).count()
    };
    thread::scope(|scope| {
        let threads: [_; THREADS] = std::array::from_fn(|me| scope.spawn(move || run(me)));
        threads.map(|thread| thread.join().unwrap()).iter().sum()
    })
}

/// For an object that lasts.
fn repeatedly(work: impl Fn(usize) -> bool + Sync) -> usize {
    count(ROUNDS, 1000, |_, round| work(round))
}

/// For one-shot objects: all threads come to each together.
fn on_each<T: Sync>(make: impl Fn() -> T, work: impl Fn(&T, usize) -> bool + Sync) -> usize {
    let objects: Vec<T> = (0..OBJECTS).map(|_| make()).collect();
    count(OBJECTS, 0, |me, round| work(&objects[round], me))
}

/// Lets other threads in between the polls.
fn slowly<F: Future>(future: F) -> F::Output {
    let (mut future, mut cx) = (pin!(future), Context::from_waker(Waker::noop()));
    loop {
        match future.as_mut().poll(&mut cx) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::yield_now(),
        }
    }
}

#[test]
fn tas_has_one_winner() {
    let wins = on_each(Tas::new, |tas, _| slowly(tas.test_and_set()).is_won());
    assert_eq!(wins, OBJECTS);
}

#[test]
fn group_election_has_a_winner() {
    let elect = |group: &GroupElection, _| slowly(group.elect()).is_won();
    assert!(on_each(GroupElection::new, elect) >= OBJECTS);
}

#[test]
fn followers_see_what_the_leader_wrote() {
    let make = || (Election::new(), <[Data; THREADS]>::default());
    let leaders = on_each(make, |(election, data), me| {
        data[me].add();
        let role = slowly(election.elect(me));
        assert_eq!(data[*role.leader()].read(), 1);
        role.is_leader()
    });
    assert_eq!(leaders, OBJECTS);
}

#[test]
fn initializer_sees_the_failed_ones_and_all_see_the_last() {
    let failures = on_each(<(OnceCell<()>, Data)>::default, |(cell, tries), _| {
        let third_succeeds = async || {
            tries.add();
            thread::yield_now();
            (tries.read() == 3).then_some(()).ok_or(())
        };
        let result = block_on(cell.get_or_try_init(third_succeeds));
        assert!(result.is_err() || tries.read() == 3);
        result.is_err()
    });
    assert_eq!(failures, 2 * OBJECTS);
}

/// The winner lingers, so that a loser has just left Comb's registers when the unlock frees them.
#[test]
fn tries_of_a_mutex_are_ordered_and_so_is_the_reuse_of_its_rounds() {
    let mutex = Mutex::new(Data::default());
    let wins = count(ROUNDS / 2, usize::MAX, |_, _| {
        let data = std::iter::repeat_with(|| mutex.try_lock()).find_map(Result::ok);
        (0..200).for_each(|_| std::hint::spin_loop());
        data.map(|data| data.add()).is_some()
    });
    assert_eq!(mutex.into_inner().read(), wins);
}

#[test]
fn waiters_for_a_mutex_are_ordered() {
    let mutex = Mutex::new(Data::default());
    let locks = repeatedly(|_| (block_on(mutex.lock()).add(), true).1);
    assert_eq!(mutex.into_inner().read(), locks);
}

/// One thread has a streak that makes it the resident, and then all the others come.
#[test]
fn residents_and_their_rivals_are_ordered() {
    const STREAK: usize = 5000;
    let (mutex, lock) = (Mutex::new(Data::default()), RwLock::new(Data::default()));
    let streaks = count(80, 0, |me, round| {
        let has_streak = round % 2 == 0 && me == round / 2 % THREADS;
        for _ in 0..if has_streak { STREAK } else { round % 2 } {
            mutex.blocking_lock().add();
            assert!(has_streak || lock.blocking_read().read() >= STREAK);
            lock.blocking_write().add();
        }
        has_streak
    });
    let sums = [mutex.into_inner().read(), lock.into_inner().read()];
    assert_eq!(sums, [streaks * (STREAK + THREADS); 2]);
}

/// All threads read for long enough to open the lock, and each then writes while others still read. Some
/// guards are dropped by the next thread to come.
#[test]
fn tallied_readers_and_their_writers_are_ordered() {
    let lock = RwLock::new(Data::default());
    let sent = std::sync::Mutex::new(None);
    let writes = count(200, 0, |me, round| {
        for _ in 0..2000 {
            assert!(lock.blocking_read().read() <= round / 4 + 1);
        }
        if round % 4 == 1 {
            let older = sent.lock().unwrap().replace(lock.blocking_read());
            assert!(older.is_none_or(|data| data.read() <= round));
        } else if round % 4 == 2 {
            sent.lock().unwrap().take();
        }
        let writes = round % 4 == 3 && me == round / 4 % THREADS;
        writes && (lock.blocking_write().add(), true).1
    });
    drop(sent);
    assert_eq!(lock.into_inner().read(), writes);
}

#[test]
fn readers_and_writers_are_ordered() {
    let lock = RwLock::new(Data::default());
    let writes = repeatedly(|round| match round % 4 {
        0 => (block_on(lock.write()).add(), true).1,
        1 => lock.try_write().is_ok_and(|data| {
            data.add();
            data.downgrade().read() > 0
        }),
        _ => block_on(lock.read()).read() == 0,
    });
    assert_eq!(lock.into_inner().read(), writes);
}

#[test]
fn all_permits_exclude_any() {
    let (semaphore, data) = (Semaphore::new(2), Data::default());
    let writes = repeatedly(|round| {
        let writes = round % 3 == 0;
        let _permits = block_on(semaphore.acquire_many(1 + u32::from(writes))).unwrap();
        match writes {
            true => data.add(),
            false => assert!(data.read() > 0),
        }
        writes
    });
    assert_eq!(data.read(), writes);
}

#[test]
fn holders_of_one_name_are_ordered() {
    let (names, data) = (Names::new(3), <[Data; 3]>::default());
    let grants = repeatedly(|round| {
        let name = match round % 2 {
            0 => Some(block_on(names.acquire())),
            _ => names.try_acquire(),
        };
        name.map(|name| data[name.get()].add()).is_some()
    });
    assert_eq!(data.iter().map(Data::read).sum::<usize>(), grants);
}

#[test]
fn flights_of_one_key_are_ordered() {
    let (flights, runs) = (SingleFlight::new(), <[Data; 2]>::default());
    let own = repeatedly(|round| {
        let (key, mut has_run) = (round % 2, false);
        let value = block_on(flights.run(key, async || {
            runs[key].add();
            has_run = true;
            vec![key]
        }));
        assert_eq!(value, [key]);
        has_run
    });
    assert_eq!(runs.iter().map(Data::read).sum::<usize>(), own);
}

#[test]
fn cores_of_the_bare_metal_lock_are_ordered() {
    let mutex = fixed::Mutex::<THREADS, chip::Threads, _>::new(Data::default());
    let locks = count(ROUNDS, 1000, |me, _| {
        chip::as_core(me, || mutex.try_lock().map(|data| data.add()).is_ok())
    });
    assert_eq!(mutex.into_inner().read(), locks);
}

/// The first thread receives for all. Their pace is the channel's alone.
#[cfg(feature = "tokio")]
#[test]
fn messages_are_ordered_and_so_is_the_reuse_of_their_blocks() {
    for capacity in [1, 100] {
        let (sender, receiver) = async_tas::sync::mpsc::channel::<Box<Data>>(capacity);
        let receiver = std::sync::Mutex::new(receiver);
        let received = count(ROUNDS / 2, usize::MAX, |me, round| {
            if me == 0 {
                let mut receiver = receiver.lock().unwrap();
                let mut next = || {
                    receiver
                        .try_recv()
                        .ok()
                        .or_else(|| receiver.blocking_recv())
                };
                return (1..THREADS).all(|_| next().unwrap().read() == 1);
            }
            let data = Box::<Data>::default();
            data.add();
            if round % 5 == 0 {
                drop(sender.try_reserve());
            }
            sender.blocking_send(data).is_err()
        });
        assert_eq!(received, ROUNDS / 2);
    }
}

#[cfg(feature = "tokio")]
#[test]
fn senders_that_drop_the_messages_of_a_receiver_that_has_gone_are_ordered() {
    let token = std::sync::Arc::new(());
    let make = || {
        let (sender, receiver) = async_tas::sync::mpsc::channel(40 * THREADS);
        let permits = || {
            (0..40)
                .map(|_| sender.clone().try_reserve_owned().unwrap())
                .collect()
        };
        let mut parts = [(); THREADS].map(|()| (Vec::from_iter::<Vec<_>>(permits()), None));
        parts[0].1 = Some(receiver);
        (parts.map(|part| std::sync::Mutex::new(Some(part))), sender)
    };
    let objects: Vec<_> = (0..OBJECTS / 5).map(|_| make()).collect();
    count(objects.len(), 0, |me, round| {
        let (permits, receiver) = objects[round].0[me].lock().unwrap().take().unwrap();
        drop(receiver);
        permits
            .into_iter()
            .all(|permit| permit.send(token.clone()).max_capacity() > 0)
    });
    assert_eq!(std::sync::Arc::strong_count(&token), 1);
}

#[cfg(feature = "tokio")]
#[test]
fn holders_of_one_notification_are_ordered() {
    let (notify, data) = (async_tas::sync::Notify::new(), Data::default());
    notify.notify_one();
    let turns = repeatedly(|round| {
        block_on(notify.notified());
        data.add();
        match round % 2 {
            0 => notify.notify_one(),
            _ => notify.notify_last(),
        }
        true
    });
    assert_eq!(data.read(), turns);
}

#[cfg(feature = "tokio")]
#[test]
fn waiters_see_what_was_written_before_a_broadcast() {
    let objects =
        Vec::from_iter((0..OBJECTS).map(|_| (async_tas::sync::Notify::new(), Data::default())));
    let futures = |_| {
        objects
            .iter()
            .map(|it| it.0.notified())
            .collect::<Vec<_>>()
            .into_iter()
    };
    let futures: [_; THREADS] = std::array::from_fn(futures).map(std::sync::Mutex::new);
    let seen = count(OBJECTS, 0, |me, round| {
        let (notify, data) = &objects[round];
        if me == 0 {
            data.add();
            notify.notify_waiters();
        }
        block_on(futures[me].lock().unwrap().next().unwrap());
        data.read() == 1
    });
    assert_eq!(seen, THREADS * OBJECTS);
}
