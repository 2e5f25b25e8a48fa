//! Callers that the queue knows of, but that demand no units: a cell's observers, and an election's candidates.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::Waiter;
use crate::memory::shim::atomic::{Ordering, fence};
use crate::sync::wait::laps::Laps;
use crate::sync::wait::queue::{Host, Ticket};
use crate::sync::wait::resource::{Handle, Resource};
use crate::sync::wait::shared::Shared;
use crate::trace::Site;

impl<H: Handle> Waiter<H> {
    /// One that waits for nothing until it is told to [`run`](Self::run).
    #[inline]
    pub(in crate::sync) fn unbound(site: Site) -> Self {
        Self {
            handle: None,
            ticket: None,
            site,
            laps: Laps::None,
        }
    }

    /// Opens the queue, and draws this caller's ticket the first time.
    fn enrol(&mut self) -> Option<(&Arc<Shared>, Ticket)> {
        let handle = self.handle.as_ref()?;
        let shared = handle.queue().open(handle.kind());
        self.ticket = self
            .ticket
            .or_else(|| NonZeroU64::new(shared.draw_ticket()));
        Some((shared, self.ticket?.get()))
    }

    /// Waits until `read` finds a final value, without competing for the resource. The handle must
    /// want no units.
    pub(in crate::sync) fn poll_watch<V>(
        &mut self,
        cx: &mut Context<'_>,
        read: impl Fn(&H) -> Option<V>,
    ) -> Poll<V> {
        if self.is_done() {
            return Poll::Pending;
        }
        let found = self.handle.as_ref().and_then(&read).or_else(|| {
            let waker = cx.waker().clone();
            let (shared, ticket) = self.enrol()?;
            shared.change(None, move |state, _, effects| {
                effects.discard(state.observers.insert(ticket, waker), None);
            });
            // It pairs with the fence in `WaitQueue::finished`.
            fence(Ordering::SeqCst);
            self.handle.as_ref().and_then(&read)
        });
        let Some(value) = found else {
            return Poll::Pending;
        };
        self.leave();
        self.handle = None;
        Poll::Ready(value)
    }

    /// Starts over, for a caller that is not in the queue. If it `may_stall`, then until it
    /// [leaves](Self::leave) it is reported when the queue is told of a stall.
    #[inline]
    pub(in crate::sync) fn run(&mut self, handle: H, may_stall: bool) {
        (self.handle, self.laps) = (Some(handle), Laps::None);
        let origin = may_stall.then(|| self.site.origin()).flatten();
        if let Some((origin, (shared, ticket))) = origin.and_then(|it| Some((it, self.enrol()?))) {
            shared.change(None, move |state, _, _| {
                _ = state.candidates.insert(ticket, origin)
            });
        }
    }
}
