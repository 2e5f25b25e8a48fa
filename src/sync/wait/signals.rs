//! A line whose supply is notifications. They are counted in the line itself, as the queue's free units.
//!
//! There are never more of them than waiters, skipped ones too. One more is kept as the *permit*, which a
//! caller can store or take with no visit. It stores it only while nobody waits, and then looks again,
//! and a waiter that joins looks for it afterwards. So one of the two moves it into the line.
//!
//! A lone waiter is in nobody's way, so it leaves the line as it is notified, and takes its notification
//! with no visit. Any request that comes first puts both back.
//!
//! Each broadcast begins a *generation*, and a waiter is done once its own is over. A request names its
//! generation, since it may overtake the broadcast that began it, or come after the one that ended it.

use std::sync::Arc;
use std::task::Waker;

use super::deferred::Deferred;
use super::line::{Line, Nature};
use super::rules::{Call, Host, Verdict};
use super::shared::Shared;
use super::state::State;
use super::tickets::Ticket;
use super::waiter::Duty;
use crate::memory::shim::atomic::AtomicBool;
use crate::memory::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::memory::shim::{self, AtomicU64, after_register_store, const_fn};
use crate::trace::Site;

/// The part that notes need, and that is therefore in the line. Only its combiner writes the last three.
#[derive(Default)]
pub(super) struct Tally {
    permit: AtomicBool,
    /// The ticket of a lone waiter that has yet to take its notification, or 0.
    lone: AtomicU64,
    has_waiters: AtomicBool,
    generation: shim::unmodelled::AtomicU64,
    /// The line has no waiter of any earlier generation than this.
    oldest: AtomicU64,
}

impl Tally {
    #[inline]
    fn take_permit(&self) -> bool {
        self.permit.load(SeqCst) && self.permit.swap(false, SeqCst)
    }

    #[inline]
    fn take_as_lone(&self, ticket: Ticket) -> bool {
        let ticket = ticket.get();
        self.lone.load(Relaxed) == ticket
            && self
                .lone
                .compare_exchange(ticket, 0, SeqCst, SeqCst)
                .is_ok()
    }

    #[cold]
    fn put_lone_back(&self, state: &mut State, host: &mut Deferred) {
        if let Some(ticket) = Ticket::new(self.lone.swap(0, SeqCst)) {
            let (waker, origin) = (Waker::noop().clone(), None);
            state.queue.join(
                ticket,
                Call {
                    waker,
                    origin,
                    demand: 1,
                },
                host,
            );
            state.queue.free += 1;
            state.queue.settle(host);
            self.has_waiters.store(true, Release);
        }
    }

    /// To be done after each change of the notifications or of the waiters.
    #[inline]
    fn balance(&self, state: &mut State) {
        let waiters = state.queue.len_with_skipped() as u64;
        if state.queue.free > waiters {
            state.queue.free = waiters;
            self.permit.swap(true, SeqCst);
        } else if state.queue.free < waiters && self.take_permit() {
            state.queue.free += 1;
        }
        self.has_waiters.store(waiters > 0, Release);
    }

    /// Begins each request. Ends the generations before its own, and says whether that is not over itself.
    #[inline(always)]
    fn begin(&self, generation: u64, state: &mut State, host: &mut Deferred) -> bool {
        if self.lone.load(Relaxed) != 0 {
            self.put_lone_back(state, host);
        }
        let current = self.generation.load(Relaxed);
        if current < generation {
            self.end_earlier(generation, state, host);
        }
        current <= generation
    }

    /// One who has been given a notification stays, so that it can pass that on if it is dropped.
    #[cold]
    fn end_earlier(&self, generation: u64, state: &mut State, host: &mut Deferred) {
        self.generation.store(generation, Relaxed);
        state.queue.dismiss_unadmitted(host);
        self.balance(state);
        if !state.queue.has_admitted() {
            self.oldest.store(generation, Release);
        }
    }
}

/// Whether nobody waits, and no note says otherwise.
#[inline]
fn is_deserted(shared: &Shared) -> bool {
    shared.is_idle() && !shared.tally.has_waiters.load(Acquire)
}

/// Which waiter a notification is for.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::sync) enum Pick {
    Oldest,
    Newest,
}

pub(in crate::sync) struct Signals {
    line: Line,
    generation: AtomicU64,
}

impl Signals {
    const_fn! {
        pub(in crate::sync) fn new() -> Self {
            Self { line: Line::new(), generation: AtomicU64::new(0) }
        }
    }

    #[inline]
    fn generation(&self) -> u64 {
        self.generation.load(SeqCst)
    }

    #[inline]
    pub(in crate::sync) fn notify(&self, pick: Pick) {
        let shared = self.line.open(Nature::UsedUp);
        if !is_deserted(shared) {
            return self.give(shared, Some(pick));
        }
        // A plain store would hide from the taker what an earlier caller had written.
        shared.tally.permit.swap(true, SeqCst);
        after_register_store();
        if !is_deserted(shared) {
            self.give(shared, None);
        }
    }

    /// With no `pick`, the notification is the permit.
    #[inline(never)]
    fn give(&self, shared: &Arc<Shared>, pick: Option<Pick>) {
        let generation = self.generation();
        shared.make(
            None,
            #[inline(always)]
            move |state, shared, host| {
                shared.tally.begin(generation, state, host);
                let is_plain = pick == Some(Pick::Oldest);
                match is_plain
                    .then(|| state.queue.dismiss_lone(Option::is_none, host))
                    .flatten()
                {
                    Some(ticket) => shared.tally.lone.store(ticket.get(), Release),
                    None => state.queue.free += u64::from(pick.is_some()),
                }
                state.queue.heirs += u32::from(pick == Some(Pick::Newest));
                shared.tally.balance(state);
            },
        );
    }

    pub(in crate::sync) fn broadcast(&self) {
        let generation = self.generation.fetch_add(1, SeqCst) + 1;
        after_register_store();
        if let Some(shared) = self.line.shared().filter(|it| !is_deserted(it)) {
            shared.change(None, move |state, shared, host| {
                shared.tally.begin(generation, state, host);
            });
        }
    }
}

/// One caller's wait for [`Signals`], which must be the same in each call.
pub(in crate::sync) struct Listener {
    generation: u64,
    stage: Stage,
    site: Site,
    duty: Duty,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    New,
    InLine(Ticket),
    Notified,
}

impl Listener {
    #[inline]
    pub(in crate::sync) fn new(signals: &Signals, site: Site) -> Self {
        Self {
            generation: signals.generation(),
            stage: Stage::New,
            site,
            duty: Duty::None,
        }
    }

    /// Says whether it has been notified. With no `waker` it only takes a place in line, or keeps it.
    #[inline]
    pub(in crate::sync) fn poll(&mut self, signals: &Signals, waker: Option<&Waker>) -> bool {
        if self.stage == Stage::Notified || self.end_with_generation(signals) {
            return true;
        }
        let shared = signals.line.open(Nature::UsedUp);
        if let Stage::InLine(ticket) = self.stage {
            match shared.tally.take_as_lone(ticket) {
                true => self.stage = Stage::Notified,
                false => self.claim(shared, ticket, waker),
            }
            return self.stage == Stage::Notified;
        }
        match shared.tally.take_permit() {
            true => self.stage = Stage::Notified,
            false => self.join(shared, waker),
        }
        // Either this sees a broadcast, or that sees the waiter.
        if signals.generation() != self.generation {
            self.return_what_was_taken(signals);
        }
        self.stage == Stage::Notified
    }

    /// For a first poll that a broadcast has overtaken. Its notification may have come after that.
    #[cold]
    fn return_what_was_taken(&mut self, signals: &Signals) {
        match self.stage {
            Stage::Notified => signals.notify(Pick::Oldest),
            _ => self.leave(signals, false),
        }
    }

    #[inline]
    fn end_with_generation(&mut self, signals: &Signals) -> bool {
        let is_over = signals.generation() != self.generation;
        if is_over {
            self.leave(signals, true);
        }
        is_over
    }

    #[inline]
    fn call(&self, waker: Option<&Waker>) -> Call<Deferred> {
        Call {
            waker: waker.unwrap_or(Waker::noop()).clone(),
            origin: self.site.origin(),
            demand: 1,
        }
    }

    #[inline(never)]
    fn join(&mut self, shared: &Arc<Shared>, waker: Option<&Waker>) {
        let (call, ticket) = (self.call(waker), shared.draw_ticket());
        self.stage = Stage::InLine(ticket);
        if self.sleep(
            shared,
            call,
            #[inline(always)]
            move |state, call, host| state.queue.join(ticket, call, host),
        ) {
            self.claim(shared, ticket, waker);
        }
    }

    /// Says whether there is now a notification for every waiter.
    #[inline(always)]
    fn sleep(
        &self,
        shared: &Arc<Shared>,
        call: Call<Deferred>,
        enter: impl FnOnce(&mut State, Call<Deferred>, &mut Deferred) + Send + 'static,
    ) -> bool {
        let (generation, thread) = (self.generation, shim::this_thread());
        let is_served = shared.make(
            None,
            #[inline(always)]
            move |state, shared, host| {
                if !shared.tally.begin(generation, state, host) {
                    host.discard(None, call.origin);
                    host.wake(call.waker);
                    return false;
                }
                state.sleeps_on(thread);
                enter(state, call, host);
                shared.tally.balance(state);
                state.queue.owed() <= state.queue.free
            },
        );
        is_served == Some(true)
    }

    #[inline(never)]
    fn claim(&mut self, shared: &Arc<Shared>, ticket: Ticket, waker: Option<&Waker>) {
        let (lap, mut deferred) = (self.duty.take_lap(), Deferred::default());
        let verdict = shared.try_make(None, &mut deferred, |state, shared, host| {
            let is_current = shared.tally.begin(self.generation, state, host);
            // A caller that is not polled has no executor to go round.
            let verdict = match waker {
                Some(_) if is_current => state.queue.poll(ticket, lap.is_some(), host),
                None if is_current => state.queue.peek(ticket, host),
                _ => Verdict::Sleep,
            };
            if verdict == Verdict::Take {
                state.queue.served(ticket, host);
                shared.tally.balance(state);
                self.stage = Stage::Notified;
            }
            verdict
        });
        deferred.run(shared);
        let Some(waker) = waker.filter(|_| verdict != Some(Verdict::Take)) else {
            return;
        };
        self.duty = Duty::after(verdict.unwrap_or(Verdict::Sleep), lap, waker);
        if verdict != Some(Verdict::GoRound) {
            self.sleep(shared, self.call(Some(waker)), move |state, call, host| {
                state.need_review();
                state.queue.sleep_again(ticket, call, host);
            });
        }
    }

    /// A notification that it has been given goes to another, unless this caller `is_notified`.
    #[inline]
    pub(in crate::sync) fn leave(&mut self, signals: &Signals, is_notified: bool) {
        if let Stage::InLine(ticket) = std::mem::replace(&mut self.stage, Stage::Notified) {
            self.leave_line(signals, ticket, is_notified);
        }
    }

    #[inline(never)]
    fn leave_line(&self, signals: &Signals, ticket: Ticket, is_notified: bool) {
        let shared = signals.line.open(Nature::UsedUp);
        if shared.tally.take_as_lone(ticket) {
            if !is_notified {
                signals.notify(Pick::Oldest);
            }
            return;
        }
        if shared.tally.oldest.load(Acquire) > self.generation {
            return;
        }
        let generation = signals.generation();
        shared.change(None, move |state, shared, host| {
            shared.tally.begin(generation, state, host);
            match is_notified && state.queue.is_admitted(ticket) {
                true => state.queue.served(ticket, host),
                false => state.queue.cancel(ticket, host),
            }
            shared.tally.balance(state);
        });
    }
}
