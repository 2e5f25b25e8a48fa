//! A send with a time limit.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use pin_project::pin_project;
use tokio::time::{Timeout, timeout};

use super::Permit;
use super::error::{SendError, SendTimeoutError};
use super::future::Reserve;
use crate::sync::wait::waiter_traits;

/// The future of [`Sender::send_timeout`](super::Sender::send_timeout).
///
/// # Cancel safety
///
/// It has its message until the poll that completes it. Dropping it drops that.
#[must_use = "futures do nothing unless polled"]
#[pin_project]
pub struct SendTimeout<'a, T> {
    /// The first poll starts the timer, and moves this into it.
    unstarted: Option<(Reserve<'a, T>, Duration)>,
    #[pin]
    timed: Option<Timeout<Reserve<'a, T>>>,
    message: Option<T>,
}

impl<'a, T> SendTimeout<'a, T> {
    pub(super) fn new(room: Reserve<'a, T>, message: T, limit: Duration) -> Self {
        Self {
            unstarted: Some((room, limit)),
            timed: None,
            message: Some(message),
        }
    }
}

impl<T> Future for SendTimeout<'_, T> {
    type Output = Result<(), SendTimeoutError<T>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if let Some((room, limit)) = this.unstarted.take() {
            this.timed.set(Some(timeout(limit, room)));
        }
        let timed = this.timed.as_mut().as_pin_mut();
        let answer = ready!(timed.map_or(Poll::Pending, |timed| timed.poll(cx)));
        // A future that has timed out may be kept, and must not stay in line.
        this.timed.set(None);
        let Some(message) = this.message.take() else {
            return Poll::Pending;
        };
        Poll::Ready(match answer {
            Ok(permit) => Permit::send_if_granted(permit, message)
                .map_err(|SendError(message)| SendTimeoutError::Closed(message)),
            Err(_elapsed) => Err(SendTimeoutError::Timeout(message)),
        })
    }
}

waiter_traits!([T] SendTimeout<'_, T>, |it| it.message.is_none());
