//! The surface of `PollSemaphore` and `PollSender`.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use futures::{SinkExt, StreamExt};

use crate::support::{Task, finish};

on_both! {
    use sync::mpsc::channel;
    use util::{PollSemaphore, PollSender};

    fn reserve(sender: &mut PollSender<u8>) -> Option<bool> {
        Task::new(poll_fn(|cx| sender.poll_reserve(cx))).poll().map(|it| it.is_ok())
    }

    #[test]
    fn semaphore_keeps_its_place_between_polls_for_the_same_number() {
        let semaphore = Arc::new(sync::Semaphore::new(0));
        let mut first = PollSemaphore::new(semaphore.clone());
        let mut second = first.clone();
        let poll = |it: &mut PollSemaphore, n| {
            let answer = Task::new(poll_fn(|cx| it.poll_acquire_many(cx, n))).poll();
            answer.map(|permit| permit.unwrap().num_permits())
        };
        assert_eq!([poll(&mut first, 1), poll(&mut second, 1), poll(&mut first, 1)], [None; 3]);
        first.add_permits(1);
        assert_eq!([poll(&mut second, 1), poll(&mut first, 1)], [None, Some(1)]);
        assert_eq!([poll(&mut second, 2), poll(&mut second, 1)], [None, Some(1)]);
        assert_eq!((first.available_permits(), first.as_ref().available_permits()), (1, 1));

        let (_held, waiter) = (finish(first.next()), Task::asleep(poll_fn(|cx| second.poll_acquire(cx))));
        first.close();
        assert!(waiter.wait().is_none() && finish(first.next()).is_none());
        assert!(Arc::ptr_eq(&first.clone_inner(), &semaphore) && Arc::ptr_eq(&first.into_inner(), &semaphore));
    }

    #[tokio::test]
    async fn semaphore_that_has_waited_lets_other_tasks_run() {
        let mut permits = PollSemaphore::new(sync::Semaphore::new(0).into());
        assert!(futures::poll!(permits.next()).is_pending());
        permits.add_permits(1);
        let other = tokio::spawn(async {});
        let until_then = permits.map(drop).take_while(|()| std::future::ready(!other.is_finished()));
        assert!(until_then.take(1000).count().await < 300);
    }

    #[test]
    fn sender_holds_room_from_a_poll_until_it_sends_or_aborts() {
        let (inner, mut receiver) = channel(1);
        let mut sender = PollSender::new(inner);
        let mut other = sender.clone();
        assert!(!sender.abort_send());
        assert_eq!([reserve(&mut sender), reserve(&mut sender), reserve(&mut other)], [Some(true), Some(true), None]);
        assert!(sender.abort_send() && reserve(&mut sender).is_none() && sender.abort_send());
        assert_eq!((reserve(&mut other), other.get_ref().unwrap().capacity()), (Some(true), 0));
        other.send_item(1).unwrap();
        assert_eq!(receiver.try_recv(), Ok(1));
        assert!(catch_unwind(AssertUnwindSafe(|| other.send_item(2))).is_err());

        drop(receiver);
        assert!(!sender.is_closed() && reserve(&mut sender) == Some(false) && sender.is_closed());
        let error = sender.send_item(3).unwrap_err();
        assert_eq!((error.to_string().as_str(), error.into_inner()), ("channel closed", Some(3)));
    }

    #[test]
    fn sender_that_is_closed_can_still_use_its_room() {
        let (inner, mut receiver) = channel(2);
        let mut sink = PollSender::new(inner);
        let (mut ready, mut waiting) = (sink.clone(), sink.clone());
        finish(sink.send(1)).unwrap();
        assert_eq!([reserve(&mut ready), reserve(&mut waiting)], [Some(true), None]);
        finish(SinkExt::close(&mut sink)).unwrap();
        PollSender::close(&mut ready);
        PollSender::close(&mut waiting);
        assert!(ready.is_closed() && ready.get_ref().is_none() && ready.clone().is_closed());
        assert!(ready.send_item(2).is_ok() && ready.send_item(3).is_err());
        assert_eq!([(); 3].map(|()| finish(receiver.recv())), [Some(1), Some(2), None]);
    }
}
