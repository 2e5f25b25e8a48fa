//! What the callers of one object share while some of them wait, and how they change it by flat combining.
//!
//! No wake-up is lost, because of this invariant: if as much is available as the queue wants to hear of, then
//! some thread is about to tell it. Two sides keep it.
//!
//! - A release frees the resource, and then loads the queue's summary. It tells the queue unless no change is
//!   under way, and the summary wants more.
//! - A waiter that changes the queue reads the resource afterwards: once it is the combiner, or else after
//!   it has left its request, and then it leaves what it has read too.
//!
//! All four accesses are `SeqCst`, so at least one side sees the other. The watchdog cannot read the resource,
//! which may have moved or gone, and so never changes which sleeper is next.

mod handover;

use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Duration;

use super::effects::Effects;
#[cfg(feature = "tokio")]
use super::notifications::Notifications;
use super::queue::{Budget, Call, Ticket};
use super::state::{Available, ENDLESS, ResourceKind, State};
use super::watchdog::{Check, Home, Watched};
use crate::memory::combining::{self, Backoff, Combined};
use crate::memory::shim::atomic::{AtomicBool, Ordering};
use crate::memory::shim::{self, unmodelled};

/// The ticket of a call that had its place before the queue was allocated. All others are higher.
pub(super) const FIRST_TICKET: Ticket = 1;

/// A caller waits for a check in these naps, for about 100 ms at most. The manual states that.
const NAP: Duration = Duration::from_micros(50);
const NAPS: u32 = if cfg!(async_tas_loom) { 0 } else { 1000 };

#[repr(C)]
pub(super) struct Shared {
    pub(super) budget: Budget,
    is_final: AtomicBool,
    /// Whether the watchdog is the combiner, or about to be.
    is_being_checked: unmodelled::AtomicBool,
    /// Copies of the queue's [`demands`](super::queue::Queue::demands).
    demanded: unmodelled::AtomicU64,
    tickets: unmodelled::AtomicU64,
    /// How many of the state's `announced_wake_ups` have been delivered.
    delivered_wake_ups: unmodelled::AtomicU32,
    state: Combined<State, Request>,
    skipped_demand: unmodelled::AtomicU64,
    #[cfg(feature = "tokio")]
    pub(super) notifications: Notifications,
}

type Request = Box<dyn FnOnce(&mut State, &Shared, &mut Effects) + Send>;
pub(super) type Combiner<'a> = combining::Combiner<'a, State, Request>;

// A summary has two flags, and above them the least number of available units that the queue wants to hear of,
// or 0 for none.
/// Someone waits, skipped or not.
const OCCUPIED: usize = 1;
const HAS_REFUSED: usize = 2;
const UNIT: usize = 4;
/// A larger number is cut short, which costs only a needless change. The inbox needs one bit of the word.
const MOST_UNITS: u64 = (usize::MAX / 2 / UNIT) as u64;

impl Shared {
    /// With a `first` demand, it has an awake waiter with the [`FIRST_TICKET`].
    pub(super) fn new(kind: ResourceKind, first: Option<usize>) -> Self {
        let mut state = State::new(kind);
        if let Some(demand) = first {
            let call = Call::new((None, None), Home::default(), demand);
            state
                .queue
                .join(FIRST_TICKET, call, &mut Effects::default());
        }
        let summary = first.map_or(0, |_| OCCUPIED | UNIT);
        Self {
            budget: Budget::new(),
            is_final: AtomicBool::new(false),
            is_being_checked: unmodelled::AtomicBool::new(false),
            demanded: unmodelled::AtomicU64::new(first.unwrap_or(0) as u64),
            tickets: unmodelled::AtomicU64::new(FIRST_TICKET + 1),
            delivered_wake_ups: unmodelled::AtomicU32::new(0),
            state: Combined::new(state, summary),
            skipped_demand: unmodelled::AtomicU64::new(0),
            #[cfg(feature = "tokio")]
            notifications: Notifications::default(),
        }
    }

    /// Whether no change is under way, and no waiter is known to lack its units.
    #[inline]
    pub(super) fn is_content(&self) -> bool {
        self.state.glance().is_some_and(|it| it < UNIT)
    }

    /// Whether no change is under way.
    #[cfg(feature = "tokio")]
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.state.glance().is_some()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.state.glance().is_some_and(|it| it & OCCUPIED == 0)
    }

    /// Whether a new call must queue for sure: a waiter lacks its units, and nobody may barge.
    #[inline(always)]
    pub(super) fn is_crowded(&self) -> bool {
        self.state.glance().is_some_and(|it| it >= UNIT) && !self.budget.is_convoy()
    }

    pub(super) fn has_refused(&self) -> bool {
        self.state.glance().is_some_and(|it| it & HAS_REFUSED != 0)
    }

    /// Whether the resource is final, and the queue has forgotten everyone.
    #[inline]
    pub(super) fn is_final(&self) -> bool {
        self.is_final.load(Ordering::Acquire)
    }

    /// What the waiters demand, but for requests that the combiner has yet to serve.
    #[inline]
    pub(super) fn demanded(&self) -> u64 {
        self.demanded.load(Ordering::Relaxed)
    }

    /// The same without skipped waiters, whom a `try_*` may pass freely.
    pub(super) fn demanded_by_live(&self) -> u64 {
        (self.demanded()).saturating_sub(self.skipped_demand.load(Ordering::Relaxed))
    }

    #[inline]
    pub(super) fn draw_ticket(&self) -> Ticket {
        self.tickets.fetch_add(1, Ordering::Relaxed)
    }

    /// Makes the caller the combiner, unless another caller stays that for a while.
    #[inline(always)]
    fn enter(&self, backoff: Backoff) -> Option<Combiner<'_>> {
        (self.state.try_enter(backoff)).or_else(|| self.enter_after_check())
    }

    /// A caller that leaves a request is polled again only after others. So if the watchdog's thread is
    /// descheduled in a check, it would change the order of a program that has only one thread of its own.
    #[cold]
    fn enter_after_check(&self) -> Option<Combiner<'_>> {
        for _ in (0..NAPS).take_while(|_| self.is_being_checked.load(Ordering::Acquire)) {
            std::thread::sleep(NAP);
        }
        // The check may have ended since the last try.
        (NAPS != 0).then(|| self.state.try_enter_at_once())?
    }

    #[inline(always)]
    fn deliver(&self, announced: Waker) {
        let _delivery = Delivery(&self.delivered_wake_ups);
        announced.wake();
    }

    /// Ends a change for which a short cut was not enough. Any wake-up that it has made has been `announced`.
    #[inline(never)]
    fn end_in_full(
        self: &Arc<Self>,
        combiner: Combiner<'_>,
        announced: Option<Waker>,
        available: Option<Available<'_>>,
    ) {
        let mut effects = Effects::announced(announced);
        self.serve(combiner, available, &mut effects, |_, _, _| ());
        self.run(&mut effects);
    }

    /// For a `Notify`'s lone waiter. `change` fails unless the queue is empty, and may give a waker to be woken.
    #[cfg(feature = "tokio")]
    #[inline(always)]
    pub(super) fn try_beside_queue(
        self: &Arc<Self>,
        change: impl FnOnce(&mut State) -> Option<Option<Waker>>,
    ) -> bool {
        let Some(mut combiner) = self.enter(Backoff::Short) else {
            return false;
        };
        shim::after_register_store();
        let Some(waker) = change(combiner.state()) else {
            self.end_in_full(combiner, None, None);
            return false;
        };
        if waker.is_some() {
            combiner.state().announce_wake_up();
        }
        match combiner.leave(0) {
            Ok(()) => waker.into_iter().for_each(|waker| self.deliver(waker)),
            Err(combiner) => self.end_in_full(combiner, waker, None),
        }
        true
    }

    #[cold]
    fn leave_offer(&self, units: usize, available: Available<'_>, effects: &mut Effects) {
        let offer = move |state: &mut State, _: &Self, _: &mut Effects| state.offer(units);
        self.leave_request(Some(available), effects, Box::new(offer));
    }

    /// Makes a change, and gives its reply unless it was left for another combiner. One that can make another
    /// sleeper the next must be able to read what is `available`.
    #[inline]
    pub(super) fn change<R>(
        self: &Arc<Self>,
        available: Option<Available<'_>>,
        request: impl FnOnce(&mut State, &Shared, &mut Effects) -> R + Send + 'static,
    ) -> Option<R> {
        let mut effects = Effects::default();
        let reply = match self.enter(Backoff::Long) {
            Some(combiner) => Some(self.serve(combiner, available, &mut effects, request)),
            None => {
                self.leave_change(
                    available,
                    &mut effects,
                    Box::new(|a, b, c| drop(request(a, b, c))),
                );
                None
            }
        };
        self.run(&mut effects);
        reply
    }

    #[cold]
    fn leave_change(
        &self,
        available: Option<Available<'_>>,
        effects: &mut Effects,
        request: Request,
    ) {
        self.leave_request(available, effects, request);
        // The combiner who has the request may have no way to read the resource. No waker has run since, so
        // one that panics or never returns loses no offer.
        if let Some((units @ 1.., available)) = available.map(|read| (read(), read)) {
            self.leave_offer(units, available, effects);
        }
    }

    /// Makes a change unless another combiner is at work. The caller must then [`run`](Self::run) the effects.
    #[inline(always)]
    pub(super) fn try_change<R>(
        &self,
        available: Option<Available<'_>>,
        effects: &mut Effects,
        request: impl FnOnce(&mut State, &Shared, &mut Effects) -> R,
    ) -> Option<R> {
        let combiner = self.enter(Backoff::Short)?;
        Some(self.serve(combiner, available, effects, request))
    }

    #[inline(always)]
    pub(super) fn run(self: &Arc<Self>, effects: &mut Effects) {
        if !effects.is_empty() {
            let _delivery = effects
                .is_announced
                .then(|| Delivery(&self.delivered_wake_ups));
            effects.run(|| Arc::downgrade(self) as Weak<dyn Watched>);
        }
    }

    #[cold]
    fn leave_request(
        &self,
        available: Option<Available<'_>>,
        effects: &mut Effects,
        request: Request,
    ) {
        match self.state.enter(request) {
            Some((mut combiner, request)) => {
                combiner.state().has_read = available.is_some();
                self.serve(combiner, available, effects, request)
            }
            None => shim::after_register_store(),
        }
    }

    #[inline(always)]
    fn serve<R>(
        &self,
        mut combiner: Combiner<'_>,
        available: Option<Available<'_>>,
        effects: &mut Effects,
        request: impl FnOnce(&mut State, &Shared, &mut Effects) -> R,
    ) -> R {
        combiner.state().read(available);
        let reply = request(combiner.state(), self, effects);
        self.leave(combiner, available, effects);
        reply
    }

    #[inline(always)]
    fn leave(
        &self,
        mut combiner: Combiner<'_>,
        available: Option<Available<'_>>,
        effects: &mut Effects,
    ) {
        let summary = self.end_change(combiner.state(), effects);
        if let Err(combiner) = combiner.leave(summary) {
            self.serve_others(combiner, available, effects);
        }
    }

    #[cold]
    fn serve_others(
        &self,
        mut combiner: Combiner<'_>,
        available: Option<Available<'_>>,
        effects: &mut Effects,
    ) {
        combiner.state().has_read = available.is_some();
        loop {
            let mut summary = 0;
            for request in combiner.collect() {
                combiner.state().read(available);
                request(combiner.state(), self, effects);
                summary = self.end_change(combiner.state(), effects);
            }
            match combiner.leave(summary) {
                Ok(()) => return,
                Err(stays) => combiner = stays,
            }
        }
    }

    /// Gives the summary.
    #[inline(always)]
    fn end_change(&self, state: &mut State, effects: &mut Effects) -> usize {
        if state.is_final() {
            state.dismiss(effects);
            self.is_final.store(true, Ordering::Release);
        }
        let wanted = state.queue.admit(effects);
        if effects.has_wake_up() && !std::mem::replace(&mut effects.is_announced, true) {
            state.announce_wake_up();
        }
        let (demanded, skipped) = state.queue.demands();
        self.demanded.store(demanded, Ordering::Relaxed);
        if self.skipped_demand.load(Ordering::Relaxed) != skipped {
            self.skipped_demand.store(skipped, Ordering::Relaxed);
        }
        state.update_watchdog(&self.budget, effects);
        let wanted = if state.is_bypassed() {
            0
        } else {
            wanted.min(MOST_UNITS)
        };
        (usize::from(demanded > 0) * OCCUPIED)
            | (usize::from(state.queue.has_refused()) * HAS_REFUSED)
            | (wanted as usize * UNIT)
    }
}

/// Counts a change's wake-ups as delivered when it is dropped, so also if a waker panics.
struct Delivery<'a>(&'a unmodelled::AtomicU32);

impl Drop for Delivery<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Release);
    }
}

/// Whether `demand` can be met with enough left for what is `demanded`.
#[inline]
pub(super) fn can_spare(demand: usize, available: usize, demanded: u64) -> bool {
    available == ENDLESS || (available as u64).checked_sub(demand as u64) >= Some(demanded)
}

impl Watched for Shared {
    fn check(self: Arc<Self>, check: Check) {
        let request = move |state: &mut State, shared: &Self, effects: &mut Effects| {
            let woken = shared.delivered_wake_ups.load(Ordering::Acquire);
            state.check(check, &shared.budget, woken, effects);
        };
        let mut effects = Effects::default();
        self.is_being_checked.store(true, Ordering::SeqCst);
        match self.state.try_enter(Backoff::Long) {
            Some(combiner) => self.serve(combiner, None, &mut effects, request),
            None => self.leave_request(None, &mut effects, Box::new(request)),
        }
        self.is_being_checked.store(false, Ordering::Release);
        self.run(&mut effects);
    }

    fn is_empty(&self) -> bool {
        self.demanded_by_live() == 0
    }
}
