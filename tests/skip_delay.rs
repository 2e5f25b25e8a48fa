//! `set_skip_delay`. It is for the whole process, so these tests have a process of their own, and take turns.

mod programs;
mod support;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures::{FutureExt, poll};
use programs::{
    Ours, Together, Tokios, check_on_two_workers, check_under_a_paused_clock, run_paused,
};
use support::locks::{Take, for_each_lock, for_each_shared_lock, for_each_try, leak};
use support::{Task, current_thread, runtime, within_a_minute};
use tokio::time::{Instant, sleep, timeout};

const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

fn with_delay(delay: Option<Duration>) -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    async_tas::set_skip_delay(delay);
    turn
}

#[test]
fn programs_do_just_what_they_do_on_tokio_with_a_long_delay_or_none() {
    for delay in [Some(HOUR), None] {
        let _turn = with_delay(delay);
        check_under_a_paused_clock(10_000, |program| {
            let ours = run_paused::<Ours>(program, Together::InATask);
            let tokios = run_paused::<Tokios>(program, Together::InATask);
            (ours != tokios).then(|| format!("{ours:?} is not tokio's {tokios:?}"))
        });
    }
}

#[test]
fn programs_keep_each_tasks_order_on_two_workers_with_a_long_delay() {
    let _turn = with_delay(Some(HOUR));
    check_on_two_workers(1600, Together::InATask);
}

/// How long a live waiter takes to get past a parked one, if it does within a day.
async fn rescue(take: Take, parked: usize) -> Option<Duration> {
    let held = take().await;
    let _parked = Vec::from_iter((0..parked).map(|_| Task::asleep(take())));
    let (live, released) = (tokio::spawn(take()), Instant::now());
    drop(held);
    timeout(24 * HOUR, live)
        .await
        .ok()
        .map(|_| released.elapsed())
}

#[test]
fn delay_is_virtual_time_under_a_paused_clock() {
    for (delay, parked, rescued_after) in [
        (Some(SECOND), 1, Some(SECOND)),
        (Some(SECOND), 100, Some(2 * SECOND)),
        (Some(HOUR), 1, Some(HOUR)),
        (Some(Duration::ZERO), 1, Some(Duration::ZERO)),
        (Some(Duration::MAX), 1, None),
        (None, 1, None),
    ] {
        let _turn = with_delay(delay);
        for_each_lock(|take| {
            assert_eq!(
                current_thread(true).block_on(rescue(take, parked)),
                rescued_after,
                "{delay:?}"
            )
        });
    }
}

#[test]
fn parked_waiter_is_skipped_after_the_delay_and_no_sooner_in_real_time() {
    const DELAY: Duration = Duration::from_millis(40);
    let _turn = with_delay(Some(DELAY));
    for_each_lock(|take| {
        within_a_minute(move || {
            let runtime = runtime(2);
            let took = runtime.block_on(runtime.spawn(rescue(take, 1))).unwrap();
            assert!(took >= Some(DELAY), "{took:?}");
        });
    });
}

#[test]
fn parked_writer_and_callers_that_do_not_wait_go_by_the_delay_too() {
    let _turn = with_delay(Some(SECOND));
    for_each_shared_lock(|small, large| {
        current_thread(true).block_on(async {
            let (_held, _parked, started) = (small().await, Task::asleep(large()), Instant::now());
            small().await;
            // It is woken after one delay, and is then silent for another.
            assert_eq!(started.elapsed(), 2 * SECOND);
        });
    });
    for_each_try(|take, try_take| {
        current_thread(true).block_on(async {
            let (held, _parked, started) = (try_take(), Task::asleep(take()), Instant::now());
            drop(held);
            while try_take().is_some() {}
            while try_take().is_none() {
                sleep(SECOND / 10).await;
            }
            assert!((SECOND..=SECOND * 11 / 10).contains(&started.elapsed()));
        });
    });
    for_each_lock(|take| {
        current_thread(true).block_on(async {
            let (held, _parked, started) = (take().await, Task::asleep(take()), Instant::now());
            drop(held);
            while timeout(SECOND * 3 / 10, take()).await.is_err() {}
            assert_eq!(started.elapsed(), SECOND);
        });
    });
}

#[test]
fn new_delay_applies_to_a_blocked_queue_from_its_next_call() {
    let _turn = with_delay(None);
    for_each_lock(|take| {
        current_thread(true).block_on(async {
            async_tas::set_skip_delay(None);
            let (held, _parked, mut live) = (take().await, Task::asleep(take()), take());
            drop(held);
            assert!(timeout(HOUR, &mut live).await.is_err());
            async_tas::set_skip_delay(Some(SECOND));
            assert!(timeout(2 * SECOND, live).await.is_ok());
        });
    });
}

#[test]
fn election_replaces_a_parked_winner_whatever_the_delay() {
    for (delay, is_paused) in [
        (None, true),
        (None, false),
        (Some(HOUR), true),
        (Some(HOUR), false),
    ] {
        let _turn = with_delay(delay);
        current_thread(is_paused).block_on(async {
            let election = async_tas::Election::new();
            let mut parked = Box::pin(election.elect(0).steps_per_poll(4));
            assert!(poll!(&mut parked).is_pending());
            let role = timeout(support::BLOCKED, election.elect(1)).await;
            assert!(role.unwrap().is_leader());
        });
    }
}

/// In a convoy only one sender is woken at a time, and the others count on it.
#[test]
fn senders_that_pause_in_a_convoy_hold_up_no_other_sender() {
    for delay in [Some(HOUR), None] {
        let _turn = with_delay(delay);
        within_a_minute(|| {
            current_thread(false).block_on(async {
                let (sender, mut receiver) = async_tas::sync::mpsc::channel(16);
                let is_paused = leak(std::sync::atomic::AtomicBool::new(false));
                for me in 0..24 {
                    let sender = sender.clone();
                    let mut sends = async move { while sender.send(me).await.is_ok() {} }.boxed();
                    tokio::spawn(std::future::poll_fn(move |cx| {
                        match me < 12 && is_paused.load(std::sync::atomic::Ordering::Relaxed) {
                            true => std::task::Poll::Pending,
                            false => sends.poll_unpin(cx),
                        }
                    }));
                }
                for received in 0..40_000 {
                    is_paused.store(received >= 20_000, std::sync::atomic::Ordering::Relaxed);
                    receiver.recv().await;
                }
            });
        });
    }
}
