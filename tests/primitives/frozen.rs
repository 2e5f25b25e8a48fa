//! No call waits for another thread, wherever in a waker that thread has stopped.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Barrier, mpsc};
use std::task::{Context, RawWaker, RawWakerVTable, Waker};
use std::thread;

use async_tas::{Election, Mutex, OnceCell};
use futures::FutureExt;
use futures::executor::block_on;

use crate::support::locks::{for_each_lock, leak};
use crate::support::{Task, within_a_minute};

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Clone,
    Wake,
    Drop,
}

/// A waker that stops the first thread to call one of its methods.
struct Trap {
    method: Method,
    armed: AtomicBool,
    /// Is passed once when the thread has stopped, and again when it may go on.
    gate: Barrier,
}

impl Trap {
    fn new(method: Method) -> &'static Self {
        leak(Self {
            method,
            armed: AtomicBool::new(true),
            gate: Barrier::new(2),
        })
    }

    fn raw_waker(&'static self) -> RawWaker {
        fn enter(trap: *const (), method: Method) -> &'static Trap {
            // SAFETY: the pointer was made from a `&'static Trap` below.
            let trap = unsafe { &*trap.cast::<Trap>() };
            if trap.method == method && trap.armed.swap(false, Ordering::SeqCst) {
                trap.gate.wait();
                trap.gate.wait();
            }
            trap
        }
        static METHODS: RawWakerVTable = RawWakerVTable::new(
            |trap| enter(trap, Method::Clone).raw_waker(),
            |trap| _ = enter(trap, Method::Wake),
            |trap| _ = enter(trap, Method::Wake),
            |trap| _ = enter(trap, Method::Drop),
        );
        RawWaker::new(std::ptr::from_ref(self).cast(), &METHODS)
    }

    fn put_to_sleep(&'static self, future: &mut (impl Future + Unpin)) {
        // SAFETY: the methods above own nothing, and are safe on any thread.
        let waker = std::mem::ManuallyDrop::new(unsafe { Waker::from_raw(self.raw_waker()) });
        let _ = future.poll_unpin(&mut Context::from_waker(&waker));
    }

    /// Runs `others` to its end while the thread that runs `victim` is stopped in this waker.
    fn freeze(&self, victim: impl FnOnce() + Send, others: impl FnOnce()) {
        thread::scope(|scope| {
            scope.spawn(victim);
            self.gate.wait();
            others();
            self.gate.wait();
        });
    }
}

#[test]
fn lock_is_passed_on_while_a_thread_is_frozen_in_a_waker() {
    for_each_lock(|take| {
        within_a_minute(move || {
            let use_it = |held| {
                let [_parked, next, last] = [(); 3].map(|()| Task::asleep(take()));
                drop(held);
                drop(next.wait());
                drop(last.wait());
            };
            // It stops as it joins the line, as it replaces its waker, and as it leaves.
            for (method, polls) in [(Method::Clone, 1), (Method::Drop, 2), (Method::Drop, 1)] {
                let (trap, held, mut call) = (Trap::new(method), block_on(take()), take());
                let victim = move || (0..polls).for_each(|_| trap.put_to_sleep(&mut call));
                trap.freeze(victim, || use_it(held));
            }

            // It stops in the middle of a release, with a live waiter behind the one that it wakes.
            let (trap, held) = (Trap::new(Method::Wake), block_on(take()));
            let mut first = take();
            trap.put_to_sleep(&mut first);
            let second = Task::asleep(take());
            trap.freeze(|| drop(held), || use_it(second.wait()));
        });
    });
}

#[test]
fn value_is_set_while_a_thread_is_frozen_in_a_waker() {
    within_a_minute(|| {
        for method in [Method::Clone, Method::Drop] {
            let (trap, cell) = (Trap::new(method), OnceCell::new());
            let mut other = Task::asleep(cell.wait());
            trap.freeze(
                || trap.put_to_sleep(&mut cell.wait()),
                || cell.set(1).unwrap(),
            );
            assert!(other.is_woken() && other.poll() == Some(&1));

            let (trap, election) = (Trap::new(method), Election::new());
            let lead = || assert!(block_on(election.elect(1)).is_leader());
            trap.freeze(|| trap.put_to_sleep(&mut election.wait()), lead);
        }

        let (trap, cell) = (Trap::new(Method::Wake), OnceCell::new());
        let (mut first, mut second) = (cell.wait(), Task::asleep(cell.wait()));
        trap.put_to_sleep(&mut first);
        let others = || {
            assert!(cell.set(2).is_err() && second.poll() == Some(&1));
            assert_eq!(block_on(cell.get_or_init(async || 3)), &1);
        };
        trap.freeze(|| cell.set(1).unwrap(), others);
    });
}

#[cfg(feature = "tokio")]
#[test]
fn messages_flow_while_a_sender_is_frozen_in_the_receivers_waker() {
    within_a_minute(|| {
        let (sender, mut receiver) = async_tas::sync::mpsc::channel(2);
        let trap = Trap::new(Method::Wake);
        trap.put_to_sleep(&mut receiver.recv());
        let others = || {
            assert_eq!(receiver.try_recv(), Ok(1));
            let next = Task::asleep(receiver.recv());
            sender.try_send(2).unwrap();
            assert_eq!(next.wait(), Some(2));
        };
        trap.freeze(|| sender.try_send(1).unwrap(), others);

        // The receiver stops as it leaves its waker.
        let trap = Trap::new(Method::Clone);
        let victim = || trap.put_to_sleep(&mut receiver.recv());
        trap.freeze(victim, || sender.try_send(3).unwrap());
    });
}

#[cfg(feature = "tokio")]
#[test]
fn blocking_send_and_receive_leave_the_threads_own_unpark() {
    within_a_minute(|| {
        let (sender, mut receiver) = async_tas::sync::mpsc::channel(1);
        let pause = || thread::sleep(std::time::Duration::from_millis(50));
        let other = thread::spawn(move || {
            pause();
            sender.try_send(0).unwrap();
            sender.blocking_send(1).unwrap();
            thread::current().unpark();
            sender.blocking_send(2).unwrap();
            thread::park();
        });
        thread::current().unpark();
        assert_eq!(receiver.blocking_recv(), Some(0));
        thread::park();
        pause();
        assert_eq!(
            [(); 2].map(|()| receiver.blocking_recv()),
            [Some(1), Some(2)]
        );
        other.join().unwrap();
    });
}

#[test]
fn blocking_lock_leaves_the_threads_own_unpark() {
    within_a_minute(|| {
        let mutex = Mutex::new(());
        let (locked, is_locked) = mpsc::channel();
        thread::scope(|scope| {
            scope.spawn(|| {
                let _held = mutex.try_lock();
                locked.send(()).unwrap();
                thread::sleep(std::time::Duration::from_millis(50));
            });
            is_locked.recv().unwrap();
            thread::current().unpark();
            drop(mutex.blocking_lock());
            thread::park();
        });
    });
}
