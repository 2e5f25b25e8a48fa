//! What the ends of a channel share: its room, its messages, and who is to be woken.
//!
//! The queue has one consumer at a time. That is the [`Outlet`] while it lives. Afterwards a permit can still
//! send, and its message must be dropped: then it is the sender that raises `sweeps` from 0.

use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::mpsc::error::TryRecvError;

use super::room::Room;
use crate::memory::shim::after_register_store;
use crate::memory::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use crate::memory::shim::atomic::{AtomicBool, AtomicUsize};
use crate::memory::{Queue, WakerSlot};
use crate::sync::wait::{Resource, ResourceKind, WaitQueue};

pub(super) struct Chan<T> {
    pub(super) room: Room,
    pub(super) messages: Queue<T>,
    queue: WaitQueue,
    receiver: WakerSlot,
    senders: AtomicUsize,
    weak_senders: AtomicUsize,
    is_abandoned: AtomicBool,
    /// The calls for a sweep that are yet to be answered. The outlet has made the first.
    sweeps: AtomicUsize,
}

// No user's code runs while a channel is half changed.
impl<T> UnwindSafe for Chan<T> {}
impl<T> RefUnwindSafe for Chan<T> {}

impl<T> Resource for Chan<T> {
    #[inline]
    fn kind(&self) -> ResourceKind {
        let is_one_place = self.room.capacity == 1;
        ResourceKind::Capacity { is_one_place }
    }

    #[inline]
    fn queue(&self) -> &WaitQueue {
        &self.queue
    }

    #[inline]
    fn available(&self) -> usize {
        self.room.available()
    }
}

impl<T> Chan<T> {
    /// For a caller that has taken room for it.
    #[inline]
    pub(super) fn deliver(&self, message: T) {
        self.messages.push(message);
        if !self.is_abandoned.load(SeqCst) {
            return self.receiver.wake();
        }
        // Housekeeping: this picks who frees the messages that nobody will receive.
        if self.sweeps.fetch_add(1, AcqRel) == 0 {
            // SAFETY: the last consumer has lowered the count to 0, and this caller has raised it.
            unsafe { self.sweep() };
        }
    }

    /// The room that is free, and that no waiter needs.
    pub(super) fn spare_room(&self) -> usize {
        (self.room.free() as u64).saturating_sub(self.queue.demanded()) as usize
    }

    /// For permits that were not used. A receiver that has closed the channel waits for the last of them.
    pub(super) fn give_back(&self, n: usize) {
        match self.room.give_back(n) {
            true => self.receiver.wake(),
            false => self.queue.released(|| self.available()),
        }
    }

    /// Drops every message, also those that their destructors send. A panic goes on only after that.
    ///
    /// # Safety
    ///
    /// The caller is the consumer, and gives that up.
    #[cold]
    unsafe fn sweep(&self) {
        let (mut calls, mut panic) = (self.sweeps.load(Acquire), None);
        while calls > 0 {
            // SAFETY: nobody else becomes the consumer before the count is 0.
            while let Some(message) = unsafe { self.messages.pop() } {
                self.room.vacate(1);
                let result = catch_unwind(AssertUnwindSafe(|| drop(message)));
                panic = panic.or(result.err());
            }
            calls = self.sweeps.fetch_sub(calls, AcqRel) - calls;
        }
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
    }

    pub(super) fn senders(&self) -> usize {
        self.senders.load(SeqCst)
    }

    /// For a caller that has a sender.
    #[inline]
    pub(super) fn add_sender(&self) {
        self.senders.fetch_add(1, Relaxed);
    }

    /// Fails if the last one has gone.
    pub(super) fn try_add_sender(&self) -> bool {
        let one_more = |senders| (senders > 0).then_some(senders + 1);
        self.senders.fetch_update(AcqRel, Acquire, one_more).is_ok()
    }

    #[inline]
    pub(super) fn remove_sender(&self) {
        if self.senders.fetch_sub(1, SeqCst) == 1 {
            after_register_store();
            self.receiver.wake();
        }
    }

    pub(super) fn weak_senders(&self) -> usize {
        self.weak_senders.load(Relaxed)
    }

    pub(super) fn add_weak_sender(&self) {
        self.weak_senders.fetch_add(1, Relaxed);
    }

    pub(super) fn remove_weak_sender(&self) {
        self.weak_senders.fetch_sub(1, Relaxed);
    }
}

/// The right to take a channel's messages.
pub(super) struct Outlet<T> {
    chan: Arc<Chan<T>>,
    has_closed: bool,
}

impl<T> Outlet<T> {
    /// The other handle counts as a sender.
    pub(super) fn new(capacity: usize) -> (Self, Arc<Chan<T>>) {
        let chan = Arc::new(Chan {
            room: Room::new(capacity),
            messages: Queue::new(),
            queue: WaitQueue::new(),
            receiver: WakerSlot::new(),
            senders: AtomicUsize::new(1),
            weak_senders: AtomicUsize::new(0),
            is_abandoned: AtomicBool::new(false),
            sweeps: AtomicUsize::new(1),
        });
        let outlet = Self {
            chan: Arc::clone(&chan),
            has_closed: false,
        };
        (outlet, chan)
    }

    pub(super) fn chan(&self) -> &Chan<T> {
        &self.chan
    }

    pub(super) fn len(&self) -> usize {
        // SAFETY: a pop needs `&mut self`.
        (unsafe { self.chan.messages.ended_pushes() } - self.chan.room.received()) as usize
    }

    /// This and the next two leave it to the caller to [`vacate`](Self::vacate) the message's room.
    #[inline]
    pub(super) fn take_first(&mut self) -> Option<T> {
        // SAFETY: the outlet is the consumer.
        unsafe { self.chan.messages.pop_first() }
    }

    #[inline]
    pub(super) fn try_take(&mut self) -> Result<T, TryRecvError> {
        self.take_first().map_or_else(|| self.take_any(), Ok)
    }

    #[inline]
    fn take_any(&mut self) -> Result<T, TryRecvError> {
        let room = &self.chan.room;
        // A message that was sent before the end is there for the pop that follows.
        let has_ended =
            self.chan.senders() == 0 || (self.has_closed && room.free() == room.capacity);
        // SAFETY: the outlet is the consumer.
        unsafe { self.chan.messages.pop() }.ok_or(match has_ended {
            true => TryRecvError::Disconnected,
            false => TryRecvError::Empty,
        })
    }

    #[inline]
    pub(super) fn poll_take(&mut self, cx: &Context<'_>) -> Poll<Option<T>> {
        if let Some(message) = self.take_first() {
            return Poll::Ready(Some(message));
        }
        // SAFETY: only the outlet sleeps there.
        unsafe { self.chan.receiver.sleep(cx.waker()) };
        match self.take_any() {
            Err(TryRecvError::Empty) => Poll::Pending,
            taken => Poll::Ready(taken.ok()),
        }
    }

    #[inline]
    pub(super) fn vacate(&mut self, n: usize) {
        self.chan.room.vacate(n);
        self.chan.queue.released(|| self.chan.available());
    }

    pub(super) fn close(&mut self) {
        if !std::mem::replace(&mut self.has_closed, true) {
            self.chan.room.close();
            self.chan.queue.finished();
        }
    }
}

impl<T> Drop for Outlet<T> {
    fn drop(&mut self) {
        /// The messages must go even if a waker panics.
        struct Sweep<'a, T>(&'a mut Outlet<T>);

        impl<T> Drop for Sweep<'_, T> {
            fn drop(&mut self) {
                self.0.chan.is_abandoned.store(true, SeqCst);
                after_register_store();
                // SAFETY: the outlet is the consumer, and is used no more.
                unsafe { self.0.chan.sweep() };
            }
        }

        let sweep = Sweep(self);
        sweep.0.close();
        drop(sweep.0.chan.receiver.take());
    }
}
