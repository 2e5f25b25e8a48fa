//! The futures that wait for a once cell and, if elected, run its initializer.

use std::convert::Infallible;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project::pin_project;

use super::slot::{Claim, Found, Slot};
use crate::sync::wait::Waiter;
use crate::trace::Site;

/// An enum, so that the closure and the future that it makes share their space.
#[allow(private_interfaces, reason = "only this file looks inside")]
#[pin_project(project = Projected)]
pub(in crate::sync) enum Init<'a, T, F, Fut> {
    Waiting {
        waiter: Waiter<&'a Slot<T>>,
        start: Option<F>,
    },
    /// The future is dropped before the claim, so that initializers never overlap.
    Running {
        #[pin]
        future: Fut,
        claim: Option<Claim<'a, T>>,
    },
    Done,
}

/// Ends an `Init` whose poll finishes or panics, so that a waiter takes over at once even if the
/// panic is caught and the future is kept.
struct EndOnDrop<'p, 'a, T, F, Fut>(Pin<&'p mut Init<'a, T, F, Fut>>);

impl<T, F, Fut> Drop for EndOnDrop<'_, '_, T, F, Fut> {
    #[inline]
    fn drop(&mut self) {
        self.0.as_mut().end();
    }
}

// An unoptimized build gives each temporary its own space on the stack, for the whole of its
// function. So whatever holds a copy of the closure or the future is a short function of its own.
impl<'a, T, F, Fut> Init<'a, T, F, Fut> {
    #[inline]
    pub(in crate::sync) fn end(mut self: Pin<&mut Self>) {
        self.set(Init::Done);
    }

    pub(in crate::sync) fn is_done(&self) -> bool {
        matches!(self, Init::Done)
    }

    pub(in crate::sync) fn is_running(&self) -> bool {
        matches!(self, Init::Running { .. })
    }

    /// One that is pending until it is given a cell to [`bind`](Self::bind) to.
    #[inline]
    #[track_caller]
    pub(in crate::sync) fn unbound(start: F) -> Self {
        Init::Waiting {
            waiter: Waiter::unbound(Site::caller()),
            start: Some(start),
        }
    }

    #[inline]
    pub(in crate::sync) fn bind(self: Pin<&mut Self>, slot: &'a Slot<T>) {
        if let Projected::Waiting { waiter, .. } = self.project() {
            waiter.run(slot, false);
        }
    }
}

impl<'a, T, F: FnOnce() -> Fut, Fut: Future> Init<'a, T, F, Fut> {
    /// `Pin::set` would make two more copies of the future.
    #[inline]
    fn begin(self: Pin<&mut Self>, claim: Claim<'a, T>) {
        let mut ending = EndOnDrop(self);
        let Projected::Waiting { start, .. } = ending.0.as_mut().project() else {
            return;
        };
        let Some(start) = start.take() else {
            return;
        };
        // SAFETY: the old value is `Waiting`, which pins nothing, and by now owns nothing.
        unsafe {
            std::ptr::write(
                ending.0.as_mut().get_unchecked_mut(),
                Init::Running {
                    future: start(),
                    claim: Some(claim),
                },
            );
        }
        std::mem::forget(ending);
    }

    /// `into_result` runs when the initializer has ended, and before the slot is filled.
    #[inline]
    pub(in crate::sync) fn poll<E>(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into_result: impl FnOnce(Fut::Output) -> Result<T, E>,
    ) -> Poll<Result<&'a T, E>> {
        if let Projected::Waiting { waiter, .. } = self.as_mut().project() {
            let found = match waiter.handle().and_then(|&slot| slot.get()) {
                Some(value) => Found::Full(value),
                None => {
                    ready!(waiter.poll_budgeted(cx, |&slot| slot.try_claim(), |_, found| found))
                }
            };
            match found {
                Found::Full(value) => {
                    self.end();
                    return Poll::Ready(Ok(value));
                }
                Found::Vacant(claim) => self.as_mut().begin(claim),
            }
        }

        let mut running = EndOnDrop(self);
        let Projected::Running { future, claim } = running.0.as_mut().project() else {
            return Poll::Pending;
        };
        let Poll::Ready(output) = future.poll(cx) else {
            std::mem::forget(running);
            return Poll::Pending;
        };
        let claim = claim.take();
        drop(running);
        claim.map_or(Poll::Pending, |claim| {
            Poll::Ready(into_result(output).map(|value| claim.fill(value)))
        })
    }
}

/// A call of `get_or_init` or `get_or_try_init`.
///
/// Users see it only as an `impl Future`. If they saw the type, the compiler would have to prove
/// the bounds below again inside their async blocks, where it fails for closures that borrow.
#[pin_project]
pub(super) struct GetOrInit<'a, T, F, Fut, const FALLIBLE: bool>(#[pin] Init<'a, T, F, Fut>);

impl<'a, T, F, Fut, const FALLIBLE: bool> GetOrInit<'a, T, F, Fut, FALLIBLE> {
    #[inline]
    #[track_caller]
    pub(super) fn new(slot: &'a Slot<T>, start: F) -> Self {
        Self(Init::Waiting {
            waiter: Waiter::new(slot, Site::caller()),
            start: Some(start),
        })
    }
}

impl<'a, T, F, Fut> Future for GetOrInit<'a, T, F, Fut, false>
where
    F: FnOnce() -> Fut,
    Fut: Future<Output = T>,
{
    type Output = &'a T;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<&'a T> {
        let Ok(value) = ready!(self.project().0.poll(cx, Ok::<T, Infallible>));
        Poll::Ready(value)
    }
}

impl<'a, T, E, F, Fut> Future for GetOrInit<'a, T, F, Fut, true>
where
    F: FnOnce() -> Fut,
    Fut: Future<Output = Result<T, E>>,
{
    type Output = Result<&'a T, E>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().0.poll(cx, |result| result)
    }
}

impl<T, F, Fut, const FALLIBLE: bool> FusedFuture for GetOrInit<'_, T, F, Fut, FALLIBLE>
where
    Self: Future,
{
    fn is_terminated(&self) -> bool {
        self.0.is_done()
    }
}

impl<T, F, Fut, const FALLIBLE: bool> fmt::Debug for GetOrInit<'_, T, F, Fut, FALLIBLE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GetOrInit")
            .field("done", &self.0.is_done())
            .finish_non_exhaustive()
    }
}
