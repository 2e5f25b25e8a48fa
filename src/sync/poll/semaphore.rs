//! A semaphore for code that polls.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use crate::sync::semaphore::{AcquirePermitsOwned, OwnedSemaphorePermit, Semaphore};

/// A [`Semaphore`] with the interface of `tokio_util::sync::PollSemaphore`, as a service's `poll_ready`
/// needs it. It is also a [`Stream`] of permits.
///
/// One that was polled in vain keeps its place in line. If it is then left alone, it is skipped as any
/// parked future is.
///
/// ```
/// use std::{future::poll_fn, sync::Arc};
/// use async_tas::sync::{PollSemaphore, Semaphore};
///
/// # futures::executor::block_on(async {
/// let mut limit = PollSemaphore::new(Arc::new(Semaphore::new(1)));
/// let permit = poll_fn(|cx| limit.poll_acquire(cx)).await;
/// assert!(permit.is_some() && limit.available_permits() == 0);
/// # });
/// ```
pub struct PollSemaphore {
    semaphore: Arc<Semaphore>,
    /// The call that has a place in line, and the permits that it asks for.
    waiting: Option<(u32, AcquirePermitsOwned)>,
    /// Like tokio-util's, it heeds the task's budget only once it has had to wait.
    has_waited: bool,
}

impl PollSemaphore {
    /// Wraps `semaphore`.
    #[must_use]
    pub fn new(semaphore: Arc<Semaphore>) -> Self {
        Self {
            semaphore,
            waiting: None,
            has_waited: false,
        }
    }

    /// Polls for a permit, or `None` once the semaphore is closed. Only the waker of the last poll is woken.
    #[track_caller]
    pub fn poll_acquire(&mut self, cx: &mut Context<'_>) -> Poll<Option<OwnedSemaphorePermit>> {
        self.poll_acquire_many(cx, 1)
    }

    /// Like [`poll_acquire`](Self::poll_acquire), for several permits at once. A poll for another
    /// number than the last goes to the end of the line.
    #[track_caller]
    pub fn poll_acquire_many(
        &mut self,
        cx: &mut Context<'_>,
        permits: u32,
    ) -> Poll<Option<OwnedSemaphorePermit>> {
        let call = match &mut self.waiting {
            Some((asked, call)) if *asked == permits => call,
            other => {
                let call = Arc::clone(&self.semaphore).acquire_many_owned(permits);
                &mut other.insert((permits, call)).1
            }
        };
        let poll = match self.has_waited {
            true => Pin::new(call).poll(cx),
            false => call.poll_unbudgeted(cx),
        };
        self.has_waited |= poll.is_pending();
        let answer = ready!(poll);
        self.waiting = None;
        Poll::Ready(answer.ok())
    }

    /// See [`Semaphore::close`].
    pub fn close(&self) {
        self.semaphore.close();
    }

    /// See [`Semaphore::available_permits`].
    #[must_use]
    pub fn available_permits(&self) -> usize {
        self.semaphore.available_permits()
    }

    /// See [`Semaphore::add_permits`].
    ///
    /// # Panics
    ///
    /// As that does.
    #[track_caller]
    pub fn add_permits(&self, n: usize) {
        self.semaphore.add_permits(n);
    }

    /// Another handle to the semaphore.
    #[must_use]
    pub fn clone_inner(&self) -> Arc<Semaphore> {
        Arc::clone(&self.semaphore)
    }

    /// Gives up any place in line, and returns the semaphore.
    #[must_use]
    pub fn into_inner(self) -> Arc<Semaphore> {
        self.semaphore
    }
}

impl Stream for PollSemaphore {
    type Item = OwnedSemaphorePermit;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_acquire(cx)
    }
}

/// The clone has no place in line.
impl Clone for PollSemaphore {
    fn clone(&self) -> Self {
        Self::new(self.clone_inner())
    }
}

impl AsRef<Semaphore> for PollSemaphore {
    fn as_ref(&self) -> &Semaphore {
        &self.semaphore
    }
}

impl fmt::Debug for PollSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PollSemaphore")
            .field("semaphore", &self.semaphore)
            .finish()
    }
}
