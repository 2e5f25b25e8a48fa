//! When a channel drops its messages, and what their destructors may do.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use async_tas::sync::mpsc::{Sender, channel};
use futures::FutureExt;

use crate::support::{Task, within_a_minute};

/// Holds a clone of a token, whose count tells how many are alive, and does something when it is dropped.
struct Message(
    #[allow(dead_code)] Arc<()>,
    Option<Box<dyn FnOnce() + Send>>,
);

impl Message {
    fn new(token: &Arc<()>, on_drop: impl FnOnce() + Send + 'static) -> Self {
        Self(token.clone(), Some(Box::new(on_drop)))
    }

    fn put(self, sender: &Sender<Self>) {
        assert!(sender.try_send(self).is_ok());
    }
}

impl Drop for Message {
    fn drop(&mut self) {
        self.1.take().unwrap()();
    }
}

fn alive(token: &Arc<()>) -> usize {
    Arc::strong_count(token) - 1
}

#[test]
fn messages_go_with_the_receiver_and_later_ones_at_once() {
    let ((sender, receiver), token) = (channel(100), Arc::new(()));
    let permits = sender.try_reserve_many(40).unwrap();
    (0..60).for_each(|_| Message::new(&token, || ()).put(&sender));
    let waiter = Task::asleep(sender.send(Message::new(&token, || ())));
    drop(receiver);
    assert_eq!(alive(&token), 1);
    assert!(waiter.wait().is_err());
    for permit in permits {
        permit.send(Message::new(&token, || ()));
        assert_eq!(alive(&token), 0);
    }
    assert_eq!(sender.capacity(), 100);
}

#[test]
fn destructors_that_panic_lose_no_other_message() {
    let ((sender, receiver), token) = (channel(100), Arc::new(()));
    let mut permits = sender.try_reserve_many(2).unwrap();
    for number in 0..70 {
        Message::new(&token, move || assert!(number % 30 != 1)).put(&sender);
    }
    assert!(catch_unwind(|| drop(receiver)).is_err());
    assert_eq!(alive(&token), 0);

    let late = || (permits.next().unwrap()).send(Message::new(&token, || panic!()));
    assert!(catch_unwind(AssertUnwindSafe(late)).is_err());
    (permits.next().unwrap()).send(Message::new(&token, || ()));
    assert_eq!(alive(&token), 0);
}

#[test]
fn destructor_may_send_on_its_own_channel() {
    /// Each of the chain sends the next when it is dropped, by a permit, which cannot be refused.
    fn chain(sender: &Sender<Message>, token: &Arc<()>, length: usize) -> Message {
        (0..length).fold(Message::new(token, || ()), |next, _| {
            let permit = sender.clone().try_reserve_owned().unwrap();
            Message::new(token, move || drop(permit.send(next)))
        })
    }
    within_a_minute(|| {
        let ((sender, mut receiver), token) = (channel(100_001), Arc::new(()));
        chain(&sender, &token, 100_000).put(&sender);
        (0..10).for_each(|_| assert!(receiver.try_recv().is_ok()));
        assert_eq!(alive(&token), 99_991);

        let second = sender.clone();
        let refused = move || {
            assert!(
                second
                    .blocking_send(Message::new(&Arc::new(()), || ()))
                    .is_err()
            )
        };
        Message::new(&token, refused).put(&sender);
        drop((sender, receiver));
        assert_eq!(alive(&token), 0);
    });
}

#[test]
fn waker_that_panics_at_the_close_keeps_no_message_alive() {
    struct Panics;
    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            panic!("a waker");
        }
    }
    let ((sender, receiver), token) = (channel(1), Arc::new(()));
    Message::new(&token, || ()).put(&sender);
    let (mut first, waker) = (sender.reserve(), Waker::from(Arc::new(Panics)));
    assert!((first.poll_unpin(&mut Context::from_waker(&waker))).is_pending());
    let second = Task::asleep(sender.reserve());
    assert!(catch_unwind(|| drop(receiver)).is_err());
    assert!(second.wait().is_err() && alive(&token) == 0);
}

#[test]
fn receiver_leaves_no_waker_behind() {
    struct Idle;
    impl Wake for Idle {
        fn wake(self: Arc<Self>) {}
    }
    let ((_sender, mut receiver), task) = (channel::<u8>(1), Arc::new(Idle));
    let poll = receiver.poll_recv(&mut Context::from_waker(&task.clone().into()));
    assert!(poll.is_pending() && Arc::strong_count(&task) == 2);
    drop(receiver);
    assert_eq!(Arc::strong_count(&task), 1);
}

#[test]
fn block_of_large_messages_needs_no_large_stack() {
    let thread = std::thread::Builder::new().stack_size(1 << 20);
    let work = || {
        let (sender, mut receiver) = channel(1);
        for number in 0..40_u8 {
            assert!(sender.try_send([number; 40_000]).is_ok());
            assert_eq!(receiver.try_recv().unwrap()[39_999], number);
        }
    };
    thread.spawn(work).unwrap().join().unwrap();
}
