//! `Notify`. No watcher runs unless a model says so.

use std::pin::pin;
use std::sync::Arc;

use async_tas::Threads;
use async_tas::sync::Notify;
use loom::future::block_on;
use loom::thread;

use crate::{Data, explore, poll_up_to, race};

fn permits(notify: &Notify) -> usize {
    (0..3)
        .filter_map(|_| poll_up_to(1, notify.notified()))
        .count()
}

#[test]
fn notification_reaches_a_caller_that_is_about_to_wait_and_only_once() {
    let results = explore(5, || {
        let shared = Arc::new((Notify::new(), Data::default()));
        let seen = race(&shared, |(notify, data), i| match i {
            0 => (block_on(notify.notified()), data.read()).1,
            _ => (data.add(), notify.notify_one()).0,
        });
        (seen, permits(&shared.0))
    });
    assert_eq!(results, [([1, 1], 0)].into());
}

/// Either enabled future may have left a note, which the next notification must not overtake.
#[test]
fn two_enabled_futures_get_two_notifications_beside_a_caller_that_gives_up() {
    let results = explore(3, || {
        let notify = Arc::new(Notify::new());
        let impatient = notify.clone().notified_owned();
        let other = thread::spawn(move || pin!(impatient).enable());
        let mut futures = [pin!(notify.notified()), pin!(notify.notified())];
        assert!(futures.iter_mut().all(|it| !it.as_mut().enable()));
        notify.notify_one();
        notify.notify_last();
        let taken = usize::from(other.join().unwrap());
        taken
            + futures
                .iter_mut()
                .filter_map(|it| poll_up_to(1, it))
                .count()
            + permits(&notify)
    });
    assert_eq!(results, [2].into());
}

#[test]
fn lone_waiter_that_overtakes_its_own_note_leaves_nothing_in_line() {
    let results = explore(4, || {
        let notify = Arc::new(Notify::new());
        let (mut lone, theirs) = (notify.notified(), notify.clone());
        assert!(poll_up_to(1, &mut lone).is_none());
        let other = thread::spawn(move || theirs.notify_one());
        let taken = poll_up_to(2, lone).into_iter().count();
        other.join().unwrap();
        let kept = permits(&notify);
        notify.notify_one();
        (taken + kept, permits(&notify))
    });
    assert_eq!(results, [(1, 1)].into());
}

#[test]
fn waiter_that_is_dropped_passes_its_notification_on() {
    let results = explore(4, || {
        let notify = Arc::new(Notify::new());
        let mut first = notify.clone().notified_owned();
        assert!(poll_up_to(1, &mut first).is_none());
        let other = thread::spawn(move || drop(first));
        notify.notify_one();
        block_on(notify.notified());
        other.join().unwrap();
        permits(&notify)
    });
    assert_eq!(results, [0].into());
}

#[test]
fn broadcast_ends_a_wait_that_was_made_before_it_and_not_the_next() {
    let results = explore(4, || {
        let shared = Arc::new((Notify::new(), Data::default()));
        let (first, theirs) = (shared.0.notified(), shared.clone());
        let other = thread::spawn(move || (theirs.1.add(), theirs.0.notify_waiters()));
        block_on(first);
        let (seen, mut second) = (shared.1.read(), shared.0.notified());
        assert!(poll_up_to(1, &mut second).is_none());
        other.join().unwrap();
        assert!(poll_up_to(1, &mut second).is_none());
        shared.0.notify_one();
        block_on(second);
        (seen, permits(&shared.0))
    });
    assert_eq!(results, [(1, 0)].into());
}

#[test]
fn wait_that_a_broadcast_ends_leaves_a_later_permit() {
    let results = explore(4, || {
        let notify = Arc::new(Notify::new());
        let (first, theirs) = (notify.notified(), notify.clone());
        let other = thread::spawn(move || (theirs.notify_waiters(), theirs.notify_one()));
        block_on(first);
        other.join().unwrap();
        permits(&notify)
    });
    assert_eq!(results, [1].into());
}

#[test]
fn notification_passes_a_parked_waiter() {
    Threads::Run.choose();
    let results = explore(3, || {
        let notify = Arc::new(Notify::new());
        let (mut parked, theirs) = (notify.notified(), notify.clone());
        assert!(poll_up_to(1, &mut parked).is_none());
        let other = thread::spawn(move || theirs.notify_one());
        block_on(notify.notified());
        other.join().unwrap();
        poll_up_to(1, parked)
    });
    assert_eq!(results, [None].into());
}
