//! One caller's side of waiting: take the thing if it may, or else sleep in line.

use std::task::{Context, Poll, ready};

use super::line::{Handle, Line, Resource};
use super::message::{Call, Request};
use super::roster::Ticket;
use crate::budget;
use crate::memory::shim::atomic::{Ordering, fence};
use crate::sync::seldom;
use crate::trace::Site;

/// The looks of a caller that finds the thing taken and nobody in line: about the time that it would
/// take to join the line and leave it again. Under loom a look would only multiply the executions.
const FIRST_LOOKS: u32 = if cfg!(async_tas_loom) { 0 } else { 8 };
/// The looks of a waiter whose turn it is. If holds are short, one of them finds the thing free,
/// so a waiter that must sleep again knows that they are long.
const TURN_LOOKS: u32 = if cfg!(async_tas_loom) { 0 } else { 64 };
/// About 50 ns on the machine of `docs/performance.md`.
const SPINS_BETWEEN_LOOKS: u32 = 2;

/// A wait for the resource behind the reference or `Arc` `H`.
pub(in crate::sync) struct Waiter<H: Handle> {
    /// `None` once the wait is over.
    handle: Option<H>,
    /// `Some` while the line knows of this caller.
    ticket: Option<Ticket>,
    site: Site,
}

impl<H: Handle> Waiter<H> {
    #[inline]
    pub(in crate::sync) fn new(handle: H, site: Site) -> Self {
        Self {
            handle: Some(handle),
            ticket: None,
            site,
        }
    }

    /// One that waits for nothing until it is told to [`run`](Self::run).
    #[inline]
    pub(in crate::sync) fn unbound(site: Site) -> Self {
        Self {
            handle: None,
            ticket: None,
            site,
        }
    }

    #[inline]
    pub(in crate::sync) fn handle(&self) -> Option<&H> {
        self.handle.as_ref()
    }

    #[inline]
    pub(in crate::sync) fn is_done(&self) -> bool {
        self.handle.is_none()
    }

    /// Whether this caller has been given a turn, now or before.
    #[inline]
    pub(in crate::sync) fn was_called(&self) -> bool {
        let hall = self.handle.as_ref().and_then(|handle| handle.line().hall());
        hall.zip(self.ticket)
            .is_some_and(|(hall, ticket)| hall.has_called(ticket))
    }

    /// Like [`poll_take`](Self::poll_take), within tokio's budget.
    #[inline(always)]
    pub(in crate::sync) fn poll_budgeted<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O>
    where
        H: Clone,
    {
        let Poll::Ready(unit) = budget::reserve(cx) else {
            self.keep_place(cx);
            return Poll::Pending;
        };
        unit.charge_if_ready(self.poll_take(cx, take, hold))
    }

    /// Joins the line before a yield, or any number of callers could pass in the meantime. An object
    /// for which nobody has ever waited has no line, and is spared the cost of one.
    #[cold]
    fn keep_place(&mut self, cx: &mut Context<'_>) {
        let contended = |handle: &H| handle.line().hall().is_some() && handle.demand() > 0;
        if self.ticket.is_none() && self.handle.as_ref().is_some_and(contended) {
            self.sleep(cx);
        }
    }

    /// Waits until `take` succeeds, and has `hold` make a value that will release what was taken.
    #[inline(always)]
    pub(in crate::sync) fn poll_take<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O>
    where
        H: Clone,
    {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        if self.ticket.is_some() || !handle.line().is_empty() {
            seldom();
            return self.poll_hindered(cx, take, hold, false);
        }
        let Some(grant) = take(handle) else {
            seldom();
            return self.poll_hindered(cx, take, hold, true);
        };
        let held = self.handle.take().map(|handle| hold(handle, grant));
        held.map_or(Poll::Pending, Poll::Ready)
    }

    /// Out of line, so that the rest of a poll is small enough to be inlined.
    #[inline(never)]
    fn poll_hindered<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
        has_tried: bool,
    ) -> Poll<O>
    where
        H: Clone,
    {
        let grant = ready!(self.contend(cx, take, has_tried));
        // Leaving runs wakers' code, which may panic, so the grant gets its owner first.
        let held = self.handle.clone().map(|handle| hold(handle, grant));
        self.leave();
        self.handle = None;
        held.map_or(Poll::Pending, Poll::Ready)
    }

    /// Goes on for a caller that is in line, or behind others, or that `has_tried` in vain.
    #[inline]
    fn contend<G>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        has_tried: bool,
    ) -> Poll<G> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        let grant = if has_tried {
            Self::keep_trying(handle, &take, FIRST_LOOKS, Line::is_empty)
        } else if self.was_called() {
            take(handle).or_else(|| Self::keep_trying(handle, &take, TURN_LOOKS, |_| true))
        } else {
            Self::overtake(handle, &take)
        };
        if let Some(grant) = grant {
            return Poll::Ready(grant);
        }
        self.sleep(cx);
        // If the thing came free meanwhile, this caller may have called itself. Where there is no
        // watcher everyone is called, and only a pass through the executor keeps their order.
        let is_in_order = |handle: &&H| {
            let summary = handle.line().hall().and_then(|hall| hall.glance());
            summary.is_some_and(|it| it.is_orderly(handle.demand()))
        };
        let called = self.handle.as_ref().filter(|_| self.was_called());
        let grant = called.filter(is_in_order).and_then(take);
        grant.map_or(Poll::Pending, Poll::Ready)
    }

    #[cold]
    fn keep_trying<G>(
        handle: &H,
        take: impl Fn(&H) -> Option<G>,
        looks: u32,
        is_allowed: fn(&Line) -> bool,
    ) -> Option<G> {
        let mut looks = (0..looks).take_while(|_| is_allowed(handle.line()));
        looks.find_map(|_| {
            (0..SPINS_BETWEEN_LOOKS).for_each(|_| std::hint::spin_loop());
            take(handle)
        })
    }

    /// Tries for the thing without a turn, as far as the line allows. What can be spared takes
    /// nothing from those in line, and may always be had.
    #[inline]
    fn overtake<G>(handle: &H, take: impl Fn(&H) -> Option<G>) -> Option<G> {
        let (demand, supply) = (handle.demand(), || handle.supply());
        let hall = handle.line().hall()?;
        if hall.may_overtake(demand, supply) {
            let grant = take(handle)?;
            hall.count_overtake();
            return Some(grant);
        }
        let is_spare = demand == 0 || hall.glance().is_some_and(|it| it.can_spare(demand, supply));
        is_spare.then(|| take(handle))?
    }

    #[inline]
    fn sleep(&mut self, cx: &mut Context<'_>) {
        let Some(handle) = &self.handle else {
            return;
        };
        let call = Call {
            waker: cx.waker().clone(),
            origin: self.site.origin(),
            demand: handle.demand(),
        };
        if self.ticket.is_some() {
            return self.request(|ticket| Request::Sleep(ticket, call));
        }
        let hall = handle.line().open_hall(handle.can_stall());
        let ticket = *self.ticket.insert(hall.draw_ticket());
        hall.join(ticket, call, &|| handle.supply());
    }

    /// Waits until `look` finds a final value, without competing for the resource. The handle must
    /// want no units.
    pub(in crate::sync) fn poll_watch<V>(
        &mut self,
        cx: &mut Context<'_>,
        look: impl Fn(&H) -> Option<V>,
    ) -> Poll<V> {
        if self.is_done() {
            return Poll::Pending;
        }
        let found = self.handle.as_ref().and_then(&look).or_else(|| {
            let waker = cx.waker().clone();
            self.request(|ticket| Request::Watch(ticket, waker));
            // It pairs with the fence in `Line::finished`.
            fence(Ordering::SeqCst);
            self.handle.as_ref().and_then(&look)
        });
        let Some(value) = found else {
            return Poll::Pending;
        };
        self.leave();
        self.handle = None;
        Poll::Ready(value)
    }

    /// Starts over, for a caller that is not in line. If it `may_stall`, then until it
    /// [leaves](Self::leave) it is reported when the line is told of a stall.
    #[inline]
    pub(in crate::sync) fn run(&mut self, handle: H, may_stall: bool) {
        self.handle = Some(handle);
        if let Some(origin) = may_stall.then(|| self.site.origin()).flatten() {
            self.request(|ticket| Request::Run(ticket, origin));
        }
    }

    /// Makes a request under this caller's ticket, which is drawn the first time.
    fn request(&mut self, request: impl FnOnce(Ticket) -> Request) {
        if let Some(handle) = &self.handle {
            let hall = handle.line().open_hall(handle.can_stall());
            let ticket = *self.ticket.get_or_insert_with(|| hall.draw_ticket());
            let look = || handle.supply();
            hall.tell(request(ticket), (handle.demand() > 0).then_some(&look));
        }
    }

    /// Leaves the line. A turn that this caller has no use for goes to the next.
    #[inline]
    pub(in crate::sync) fn leave(&mut self) {
        if let Some(ticket) = self.ticket {
            self.ticket = None;
            Self::give_back(self.handle.as_ref(), ticket);
        }
    }

    #[inline(never)]
    fn give_back(handle: Option<&H>, ticket: Ticket) {
        match handle.and_then(|handle| Some((handle, handle.line().hall()?))) {
            Some((handle, hall)) if handle.demand() > 0 => hall.leave(ticket, &|| handle.supply()),
            Some((_, hall)) => hall.tell(Request::Leave(ticket), None),
            None => {}
        }
    }
}

impl<H: Handle> Drop for Waiter<H> {
    #[inline]
    fn drop(&mut self) {
        self.leave();
    }
}
