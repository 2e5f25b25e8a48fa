//! One call of a single flight: join the key's flight, and then act as a once cell's caller does.

use std::convert::Infallible;
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomPinned;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project::{pin_project, pinned_drop};

use super::table::{Flight, Table};
use crate::sync::once::Init;
use crate::sync::wait::Resource;

/// A call of `run` or `try_run`. It has no public name for the reason that `GetOrInit` has none.
#[pin_project(PinnedDrop)]
pub(super) struct Run<'a, K, V, F, Fut, const FALLIBLE: bool> {
    /// It borrows from the seat's flight, so it is dropped first.
    #[pin]
    init: Init<'a, V, F, Fut>,
    seat: Option<Seat<'a, K, V>>,
    /// `Some` until the first poll.
    key: Option<K>,
    table: &'a Table<K, V>,
    /// A move would claim that the borrow in `init` outlives the function that the move is into.
    #[pin]
    pinned: PhantomPinned,
}

/// A call that runs is mostly cancelled at its deadline. The oldest waiter's is then near as well, so
/// its flight would be cut short in turn.
#[pinned_drop]
impl<K, V, F, Fut, const FALLIBLE: bool> PinnedDrop for Run<'_, K, V, F, Fut, FALLIBLE> {
    fn drop(self: Pin<&mut Self>) {
        let flight = self.seat.as_ref().and_then(|seat| seat.flight.as_ref());
        if let Some(flight) = flight.filter(|_| self.init.is_running()) {
            flight.slot.queue().prefer_newest();
        }
    }
}

/// A caller's part in a flight, which it gives up when this is dropped.
struct Seat<'a, K, V> {
    table: &'a Table<K, V>,
    /// `None` once the flight has its value, and so has left the table.
    flight: Option<Arc<Flight<K, V>>>,
}

impl<K, V> Drop for Seat<'_, K, V> {
    fn drop(&mut self) {
        if let Some(flight) = &self.flight {
            self.table.leave(flight);
        }
    }
}

/// Ends a call whose poll finishes or panics, so that it keeps no entry even if the future is kept.
struct EndOnDrop<'p, 'a, K, V, F, Fut>(
    Pin<&'p mut Init<'a, V, F, Fut>>,
    &'p mut Option<Seat<'a, K, V>>,
);

impl<K, V, F, Fut> Drop for EndOnDrop<'_, '_, K, V, F, Fut> {
    fn drop(&mut self) {
        let _seat = self.1.take();
        self.0.as_mut().end();
    }
}

impl<'a, K, V, F, Fut, const FALLIBLE: bool> Run<'a, K, V, F, Fut, FALLIBLE> {
    #[inline]
    #[track_caller]
    pub(super) fn new(table: &'a Table<K, V>, key: K, start: F) -> Self {
        Self {
            init: Init::unbound(start),
            seat: None,
            key: Some(key),
            table,
            pinned: PhantomPinned,
        }
    }
}

impl<K, V, F, Fut, const FALLIBLE: bool> Run<'_, K, V, F, Fut, FALLIBLE>
where
    K: Hash + Eq,
    V: Clone,
    F: FnOnce() -> Fut,
    Fut: Future,
{
    #[inline]
    fn poll_result<E>(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into_result: impl FnOnce(Fut::Output) -> Result<V, E>,
    ) -> Poll<Result<V, E>> {
        let this = self.project();
        let (table, mut call) = (*this.table, EndOnDrop(this.init, this.seat));
        if let Some(key) = this.key.take() {
            let (flight, _spare_key) = table.join(key);
            // SAFETY: the seat keeps the flight alive, and gives it up only when `init` has ended.
            call.0
                .as_mut()
                .bind(unsafe { &(*Arc::as_ptr(&flight)).slot });
            let flight = Some(flight);
            *call.1 = Some(Seat { table, flight });
        }
        let Some(Seat { flight: seated, .. }) = call.1 else {
            return Poll::Pending;
        };
        // The flight is closed before it is filled, so no call that begins later gets its value. A
        // caller that is alone in it has nobody to fill it for.
        let is_alone = || seated.as_ref().is_some_and(|flight| table.close(flight));
        let share = |output| match into_result(output) {
            Ok(value) if !is_alone() => Ok(value),
            own => Err(own),
        };
        let Poll::Ready(shared) = call.0.as_mut().poll(cx, share) else {
            std::mem::forget(call);
            return Poll::Pending;
        };
        // `init` has ended, since it was ready.
        let value = match shared {
            Ok(value) => value.clone(),
            Err(own) => own?,
        };
        *seated = None;
        Poll::Ready(Ok(value))
    }
}

impl<K: Hash + Eq, V: Clone, F, Fut> Future for Run<'_, K, V, F, Fut, false>
where
    F: FnOnce() -> Fut,
    Fut: Future<Output = V>,
{
    type Output = V;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<V> {
        let Ok(value) = ready!(self.poll_result(cx, Ok::<V, Infallible>));
        Poll::Ready(value)
    }
}

impl<K: Hash + Eq, V: Clone, E, F, Fut> Future for Run<'_, K, V, F, Fut, true>
where
    F: FnOnce() -> Fut,
    Fut: Future<Output = Result<V, E>>,
{
    type Output = Result<V, E>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.poll_result(cx, |result| result)
    }
}

impl<K, V, F, Fut, const FALLIBLE: bool> FusedFuture for Run<'_, K, V, F, Fut, FALLIBLE>
where
    Self: Future,
{
    fn is_terminated(&self) -> bool {
        self.init.is_done()
    }
}

impl<K, V, F, Fut, const FALLIBLE: bool> fmt::Debug for Run<'_, K, V, F, Fut, FALLIBLE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("done", &self.init.is_done())
            .finish_non_exhaustive()
    }
}
