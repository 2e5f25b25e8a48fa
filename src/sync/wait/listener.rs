//! One caller's side of a wait for a notification.

use std::sync::Arc;
use std::task::Waker;

use super::effects::Effects;
use super::laps::Laps;
use super::notifier::{Notifier, Pick};
use super::queue::{Call, Host, Ticket, Verdict};
use super::shared::Shared;
use super::state::State;
use super::watchdog::Home;
use crate::trace::Site;

/// One caller's wait for a [`Notifier`], which must be the same in each call.
pub(in crate::sync) struct Listener {
    generation: u64,
    stage: Stage,
    site: Site,
    laps: Laps,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    New,
    Queued(Ticket),
    Notified,
}

impl Listener {
    #[inline]
    pub(in crate::sync) fn new(notifier: &Notifier, site: Site) -> Self {
        Self {
            generation: notifier.generation(),
            stage: Stage::New,
            site,
            laps: Laps::None,
        }
    }

    /// Says whether it has been notified. With no `waker` it only takes a place in the queue, or keeps it.
    #[inline]
    pub(in crate::sync) fn poll(&mut self, notifier: &Notifier, waker: Option<&Waker>) -> bool {
        if self.stage == Stage::Notified || self.end_with_generation(notifier) {
            return true;
        }
        let shared = notifier.shared();
        if let Stage::Queued(ticket) = self.stage {
            match shared.notifications.take_as_lone(ticket) {
                true => self.stage = Stage::Notified,
                false => self.claim(shared, ticket, waker),
            }
            return self.stage == Stage::Notified;
        }
        match shared.notifications.take_permit() {
            true => self.stage = Stage::Notified,
            false => self.join(shared, waker),
        }
        // Either this sees a broadcast, or that sees the waiter.
        if notifier.generation() != self.generation {
            self.return_what_was_taken(notifier);
        }
        self.stage == Stage::Notified
    }

    /// For a first poll that a broadcast has overtaken. Its notification may have come after that.
    #[cold]
    fn return_what_was_taken(&mut self, notifier: &Notifier) {
        match self.stage {
            Stage::Notified => notifier.notify(Pick::Oldest),
            _ => self.leave(notifier, false),
        }
    }

    #[inline]
    fn end_with_generation(&mut self, notifier: &Notifier) -> bool {
        let is_over = notifier.generation() != self.generation;
        if is_over {
            self.leave(notifier, true);
        }
        is_over
    }

    #[inline(never)]
    fn join(&mut self, shared: &Arc<Shared>, waker: Option<&Waker>) {
        let (mut call, ticket, notifications) = (
            self.call(waker),
            shared.draw_ticket(),
            &shared.notifications,
        );
        self.stage = Stage::Queued(ticket);
        let may_be_alone = call.origin.is_none() && !notifications.has_waiters();
        let sleep_alone = |state: &mut State| {
            notifications.can_sleep_alone(self.generation).then(|| {
                notifications.sleep_alone(state, (ticket, call.home, call.waker.take()));
                None
            })
        };
        if may_be_alone && shared.try_beside_queue(sleep_alone) {
            return;
        }
        if self.sleep(shared, call, move |state, call, effects| {
            state.join(ticket, call, effects)
        }) {
            self.claim(shared, ticket, waker);
        }
    }

    #[inline(always)]
    fn call(&self, waker: Option<&Waker>) -> Call<Effects> {
        let waker = waker.unwrap_or(Waker::noop()).clone();
        Call::new((Some(waker), self.site.origin()), Home::here(), 1)
    }

    /// Says whether there is now a notification for every waiter, or there may be laps to go.
    #[inline(never)]
    fn sleep(
        &self,
        shared: &Arc<Shared>,
        call: Call<Effects>,
        enter: impl FnOnce(&mut State, Call<Effects>, &mut Effects) + Send + 'static,
    ) -> bool {
        let generation = self.generation;
        let polls_again = shared.change(None, move |state, shared, effects| {
            if !shared.notifications.begin(generation, state, effects) {
                effects.discard(None, call.origin);
                call.waker.into_iter().for_each(|waker| effects.wake(waker));
                return false;
            }
            let must_yield = state.queue.will_yield(&call);
            enter(state, call, effects);
            shared.notifications.balance(state);
            state.queue.len() as u64 <= state.queue.available || must_yield
        });
        polls_again == Some(true)
    }

    #[inline(never)]
    fn claim(&mut self, shared: &Arc<Shared>, ticket: Ticket, waker: Option<&Waker>) {
        let mut effects = Effects::default();
        let verdict = shared.try_change(None, &mut effects, |state, shared, effects| {
            if !shared.notifications.begin(self.generation, state, effects) {
                return Verdict::Sleep;
            }
            let verdict = state.queue.poll(ticket, || self.laps.turn(waker), effects);
            if verdict == Verdict::Acquire {
                state.queue.served(ticket, effects);
                shared.notifications.balance(state);
                self.stage = Stage::Notified;
            } else {
                state.polled_at(Home::here());
            }
            verdict
        });
        shared.run(&mut effects);
        let verdict = verdict.unwrap_or(Verdict::Sleep);
        match (verdict, waker) {
            (Verdict::Lap { .. }, _) => self.laps.follow(verdict, waker.unwrap_or(Waker::noop())),
            (Verdict::Acquire, _) | (_, None) => {}
            (_, Some(waker)) => {
                self.laps.follow(verdict, waker);
                self.sleep_again(shared, ticket, waker);
            }
        }
    }

    fn sleep_again(&self, shared: &Arc<Shared>, ticket: Ticket, waker: &Waker) {
        self.sleep(
            shared,
            self.call(Some(waker)),
            move |state, call, effects| {
                // If the queue no longer has the waiter, it has since taken its notification as a lone one.
                let unused = state.sleep_again(ticket, call, effects);
                unused.into_iter().for_each(|waker| effects.wake(waker));
            },
        );
    }

    /// A notification that it has been given goes to another, unless this caller `is_notified`.
    #[inline]
    pub(in crate::sync) fn leave(&mut self, notifier: &Notifier, is_notified: bool) {
        if let Stage::Queued(ticket) = std::mem::replace(&mut self.stage, Stage::Notified) {
            self.leave_queue(notifier, ticket, is_notified);
        }
    }

    #[inline(never)]
    fn leave_queue(&self, notifier: &Notifier, ticket: Ticket, is_notified: bool) {
        let shared = notifier.shared();
        if shared.notifications.take_as_lone(ticket) {
            if !is_notified {
                notifier.notify(Pick::Oldest);
            }
            return;
        }
        if shared.notifications.has_forgotten(self.generation) {
            return;
        }
        let generation = notifier.generation();
        shared.change(None, move |state, shared, effects| {
            shared.notifications.begin(generation, state, effects);
            match is_notified && state.queue.is_admitted(ticket) {
                true => _ = state.queue.served(ticket, effects),
                false => state.queue.cancel(ticket, effects),
            }
            shared.notifications.balance(state);
        });
    }
}
