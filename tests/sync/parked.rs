//! Programs with a parked future, which hang on tokio's types and finish on ours.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_tas::sync::{Barrier, Notify, SetOnce, broadcast, mpsc, watch};
use futures::future::BoxFuture;
use futures::{FutureExt, poll};
use tokio::time::{sleep, timeout};

use crate::support::{BLOCKED, Task, current_thread, finish, runtime};

const MOMENT: Duration = Duration::from_millis(5);

on_both! {
    async fn actor_whose_client_selects_over_a_send() {
        let (sender, mut receiver) = sync::mpsc::channel(1);
        sender.send(0).await.unwrap();
        let (started, has_started) = sync::oneshot::channel();
        let actor = tokio::spawn(async move {
            has_started.await.unwrap();
            [receiver.recv().await, receiver.recv().await, receiver.recv().await]
        });
        let mut first = pin!(sender.send(1));
        tokio::select! {
            biased;
            _ = &mut first => unreachable!("the mailbox is full"),
            () = sleep(MOMENT) => {
                started.send(()).unwrap();
                sender.send(2).await.unwrap();
            }
        }
        first.await.unwrap();
        assert_eq!(actor.await.unwrap(), [Some(0), Some(2), Some(1)]);
    }

    async fn notification_for_a_future_that_is_kept() {
        let notify = Arc::new(sync::Notify::new());
        let mut parked = pin!(notify.notified());
        assert!(poll!(&mut parked).is_pending());
        let live = tokio::spawn(notify.clone().notified_owned());
        sleep(MOMENT).await;
        notify.notify_one();
        live.await.unwrap();
        assert!(poll!(&mut parked).is_pending(), "the notification was doubled");
    }

    async fn sends_behind_a_parked_reservation() {
        let (sender, mut receiver) = sync::mpsc::channel(4);
        (0..4).for_each(|number| sender.try_send(number).unwrap());
        let mut parked = pin!(sender.reserve_many(3));
        assert!(poll!(&mut parked).is_pending());
        assert_eq!(receiver.recv_many(&mut Vec::new(), 4).await, 4);
        for number in 0..4 {
            sender.send(number).await.unwrap();
        }
    }

    async fn service_that_was_polled_for_a_permit() {
        let mut left_alone = util::PollSemaphore::new(sync::Semaphore::new(0).into());
        let mut live = left_alone.clone();
        assert!(poll!(poll_fn(|cx| left_alone.poll_acquire(cx))).is_pending());
        live.add_permits(1);
        assert!(poll_fn(|cx| live.poll_acquire(cx)).await.is_some());
    }

    async fn sink_that_was_polled_for_room() {
        let (sender, mut receiver) = sync::mpsc::channel(1);
        sender.try_send(0).unwrap();
        let mut left_alone = util::PollSender::new(sender.clone());
        assert!(poll!(poll_fn(|cx| left_alone.poll_reserve(cx))).is_pending());
        receiver.recv().await;
        sender.send(1).await.unwrap();
    }

    async fn tries_behind_a_parked_send() {
        let (sender, mut receiver) = sync::mpsc::channel(1);
        sender.try_send(0).unwrap();
        let mut parked = pin!(sender.send(1));
        assert!(poll!(&mut parked).is_pending());
        receiver.recv().await;
        while sender.try_send(2).is_err() {
            sleep(MOMENT).await;
        }
    }

    pub fn programs() -> [BoxFuture<'static, ()>; 6] {
        [
            actor_whose_client_selects_over_a_send().boxed(),
            notification_for_a_future_that_is_kept().boxed(),
            sends_behind_a_parked_reservation().boxed(),
            service_that_was_polled_for_a_permit().boxed(),
            sink_that_was_polled_for_room().boxed(),
            tries_behind_a_parked_send().boxed(),
        ]
    }
}

fn finishes(runtime: &tokio::runtime::Runtime, program: BoxFuture<'static, ()>) -> bool {
    let end = runtime.block_on(async { timeout(BLOCKED, tokio::spawn(program)).await });
    end.map(Result::unwrap).is_ok()
}

#[test]
fn programs_hang_on_tokios_types() {
    for (number, program) in tokios::programs().into_iter().enumerate() {
        assert!(!finishes(&current_thread(true), program), "{number}");
    }
}

#[test]
fn closed_receiver_waits_for_a_woken_reservation_only_on_tokio() {
    macro_rules! outcome {
        ($sync:path) => {{
            use $sync as sync;
            let (sender, mut receiver) = sync::mpsc::channel(1);
            sender.try_send(0).unwrap();
            let reservation = Task::asleep(sender.reserve());
            assert_eq!(receiver.try_recv(), Ok(0));
            receiver.close();
            let has_ended = receiver.recv().now_or_never().is_some();
            (has_ended, reservation.wait().is_ok())
        }};
    }
    assert_eq!(outcome!(async_tas::sync), (true, false));
    assert_eq!(outcome!(tokio::sync), (false, false));
}

#[test]
fn programs_finish_on_ours_on_an_idle_or_a_busy_runtime() {
    let busy = current_thread(false);
    for _ in 0..4 {
        busy.spawn(async {
            loop {
                std::thread::sleep(Duration::from_micros(300));
                tokio::task::yield_now().await;
            }
        });
    }
    for runtime in [
        current_thread(true),
        current_thread(false),
        runtime(2),
        busy,
    ] {
        for (number, program) in ours::programs().into_iter().enumerate() {
            assert!(finishes(&runtime, program), "{number}");
        }
    }
}

#[test]
fn future_or_permit_that_is_forgotten_costs_only_what_it_held() {
    let (sender, mut receiver) = mpsc::channel(2);
    std::mem::forget(sender.try_reserve());
    sender.try_send(0).unwrap();
    std::mem::forget(Task::asleep(sender.send(1)));
    let live = Task::asleep(sender.send(2));
    assert_eq!(receiver.try_recv(), Ok(0));
    live.wait().unwrap();
    assert_eq!((receiver.try_recv(), sender.capacity()), (Ok(2), 1));

    let notify = Notify::new();
    std::mem::forget(Task::asleep(notify.notified()));
    let live = Task::asleep(notify.notified());
    notify.notify_one();
    live.wait();
}

#[test]
fn parked_waiter_is_first_again_and_notifications_are_kept_for_it() {
    let notify = Notify::new();
    let [mut parked, mut also_parked, live] = [(); 3].map(|()| Task::asleep(notify.notified()));
    notify.notify_one();
    live.wait();
    let later = Task::asleep(notify.notified());
    assert!(parked.run().is_none());
    notify.notify_one();
    assert!(parked.is_woken() && parked.poll().is_some());

    (0..9).for_each(|_| notify.notify_one());
    later.wait();
    assert!(also_parked.poll().is_some());
    finish(notify.notified());
    Task::asleep(notify.notified());
}

#[test]
fn waiter_that_comes_back_leaves_the_newest_its_notification() {
    let notify = Notify::new();
    let wait = || Task::asleep(notify.notified());
    for has_one_for_the_oldest in [false, true] {
        let (mut parked, live) = (wait(), wait());
        notify.notify_one();
        live.wait();
        let (_other, mut newest) = (wait(), wait());
        if has_one_for_the_oldest {
            notify.notify_one();
        }
        notify.notify_last();
        assert_eq!(parked.poll().is_some(), has_one_for_the_oldest);
        assert!(newest.poll().is_some());
    }
}

#[test]
fn notification_for_the_newest_passes_one_that_is_parked_or_only_enabled() {
    let notify = Notify::new();
    let mut live = [(); 3].map(|()| Task::asleep(notify.notified()));
    let (_parked, mut enabled) = (Task::asleep(notify.notified()), pin!(notify.notified()));
    assert!(!enabled.as_mut().enable());
    notify.notify_last();
    let started = std::time::Instant::now();
    let mut served = || (live.iter_mut()).position(|it| it.is_woken() && it.poll().is_some());
    let mut polls = std::iter::repeat_with(&mut served).take_while(|_| started.elapsed() < BLOCKED);
    assert_eq!(polls.find_map(|served| served), Some(2));
    assert!(!enabled.enable());
}

#[test]
fn parked_future_blocks_none_of_the_types_that_are_tokios() {
    fn second_passes<F: Future>(futures: [F; 2], release: impl FnOnce()) -> F::Output {
        let [_parked, live] = futures.map(Task::asleep);
        release();
        live.wait()
    }
    let sender = broadcast::Sender::new(1);
    let mut receivers = [(); 2].map(|()| sender.subscribe());
    let futures = receivers.each_mut().map(|it| it.recv());
    assert_eq!(second_passes(futures, || _ = sender.send(1)), Ok(1));

    let sender = watch::Sender::new(0);
    let mut receivers = [(); 2].map(|()| sender.subscribe());
    let futures = receivers.each_mut().map(|it| it.changed());
    assert!(second_passes(futures, || _ = sender.send(1)).is_ok());
    second_passes([sender.closed(), sender.closed()], || drop(receivers));

    let barrier = Barrier::new(3);
    second_passes([barrier.wait(), barrier.wait()], || {
        _ = finish(barrier.wait())
    });

    let once = SetOnce::new();
    assert_eq!(
        second_passes([once.wait(), once.wait()], || _ = once.set(1)),
        &1
    );

    let (sender, mut receiver) = mpsc::unbounded_channel();
    let parked = Task::asleep(receiver.recv());
    assert!((0..100).all(|number| sender.send(number).is_ok()));
    drop(parked);
    second_passes([sender.closed(), sender.closed()], || drop(receiver));

    let (sender, receiver) = async_tas::sync::oneshot::channel();
    let parked = Task::asleep(receiver);
    assert_eq!((sender.send(1), parked.wait()), (Ok(()), Ok(1)));
}
