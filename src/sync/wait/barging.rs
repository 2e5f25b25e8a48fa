//! The two exceptions to order, in which a call takes a free thing ahead of a waiter.
//!
//! Each such call uses up a *pass*. A line gets new ones when it is empty, and at each hand-over of a
//! *convoy*: a run of hand-overs so quick that they cost more than the holds do. A `try_*` may use a pass
//! at any time, and in a convoy so may the task that was served last. A waiter that has been passed, and
//! has to sleep again, ends the passes and the convoy.

use std::task::Waker;

use super::deferred::Deferred;
use super::rules::{Host, Micros};
use crate::memory::shim::atomic::{AtomicI32, Ordering::Relaxed};
use crate::memory::shim::unmodelled::{AtomicBool, AtomicUsize};

/// More make short sections faster, and every wait longer in proportion. The manual states this and
/// the next two.
const PASSES: i32 = if cfg!(async_tas_loom) { 1 } else { 14 };
/// The hand-overs that are timed together.
const RUN: u32 = 256;
/// A convoy's task gets as many passes as would fit in this time, at the pace of the last run.
const QUANTUM: Micros = 8;
/// A convoy with fewer hand-overs than this between two ticks is over.
const LEAST_PACE: u32 = 16;

/// What callers see. A stale value costs a pass or a sleep too many, and loses nothing.
pub(super) struct Passes {
    left: AtomicI32,
    is_convoy: AtomicBool,
    /// The data of the waker that may use them, or 0.
    favourite: AtomicUsize,
}

impl Passes {
    pub(super) fn new() -> Self {
        let (is_convoy, favourite) = Default::default();
        Self {
            left: AtomicI32::new(PASSES),
            is_convoy,
            favourite,
        }
    }

    #[inline]
    pub(super) fn is_convoy(&self) -> bool {
        self.is_convoy.load(Relaxed)
    }

    #[inline]
    pub(super) fn favours(&self, task: &Waker) -> bool {
        !task.data().is_null() && self.favourite.load(Relaxed) == task.data().addr()
    }

    /// Ends the favourite's turn.
    #[inline]
    pub(super) fn preempt(&self) {
        self.favourite.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn spend<G>(&self, take: impl FnOnce() -> Option<G>) -> Option<G> {
        let grant = (self.left.load(Relaxed) > 0).then(take)??;
        self.left.fetch_sub(1, Relaxed);
        Some(grant)
    }
}

/// The combiner's side.
#[derive(Default)]
pub(super) struct Convoy {
    /// It is kept, or a new task might be given its address.
    favourite: Option<Waker>,
    /// The passes that were left when they were last counted, less the first [`PASSES`].
    counted: i32,
    /// The passes for each hand-over, which is 0 outside a convoy.
    allowance: i32,
    hand_overs: u32,
    grants: u32,
    since_tick: u32,
    started: Micros,
}

impl Convoy {
    #[inline]
    pub(super) fn is_on(&self) -> bool {
        self.allowance > 0
    }

    /// The passes that have been used since the last call. There are `next` from now on.
    #[inline]
    fn recount(&mut self, passes: &Passes, next: Option<i32>) -> u32 {
        let left = passes.left.load(Relaxed);
        let used = (self.counted + PASSES - left).max(0) as u32;
        self.counted = next.unwrap_or(left) - PASSES;
        if let Some(next) = next.filter(|&next| next != left) {
            passes.left.store(next, Relaxed);
        }
        used
    }

    #[inline]
    pub(super) fn line_is_empty(&mut self, passes: &Passes) {
        self.grants = self
            .grants
            .saturating_add(self.recount(passes, Some(PASSES)));
    }

    /// In a convoy, takes `task` and leaves the last favourite in its place, for the caller to drop.
    #[inline]
    pub(super) fn served(
        &mut self,
        passes: &Passes,
        task: &mut Option<Waker>,
        host: &mut Deferred,
    ) {
        if self.hand_overs % RUN == 0 {
            self.time_run(passes, host);
        }
        let used = self.recount(passes, Some(self.allowance).filter(|_| self.is_on()));
        self.grants = self.grants.saturating_add(1 + used);
        (self.hand_overs, self.since_tick) = (self.hand_overs + 1, self.since_tick.wrapping_add(1));
        if self.is_on() {
            std::mem::swap(&mut self.favourite, task);
            let data = self.favourite.as_ref().map_or(0, |task| task.data().addr());
            passes.favourite.store(data, Relaxed);
        }
    }

    /// A clock that stands still makes no convoy.
    #[cold]
    fn time_run(&mut self, passes: &Passes, host: &mut Deferred) {
        let now = host.clock();
        let took = now.saturating_sub(self.started) * u64::from(self.hand_overs == RUN);
        match (QUANTUM * u64::from(self.grants)).checked_div(took) {
            Some(fit @ 2..) => self.allowance = (fit - 1).min(PASSES as u64) as i32,
            _ => self.end(passes, host),
        }
        passes.is_convoy.store(self.is_on(), Relaxed);
        (self.started, self.hand_overs, self.grants) = (now, 0, 0);
    }

    /// For a waiter that was polled, and must sleep again.
    pub(super) fn slept_again(&mut self, passes: &Passes, host: &mut Deferred) {
        if self.recount(passes, None) > 0 {
            self.recount(passes, Some(0));
            self.end(passes, host);
        }
    }

    pub(super) fn tick(&mut self, passes: &Passes, host: &mut Deferred) {
        if std::mem::take(&mut self.since_tick) < LEAST_PACE && self.is_on() {
            self.end(passes, host);
        }
    }

    fn end(&mut self, passes: &Passes, host: &mut Deferred) {
        (self.allowance, self.hand_overs) = (0, 0);
        passes.is_convoy.store(false, Relaxed);
        passes.preempt();
        host.discard(self.favourite.take(), None);
    }
}
