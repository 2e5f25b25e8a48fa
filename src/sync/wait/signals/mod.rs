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

mod listener;

use std::sync::Arc;
use std::task::Waker;

pub(in crate::sync) use listener::Listener;

use super::deferred::Deferred;
use super::line::{Line, Nature};
use super::rules::Call;
use super::shared::Shared;
use super::state::State;
use super::tickets::Ticket;
use crate::memory::shim::atomic::AtomicBool;
use crate::memory::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::memory::shim::{self, AtomicU64, after_register_store, const_fn};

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
    #[inline]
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
    fn shared(&self) -> &Arc<Shared> {
        self.line.open(Nature::UsedUp)
    }

    #[inline]
    fn generation(&self) -> u64 {
        self.generation.load(SeqCst)
    }

    #[inline]
    pub(in crate::sync) fn notify(&self, pick: Pick) {
        let shared = self.shared();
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
