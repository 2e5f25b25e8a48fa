//! One caller's side of waiting: acquire the resource if it may, or else sleep in the queue.

mod observing;

use std::num::NonZeroU64;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::effects::Effects;
use super::laps::Laps;
use super::queue::{Call, Host, Ticket, Verdict};
use super::resource::{Handle, Resource};
use super::shared::{Combiner, FIRST_TICKET, Shared, can_spare};
use super::watchdog::{Home, is_a_jobs_waker};
use crate::budget;
use crate::hint::seldom;
use crate::trace::Site;

/// The tries of a caller that finds the resource taken and nobody waiting: about the time that it would
/// take to join the queue and leave it again. Under loom they would only multiply the executions.
const FIRST_TRIES: u32 = if cfg!(async_tas_loom) { 0 } else { 8 };
/// The reads of a waiter in a convoy. If holds are short, one of them finds that the barging task
/// has let go, so a waiter that must sleep again knows that they are long.
const CONVOY_READS: u32 = if cfg!(async_tas_loom) { 0 } else { 64 };
/// About 50 ns on the machine of `docs/performance.md`.
const SPINS_BETWEEN_TRIES: u32 = 2;

/// A wait for the resource behind the reference or `Arc` `H`.
pub(in crate::sync) struct Waiter<H: Handle> {
    /// `None` once the wait is over.
    handle: Option<H>,
    /// `Some` while the queue knows of this caller.
    ticket: Option<NonZeroU64>,
    site: Site,
    laps: Laps,
}

impl<H: Handle> Waiter<H> {
    #[inline]
    pub(in crate::sync) fn new(handle: H, site: Site) -> Self {
        Self {
            handle: Some(handle),
            ticket: None,
            site,
            laps: Laps::None,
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

    pub(in crate::sync) fn laps(&self) -> Laps {
        self.laps
    }

    /// Like [`poll_take`](Self::poll_take), within tokio's budget.
    #[inline(always)]
    pub(in crate::sync) fn poll_budgeted<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        acquire: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        let is_new = self.ticket.is_none();
        let mut is_unhindered = is_new && handle.queue().is_empty();
        if !is_unhindered {
            seldom();
            if let Some(shared) = handle.queue().shared().filter(|_| is_new) {
                if !shared.is_crowded() {
                    // This is common while tokio's budget keeps turning calls back, each of which has a place.
                    let units = shared.demanded().saturating_add(handle.demand() as u64);
                    is_unhindered = handle.has_plenty(units) && shared.is_content();
                } else if handle.demand() > 0 && !self.join(cx) {
                    // A newcomer that must queue for sure needs no budget.
                    return Poll::Pending;
                }
            }
        }
        let Some(unit) = budget::try_reserve() else {
            if self.keep_place(cx) {
                wake_for_new_budget(cx);
            }
            return Poll::Pending;
        };
        unit.charge_if_ready(self.poll_as(is_unhindered, cx, acquire, hold))
    }

    /// For a call that has no budget. Says whether it could go on but for that. Otherwise it sleeps, and is not
    /// woken early, which would change the order in which a combinator polls its futures.
    #[cold]
    fn keep_place(&mut self, cx: &Context<'_>) -> bool {
        let Some(handle) = self.handle.as_ref().filter(|it| it.demand() > 0) else {
            return true;
        };
        let (queue, demand, available) = (handle.queue(), handle.demand(), || handle.available());
        let Some(ticket) = self.ticket.map(NonZeroU64::get) else {
            if can_spare(demand, available(), queue.demanded()) {
                // A job of an ordered stream must have its place. If a later job passed it, and kept the guard in its
                // result, the stream would hang.
                if !handle.keeps_place(demand) && !is_a_jobs_waker(cx.waker()) {
                    return true;
                } else if queue.try_mark(demand) {
                    self.ticket = NonZeroU64::new(FIRST_TICKET);
                    return true;
                }
            }
            return self.join(cx);
        };
        let Some(shared) = queue.shared().filter(|it| !it.is_final()) else {
            return true;
        };
        let call = self.call(cx, demand);
        let mut effects = Effects::default();
        let unused = shared.try_change(Some(&available), &mut effects, |state, _, effects| {
            state.sleep_again(ticket, call, effects)
        });
        shared.run(&mut effects);
        unused.is_none_or(|waker| waker.is_some())
    }

    /// Waits until `acquire` succeeds, and has `hold` make a value that will release what was acquired.
    #[inline(always)]
    pub(in crate::sync) fn poll_take<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        acquire: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O> {
        let is_new = |handle: &H| self.ticket.is_none() && handle.queue().is_empty();
        self.poll_as(self.handle.as_ref().is_some_and(is_new), cx, acquire, hold)
    }

    /// A call `is_unhindered` if it is new, and nobody waits or there is plenty for all.
    #[inline(always)]
    fn poll_as<G, O>(
        &mut self,
        is_unhindered: bool,
        cx: &mut Context<'_>,
        acquire: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O> {
        if is_unhindered {
            if let Some(grant) = self.handle.as_ref().and_then(&acquire) {
                return self.end(grant, hold);
            }
        }
        seldom();
        match self.ticket {
            Some(_) => self.poll_in_queue(cx, acquire, hold),
            None => self.poll_hindered(cx, acquire, hold, is_unhindered),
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
        acquire: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
        has_tried: bool,
    ) -> Poll<O> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        match Self::arrive(handle, &acquire, has_tried) {
            Some(grant) => self.end(grant, hold),
            None if self.join(cx) => self.poll_in_queue(cx, acquire, hold),
            None => Poll::Pending,
        }
    }

    #[inline(never)]
    fn poll_in_queue<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        acquire: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O> {
        let (Some(handle), Some(ticket)) = (&self.handle, self.ticket.map(NonZeroU64::get)) else {
            return Poll::Pending;
        };
        let Some(shared) = handle.queue().shared() else {
            return self.poll_marked(cx, acquire, hold);
        };
        let is_plain = !shared.budget.is_convoy() && !shared.is_final();
        let (mut grant, mut combiner) = (None, is_plain.then(|| shared.try_enter()).flatten());
        if let Some(entered) = combiner {
            let resource = (|| handle.available(), || acquire(handle));
            (grant, combiner) = shared.claim_flowing(entered, ticket, resource);
        }
        let grant = match (grant, combiner) {
            (Some(grant), None) => grant,
            (grant, combiner) => {
                let mut effects = Effects::default();
                let claim = (handle, &**shared, ticket, self.laps);
                match Self::claim(claim, cx, &acquire, (grant, combiner), &mut effects) {
                    Ok(grant) if effects.is_empty() => grant,
                    // Wakers' code may panic, so the grant gets its owner first.
                    Ok(grant) => {
                        let (shared, held) = (Arc::clone(shared), self.end_wait(grant, hold));
                        shared.run(&mut effects);
                        return held;
                    }
                    Err(verdict) => {
                        self.wait_on(cx, verdict, &mut effects);
                        return Poll::Pending;
                    }
                }
            }
        };
        self.end_wait(grant, hold)
    }

    #[inline(always)]
    fn end_wait<G, O>(&mut self, grant: G, hold: impl FnOnce(H, G) -> O) -> Poll<O> {
        self.ticket = None;
        self.end(grant, hold)
    }

    /// Goes on from where the short cut has `stopped`.
    #[inline(never)]
    fn claim<G>(
        (handle, shared, ticket, laps): (&H, &Shared, Ticket, Laps),
        cx: &Context<'_>,
        acquire: impl Fn(&H) -> Option<G>,
        stopped: (Option<G>, Option<Combiner<'_>>),
        effects: &mut Effects,
    ) -> Result<G, Verdict> {
        let (available, acquire) = (|| handle.available(), || acquire(handle));
        let combiner = match stopped {
            (Some(grant), Some(combiner)) => {
                shared.end_claim(combiner, None, &available, effects);
                return Ok(grant);
            }
            (_, Some(combiner)) => combiner,
            _ if shared.is_final() => return acquire().ok_or(Verdict::Sleep),
            _ => {
                if shared.budget.is_convoy() && !laps.are_begun() {
                    shared.budget.end_turn();
                    let is_held = |_: &u32| available() < handle.demand();
                    (0..CONVOY_READS).take_while(is_held).for_each(|_| pause());
                }
                shared.try_enter().ok_or(Verdict::Sleep)?
            }
        };
        let turn = || laps.turn(Some(cx.waker()));
        shared.claim(combiner, (ticket, &turn), (&available, acquire), effects)
    }

    /// For a waiter that has been polled, and has not acquired.
    #[cold]
    fn wait_on(&mut self, cx: &Context<'_>, verdict: Verdict, effects: &mut Effects) {
        let (Some(handle), Some(ticket)) = (&self.handle, self.ticket) else {
            return;
        };
        let (shared, was_lapping) = (handle.queue().open(handle.kind()), self.laps.are_begun());
        shared.run(effects);
        self.laps.follow(verdict, cx.waker());
        if !matches!(verdict, Verdict::Lap { .. }) {
            let call = self.call(cx, handle.demand());
            shared.sleep_again(ticket.get(), call, was_lapping, &|| handle.available());
        }
    }

    /// For a caller whose place is a mark, unless another has just made that a waiter.
    #[cold]
    fn poll_marked<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        acquire: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O> {
        if self
            .handle
            .as_ref()
            .is_some_and(|it| it.queue().try_unmark())
        {
            self.ticket = None;
            return self.poll_hindered(cx, acquire, hold, false);
        }
        self.poll_in_queue(cx, acquire, hold)
    }

    /// Tries for a newcomer that has found others waiting, or that `has_tried` in vain.
    #[inline(always)]
    fn arrive<G>(handle: &H, acquire: impl Fn(&H) -> Option<G>, has_tried: bool) -> Option<G> {
        let (queue, demand) = (handle.queue(), handle.demand());
        if has_tried {
            let tries = (0..FIRST_TRIES).inspect(|_| pause());
            return tries
                .take_while(|_| queue.is_empty())
                .find_map(|_| acquire(handle));
        }
        let Some(shared) = queue.shared().filter(|_| demand > 0) else {
            let is_spare = demand == 0 || can_spare(demand, handle.available(), queue.demanded());
            return is_spare.then(|| acquire(handle))?;
        };
        if shared.budget.is_turn_of(|| Home::here().task) {
            // In a channel, a unit is left for the sender that is awake.
            let may_barge = !handle.kind().is_channel() || handle.available() > demand;
            let barged = may_barge.then(|| shared.budget.spend(|| acquire(handle)));
            if let Some(grant) = barged.flatten() {
                return Some(grant);
            }
        } else if shared.budget.is_strict() {
            // Senders for whom there is room may still be asleep, and one of them may be this task's.
            return None;
        }
        let is_spare =
            shared.is_content() && can_spare(demand, handle.available(), shared.demanded());
        is_spare.then(|| acquire(handle))?
    }

    /// Says whether it must be polled again, as no wake-up is sure to come.
    #[inline(never)]
    fn join(&mut self, cx: &Context<'_>) -> bool {
        let Some(handle) = &self.handle else {
            return false;
        };
        let (shared, available) = (handle.queue().open(handle.kind()), || handle.available());
        let call = (cx.waker().clone(), self.site.origin());
        shared.join(&mut self.ticket, call, handle.demand(), available)
    }

    fn call(&self, cx: &Context<'_>, demand: usize) -> Call<Effects> {
        let waker = cx.waker().clone();
        Call::new((Some(waker), self.site.origin()), Home::here(), demand)
    }

    /// Leaves the queue. What was reserved for this caller goes to the next.
    #[inline]
    pub(in crate::sync) fn leave(&mut self) {
        if let Some(ticket) = self.ticket {
            self.ticket = None;
            Self::cancel(self.handle.as_ref(), ticket.get());
        }
    }

    #[inline(never)]
    fn cancel(handle: Option<&H>, ticket: Ticket) {
        let handle = handle.filter(|it| ticket != FIRST_TICKET || !it.queue().try_unmark());
        let Some((handle, shared)) = handle.and_then(|it| Some((it, it.queue().shared()?))) else {
            return;
        };
        let available = || handle.available();
        if !shared.is_final() {
            shared.change(
                (handle.demand() > 0).then_some(&available),
                move |state, _, effects| {
                    state.queue.cancel(ticket, effects);
                    effects.discard(
                        state.observers.remove(&ticket),
                        state.candidates.remove(&ticket),
                    );
                },
            );
        }
    }
}

/// tokio keeps the wake-ups of futures that have yielded in a list of the worker's. A job's task can be stolen
/// meanwhile, and if that worker is then descheduled, the job looks parked to the others of its stream.
#[cold]
fn wake_for_new_budget(cx: &mut Context<'_>) {
    match Home::here().is_worker() && is_a_jobs_waker(cx.waker()) {
        true => cx.waker().wake_by_ref(),
        false => budget::wake_after_yield(cx),
    }
}

fn pause() {
    (0..SPINS_BETWEEN_TRIES).for_each(|_| std::hint::spin_loop());
}

impl<H: Handle> Drop for Waiter<H> {
    #[inline]
    fn drop(&mut self) {
        self.leave();
    }
}
