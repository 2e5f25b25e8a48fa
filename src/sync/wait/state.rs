//! What only the combiner sees: the queue, its convoy and its watchdog, and how a change ties them together.

use std::collections::BTreeMap;
use std::mem;
use std::task::Waker;

use super::effects::Effects;
use super::queue::{Budget, Call, Convoy, Host, Queue, Ticket};
use super::watchdog::{self, Check, Home, Needs, UNWATCHED, Watch};
use crate::memory::{process, shim};
use crate::trace::Origin;

/// The available units of a resource that has become final, so that every waiter may have it. It is above any
/// demand, and yet one can be added to it.
pub(in crate::sync) const ENDLESS: usize = usize::MAX / 2;

/// Reads the resource: see [`Resource::available`](super::Resource::available).
pub(super) type Available<'a> = &'a dyn Fn() -> usize;

/// All who share a wait queue must name the same kind.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "tokio"), allow(dead_code))]
pub(in crate::sync) enum ResourceKind {
    /// Whoever acquires it releases it.
    Held,
    /// A parked future can keep it from being available, so a waiter must be woken now and then to do
    /// something about that.
    MayStall,
    /// Room in a channel. The receiver releases it, and sees the order in which it was acquired.
    /// With only one place there is never room to barge, so a convoy would gain nothing.
    Capacity { is_one_place: bool },
    /// It is never released.
    Notification,
}

impl ResourceKind {
    #[inline]
    pub(super) fn is_channel(self) -> bool {
        matches!(self, Self::Capacity { .. })
    }
}

#[repr(C)]
pub(super) struct State {
    /// How many changes have had waiters to wake. It wraps.
    announced_wake_ups: u32,
    pub(super) kind: ResourceKind,
    /// Whether the combiner has read the resource since the request that it serves was left.
    pub(super) has_read: bool,
    /// The process's epoch, while the queue flows and is watched. A hand-over can then take short cuts.
    flows_in: usize,
    pub(super) queue: Queue<Effects>,
    pub(super) convoy: Convoy,
    watch: Watch,
    /// Those who only want to see a final value.
    pub(super) observers: BTreeMap<Ticket, Waker>,
    /// Those who take part in a long election, and are to be reported if that stalls.
    pub(super) candidates: BTreeMap<Ticket, Origin>,
    /// A `Notify`'s lone waiter, which is not in the queue: its ticket, its home, and its waker while it sleeps.
    #[cfg(feature = "tokio")]
    pub(super) lone: (Ticket, Home, Option<Waker>),
}

impl State {
    pub(super) fn new(kind: ResourceKind) -> Self {
        Self {
            queue: Queue::new(kind == ResourceKind::MayStall),
            flows_in: UNWATCHED,
            kind,
            has_read: false,
            announced_wake_ups: 0,
            watch: Watch::new(),
            convoy: Convoy::new(),
            observers: BTreeMap::new(),
            candidates: BTreeMap::new(),
            #[cfg(feature = "tokio")]
            lone: Default::default(),
        }
    }

    /// A resource that is final stays so, though a combiner that is releasing a cell's lock would not see the value.
    #[inline(always)]
    pub(super) fn read(&mut self, available: Option<Available<'_>>) {
        shim::after_register_store();
        if let Some(available) = available.filter(|_| !self.is_final()) {
            (self.queue.available, self.queue.is_stale) = (available() as u64, false);
        }
    }

    /// Reads the resource if the queue flows, and says whether it does.
    #[inline(always)]
    pub(super) fn read_if_flowing(&mut self, available: impl Fn() -> usize) -> bool {
        let flows = self.flows();
        if flows {
            shim::after_register_store();
            self.queue.available = available() as u64;
        }
        flows
    }

    #[inline(always)]
    pub(super) fn flows(&self) -> bool {
        self.flows_in == process::epoch()
    }

    #[inline(always)]
    pub(super) fn announce_wake_up(&mut self) {
        self.announced_wake_ups = self.announced_wake_ups.wrapping_add(1);
    }

    #[inline]
    pub(super) fn is_final(&self) -> bool {
        self.queue.available == ENDLESS as u64
    }

    /// For a request that says what its caller has read. Requests may come out of order, so it never lowers that.
    #[inline]
    pub(super) fn offer(&mut self, available: usize) {
        if !self.has_read || available == ENDLESS {
            self.queue.available = self.queue.available.max(available as u64);
        }
    }

    #[inline(always)]
    pub(super) fn join(&mut self, ticket: Ticket, call: Call<Effects>, effects: &mut Effects) {
        self.watch.sleeps_at(call.home);
        self.queue.join(ticket, call, effects);
    }

    /// Gives the waker back if the waiter is admitted.
    pub(super) fn sleep_again(
        &mut self,
        ticket: Ticket,
        call: Call<Effects>,
        effects: &mut Effects,
    ) -> Option<Waker> {
        self.polled_at(call.home);
        self.queue.sleep_again(ticket, call, effects)
    }

    /// For a waiter that stays in the queue, which it may have come back to from a skip.
    pub(super) fn polled_at(&mut self, home: Home) {
        self.watch.sleeps_at(home);
    }

    #[inline(always)]
    pub(super) fn served(&mut self, ticket: Ticket, budget: &Budget, effects: &mut Effects) {
        let task = self.queue.served(ticket, effects);
        if self.convoy.count_hand_over() {
            self.time_run(budget);
        }
        if self.convoy.is_on() {
            self.convoy
                .give_turn(budget, task.unwrap_or(0), self.queue.len());
        }
    }

    /// A convoy needs the watchdog, and real time. So there is none while skipping is off, or under a paused clock.
    #[cold]
    fn time_run(&mut self, budget: &Budget) {
        let (now, is_paused) = watchdog::clock();
        let can_gain = self.kind != ResourceKind::Capacity { is_one_place: true };
        let now = (can_gain && !is_paused && watchdog::is_skipping_on()).then_some(now);
        let (is_blocking, waiters) = (Home::here().is_blocking(), self.queue.len());
        self.change_convoy(budget, |convoy| {
            convoy.time_run(budget, now, is_blocking, waiters)
        });
    }

    pub(super) fn change_convoy(&mut self, budget: &Budget, change: impl FnOnce(&mut Convoy)) {
        let was_on = self.convoy.is_on();
        change(&mut self.convoy);
        self.queue.admits_singly = self.convoy.is_on() && self.kind.is_channel();
        if self.convoy.is_on() && !was_on {
            self.queue.start_counting_tasks();
            budget.set_strict(self.queue.admits_singly);
            self.watch.doubt();
        } else if !self.convoy.is_on() && !budget.is_strict() {
            self.queue.stop_counting_tasks();
        }
    }

    /// Senders that a convoy has woken late are behind newer futures in their combinators, and so are those
    /// that then queue behind them. That is over only when the queue is empty.
    #[cold]
    fn end_strict_order(&mut self, budget: &Budget) {
        budget.set_strict(false);
        self.queue.stop_counting_tasks();
    }

    /// In a convoy a release does not tell the queue, since an admitted waiter is about to read the resource.
    #[inline]
    pub(super) fn is_bypassed(&self) -> bool {
        self.convoy.is_on() && self.queue.has_admitted()
    }

    pub(super) fn check(
        &mut self,
        check: Check,
        budget: &Budget,
        woken: u32,
        effects: &mut Effects,
    ) {
        if !self.watch.is_current(check) {
            return;
        }
        let was_bypassed = self.is_bypassed();
        self.change_convoy(budget, |convoy| convoy.check(budget));
        self.queue.is_stale |= was_bypassed && !self.convoy.is_on();
        let is_own = u32::from(effects.is_announced);
        let needs = self.needs(self.announced_wake_ups != woken.wrapping_add(is_own));
        self.watch.check((&mut self.queue, effects), (check, needs));
    }

    fn needs(&self, is_waking: bool) -> Needs {
        Needs {
            is_convoy: self.convoy.is_on(),
            is_notification: self.kind == ResourceKind::Notification,
            is_waking,
        }
    }

    /// Ends each change: starts the watchdog if the queue needs it, or lets it rest.
    #[inline(always)]
    pub(super) fn update_watchdog(&mut self, budget: &Budget, effects: &mut Effects) {
        if self.queue.is_empty() {
            self.convoy.queue_is_empty(budget);
            if self.queue.is_counting_tasks() && !self.convoy.is_on() {
                self.end_strict_order(budget);
            }
            if self.watch.needs_rest() {
                self.rest(effects);
            }
        } else if (self.watch).needs_review(|| self.queue.is_blocked() || self.convoy.is_on()) {
            self.review(effects);
        }
        let watched_in = self.watch.watched_in();
        self.flows_in = if watched_in == UNWATCHED || self.queue.flows() {
            watched_in
        } else {
            UNWATCHED
        };
    }

    #[cold]
    #[inline(never)]
    fn rest(&mut self, effects: &mut Effects) {
        effects.add_chores(self.watch.rest());
    }

    #[cold]
    #[inline(never)]
    fn review(&mut self, effects: &mut Effects) {
        let needs = self.needs(false);
        effects.add_chores(self.watch.review(&mut self.queue, needs));
    }

    #[cold]
    pub(super) fn dismiss(&mut self, effects: &mut Effects) {
        self.queue.dismiss_all(effects);
        for waker in mem::take(&mut self.observers).into_values() {
            effects.wake(waker);
        }
        for origin in mem::take(&mut self.candidates).into_values() {
            effects.discard(None, Some(origin));
        }
    }
}
