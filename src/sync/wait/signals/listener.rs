//! One caller's side of a wait for a notification.

use std::sync::Arc;
use std::task::Waker;

use super::{Pick, Signals};
use crate::memory::shim;
use crate::memory::shim::atomic::Ordering::Acquire;
use crate::sync::wait::deferred::Deferred;
use crate::sync::wait::rules::{Call, Host, Ticket, Verdict};
use crate::sync::wait::shared::Shared;
use crate::sync::wait::state::State;
use crate::sync::wait::waiter::Duty;
use crate::trace::Site;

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
        let shared = signals.shared();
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
                match state.queue.has(ticket) {
                    true => state.queue.sleep_again(ticket, call, host),
                    // This is a note, and the waiter has since taken its notification as a lone one.
                    false => host.discard(Some(call.waker), call.origin),
                }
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
        let shared = signals.shared();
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
