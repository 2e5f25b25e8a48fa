//! The three changes of a hand-over: a release admits a waiter, a call joins, and a waiter claims its units.
//!
//! Each first tries its short cut for a queue that flows, and otherwise goes by all the rules.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Waker;

use super::{Combiner, MOST_UNITS, OCCUPIED, Shared, UNIT};
use crate::memory::combining::Backoff;
use crate::memory::shim;
use crate::sync::wait::effects::Effects;
use crate::sync::wait::queue::{Call, Host, Ticket, Turn, Verdict};
use crate::sync::wait::state::{Available, State};
use crate::sync::wait::watchdog::Home;
use crate::trace::Origin;

impl Shared {
    /// A release's side of the invariant.
    #[inline(always)]
    pub(in crate::sync::wait) fn released(self: &Arc<Self>, available: impl Fn() -> usize) {
        // Whoever changes the queue after this load reads the resource too.
        let wanted = self.state.glance().map_or(1, |summary| summary / UNIT);
        let Some(units) = (wanted > 0)
            .then(&available)
            .filter(|&units| units >= wanted)
        else {
            return;
        };
        let Some(mut combiner) = self.enter(Backoff::Short) else {
            return self.leave_release(units, &available);
        };
        let state = combiner.state();
        let waker = state
            .read_if_flowing(&available)
            .then(|| state.queue.admit_flowing());
        let Some(waker) = waker.flatten() else {
            return self.end_in_full(combiner, None, Some(&available));
        };
        state.announce_wake_up();
        match self.leave_flowing(combiner) {
            Ok(()) => self.deliver(waker),
            Err(combiner) => self.admit_more(combiner, waker, &available),
        }
    }

    /// For a release that may be enough for more waiters than the one whose wake-up it has `announced`.
    #[inline(never)]
    fn admit_more(
        self: &Arc<Self>,
        mut combiner: Combiner<'_>,
        announced: Waker,
        available: Available<'_>,
    ) {
        let (queue, mut effects) = (
            &mut combiner.state().queue,
            Effects::announced(Some(announced)),
        );
        if let Some(second) = queue.admit_flowing() {
            let rest = std::iter::from_fn(|| queue.admit_flowing());
            effects.wake_all(std::iter::once(second).chain(rest));
        }
        self.serve(combiner, Some(available), &mut effects, |_, _, _| ());
        self.run(&mut effects);
    }

    #[cold]
    fn leave_release(self: &Arc<Self>, units: usize, available: Available<'_>) {
        let mut effects = Effects::default();
        self.leave_offer(units, available, &mut effects);
        self.run(&mut effects);
    }

    /// Ends a change of a queue that flows, unless it takes more than to publish the summary.
    #[inline(always)]
    fn leave_flowing<'a>(&self, mut combiner: Combiner<'a>) -> Result<(), Combiner<'a>> {
        let state = combiner.state();
        let Some(wanted @ ..MOST_UNITS) = state.queue.wanted_if_settled() else {
            return Err(combiner);
        };
        self.demanded
            .store(state.queue.demands().0, Ordering::Relaxed);
        combiner.leave(OCCUPIED | (wanted as usize * UNIT))
    }

    /// Says whether the waiter must be polled again for want of a wake-up: it is admitted, or has laps to go.
    /// It has its `place` before any waker runs, since that may panic.
    #[inline(always)]
    pub(in crate::sync::wait) fn join(
        self: &Arc<Self>,
        place: &mut Option<NonZeroU64>,
        (waker, origin): (Waker, Option<Origin>),
        demand: usize,
        available: impl Fn() -> usize,
    ) -> bool {
        let home = Home::here();
        let call = || Call::new((Some(waker), origin), home, demand);
        // In a channel's convoy, a thread that backs off may keep the only sender that is awake from running.
        let backoff = if self.budget.is_strict() {
            Backoff::Short
        } else {
            Backoff::Long
        };
        let Some(mut combiner) = self.enter(backoff) else {
            self.leave_join(place, call(), &available);
            return false;
        };
        let (state, ticket) = (combiner.state(), self.draw_ticket());
        *place = NonZeroU64::new(ticket);
        if !(state.read_if_flowing(&available) && state.queue.can_join_flowing(ticket, demand)) {
            return self.join_by_all_rules(combiner, ticket, call(), &available);
        }
        state.polled_at(home);
        state.queue.join_flowing(ticket, call());
        if let Err(combiner) = self.leave_flowing(combiner) {
            self.end_in_full(combiner, None, Some(&available));
        }
        false
    }

    #[inline(never)]
    fn join_by_all_rules(
        self: &Arc<Self>,
        mut combiner: Combiner<'_>,
        ticket: Ticket,
        mut call: Call<Effects>,
        available: Available<'_>,
    ) -> bool {
        let (state, mut effects) = (combiner.state(), Effects::default());
        self.budget.end_turn_of(call.home.task);
        state.read(Some(available));
        let is_admitted = state.queue.has_room_for(call.demand, call.home);
        let must_yield = state.queue.will_yield(&call);
        let unused = call.waker.take_if(|_| is_admitted);
        state.join(ticket, call, &mut effects);
        self.leave(combiner, Some(available), &mut effects);
        self.run(&mut effects);
        drop(unused);
        is_admitted || must_yield
    }

    #[cold]
    fn leave_join(
        self: &Arc<Self>,
        place: &mut Option<NonZeroU64>,
        call: Call<Effects>,
        available: Available<'_>,
    ) {
        let (ticket, mut effects) = (self.draw_ticket(), Effects::default());
        *place = NonZeroU64::new(ticket);
        self.budget.end_turn_of(call.home.task);
        let join = move |state: &mut State, _: &Self, effects: &mut Effects| {
            state.join(ticket, call, effects)
        };
        self.leave_change(Some(available), &mut effects, Box::new(join));
        self.run(&mut effects);
    }

    /// A waiter that turns out to be admitted is woken at once. One that the queue has woken in vain ends
    /// barging, unless it `has_gone_laps` since.
    #[cold]
    pub(in crate::sync::wait) fn sleep_again(
        self: &Arc<Self>,
        ticket: Ticket,
        call: Call<Effects>,
        has_gone_laps: bool,
        available: Available<'_>,
    ) {
        self.change(Some(available), move |state, shared, effects| {
            let waiters = state.queue.len();
            let was_woken_in_vain = !has_gone_laps && !state.queue.is_asleep(ticket);
            match state.sleep_again(ticket, call, effects) {
                Some(waker) => effects.wake(waker),
                None if was_woken_in_vain => {
                    state.change_convoy(&shared.budget, |it| {
                        it.slept_again(&shared.budget, waiters)
                    });
                }
                None => {}
            }
        });
    }

    /// The short cut for [`claim`](Self::claim). It gives back the combiner, unless that has left.
    #[inline(always)]
    pub(in crate::sync::wait) fn claim_flowing<'a, G>(
        &self,
        mut combiner: Combiner<'a>,
        ticket: Ticket,
        (available, acquire): (impl Fn() -> usize, impl FnOnce() -> Option<G>),
    ) -> (Option<G>, Option<Combiner<'a>>) {
        let state = combiner.state();
        let flows = state.flows() && !state.convoy.is_due();
        let Some(grant) = flows
            .then(|| state.queue.serve_flowing(ticket, acquire))
            .flatten()
        else {
            return (None, Some(combiner));
        };
        state.convoy.count_hand_over();
        shim::after_register_store();
        state.queue.available = available() as u64;
        (Some(grant), self.leave_flowing(combiner).err())
    }

    /// For a waiter that is polled. `None` if another combiner stays at work.
    #[inline(always)]
    pub(in crate::sync::wait) fn try_enter(&self) -> Option<Combiner<'_>> {
        self.enter(Backoff::Short)
    }

    /// Has a waiter `acquire` its units if the rules allow, and leave the queue in the same change. The caller
    /// must then [`run`](Self::run) the effects.
    #[inline(always)]
    pub(in crate::sync::wait) fn claim<G>(
        &self,
        mut combiner: Combiner<'_>,
        (ticket, turn): (Ticket, &dyn Fn() -> Turn<Home>),
        (available, acquire): (Available<'_>, impl FnOnce() -> Option<G>),
        effects: &mut Effects,
    ) -> Result<G, Verdict> {
        let state = combiner.state();
        let verdict = match state.queue.is_first(ticket) {
            true => Verdict::Acquire,
            false => Self::poll(state, (ticket, turn), available, effects),
        };
        let grant = (verdict == Verdict::Acquire).then(acquire).flatten();
        self.end_claim(combiner, grant.as_ref().map(|_| ticket), available, effects);
        grant.ok_or(verdict)
    }

    #[inline(never)]
    fn poll(
        state: &mut State,
        (ticket, turn): (Ticket, &dyn Fn() -> Turn<Home>),
        available: Available<'_>,
        effects: &mut Effects,
    ) -> Verdict {
        state.read(Some(available));
        let verdict = state.queue.poll(ticket, turn, effects);
        if matches!(verdict, Verdict::Lap { .. }) {
            state.polled_at(Home::here());
        }
        verdict
    }

    #[inline(never)]
    pub(in crate::sync::wait) fn end_claim(
        &self,
        mut combiner: Combiner<'_>,
        served: Option<Ticket>,
        available: Available<'_>,
        effects: &mut Effects,
    ) {
        let state = combiner.state();
        if let Some(ticket) = served {
            state.served(ticket, &self.budget, effects);
        }
        // Only a read knows whether the release will tell the queue, which that of a biased lock may not.
        state.read(Some(available));
        self.leave(combiner, Some(available), effects);
    }
}
