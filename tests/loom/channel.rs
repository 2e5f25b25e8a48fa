//! The bounded channel. Its blocks have two slots here, and no watcher runs unless a model says so.

use std::sync::Arc;

use async_tas::Threads;
use async_tas::sync::mpsc::{Receiver, channel};
use loom::future::block_on;
use loom::thread;

use crate::{Data, explore, poll_up_to};

fn receive_all<T>(receiver: &mut Receiver<T>) -> Vec<T> {
    std::iter::from_fn(|| block_on(receiver.recv())).collect()
}

#[test]
fn full_channel_loses_no_wake_up_on_either_side() {
    let results = explore(3, || {
        let ((sender, mut receiver), data) = (channel(1), Arc::new(Data::default()));
        let written = data.clone();
        let other = thread::spawn(move || {
            block_on(sender.send(0)).unwrap();
            block_on(sender.send(written.add())).unwrap();
        });
        let all = receive_all(&mut receiver);
        assert_eq!(data.read(), 1);
        other.join().unwrap();
        all
    });
    assert_eq!(results, [vec![0, 1]].into());
}

/// Both race to add a block, and either may be slow to fill its slot.
#[test]
fn two_senders_keep_their_own_order_across_blocks() {
    let results = explore(2, || {
        let (sender, mut receiver) = channel(4);
        let send = |numbers: [u8; 2], sender: async_tas::sync::mpsc::Sender<u8>| {
            thread::spawn(move || numbers.map(|number| sender.try_send(number).unwrap()))
        };
        let others = [send([1, 2], sender.clone()), send([3, 4], sender)];
        let all = receive_all(&mut receiver);
        for other in others {
            other.join().unwrap();
        }
        all
    });
    let orders = [
        [1, 2, 3, 4],
        [1, 3, 2, 4],
        [1, 3, 4, 2],
        [3, 1, 2, 4],
        [3, 1, 4, 2],
        [3, 4, 1, 2],
    ];
    assert_eq!(results, orders.map(Vec::from).into());
}

#[test]
fn message_that_was_sent_is_found_behind_one_that_is_on_its_way() {
    let results = explore(4, || {
        let (sender, mut receiver) = channel(3);
        let slow = sender.clone();
        let other = thread::spawn(move || slow.try_send(0).unwrap());
        let mut all = Vec::from([1, 2].map(|number| {
            sender.try_send(number).unwrap();
            receiver.try_recv().unwrap()
        }));
        let counted = receiver.len();
        all.extend((0..counted).map(|_| receiver.try_recv().unwrap()));
        other.join().unwrap();
        all.extend(receiver.try_recv());
        all
    });
    assert_eq!(
        results,
        [[0, 1, 2], [1, 0, 2], [1, 2, 0]].map(Vec::from).into()
    );
}

#[test]
fn close_keeps_what_was_accepted_and_waits_for_a_permit() {
    let results = explore(4, || {
        let (sender, mut receiver) = channel(2);
        let other = thread::spawn(move || {
            let unused = sender.try_reserve();
            let is_sent = block_on(sender.send(1)).is_ok();
            drop(unused);
            block_on(sender.closed());
            (is_sent, sender)
        });
        receiver.close();
        let received = receive_all(&mut receiver).len();
        (other.join().unwrap().0, received)
    });
    assert_eq!(results, [(false, 0), (true, 1)].into());
}

#[test]
fn no_message_outlives_the_receiver_and_its_send() {
    let results = explore(3, || {
        let ((sender, receiver), token) = (channel(2), Arc::new(()));
        let others = [(); 2].map(|()| {
            let (permit, token) = (sender.clone().try_reserve_owned().unwrap(), token.clone());
            thread::spawn(move || drop(permit.send(token)))
        });
        drop(receiver);
        for other in others {
            other.join().unwrap();
        }
        Arc::strong_count(&token)
    });
    assert_eq!(results, [1].into());
}

#[test]
fn live_sender_passes_a_parked_one() {
    Threads::Run.choose();
    let results = explore(3, || {
        let (sender, mut receiver) = channel(1);
        sender.try_send(0).unwrap();
        let mut parked = sender.send(1);
        assert!(poll_up_to(1, &mut parked).is_none());
        let other = thread::spawn(move || (receiver.try_recv(), receiver));
        block_on(sender.send(2)).unwrap();
        let (first, mut receiver) = other.join().unwrap();
        [first.unwrap(), receiver.try_recv().unwrap()]
    });
    assert_eq!(results, [[0, 2]].into());
}
