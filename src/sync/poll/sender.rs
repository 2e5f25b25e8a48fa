//! A channel's sender for code that polls.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use futures_sink::Sink;

use crate::sync::mpsc::future::ReserveOwned;
use crate::sync::mpsc::{OwnedPermit, Sender};

/// A [`Sender`] with the interface of `tokio_util::sync::PollSender`. It is also a [`Sink`].
///
/// One that was polled in vain keeps its place in line. If it is then left alone, it is skipped as any
/// parked future is. One that was ready holds room, until it sends, aborts or is dropped.
///
/// ```
/// use async_tas::sync::{PollSender, mpsc};
///
/// # futures::executor::block_on(async {
/// let (sender, mut receiver) = mpsc::channel(1);
/// let mut sender = PollSender::new(sender);
/// std::future::poll_fn(|cx| sender.poll_reserve(cx)).await.unwrap();
/// sender.send_item(7).unwrap();
/// assert_eq!(receiver.recv().await, Some(7));
/// # });
/// ```
#[derive(Debug)]
pub struct PollSender<T> {
    /// `None` once [`close`](Self::close) has been called.
    sender: Option<Sender<T>>,
    state: State<T>,
}

/// A second sender goes round these states, so that no message costs a clone.
#[derive(Debug)]
enum State<T> {
    Idle(Sender<T>),
    Acquiring(ReserveOwned<T>),
    ReadyToSend(OwnedPermit<T>),
    Closed,
}

impl<T> PollSender<T> {
    /// Wraps `sender`.
    #[must_use]
    pub fn new(sender: Sender<T>) -> Self {
        Self::idle(Some(sender))
    }

    fn idle(sender: Option<Sender<T>>) -> Self {
        let state = sender.clone().map_or(State::Closed, State::Idle);
        Self { sender, state }
    }

    /// Polls for room for one message, and keeps it for [`send_item`](Self::send_item). Only the waker of
    /// the last poll is woken.
    ///
    /// # Errors
    ///
    /// If the channel or this sender is closed.
    #[track_caller]
    pub fn poll_reserve(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), PollSendError<T>>> {
        self.state = match mem::replace(&mut self.state, State::Closed) {
            State::Idle(sender) => State::Acquiring(sender.reserve_owned()),
            other => other,
        };
        if let State::Acquiring(room) = &mut self.state {
            let answer = ready!(Pin::new(room).poll(cx));
            self.state = answer.map_or(State::Closed, State::ReadyToSend);
        }
        Poll::Ready(match self.state {
            State::Closed => Err(PollSendError(None)),
            _ => Ok(()),
        })
    }

    /// Sends `value` in the room that [`poll_reserve`](Self::poll_reserve) has kept.
    ///
    /// # Errors
    ///
    /// If that has failed, or this sender was closed with no room kept. The error has the value.
    ///
    /// # Panics
    ///
    /// If `poll_reserve` has not been ready since the last send.
    #[track_caller]
    pub fn send_item(&mut self, value: T) -> Result<(), PollSendError<T>> {
        match mem::replace(&mut self.state, State::Closed) {
            State::ReadyToSend(permit) => {
                let sender = permit.send(value);
                if self.sender.is_some() {
                    self.state = State::Idle(sender);
                }
                Ok(())
            }
            State::Closed => Err(PollSendError(Some(value))),
            State::Idle(_) | State::Acquiring(_) => {
                panic!("`send_item` called without first calling `poll_reserve`")
            }
        }
    }

    /// Gives up any room or place in line, and says whether there was one.
    pub fn abort_send(&mut self) -> bool {
        let is_under_way = matches!(self.state, State::Acquiring(_) | State::ReadyToSend(_));
        if is_under_way {
            *self = Self::idle(self.sender.take());
        }
        is_under_way
    }

    /// Drops this sender's hold on the channel. Room that it has kept can still be used for one message.
    pub fn close(&mut self) {
        self.sender = None;
        if !matches!(self.state, State::ReadyToSend(_)) {
            self.state = State::Closed;
        }
    }

    /// Whether [`close`](Self::close) has been called, or a poll has found the channel closed.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.sender.is_none() || matches!(self.state, State::Closed)
    }

    /// The sender, unless [`close`](Self::close) has been called.
    #[must_use]
    pub fn get_ref(&self) -> Option<&Sender<T>> {
        self.sender.as_ref()
    }
}

/// The clone has no room, and no place in line.
impl<T> Clone for PollSender<T> {
    fn clone(&self) -> Self {
        Self::idle(self.sender.clone())
    }
}

impl<T> Sink<T> for PollSender<T> {
    type Error = PollSendError<T>;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.poll_reserve(cx)
    }

    fn start_send(mut self: Pin<&mut Self>, item: T) -> Result<(), Self::Error> {
        self.send_item(item)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.close();
        Poll::Ready(Ok(()))
    }
}

/// The error of a [`PollSender`] that is closed, or whose channel is.
#[derive(Debug)]
pub struct PollSendError<T>(Option<T>);

impl<T> PollSendError<T> {
    /// The value that was not sent, if the call had one.
    pub fn into_inner(self) -> Option<T> {
        self.0
    }
}

impl<T> fmt::Display for PollSendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("channel closed")
    }
}

impl<T: fmt::Debug> Error for PollSendError<T> {}
