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

use super::barging::{Convoy, Passes};
use super::combining::{self, Combined};
use super::deferred::Deferred;
use super::rules::{Host, Queue, Verdict};
use super::tickets::{Ticket, TicketMap};
use super::watcher::{self, Alarms, Order};
use crate::memory::shim::atomic::{AtomicBool, Ordering};
use crate::memory::shim::{self, AtomicU64, unmodelled};
use crate::trace::Origin;

/// The supply of a thing that has become final, so that every waiter may have it.
pub(in crate::sync) const ENDLESS: usize = usize::MAX;

/// Looks at the thing: see [`Resource::supply`](super::Resource::supply).
pub(super) type Look<'a> = &'a dyn Fn() -> usize;

/// It knows nothing of its object, which may move or go before a tick comes.
#[repr(C)]
pub(super) struct Shared {
    pub(super) passes: Passes,
    /// A copy of [`Queue::owed`].
    owed: AtomicU64,
    tickets: unmodelled::AtomicU64,
    state: Combined<State, Request>,
    is_final: AtomicBool,
    pub(super) alarms: Alarms,
}

#[repr(C)]
pub(super) struct State {
    pub(super) queue: Queue<Deferred>,
    pub(super) convoy: Convoy,
    /// Whether the combiner has looked at the thing since the request was made.
    has_looked: bool,
    is_watched: bool,
    /// The thread on which waiters have gone to sleep, and whether there was another.
    home: (Option<usize>, bool),
    /// Those who only want to see a final value.
    pub(super) onlookers: TicketMap<Waker>,
    /// Those who take part in a long election, and are to be reported if that stalls.
    pub(super) runners: TicketMap<Origin>,
}

type Request = Box<dyn FnOnce(&mut State, &Passes, &mut Deferred) + Send>;
type Combiner<'a> = combining::Combiner<'a, State, Request>;

// A summary has these flags, and above them the least supply that is worth an offer, or 0 for none.
const OCCUPIED: usize = 1;
const KNOCKED: usize = 2;
const WATCHED: usize = 4;
const UNIT: usize = 8;
/// A larger number is cut short, which costs only an offer. The inbox needs one bit of the word.
const MOST_UNITS: u64 = (usize::MAX / 2 / UNIT) as u64;

impl Shared {
    pub(super) fn new(can_stall: bool) -> Self {
        let state = State {
            queue: Queue::new(can_stall),
            convoy: Convoy::default(),
            has_looked: false,
            is_watched: false,
            home: (None, false),
            onlookers: TicketMap::default(),
            runners: TicketMap::default(),
        };
        Self {
            passes: Passes::new(),
            owed: AtomicU64::new(0),
            tickets: unmodelled::AtomicU64::new(0),
            state: Combined::new(state),
            is_final: AtomicBool::new(false),
            alarms: Alarms::new(),
        }
    }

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

    /// False only if the line needs no tick.
    pub(super) fn is_watched(&self) -> bool {
        self.state.glance().is_none_or(|it| it & WATCHED != 0)
    }

    /// Whether the thing is final, and the line has forgotten everyone.
    #[inline]
    pub(super) fn is_final(&self) -> bool {
        self.is_final.load(Ordering::Acquire)
    }

    /// Whether `demand` can be met with enough left for everyone in line, bar notes that are yet unread.
    #[inline]
    pub(super) fn can_spare(&self, demand: u32, supply: usize) -> bool {
        supply == ENDLESS || supply as u64 >= self.owed.load(Ordering::Relaxed) + u64::from(demand)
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
            self.offer(supply, Some(&look));
        }
    }

    /// With no `look`, `supply` is known to be out of date only if it is too low.
    #[inline(never)]
    pub(super) fn offer(self: &Arc<Self>, supply: usize, look: Option<Look<'_>>) {
        let mut deferred = Deferred::default();
        self.submit(look, &mut deferred, move |state, _, _| state.offer(supply));
        self.finish(&mut deferred);
    }

    /// Makes a change, and gives its reply unless it was left as a note. A change that can make another
    /// sleeper the next needs a `look`.
    #[inline]
    pub(super) fn change<R>(
        self: &Arc<Self>,
        look: Option<Look<'_>>,
        request: impl FnOnce(&mut State, &Passes, &mut Deferred) -> R + Send + 'static,
    ) -> Option<R> {
        let mut deferred = Deferred::default();
        let reply = self.submit(look, &mut deferred, request);
        // The combiner who has the note may have no way to look. No waker has run since, so one that
        // panics or never returns loses no offer.
        if let Some(supply @ 1..) = look.filter(|_| reply.is_none()).map(|look| look()) {
            self.submit(look, &mut deferred, move |state, _, _| state.offer(supply));
        }
        self.finish(&mut deferred);
        reply
    }

    /// Says whether the waiter was admitted, and so has been woken.
    #[inline(never)]
    pub(super) fn sleep(
        self: &Arc<Self>,
        ticket: Ticket,
        demand: u32,
        call: (Waker, Option<Origin>),
        look: Look<'_>,
    ) -> bool {
        let thread = shim::this_thread();
        let is_admitted = self.change(Some(look), move |state, passes, host| {
            state.home.1 |= *state.home.0.get_or_insert(thread) != thread;
            let (was_in_line, is_admitted) = state.queue.sleep(ticket, demand, call, host);
            if was_in_line && !is_admitted {
                state.convoy.slept_again(passes, host);
            }
            is_admitted
        });
        is_admitted == Some(true)
    }

    /// Has a waiter `take` its units if the rules allow, and leave the line in the same change. The caller
    /// must then [`finish`](Self::finish), and drop `task` after that.
    #[inline(never)]
    pub(super) fn claim(
        &self,
        ticket: Ticket,
        task: &mut Option<Waker>,
        (look, take): (Look<'_>, &mut dyn FnMut() -> bool),
        deferred: &mut Deferred,
    ) -> Verdict {
        let Some(combiner) = self.state.try_enter() else {
            return Verdict::Sleep;
        };
        self.serve(combiner, Some(look), deferred, |state, passes, host| {
            let verdict = state.queue.poll(ticket, host);
            if verdict == Verdict::Take && take() {
                state.queue.served(ticket, host);
                state.convoy.served(passes, task, host);
            }
            verdict
        })
    }

    /// The alarm goes first, so that a tick comes even if a waker holds this thread up.
    #[inline]
    pub(super) fn finish(self: &Arc<Self>, deferred: &mut Deferred) {
        watcher::arrange(self, deferred.order);
        deferred.run();
    }

    #[inline]
    fn submit<R>(
        &self,
        look: Option<Look<'_>>,
        deferred: &mut Deferred,
        request: impl FnOnce(&mut State, &Passes, &mut Deferred) -> R + Send + 'static,
    ) -> Option<R> {
        let Some(combiner) = self.state.try_enter() else {
            self.leave_note(look, deferred, Box::new(|a, b, c| drop(request(a, b, c))));
            return None;
        };
        Some(self.serve(combiner, look, deferred, request))
    }

    #[cold]
    fn leave_note(&self, look: Option<Look<'_>>, deferred: &mut Deferred, request: Request) {
        match self.state.enter(request) {
            Some((combiner, request)) => self.serve(combiner, look, deferred, request),
            None => shim::after_register_store(),
        }
    }

    #[inline]
    fn serve<R>(
        &self,
        mut combiner: Combiner<'_>,
        look: Option<Look<'_>>,
        deferred: &mut Deferred,
        request: impl FnOnce(&mut State, &Passes, &mut Deferred) -> R,
    ) -> R {
        combiner.state().look(look);
        let reply = request(combiner.state(), &self.passes, deferred);
        self.leave(combiner, look, deferred);
        reply
    }

    /// Serves the others' notes, until there are none.
    fn leave(&self, mut combiner: Combiner<'_>, look: Option<Look<'_>>, deferred: &mut Deferred) {
        loop {
            let summary = self.sum_up(combiner.state(), deferred);
            let Err(stays) = combiner.leave(summary) else {
                return;
            };
            combiner = stays;
            for request in combiner.collect() {
                combiner.state().look(look);
                request(combiner.state(), &self.passes, deferred);
            }
        }
    }

    #[inline]
    fn sum_up(&self, state: &mut State, deferred: &mut Deferred) -> usize {
        if state.queue.free == ENDLESS as u64 {
            state.dismiss(deferred);
            self.is_final.store(true, Ordering::Release);
        }
        state.queue.settle(deferred);
        let owed = state.queue.owed();
        self.owed.store(owed, Ordering::Relaxed);
        if owed == 0 {
            state.convoy.line_is_empty(&self.passes);
            state.home = (None, false);
        }
        let alarm = state.queue.alarm(state.convoy.is_on());
        let was_watched = std::mem::replace(&mut state.is_watched, alarm.is_some());
        // An alarm that the rules have given must be set, though a later note has made it needless.
        let is_unset = |earlier: &Order| earlier.alarm.is_new && !alarm.is_some_and(|it| it.is_new);
        let order = alarm.map(|alarm| Order {
            alarm,
            was_watched,
            is_mixed: state.home.1,
        });
        deferred.order = deferred.order.filter(is_unset).or(order);

        let wanted = state
            .queue
            .wanted()
            .map_or(0, |it| it.min(MOST_UNITS) as usize);
        (wanted * UNIT)
            | (usize::from(owed > 0) * OCCUPIED)
            | (usize::from(state.queue.has_knock()) * KNOCKED)
            | (usize::from(state.is_watched) * WATCHED)
    }
}

impl State {
    /// A final supply stays, though a combiner that is releasing a cell's lock would not see the value.
    #[inline]
    fn look(&mut self, look: Option<Look<'_>>) {
        shim::after_register_store();
        self.has_looked = look.is_some();
        if let Some(look) = look.filter(|_| self.queue.free != ENDLESS as u64) {
            self.queue.free = look() as u64;
        }
    }

    /// Notes may come out of order, so an offer never lowers the supply.
    #[inline]
    fn offer(&mut self, supply: usize) {
        if !self.has_looked || supply == ENDLESS {
            self.queue.free = self.queue.free.max(supply as u64);
        }
    }

    #[inline(never)]
    fn dismiss(&mut self, host: &mut Deferred) {
        self.queue.dismiss(host);
        self.onlookers.drain().for_each(|waker| host.wake(waker));
        self.runners
            .drain()
            .for_each(|origin| host.discard(None, Some(origin)));
    }
}
