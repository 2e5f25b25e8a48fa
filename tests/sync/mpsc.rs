//! The bounded channel's surface.

use std::panic::catch_unwind;
use std::time::Duration;

use tokio::sync::mpsc::error::{SendError, SendTimeoutError, TryRecvError, TrySendError};

use crate::support::{Task, finish};

const SECOND: Duration = Duration::from_secs(1);

/// The text of `Debug`, with no address in it.
fn text(value: &impl std::fmt::Debug) -> String {
    let text = format!("{value:#?}");
    let parts = text.split(' ').filter(|word| !word.starts_with("0x"));
    parts.collect::<Vec<_>>().join(" ")
}

on_both! {
    use sync::mpsc::{Receiver, channel};

    fn drain<T>(receiver: &mut Receiver<T>) -> Vec<T> {
        std::iter::from_fn(|| receiver.try_recv().ok()).collect()
    }

    pub fn texts() -> Vec<String> {
        let (sender, mut receiver) = channel(100);
        (0..70).for_each(|number| sender.try_send(number).unwrap());
        receiver.try_recv().unwrap();
        let (one, several) = (sender.try_reserve(), sender.try_reserve_many(2));
        let owned = sender.clone().try_reserve_owned();
        let limit = util::PollSemaphore::new(sync::Semaphore::new(2).into());
        let all: [&dyn std::fmt::Debug; 7] =
            [&sender, &receiver, &sender.downgrade(), &one, &several, &owned, &limit];
        all.iter().map(text).collect()
    }

    #[test]
    fn every_way_to_send_delivers_in_order_and_takes_room_until_received() {
        let (sender, mut receiver) = channel(20);
        finish(sender.send(0)).unwrap();
        sender.try_send(1).unwrap();
        sender.blocking_send(2).unwrap();
        finish(sender.reserve()).unwrap().send(3);
        sender.try_reserve().unwrap().send(4);
        let sender = finish(sender.reserve_owned()).unwrap().send(5);
        let sender = sender.try_reserve_owned().unwrap().send(6);
        let permits = finish(sender.reserve_many(2)).unwrap().chain(sender.try_reserve_many(2).unwrap());
        permits.zip(7..).for_each(|(permit, number)| permit.send(number));
        assert_eq!((sender.capacity(), receiver.capacity(), receiver.len()), (9, 9, 11));
        assert_eq!((sender.max_capacity(), receiver.max_capacity()), (20, 20));

        let mut all = vec![finish(receiver.recv()).unwrap(), receiver.blocking_recv().unwrap()];
        assert_eq!(finish(receiver.recv_many(&mut all, 0)), 0);
        assert_eq!(finish(receiver.recv_many(&mut all, 3)), 3);
        assert_eq!((receiver.blocking_recv_many(&mut all, 1), sender.capacity()), (1, 15));
        assert!(!receiver.is_empty());
        assert_eq!(finish(receiver.recv_many(&mut all, usize::MAX)), 5);
        assert_eq!((all, sender.capacity(), receiver.is_empty()), (Vec::from_iter(0..11), 20, true));
    }

    #[test]
    fn length_is_exact_at_any_depth() {
        let (sender, mut receiver) = channel(1000);
        for depth in (0..200).chain([1000]) {
            (0..depth).for_each(|number| sender.try_send(number).unwrap());
            for number in 0..depth {
                assert_eq!((receiver.len(), receiver.try_recv()), (depth - number, Ok(number)));
            }
            assert_eq!((receiver.len(), receiver.try_recv()), (0, Err(TryRecvError::Empty)));
        }
    }

    #[test]
    fn permits_that_are_not_used_go_back() {
        let (sender, _receiver) = channel::<()>(4);
        let mut several = sender.try_reserve_many(3).unwrap();
        let (one, owned) = (several.next(), sender.clone().try_reserve_owned().unwrap());
        assert_eq!((several.len(), sender.capacity(), sender.strong_count()), (2, 0, 2));
        let waiter = Task::asleep(sender.reserve_many(2));
        drop(several);
        assert_eq!(waiter.wait().unwrap().len(), 2);
        drop(one);
        assert!(owned.same_channel(&owned) && owned.same_channel_as_sender(&sender));
        assert!(!owned.same_channel_as_sender(&channel(1).0));
        assert!(owned.release().same_channel(&sender));
        assert_eq!((sender.capacity(), sender.strong_count()), (4, 1));
    }

    #[test]
    fn channel_never_holds_more_than_its_capacity_however_many_senders_there_are() {
        let (sender, mut receiver) = channel(3);
        let sent = (0..1000).filter(|&number| sender.clone().try_send(number).is_ok());
        assert_eq!(sent.count(), 3);
        assert_eq!(sender.try_send(7), Err(TrySendError::Full(7)));
        assert!(matches!(sender.try_reserve(), Err(TrySendError::Full(()))));
        assert!(matches!(sender.clone().try_reserve_owned(), Err(TrySendError::Full(_))));
        assert_eq!(drain(&mut receiver), [0, 1, 2]);
    }

    #[test]
    fn sizes_that_cannot_be_are_refused() {
        let most = sync::Semaphore::MAX_PERMITS;
        assert!(catch_unwind(|| channel::<u8>(0)).is_err());
        assert!(catch_unwind(|| channel::<u8>(most + 1)).is_err());
        let (sender, mut receiver) = channel::<u8>(2);
        for n in [3, most + 1, usize::MAX] {
            assert!(matches!(sender.try_reserve_many(n), Err(TrySendError::Full(()))));
            assert!(finish(sender.reserve_many(n)).is_err());
        }
        let (_held, _waiter) = (sender.try_reserve_many(2), Task::asleep(sender.reserve()));
        assert!(finish(sender.reserve_many(3)).is_err());
        assert_eq!(finish(sender.reserve_many(0)).unwrap().len(), 0);
        receiver.close();
        assert!(finish(sender.reserve_many(0)).is_err());
    }

    #[test]
    fn requests_for_all_of_the_largest_channel_sleep_and_keep_their_places() {
        let most = sync::Semaphore::MAX_PERMITS;
        let (sender, mut receiver) = channel(most);
        sender.try_send(0).unwrap();
        let large: Vec<_> = (0..8).map(|_| Task::asleep(sender.reserve_many(most))).collect();
        let small = Task::asleep(sender.send(1));
        assert_eq!(receiver.try_recv(), Ok(0));
        large.into_iter().for_each(|task| assert_eq!(task.wait().unwrap().len(), most));
        small.wait().unwrap();
    }

    #[test]
    fn close_fails_requests_whose_sum_fits_no_integer() {
        let most = sync::Semaphore::MAX_PERMITS;
        let (sender, receiver) = channel(most);
        sender.try_send(0).unwrap();
        let large: Vec<_> = (0..20).map(|_| Task::asleep(sender.reserve_many(most))).collect();
        drop(receiver);
        assert!(large.into_iter().all(|task| task.wait().is_err()));
    }

    #[test]
    fn senders_are_served_in_order_and_no_try_passes_one() {
        let (sender, mut receiver) = channel(1);
        sender.try_send(0).unwrap();
        for (task, number) in [1, 2, 3].map(|it| (Task::asleep(sender.send(it)), it)) {
            assert_eq!(receiver.try_recv(), Ok(number - 1));
            assert!(task.is_woken() && sender.try_send(9).is_err());
            task.wait().unwrap();
        }
    }

    #[test]
    fn send_or_receive_that_is_cancelled_moves_no_message() {
        for (polls, has_room) in [(0, true), (1, false), (1, true), (2, false), (2, true)] {
            let (sender, mut receiver) = channel(1);
            sender.try_send(0).unwrap();
            let mut cancelled = Task::new(sender.send(1));
            (0..polls).for_each(|_| assert!(cancelled.poll().is_none()));
            let next = Task::asleep(sender.send(2));
            let first = has_room.then(|| receiver.try_recv());
            drop(cancelled);
            assert_eq!(first.unwrap_or_else(|| receiver.try_recv()), Ok(0));
            next.wait().unwrap();
            assert_eq!(drain(&mut receiver), [2]);

            let mut cancelled = Task::new(receiver.recv());
            (0..polls).for_each(|_| assert!(cancelled.poll().is_none()));
            sender.try_send(3).unwrap();
            drop(cancelled);
            assert_eq!(drain(&mut receiver), [3]);
        }
    }

    #[test]
    fn receiver_is_woken_in_the_task_of_its_last_poll() {
        let (sender, mut receiver) = channel(1);
        let mut task = Task::asleep(receiver.recv());
        task.move_to_new_task();
        assert!(task.poll().is_none());
        sender.try_send(1).unwrap();
        assert_eq!(task.wait(), Some(1));
    }

    #[test]
    fn messages_are_received_after_the_last_sender_has_gone() {
        let (sender, mut receiver) = channel(2);
        let weak = sender.downgrade();
        let (second, _other) = (weak.upgrade().unwrap(), weak.clone());
        assert_eq!((weak.strong_count(), weak.weak_count(), sender.weak_count()), (2, 2, 2));
        assert_eq!((receiver.sender_strong_count(), receiver.sender_weak_count()), (2, 2));
        second.try_send(1).unwrap();
        drop(sender);
        assert!(!receiver.is_closed());
        drop(second);
        assert!(receiver.is_closed() && weak.upgrade().is_none());
        assert_eq!([(); 3].map(|()| finish(receiver.recv())), [Some(1), None, None]);
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));

        let (sender, mut receiver) = channel::<u8>(1);
        let mut none = Vec::new();
        let task = Task::asleep(receiver.recv_many(&mut none, 1));
        drop(sender);
        assert_eq!(task.wait(), 0);
    }

    #[test]
    fn close_fails_senders_and_waits_for_permits() {
        let (sender, mut receiver) = channel(3);
        sender.try_send(0).unwrap();
        let (used, unused) = (sender.try_reserve().unwrap(), sender.try_reserve());
        let (waiter, watcher) = (Task::asleep(sender.send(9)), Task::asleep(sender.closed()));
        assert!(!sender.is_closed());
        receiver.close();
        assert!(sender.is_closed() && receiver.is_closed());
        assert_eq!((waiter.wait(), watcher.wait()), (Err(SendError(9)), finish(sender.closed())));
        assert_eq!(sender.try_send(9), Err(TrySendError::Closed(9)));
        assert_eq!(sender.blocking_send(9), Err(SendError(9)));
        assert!(matches!(sender.clone().try_reserve_owned(), Err(TrySendError::Closed(_))));
        assert!(finish(sender.clone().reserve_owned()).is_err());

        used.send(1);
        assert_eq!((drain(&mut receiver), receiver.try_recv()), (vec![0, 1], Err(TryRecvError::Empty)));
        let end = Task::asleep(receiver.recv());
        drop(unused);
        assert_eq!(end.wait(), None);
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    }

    #[tokio::test(start_paused = true)]
    async fn time_limit_runs_from_the_first_poll_and_gives_the_message_back() {
        let (sender, mut receiver) = channel(1);
        assert_eq!(sender.send_timeout(0, Duration::ZERO).await, Ok(()));
        let (mut late, made) = (Box::pin(sender.send_timeout(1, SECOND)), tokio::time::Instant::now());
        tokio::time::sleep(SECOND).await;
        assert_eq!(((&mut late).await, made.elapsed()), (Err(SendTimeoutError::Timeout(1)), 2 * SECOND));

        assert_eq!(receiver.try_recv(), Ok(0));
        assert_eq!(sender.try_send(2), Ok(()), "the future that timed out is still in line");
        let sent = tokio::join!(sender.send_timeout(3, SECOND), receiver.recv());
        assert_eq!(sent, (Ok(()), Some(2)));
        let sent = tokio::join!(sender.send_timeout(4, SECOND), async { receiver.close() });
        assert_eq!(sent.0, Err(SendTimeoutError::Closed(4)));
    }

    #[tokio::test]
    async fn tasks_that_are_always_ready_let_others_run() {
        let (sender, mut receiver) = channel(10_000);
        let other = tokio::spawn(async {});
        while !other.is_finished() {
            sender.send(()).await.unwrap();
        }
        let (sent, other) = (receiver.len(), tokio::spawn(async {}));
        (0..1000).for_each(|_| sender.try_send(()).unwrap());
        while !other.is_finished() {
            receiver.recv().await;
        }
        assert!(sent < 300 && receiver.len() > 800, "{sent}");
    }
}

#[test]
fn debug_text_is_tokios() {
    assert_eq!(ours::texts(), tokios::texts());
}

#[test]
fn receiver_is_a_stream() {
    use futures::{Stream, StreamExt};
    let (sender, receiver) = async_tas::sync::mpsc::channel(4);
    let permit = sender.clone().try_reserve_owned().unwrap();
    sender.try_send(1).unwrap();
    assert_eq!(receiver.size_hint(), (1, None));
    drop((sender, permit.send(2)));
    assert_eq!(receiver.size_hint(), (2, Some(2)));
    assert_eq!(finish(receiver.collect::<Vec<_>>()), [1, 2]);
}

#[test]
fn futures_that_have_ended_say_so_and_stay_pending() {
    fn check(future: impl futures::future::FusedFuture) {
        let mut task = Task::new(future);
        assert!(!task.future.is_terminated() && task.poll().is_some());
        assert!(task.future.is_terminated() && task.poll().is_none());
    }
    let _runtime = crate::support::locks::leak(crate::support::runtime(1)).enter();
    let (sender, mut receiver) = async_tas::sync::mpsc::channel(9);
    check(sender.send(1));
    check(sender.send_timeout(2, SECOND));
    check(sender.send(3));
    check(sender.reserve());
    check(receiver.recv());
    check(receiver.recv_many(&mut Vec::new(), 1));
    assert_eq!(receiver.len(), 1);
    drop(receiver);
    check(sender.closed());
}
