//! The futures of a bounded channel.

use std::ops::Deref;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::chan::Chan;
use super::error::SendError;
use super::room::Refused;
use super::{OwnedPermit, Permit, PermitIterator, Receiver, Sender};
use crate::sync::wait::{Handle, Many, Waiter, taking_future, waiter_traits};
use crate::trace::Site;

/// A request for room for this many messages.
pub(super) struct Several<'a, T>(pub(super) &'a Chan<T>, pub(super) usize);

impl<T> Several<'_, T> {
    fn is_possible(&self) -> bool {
        self.1 <= self.0.room.capacity
    }

    fn take(&self) -> Option<Result<(), Refused>> {
        match self.is_possible() {
            true => self.0.room.take(self.1),
            false => Some(Err(Refused)),
        }
    }
}

impl<T> Deref for Several<'_, T> {
    type Target = Chan<T>;

    fn deref(&self) -> &Chan<T> {
        self.0
    }
}

impl<T> Handle for Several<'_, T> {
    fn demand(&self) -> usize {
        if self.is_possible() { self.1 } else { 0 }
    }
}

/// A sender as a handle, which its own type must not show.
pub(super) struct Owned<T>(pub(super) Sender<T>);

impl<T> Deref for Owned<T> {
    type Target = Chan<T>;

    fn deref(&self) -> &Chan<T> {
        &self.0.chan
    }
}

impl<T> Handle for Owned<T> {}

#[inline(always)]
fn grant<P>(answer: Result<(), Refused>, permit: impl FnOnce() -> P) -> Result<P, SendError<()>> {
    answer.map(|()| permit()).map_err(|Refused| SendError(()))
}

/// The future of [`Sender::reserve`].
///
/// # Cancel safety
///
/// Between polls it holds no room. Dropping it loses only its place in line.
#[must_use = "futures do nothing unless polled"]
pub struct Reserve<'a, T>(Waiter<&'a Chan<T>>);

/// The future of [`Sender::reserve_many`].
///
/// # Cancel safety
///
/// As for [`Reserve`]: dropping it loses only its place in line.
#[must_use = "futures do nothing unless polled"]
pub struct ReserveMany<'a, T>(Waiter<Several<'a, T>>);

/// The future of [`Sender::reserve_owned`].
///
/// # Cancel safety
///
/// As for [`Reserve`], and dropping it drops its sender.
#[must_use = "futures do nothing unless polled"]
pub struct ReserveOwned<T>(Waiter<Owned<T>>);

taking_future!(
    ['a, T] Reserve<'a, T>, &'a Chan<T> => Result<Permit<'a, T>, SendError<()>>,
    |chan| chan.room.take(1),
    |chan, answer| grant(answer, || Permit { chan }),
);
taking_future!(
    ['a, T] ReserveMany<'a, T>, Several<'a, T> => Result<PermitIterator<'a, T>, SendError<()>>,
    Several::take,
    |Several(chan, n), answer| grant(answer, || PermitIterator { chan, n }),
);
taking_future!(
    [T] ReserveOwned<T>, Owned<T> => Result<OwnedPermit<T>, SendError<()>>,
    |chan| chan.room.take(1),
    |Owned(sender), answer| grant(answer, || OwnedPermit::new(sender)),
);

/// The future of [`Sender::send`].
///
/// # Cancel safety
///
/// It has its message until the poll that completes it. Dropping it drops that.
#[must_use = "futures do nothing unless polled"]
pub struct SendMessage<'a, T> {
    room: Reserve<'a, T>,
    message: Option<T>,
}

// The message is never pinned.
impl<T> Unpin for SendMessage<'_, T> {}

impl<'a, T> SendMessage<'a, T> {
    #[inline]
    pub(super) fn new(room: Reserve<'a, T>, message: T) -> Self {
        let message = Some(message);
        Self { room, message }
    }
}

impl<T> Future for SendMessage<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let permit = ready!(Pin::new(&mut self.room).poll(cx));
        let send = |message| Poll::Ready(Permit::send_if_granted(permit, message));
        self.message.take().map_or(Poll::Pending, send)
    }
}

waiter_traits!([T] SendMessage<'_, T>, |it| it.message.is_none());

/// The future of [`Sender::closed`].
///
/// # Cancel safety
///
/// Dropping it loses nothing.
#[must_use = "futures do nothing unless polled"]
pub struct Closed<'a, T>(Waiter<Many<&'a Chan<T>>>);

impl<'a, T> Closed<'a, T> {
    #[track_caller]
    pub(super) fn new(chan: &'a Chan<T>) -> Self {
        Self(Waiter::new(Many(chan, 0), Site::caller()))
    }
}

impl<T> Future for Closed<'_, T> {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        (self.0).poll_watch(cx, |chan| chan.room.is_closed().then_some(()))
    }
}

waiter_traits!([T] Closed<'_, T>);

/// The future of [`Receiver::recv`].
///
/// # Cancel safety
///
/// A message leaves the channel only in the poll that returns it.
#[must_use = "futures do nothing unless polled"]
pub struct Recv<'a, T>(Option<&'a mut Receiver<T>>);

impl<'a, T> Recv<'a, T> {
    #[inline]
    pub(super) fn new(receiver: &'a mut Receiver<T>) -> Self {
        Self(Some(receiver))
    }
}

impl<T> Future for Recv<'_, T> {
    type Output = Option<T>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        poll_until_ready(&mut self.0, |receiver| receiver.poll_recv(cx))
    }
}

waiter_traits!([T] Recv<'_, T>, |it| it.0.is_none());

/// The future of [`Receiver::recv_many`].
///
/// # Cancel safety
///
/// Messages leave the channel only in the poll that completes it.
#[must_use = "futures do nothing unless polled"]
pub struct RecvMany<'a, T>(Option<(&'a mut Receiver<T>, &'a mut Vec<T>, usize)>);

impl<'a, T> RecvMany<'a, T> {
    #[inline]
    pub(super) fn new(receiver: &'a mut Receiver<T>, buffer: &'a mut Vec<T>, limit: usize) -> Self {
        Self(Some((receiver, buffer, limit)))
    }
}

impl<T> Future for RecvMany<'_, T> {
    type Output = usize;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<usize> {
        poll_until_ready(&mut self.0, |(receiver, buffer, limit)| {
            receiver.poll_recv_many(cx, buffer, *limit)
        })
    }
}

waiter_traits!([T] RecvMany<'_, T>, |it| it.0.is_none());

/// Empties `call` when it is ready, and is pending from then on.
#[inline(always)]
fn poll_until_ready<C, O>(call: &mut Option<C>, poll: impl FnOnce(&mut C) -> Poll<O>) -> Poll<O> {
    let output = ready!(call.as_mut().map_or(Poll::Pending, poll));
    *call = None;
    Poll::Ready(output)
}
