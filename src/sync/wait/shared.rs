//! What the callers of one object share while some of them wait, and how they change it.
//!
//! No wake-up is lost, because of this invariant: if as much is free as the rules want to hear of, then
//! some thread is about to tell them. Two sides keep it.
//!
//! - A release frees the thing, and then glances at the line. It makes an offer unless the line is idle,
//!   and its summary wants more.
//! - A waiter that changes the line looks at the thing afterwards: once it is the combiner, or else after
//!   it has left its note, and then it makes an offer too.
//!
//! All four accesses are `SeqCst`, so at least one side sees the other. A tick has no look, and so never
//! changes which sleeper is next.

use std::sync::Arc;
use std::task::Waker;

use super::barging::Passes;
use super::deferred::Deferred;
use super::line::Nature;
use super::rules::{Call, Verdict};
use super::state::{ENDLESS, KNOCKED, Look, OCCUPIED, State};
use super::tickets::Ticket;
use super::watcher::Alarms;
use crate::memory::combining::{self, Backoff, Combined};
use crate::memory::shim::atomic::{AtomicBool, Ordering};
use crate::memory::shim::{self, unmodelled};
use crate::trace::Origin;

/// It knows nothing of its object, which may move or go before a tick comes.
#[repr(C)]
pub(super) struct Shared {
    pub(super) passes: Passes,
    /// A copy of the queue's.
    owed: unmodelled::AtomicU64,
    tickets: unmodelled::AtomicU64,
    is_final: AtomicBool,
    state: Combined<State, Request>,
    pub(super) alarms: Alarms,
    #[cfg(feature = "tokio")]
    pub(super) tally: super::signals::Tally,
}

type Request = Box<dyn FnOnce(&mut State, &Shared, &mut Deferred) + Send>;
type Combiner<'a> = combining::Combiner<'a, State, Request>;

/// A summary has the state's flags, and above them the least supply that is worth an offer, or 0 for none.
const UNIT: usize = 4;
/// A larger number is cut short, which costs only an offer. The inbox needs one bit of the word.
const MOST_UNITS: u64 = (usize::MAX / 2 / UNIT) as u64;

impl Shared {
    pub(super) fn new(nature: Nature) -> Self {
        Self {
            passes: Passes::new(),
            owed: unmodelled::AtomicU64::new(0),
            tickets: unmodelled::AtomicU64::new(0),
            state: Combined::new(State::new(nature)),
            is_final: AtomicBool::new(false),
            alarms: Alarms::new(),
            #[cfg(feature = "tokio")]
            tally: Default::default(),
        }
    }

    /// Whether no change is under way, and no waiter is known to lack its units.
    #[inline]
    pub(super) fn is_content(&self) -> bool {
        self.state.glance().is_some_and(|it| it < UNIT)
    }

    #[cfg(feature = "tokio")]
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.state.glance().is_some()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.state.glance().is_some_and(|it| it & OCCUPIED == 0)
    }

    pub(super) fn has_knock(&self) -> bool {
        self.state.glance().is_some_and(|it| it & KNOCKED != 0)
    }

    /// Whether the thing is final, and the line has forgotten everyone.
    #[inline]
    pub(super) fn is_final(&self) -> bool {
        self.is_final.load(Ordering::Acquire)
    }

    /// What those in line need, bar notes that are yet unread.
    #[inline]
    pub(super) fn owed(&self) -> u64 {
        self.owed.load(Ordering::Relaxed)
    }

    /// Whether `demand` can be met with enough left for everyone in line.
    #[inline]
    pub(super) fn can_spare(&self, demand: usize, supply: usize) -> bool {
        supply == ENDLESS || (supply as u64).checked_sub(demand as u64) >= Some(self.owed())
    }

    #[inline]
    pub(super) fn draw_ticket(&self) -> Ticket {
        Ticket::MIN.saturating_add(self.tickets.fetch_add(1, Ordering::Relaxed))
    }

    /// A release's side of the invariant.
    #[inline]
    pub(super) fn released(self: &Arc<Self>, look: impl Fn() -> usize) {
        // Whoever changes the line after this glance looks too.
        let wanted = self.state.glance().map_or(1, |summary| summary / UNIT);
        if let Some(supply) = (wanted > 0).then(&look).filter(|&supply| supply >= wanted) {
            self.offer(supply, &look);
        }
    }

    #[inline(never)]
    fn offer(self: &Arc<Self>, supply: usize, look: Look<'_>) {
        let mut deferred = Deferred::default();
        if self
            .try_make(Some(look), &mut deferred, |_, _, _| ())
            .is_none()
        {
            self.leave_offer(supply, look, &mut deferred);
        }
        deferred.run(self);
    }

    #[cold]
    fn leave_offer(&self, supply: usize, look: Look<'_>, deferred: &mut Deferred) {
        let offer = move |state: &mut State, _: &Self, _: &mut Deferred| state.offer(supply);
        self.leave_note(Some(look), deferred, Box::new(offer));
    }

    /// Makes any change but those of a hand-over, and gives its reply unless it was left as a note.
    /// One that can make another sleeper the next needs a `look`.
    pub(super) fn change<R>(
        self: &Arc<Self>,
        look: Option<Look<'_>>,
        request: impl FnOnce(&mut State, &Shared, &mut Deferred) -> R + Send + 'static,
    ) -> Option<R> {
        self.make(look, move |state, shared, host| {
            state.need_review();
            request(state, shared, host)
        })
    }

    /// The same for a change that needs no review of the alarm while the line stays occupied.
    #[inline]
    pub(super) fn make<R>(
        self: &Arc<Self>,
        look: Option<Look<'_>>,
        request: impl FnOnce(&mut State, &Shared, &mut Deferred) -> R + Send + 'static,
    ) -> Option<R> {
        let mut deferred = Deferred::default();
        let reply = match self.state.try_enter(Backoff::Long) {
            Some(combiner) => Some(self.serve(combiner, look, &mut deferred, request)),
            None => {
                self.leave_note(
                    look,
                    &mut deferred,
                    Box::new(|a, b, c| drop(request(a, b, c))),
                );
                // The combiner who has the note may have no way to look. No waker has run since, so one
                // that panics or never returns loses no offer.
                if let Some((supply @ 1.., look)) = look.map(|look| (look(), look)) {
                    self.leave_offer(supply, look, &mut deferred);
                }
                None
            }
        };
        deferred.run(self);
        reply
    }

    /// Says whether the waiter was admitted, and so has been woken. The call's parts come in registers.
    #[inline(never)]
    pub(super) fn join(
        self: &Arc<Self>,
        (ticket, demand): (Ticket, usize),
        waker: Waker,
        origin: Option<Origin>,
        look: Look<'_>,
    ) -> bool {
        let thread = shim::this_thread();
        let is_admitted = self.make(
            Some(look),
            #[inline(always)]
            move |state, _, host| {
                state.sleeps_on(thread);
                state.queue.join(
                    ticket,
                    Call {
                        waker,
                        origin,
                        demand,
                    },
                    host,
                );
                state.queue.owed() <= state.queue.free && !state.queue.admits_singly
            },
        );
        is_admitted == Some(true)
    }

    #[cold]
    pub(super) fn sleep_again(
        self: &Arc<Self>,
        ticket: Ticket,
        call: Call<Deferred>,
        look: Look<'_>,
    ) {
        let thread = shim::this_thread();
        self.change(Some(look), move |state, shared, host| {
            state.sleeps_on(thread);
            state.queue.sleep_again(ticket, call, host);
            if !state.queue.is_admitted(ticket) {
                state.convoy.slept_again(&shared.passes, host);
            }
        });
    }

    /// Has a waiter `take` its units if the rules allow, and leave the line in the same change. The caller
    /// must then run what is `deferred`, and drop `task` after that.
    #[inline]
    pub(super) fn claim<G>(
        &self,
        (ticket, is_in_a_round): (Ticket, bool),
        task: &mut Option<Waker>,
        (look, take): (Look<'_>, impl FnOnce() -> Option<G>),
        deferred: &mut Deferred,
    ) -> Result<G, Verdict> {
        let mut combiner = self.state.try_enter(Backoff::Short).ok_or(Verdict::Sleep)?;
        let state = combiner.state();
        let mut verdict = Verdict::Take;
        if !state.queue.is_first_admitted(ticket) {
            state.look(Some(look));
            verdict = state.queue.poll(ticket, is_in_a_round, deferred);
        }
        let grant = (verdict == Verdict::Take).then(take).flatten();
        self.end_claim(
            combiner,
            grant.as_ref().map(|_| ticket),
            task,
            look,
            deferred,
        );
        grant.ok_or(verdict)
    }

    #[inline(never)]
    fn end_claim(
        &self,
        mut combiner: Combiner<'_>,
        served: Option<Ticket>,
        task: &mut Option<Waker>,
        look: Look<'_>,
        deferred: &mut Deferred,
    ) {
        let state = combiner.state();
        if let Some(ticket) = served {
            state.queue.served(ticket, deferred);
            (state.convoy).served(&self.passes, task, || state.queue.len(), deferred);
        }
        // Only a look knows whether the release will tell the line, which a resident's may not.
        state.look(Some(look));
        self.leave(combiner, Some(look), deferred);
    }

    /// Makes a change unless it would have to be a note. The caller must then run what is `deferred`.
    #[inline]
    pub(super) fn try_make<R>(
        &self,
        look: Option<Look<'_>>,
        deferred: &mut Deferred,
        request: impl FnOnce(&mut State, &Shared, &mut Deferred) -> R,
    ) -> Option<R> {
        Some(self.serve(
            self.state.try_enter(Backoff::Short)?,
            look,
            deferred,
            request,
        ))
    }

    #[cold]
    fn leave_note(&self, look: Option<Look<'_>>, deferred: &mut Deferred, request: Request) {
        match self.state.enter(request) {
            Some((mut combiner, request)) => {
                combiner.state().has_looked = look.is_some();
                self.serve(combiner, look, deferred, request)
            }
            None => shim::after_register_store(),
        }
    }

    #[inline(always)]
    fn serve<R>(
        &self,
        mut combiner: Combiner<'_>,
        look: Option<Look<'_>>,
        deferred: &mut Deferred,
        request: impl FnOnce(&mut State, &Shared, &mut Deferred) -> R,
    ) -> R {
        combiner.state().look(look);
        let reply = request(combiner.state(), self, deferred);
        self.leave(combiner, look, deferred);
        reply
    }

    #[inline(always)]
    fn leave(&self, mut combiner: Combiner<'_>, look: Option<Look<'_>>, deferred: &mut Deferred) {
        let summary = self.sum_up(combiner.state(), deferred);
        if let Err(combiner) = combiner.leave(summary) {
            self.serve_others(combiner, look, deferred);
        }
    }

    #[cold]
    fn serve_others(
        &self,
        mut combiner: Combiner<'_>,
        look: Option<Look<'_>>,
        deferred: &mut Deferred,
    ) {
        combiner.state().has_looked = look.is_some();
        loop {
            for request in combiner.collect() {
                combiner.state().look(look);
                request(combiner.state(), self, deferred);
                combiner.state().queue.settle(deferred);
            }
            let summary = self.sum_up(combiner.state(), deferred);
            match combiner.leave(summary) {
                Ok(()) => return,
                Err(stays) => combiner = stays,
            }
        }
    }

    #[inline(always)]
    fn sum_up(&self, state: &mut State, deferred: &mut Deferred) -> usize {
        if state.queue.free == ENDLESS as u64 {
            state.dismiss(deferred);
            self.is_final.store(true, Ordering::Release);
        }
        // For any other thing a store would only take one more cache line from the other cores.
        if state.nature == Nature::UsedUp {
            state.queue.admits_singly = state.convoy.is_on();
        }
        let wanted = state.queue.settle(deferred).unwrap_or(0);
        if deferred.may_be_slow() && !std::mem::replace(&mut deferred.is_counted, true) {
            self.alarms.expect_delivery();
        }
        self.owed.store(state.queue.owed(), Ordering::Relaxed);
        let flags = state.review_if_needed(&self.passes, &self.alarms, deferred);
        // In a convoy a release leaves its offer to the look of a waiter that is about to be polled.
        match state.convoy.is_on() && state.queue.has_admitted() {
            true => flags,
            false => flags | (wanted.min(MOST_UNITS) as usize * UNIT),
        }
    }
}
