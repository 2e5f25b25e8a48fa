//! The receiving end of a bounded channel.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use super::chan::Outlet;
use super::error::TryRecvError;
use super::future::{Recv, RecvMany};
use crate::budget;
use crate::sync::wait::block_on;

/// The receiving end of a [`channel`](super::channel).
///
/// It is also a [`Stream`], in place of tokio-stream's `ReceiverStream`, which takes only tokio's.
///
/// To drop it closes the channel and drops the messages in it, all of them even if a destructor panics.
/// A message that a permit sends later is dropped by the sender.
pub struct Receiver<T> {
    pub(super) outlet: Outlet<T>,
}

impl<T> Receiver<T> {
    /// Waits for the next message. Gives `None` once none is left and none can come: every sender has
    /// gone, or the channel is [closed](Self::close) and no permit is held.
    ///
    /// # Cancel safety
    ///
    /// A message leaves the channel only in the poll that returns it.
    #[inline]
    pub fn recv(&mut self) -> Recv<'_, T> {
        Recv::new(self)
    }

    /// Waits for a message, and appends it to `buffer` with any others that are there, up to `limit` in
    /// all. Gives their number, which is 0 only if `limit` is, or where [`recv`](Self::recv) gives `None`.
    ///
    /// # Cancel safety
    ///
    /// As for `recv`.
    #[inline]
    pub fn recv_many<'a>(&'a mut self, buffer: &'a mut Vec<T>, limit: usize) -> RecvMany<'a, T> {
        RecvMany::new(self, buffer, limit)
    }

    /// Takes the next message if there is one. It finds any whose send has returned.
    ///
    /// # Errors
    ///
    /// `Disconnected` where [`recv`](Self::recv) gives `None`, and `Empty` where it would wait.
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        let message = self.outlet.try_take()?;
        self.outlet.vacate(1);
        Ok(message)
    }

    /// Like [`recv`](Self::recv), but blocks the thread, as
    /// [`Mutex::blocking_lock`](crate::Mutex::blocking_lock) does.
    pub fn blocking_recv(&mut self) -> Option<T> {
        block_on(|cx| self.poll_one(cx))
    }

    /// Like [`recv_many`](Self::recv_many), but blocks the thread.
    pub fn blocking_recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
        block_on(|cx| self.poll_many(cx, buffer, limit))
    }

    /// One poll of [`recv`](Self::recv). Only the waker of the last poll is woken.
    #[inline]
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
        budget::spend_if_ready(cx, |cx| self.poll_one(cx))
    }

    /// One poll of [`recv_many`](Self::recv_many). Only the waker of the last poll is woken.
    pub fn poll_recv_many(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut Vec<T>,
        limit: usize,
    ) -> Poll<usize> {
        budget::spend_if_ready(cx, |cx| self.poll_many(cx, buffer, limit))
    }

    #[inline]
    fn poll_one(&mut self, cx: &Context<'_>) -> Poll<Option<T>> {
        let message = ready!(self.outlet.poll_take(cx));
        if message.is_some() {
            self.outlet.vacate(1);
        }
        Poll::Ready(message)
    }

    fn poll_many(&mut self, cx: &Context<'_>, buffer: &mut Vec<T>, limit: usize) -> Poll<usize> {
        if limit == 0 {
            return Poll::Ready(0);
        }
        let Some(first) = ready!(self.outlet.poll_take(cx)) else {
            return Poll::Ready(0);
        };
        let before = buffer.len();
        buffer.push(first);
        buffer.extend((1..limit).map_while(|_| self.outlet.take_first()));
        self.outlet.vacate(buffer.len() - before);
        Poll::Ready(buffer.len() - before)
    }

    /// Makes every send that waits, and every later one, fail. The messages in the channel can still
    /// be received, and so can those of the permits that are held.
    pub fn close(&mut self) {
        self.outlet.close();
    }

    /// Whether [`close`](Self::close) has been called, or every sender has gone. Messages may be left.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.outlet.chan().room.is_closed() || self.sender_strong_count() == 0
    }

    /// Whether [`len`](Self::len) is 0.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The messages in the channel. So many calls of [`try_recv`](Self::try_recv) are sure to succeed.
    #[must_use]
    pub fn len(&self) -> usize {
        self.outlet.len()
    }

    /// See [`Sender::capacity`](super::Sender::capacity).
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.outlet.chan().spare_room()
    }

    /// The most messages that the channel holds.
    #[must_use]
    pub fn max_capacity(&self) -> usize {
        self.outlet.chan().room.capacity
    }

    /// The number of senders, with those inside owned permits.
    #[must_use]
    pub fn sender_strong_count(&self) -> usize {
        self.outlet.chan().senders()
    }

    /// The number of weak senders.
    #[must_use]
    pub fn sender_weak_count(&self) -> usize {
        self.outlet.chan().weak_senders()
    }
}

impl<T> Stream for Receiver<T> {
    type Item = T;

    #[inline]
    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.poll_recv(cx)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        // Permits that are held may still send, and nothing else can once the channel is closed.
        let most = || self.max_capacity() - self.outlet.chan().room.free();
        let most = self.is_closed().then(most);
        (self.len(), most)
    }
}
