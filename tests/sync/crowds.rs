//! Many tasks and threads on one channel or `Notify`, on tokio's multi-threaded runtime.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use async_tas::sync::{Notify, mpsc};
use futures::FutureExt;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use crate::support::{effort, rng, runtime, within_a_minute};

const SENDERS: usize = 8;

/// Tries to send in one of several ways, some of which give up. Says whether it did.
async fn send_somehow(
    sender: &mpsc::Sender<(usize, usize)>,
    message: (usize, usize),
    way: u8,
) -> bool {
    match way {
        0 => sender.try_send(message).is_ok(),
        1 => sender.send(message).now_or_never() == Some(Ok(())),
        2 => tokio::select! {
            biased;
            sent = sender.send(message) => sent.is_ok(),
            () = tokio::task::yield_now() => false,
        },
        3 => {
            let permits = sender.reserve_many(sender.max_capacity().min(3)).await;
            let send = |mut all: mpsc::PermitIterator<'_, _>| all.next().unwrap().send(message);
            permits.map(send).is_ok()
        }
        4 => (sender.clone().reserve_owned().await).is_ok_and(|it| (it.send(message), true).1),
        _ => sender.send(message).await.is_ok(),
    }
}

/// The receiver closes the channel halfway, or the senders run out.
#[test]
fn each_message_that_was_accepted_is_received_once_and_in_its_senders_order() {
    within_a_minute(|| {
        let (runtime, mut rng, each) = (runtime(2), rng(), effort(20_000));
        for (capacity, closes) in [1, 2, 16, 1000]
            .into_iter()
            .flat_map(|it| [(it, true), (it, false)])
        {
            let (sender, mut receiver) = mpsc::channel(capacity);
            let spawn = |me: usize| {
                let (sender, mut rng) = (sender.clone(), SmallRng::from_rng(&mut rng));
                runtime.spawn(async move {
                    let mut sent = 0;
                    while sent < each && !sender.is_closed() {
                        let way = rng.random_range(0..12);
                        sent += usize::from(send_somehow(&sender, (me, sent), way).await);
                    }
                    sent
                })
            };
            let tasks: Vec<_> = (0..SENDERS).map(spawn).collect();
            drop(sender);
            let (mut received, mut batch) = ([0; SENDERS], Vec::new());
            while receiver.blocking_recv_many(&mut batch, rng.random_range(1..4)) > 0 {
                assert!(receiver.len() <= capacity);
                for (sender, number) in batch.drain(..).chain(receiver.try_recv()) {
                    assert_eq!(number, received[sender]);
                    received[sender] += 1;
                }
                if closes && received[0] > each / 2 {
                    receiver.close();
                }
            }
            let sent = runtime.block_on(futures::future::try_join_all(tasks));
            assert_eq!(sent.unwrap(), received);
        }
    });
}

#[test]
fn try_recv_finds_every_message_whose_send_has_returned_or_that_was_counted() {
    within_a_minute(|| {
        let ((sender, mut receiver), sent) = (mpsc::channel(64), AtomicUsize::new(0));
        let each = effort(200_000);
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    for _ in 0..each {
                        sender.blocking_send(()).unwrap();
                        sent.fetch_add(1, SeqCst);
                    }
                });
            }
            let mut missed = 0;
            for received in 0..3 * each {
                while sent.load(SeqCst) <= received && receiver.is_empty() {
                    thread::yield_now();
                }
                missed +=
                    usize::from(receiver.try_recv().is_err() && receiver.blocking_recv().is_some());
            }
            assert_eq!(missed, 0);
        });
    });
}

#[test]
fn no_message_outlives_a_receiver_that_is_dropped_among_senders() {
    within_a_minute(|| {
        for _ in 0..effort(4000) {
            let ((sender, mut receiver), token) = (mpsc::channel(200), Arc::new(()));
            thread::scope(|scope| {
                for _ in 0..2 {
                    let permits = sender.try_reserve_many(100).unwrap();
                    scope.spawn(|| permits.for_each(|permit| permit.send(token.clone())));
                }
                receiver.blocking_recv();
                drop(receiver);
            });
            assert_eq!(Arc::strong_count(&token), 1);
        }
    });
}

/// One notification goes round, so a lost one is a hang, and a doubled one lets two tasks in.
#[test]
fn notification_is_neither_lost_nor_doubled_among_waiters_that_give_up() {
    within_a_minute(|| {
        let (runtime, mut rng) = (runtime(2), rng());
        let shared = Arc::new((Notify::new(), AtomicUsize::new(0)));
        shared.0.notify_one();
        let spawn = |_| {
            let (shared, mut rng) = (shared.clone(), SmallRng::from_rng(&mut rng));
            runtime.spawn(async move {
                let (notify, inside) = &*shared;
                for _ in 0..effort(100_000) {
                    let mut notified = std::pin::pin!(notify.notified());
                    if rng.random_ratio(1, 4) {
                        notified.as_mut().enable();
                    }
                    tokio::select! {
                        biased;
                        () = notified => {}
                        () = tokio::task::yield_now(), if rng.random_ratio(1, 3) => continue,
                    }
                    assert_eq!(inside.fetch_add(1, SeqCst), 0);
                    if rng.random_ratio(1, 4) {
                        tokio::task::yield_now().await;
                    }
                    inside.fetch_sub(1, SeqCst);
                    match rng.random() {
                        true => notify.notify_one(),
                        false => notify.notify_last(),
                    }
                }
            })
        };
        let tasks: Vec<_> = (0..6).map(spawn).collect();
        runtime
            .block_on(futures::future::try_join_all(tasks))
            .unwrap();
        let permits = (0..3).filter_map(|_| shared.0.notified().now_or_never());
        assert_eq!(permits.count(), 1);
    });
}

#[test]
fn each_broadcast_ends_every_wait_that_began_before_it_and_no_other() {
    within_a_minute(|| {
        let (runtime, rounds) = (runtime(2), effort(100_000));
        let shared = Arc::new((Notify::new(), AtomicUsize::new(0), AtomicUsize::new(0)));
        let spawn = |_| {
            let shared = shared.clone();
            runtime.spawn(async move {
                let (notify, made, begun) = &*shared;
                for round in 1..=rounds {
                    let notified = notify.notified();
                    made.fetch_add(1, SeqCst);
                    notified.await;
                    assert_eq!(begun.load(SeqCst), round);
                }
            })
        };
        let tasks: Vec<_> = (0..3).map(spawn).collect();
        for round in 1..=rounds {
            while shared.1.load(SeqCst) < 3 * round && !tasks.iter().any(|it| it.is_finished()) {
                thread::yield_now();
            }
            shared.2.store(round, SeqCst);
            shared.0.notify_waiters();
        }
        runtime
            .block_on(futures::future::try_join_all(tasks))
            .unwrap();
    });
}
