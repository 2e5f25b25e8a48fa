//! Read-write locks that every counted read opens, so that they open and close all the time. Two threads
//! get a tally, and a third none. No watcher runs here.

use std::sync::Arc;

use async_tas::{RwLock, admit_residents_at_once, open_for_readers_at_once};
use loom::future::block_on;
use loom::thread;

use crate::{Data, explore, race};

/// An open lock, at which the calling thread has a tally.
fn lock() -> Arc<RwLock<Data>> {
    open_for_readers_at_once();
    let lock = RwLock::new(Data::default());
    (0..2).for_each(|_| drop(lock.try_read()));
    Arc::new(lock)
}

#[test]
fn tallied_reader_and_writer_exclude_each_other_and_lose_no_wake_up() {
    let results = explore(4, || {
        race(&lock(), |lock, i| match i {
            0 => block_on(lock.read()).read(),
            _ => block_on(lock.write()).add(),
        })
    });
    assert_eq!(results, [[0, 1], [1, 1]].into());
}

/// While the reader is anywhere in a call, the lock is closed, opened and closed again.
#[test]
fn stale_reader_cannot_disturb_a_later_term() {
    let results = explore(5, || {
        let lock = lock();
        let [_, writes] = race(&lock, |lock, i| {
            let read = || lock.try_read().map_or(0, |data| data.read());
            let write = || lock.try_write().map_or(0, |data| data.add());
            match i {
                0 => read().max(read()),
                _ => write().max(read()).max(write()),
            }
        });
        assert_eq!(lock.try_write().expect("it ends up free").read(), writes);
        writes
    });
    assert_eq!(results, [0, 1, 2].into());
}

#[test]
fn tallied_guard_that_is_dropped_on_another_thread_wakes_the_writer() {
    for has_a_tally in [false, true] {
        let results = explore(3, move || {
            let lock = lock();
            // SAFETY: the courier is joined before the lock goes.
            let lock: &'static RwLock<Data> = unsafe { &*Arc::as_ptr(&lock) };
            let held = lock.try_read().unwrap();
            let courier = thread::spawn(move || {
                drop(has_a_tally.then(|| lock.try_read()));
                held.read()
            });
            let written = block_on(lock.write()).add();
            [written, courier.join().unwrap()]
        });
        assert_eq!(results, [[1, 0]].into());
    }
}

/// The lock is still draining when another read opens it again.
#[test]
fn writer_is_woken_though_the_lock_opens_under_it() {
    let results = explore(4, || {
        let lock = lock();
        let held = lock.try_read().unwrap();
        assert!(lock.try_write().is_err());
        let shared = lock.clone();
        let writer = thread::spawn(move || block_on(shared.write()).add());
        let seen = lock.try_read().unwrap().read();
        drop(held);
        [seen, writer.join().unwrap()]
    });
    assert_eq!(results, [[0, 1]].into());
}

/// The writer moves in whenever it backs out, and its unlock may then tell nobody.
#[test]
fn resident_writer_closes_the_lock_and_loses_no_wake_up() {
    let results = explore(3, || {
        admit_residents_at_once();
        race(&lock(), |lock, i| match i {
            0 => {
                let seen = block_on(lock.read()).read();
                seen + block_on(lock.write()).add()
            }
            _ => (0..2).fold(0, |_, _| lock.try_write().map_or(0, |data| data.add())),
        })
    });
    assert!(results.contains(&[1, 3]) && results.contains(&[5, 2]));
}
