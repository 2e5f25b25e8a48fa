//! One caller's side of waiting: take the thing if it may, or else sleep in line.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::deferred::Deferred;
use super::line::{Handle, Nature, Resource};
use super::rules::{Call, Host, Verdict};
use super::runtime::Lap;
use super::shared::Shared;
use super::tickets::Ticket;
use crate::budget;
use crate::hint::seldom;
use crate::memory::shim::atomic::{Ordering, fence};
use crate::trace::Site;

/// The looks of a caller that finds the thing taken and nobody in line: about the time that it would
/// take to join the line and leave it again. Under loom a look would only multiply the executions.
const FIRST_LOOKS: u32 = if cfg!(async_tas_loom) { 0 } else { 8 };
/// The looks of a waiter in a convoy. If holds are short, one of them finds that the task that passed it
/// has let go, so a waiter that must sleep again knows that they are long.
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
    duty: Duty,
}

/// A waiter's part as a witness, since its last poll.
#[derive(Clone, Copy)]
pub(in crate::sync) enum Duty {
    None,
    GoesRound(Lap),
    /// Its executor has run all that was ready when it was woken.
    HasTestified,
}

impl Duty {
    /// For a poll: the lap that the waiter is still on, if any.
    #[inline]
    pub(super) fn take_lap(&mut self) -> Option<Lap> {
        match std::mem::replace(self, Self::None) {
            Self::GoesRound(lap) => lap.go_on(),
            _ => None,
        }
    }

    /// Sends a witness round, if that is the verdict.
    #[inline]
    pub(super) fn after(verdict: Verdict, lap: Option<Lap>, task: &Waker) -> Self {
        match verdict {
            Verdict::GoRound => {
                let lap = lap.unwrap_or_else(Lap::begin);
                task.wake_by_ref();
                Self::GoesRound(lap)
            }
            Verdict::Testified => Self::HasTestified,
            Verdict::Take | Verdict::Sleep => Self::None,
        }
    }
}

impl<H: Handle> Waiter<H> {
    #[inline]
    pub(in crate::sync) fn new(handle: H, site: Site) -> Self {
        Self {
            handle: Some(handle),
            ticket: None,
            site,
            duty: Duty::None,
        }
    }

    /// One that waits for nothing until it is told to [`run`](Self::run).
    #[inline]
    pub(in crate::sync) fn unbound(site: Site) -> Self {
        Self {
            handle: None,
            ticket: None,
            site,
            duty: Duty::None,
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

    pub(in crate::sync) fn duty(&self) -> Duty {
        self.duty
    }

    /// Like [`poll_take`](Self::poll_take), within tokio's budget.
    #[inline(always)]
    pub(in crate::sync) fn poll_budgeted<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O> {
        let Poll::Ready(unit) = budget::reserve(cx) else {
            self.keep_place(cx);
            return Poll::Pending;
        };
        unit.charge_if_ready(self.poll_take(cx, take, hold))
    }

    /// Takes or keeps a place in line before a yield, or any number of callers could pass in the meantime.
    #[cold]
    fn keep_place(&mut self, cx: &mut Context<'_>) {
        let is_contended = |handle: &H| {
            let (demand, shared) = (handle.demand(), handle.line().shared());
            let is_spare =
                |supply| shared.map_or(supply >= demand, |it| it.can_spare(demand, supply));
            let stays = self.ticket.is_some() || handle.keeps_place(demand);
            demand > 0 && (stays || !is_spare(handle.supply()))
        };
        if self.handle.as_ref().is_some_and(is_contended) {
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
    ) -> Poll<O> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        if self.ticket.is_some() {
            seldom();
            return self.poll_in_line(cx, take, hold);
        }
        let is_empty = handle.line().is_empty();
        match if is_empty { take(handle) } else { None } {
            Some(grant) => self.end(grant, hold),
            None => {
                seldom();
                self.poll_hindered(cx, take, hold, is_empty)
            }
        }
    }

    #[inline(always)]
    fn end<G, O>(&mut self, grant: G, hold: impl FnOnce(H, G) -> O) -> Poll<O> {
        let held = self.handle.take().map(|handle| hold(handle, grant));
        held.map_or(Poll::Pending, Poll::Ready)
    }

    /// This and the next are out of line, so that the rest of a poll is small enough to be inlined.
    #[inline(never)]
    fn poll_hindered<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
        has_tried: bool,
    ) -> Poll<O> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        match Self::arrive(handle, cx, &take, has_tried) {
            Some(grant) => self.end(grant, hold),
            None if self.sleep(cx) => self.poll_in_line(cx, take, hold),
            None => Poll::Pending,
        }
    }

    #[inline(never)]
    fn poll_in_line<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O> {
        let (Some(handle), Some(ticket)) = (&self.handle, self.ticket) else {
            return Poll::Pending;
        };
        let (shared, look) = (handle.line().open(handle.nature()), || handle.supply());
        let (lap, mut deferred) = (self.duty.take_lap(), Deferred::default());
        let mut task = shared.passes.is_convoy().then(|| {
            shared.passes.preempt();
            let is_held = |_: &u32| look() < handle.demand();
            (0..TURN_LOOKS).take_while(is_held).for_each(|_| pause());
            cx.waker().clone()
        });
        let turn = (ticket, lap.is_some());
        let grant = match shared.is_final() {
            true => take(handle).ok_or(Verdict::Sleep),
            false => shared.claim(turn, &mut task, (&look, || take(handle)), &mut deferred),
        };
        let verdict = match grant {
            Err(verdict) => verdict,
            // Wakers' code may panic, so the grant gets its owner first.
            Ok(grant) => {
                let shared = (!deferred.is_empty()).then(|| Arc::clone(shared));
                self.ticket = None;
                let held = self.end(grant, hold);
                shared.inspect(|shared| deferred.run(shared));
                // If that panicked as the function returns, the value would leak.
                drop(task);
                return held;
            }
        };
        deferred.run(shared);
        self.duty = Duty::after(verdict, lap, cx.waker());
        if verdict != Verdict::GoRound {
            self.sleep(cx);
        }
        Poll::Pending
    }

    /// Tries for a newcomer that has found others in line, or that `has_tried` in vain.
    #[inline]
    fn arrive<G>(
        handle: &H,
        cx: &Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        has_tried: bool,
    ) -> Option<G> {
        let (line, demand) = (handle.line(), handle.demand());
        if has_tried {
            let mut looks = (0..FIRST_LOOKS)
                .map(|_| pause())
                .take_while(|()| line.is_empty());
            return looks.find_map(|()| take(handle));
        }
        let shared = line.shared()?;
        let leaves_enough = || handle.nature() != Nature::UsedUp || handle.supply() > demand;
        if shared.passes.favours(cx.waker()) && leaves_enough() {
            if let Some(grant) = shared.passes.spend(|| take(handle)) {
                return Some(grant);
            }
        }
        let is_spare =
            demand == 0 || (shared.is_content() && shared.can_spare(demand, handle.supply()));
        is_spare.then(|| take(handle))?
    }

    /// Says whether the thing has come free for a newcomer meanwhile.
    #[inline(always)]
    fn sleep(&mut self, cx: &Context<'_>) -> bool {
        let (waker, origin) = (cx.waker().clone(), self.site.origin());
        let is_new = self.ticket.is_none();
        self.enrol().is_some_and(|(handle, shared, ticket)| {
            let (demand, look) = (handle.demand(), || handle.supply());
            if is_new {
                return shared.join((ticket, demand), waker, origin, &look);
            }
            shared.sleep_again(
                ticket,
                Call {
                    waker,
                    origin,
                    demand,
                },
                &look,
            );
            false
        })
    }

    /// Opens the line, and draws this caller's ticket the first time.
    #[inline]
    fn enrol(&mut self) -> Option<(&H, &Arc<Shared>, Ticket)> {
        let handle = self.handle.as_ref()?;
        let shared = handle.line().open(handle.nature());
        Some((
            handle,
            shared,
            *self.ticket.get_or_insert_with(|| shared.draw_ticket()),
        ))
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
            let (_, shared, ticket) = self.enrol()?;
            shared.change(None, move |state, _, host| {
                host.discard(state.onlookers.remove(ticket), None);
                state.onlookers.insert(ticket, waker);
            });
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
        let origin = may_stall.then(|| self.site.origin()).flatten();
        if let Some((origin, (_, shared, ticket))) = origin.and_then(|it| Some((it, self.enrol()?)))
        {
            shared.change(None, move |state, _, _| {
                state.runners.insert(ticket, origin)
            });
        }
    }

    /// Leaves the line. What was kept for this caller goes to the next.
    #[inline]
    pub(in crate::sync) fn leave(&mut self) {
        if let Some(ticket) = self.ticket {
            self.ticket = None;
            Self::give_back(self.handle.as_ref(), ticket);
        }
    }

    #[inline(never)]
    fn give_back(handle: Option<&H>, ticket: Ticket) {
        let Some((handle, shared)) = handle.and_then(|it| Some((it, it.line().shared()?))) else {
            return;
        };
        let look = || handle.supply();
        if !shared.is_final() {
            shared.change(
                (handle.demand() > 0).then_some(&look),
                move |state, _, host| {
                    state.queue.cancel(ticket, host);
                    host.discard(state.onlookers.remove(ticket), state.runners.remove(ticket));
                },
            );
        }
    }
}

fn pause() {
    (0..SPINS_BETWEEN_LOOKS).for_each(|_| std::hint::spin_loop());
}

impl<H: Handle> Drop for Waiter<H> {
    #[inline]
    fn drop(&mut self) {
        self.leave();
    }
}
