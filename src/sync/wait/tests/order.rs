//! How waiters are woken, for each way to hold one resource.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use futures::FutureExt;

use super::{check, for_each_lock, stop_time};
use crate::future::{Lock, LockOwned};
use crate::sync::support::{Task, finish};
use crate::{Mutex, OnceCell, Semaphore};

#[test]
fn free_resource_is_ready_at_the_first_poll_despite_an_unpolled_future() {
    for_each_lock(|take| {
        let mut first = Task::new(take());
        assert!(Task::new(take()).poll().is_some());
        assert!(first.poll().is_some());
    });
}

#[test]
fn waiter_may_be_dropped_after_any_number_of_polls() {
    for_each_lock(|take| {
        for polls in 0..4 {
            for release_first in [false, true] {
                let mut held = Some(finish(take()));
                let mut waiter = Task::new(take());
                assert!((0..polls).all(|_| waiter.poll().is_none()));
                held.take_if(|_| release_first);
                drop((waiter, held));
                assert!(Task::new(take()).poll().is_some());
            }
        }
    });
}

#[test]
fn waiters_sleep_and_are_served_one_a_release_in_order() {
    for_each_lock(|take| {
        let mut held = finish(take());
        let mut waiters: Vec<_> = (0..100).map(|_| Task::asleep(take())).collect();
        for next in 0..waiters.len() {
            assert!(!waiters[next..].iter().any(Task::is_woken));
            drop(held);
            assert!(waiters[next].is_woken());
            held = waiters[next].poll().unwrap();
        }
    });
}

#[test]
fn dropped_waiter_passes_its_wake_up_on() {
    for_each_lock(|take| {
        let held = finish(take());
        let [first, second, mut third] = [(); 3].map(|()| Task::asleep(take()));
        drop(held);
        drop(first);
        assert!(second.is_woken() && !third.is_woken());
        drop(second);
        assert!(third.is_woken() && third.poll().is_some());
    });
}

#[test]
fn waiter_that_moves_is_woken_in_its_new_task() {
    for_each_lock(|take| {
        let held = finish(take());
        let mut waiter = Task::asleep(take());
        waiter.move_to_new_task();
        assert!(waiter.poll().is_none());
        drop(held);
        assert!(waiter.is_woken() && waiter.poll().is_some());
    });
}

#[test]
fn neither_a_newcomer_nor_a_waiter_that_is_polled_early_passes_one_that_is_woken() {
    for_each_lock(|take| {
        let held = finish(take());
        let [mut first, mut second] = [(); 2].map(|()| Task::asleep(take()));
        drop(held);
        let mut third = Task::asleep(take());
        assert!(second.run().is_none() && first.poll().is_some());
        assert!(third.run().is_none() && second.is_woken() && second.poll().is_some());
        assert!(third.is_woken() && third.poll().is_some());
    });
}

#[test]
fn waker_may_own_another_waiter() {
    struct Owner(#[allow(dead_code)] std::sync::Mutex<Task<LockOwned<()>>>);
    impl std::task::Wake for Owner {
        fn wake(self: Arc<Self>) {}
    }
    stop_time();
    let mutex = Arc::new(Mutex::new(()));
    let mut held = Some(mutex.try_lock().unwrap());
    let mut waiter = mutex.lock();
    let sleep_with_last_owner = |waiter: &mut Lock<'_, ()>| {
        let waker = Arc::new(Owner(Task::asleep(mutex.clone().lock_owned()).into())).into();
        assert!(
            waiter
                .poll_unpin(&mut std::task::Context::from_waker(&waker))
                .is_pending()
        );
    };
    // The queue lets go of a waker when it is replaced, when its waiter leaves, and when it is woken.
    sleep_with_last_owner(&mut waiter);
    sleep_with_last_owner(&mut waiter);
    waiter = mutex.lock();
    sleep_with_last_owner(&mut waiter);
    held.take();
    assert!(check());
    assert!(Task::new(waiter).poll().is_some());
}

/// Puts `future` to sleep with a waker that panics when the queue lets go of it.
fn sleep_with_bad_waker(future: &mut (impl Future + Unpin)) {
    struct Bad;
    impl std::task::Wake for Bad {
        fn wake(self: Arc<Self>) {}
    }
    impl Drop for Bad {
        fn drop(&mut self) {
            panic!("in a waker");
        }
    }
    let waker = Arc::new(Bad).into();
    assert!(
        future
            .poll_unpin(&mut std::task::Context::from_waker(&waker))
            .is_pending()
    );
}

#[test]
fn panic_in_a_waker_leaks_no_grant_and_leaves_the_queue_working() {
    for_each_lock(|take| {
        let held = finish(take());
        let (mut woken, mut unlucky) = (Task::asleep(take()), take());
        sleep_with_bad_waker(&mut unlucky);
        drop(held);
        assert!(catch_unwind(AssertUnwindSafe(|| finish(unlucky))).is_err());
        let held = woken.poll().unwrap();
        let mut next = Task::asleep(take());
        drop(held);
        assert!(next.is_woken() && next.poll().is_some());
    });
}

#[test]
fn panic_in_a_waker_that_a_claim_wakes_leaks_no_permit() {
    stop_time();
    let semaphore = Semaphore::new(0);
    let (_parked, mut live) = (
        Task::asleep(semaphore.acquire_many(3)),
        Task::asleep(semaphore.acquire()),
    );
    semaphore.add_permits(2);
    assert!(check() && check() && live.poll().is_none() && live.poll().is_none());
    let mut unlucky = semaphore.acquire();
    sleep_with_bad_waker(&mut unlucky);
    assert!(catch_unwind(AssertUnwindSafe(|| live.run())).is_err());
    assert_eq!(semaphore.available_permits(), 2);
}

#[test]
fn panic_in_a_waker_leaves_no_other_waiter_asleep() {
    let cell = OnceCell::new();
    let mut unlucky = cell.wait();
    sleep_with_bad_waker(&mut unlucky);
    let other = Task::asleep(cell.wait());
    assert!(catch_unwind(AssertUnwindSafe(|| cell.set(1))).is_err());
    assert!(other.is_woken());
}
