//! The two exceptions to order, in which a call takes a free thing ahead of a waiter.
//!
//! Each such call uses up a *pass*. A line gets new ones when it is empty, and at each hand-over of a
//! *convoy*: a run of hand-overs so quick that they cost more than the holds do. A `try_*` may use a pass
//! at any time, and in a convoy so may the task that was served last. A waiter that has been passed, and
//! has to sleep again, ends the passes, and the second such waiter of a run ends the convoy.
//!
//! A channel's room is [used up](super::Nature::UsedUp), and comes back in batches. There a `try_*` never
//! passes, a pass leaves a unit for the waiter that is awake, and a convoy wakes one waiter at a time, since
//! each will send many messages.

use std::task::Waker;

use super::blocking;
use super::deferred::Deferred;
use super::rules::{Host, Micros};
use crate::memory::shim::atomic::Ordering::Relaxed;
use crate::memory::shim::unmodelled::{AtomicBool, AtomicI32, AtomicUsize};

/// More make short sections faster, and every wait longer in proportion. The manual states these
/// limits, but for `PENALTY` and `LEAST_PACE`.
const PASSES: i32 = if cfg!(async_tas_loom) { 1 } else { 14 };
/// The same with at most one waiter, whose delay is passed on to nobody.
const LONE_PASSES: i32 = if cfg!(async_tas_loom) { 1 } else { 64 };
/// The hand-overs that are timed together.
const RUN: i32 = 256;
/// Those that are not even timed, after passes have proved a waste.
const PENALTY: i32 = 768;
/// A convoy's task gets no more passes than would fit in this time, at the pace of the last run.
const QUANTUM: Micros = 8;
/// The same for a thread that blocks, whose hand-over takes some 10 µs.
const THREAD_QUANTUM: Micros = 64;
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
            left: AtomicI32::new(LONE_PASSES),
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
    pub(super) fn are_left(&self) -> bool {
        self.left.load(Relaxed) > 0
    }

    #[inline]
    pub(super) fn spend<G>(&self, take: impl FnOnce() -> Option<G>) -> Option<G> {
        let grant = self.are_left().then(take)??;
        self.left.fetch_sub(1, Relaxed);
        Some(grant)
    }
}

/// The combiner's side.
pub(super) struct Convoy {
    /// The passes that were left when they were last counted.
    counted: i32,
    /// The most passes for each hand-over, which is 0 outside a convoy.
    allowance: i32,
    /// Those of this run. A penalty starts them below 0, and the timing begins when they reach that.
    hand_overs: i32,
    grants: u32,
    since_tick: u32,
    has_wasted: bool,
    /// It is kept, or a new task might be given its address.
    favourite: Option<Waker>,
    started: Micros,
}

impl Convoy {
    pub(super) fn new() -> Self {
        let (allowance, hand_overs, grants, since_tick, has_wasted, favourite, started) =
            Default::default();
        Self {
            counted: LONE_PASSES,
            allowance,
            hand_overs,
            grants,
            since_tick,
            has_wasted,
            favourite,
            started,
        }
    }

    #[inline]
    pub(super) fn is_on(&self) -> bool {
        self.allowance > 0
    }

    #[inline]
    fn refill(&mut self, passes: &Passes, next: i32) {
        let used = self.counted - passes.left.load(Relaxed);
        self.grants = self.grants.wrapping_add(used.max(0) as u32);
        self.counted = next;
        passes.left.store(next, Relaxed);
    }

    #[inline]
    pub(super) fn line_is_empty(&mut self, passes: &Passes) {
        self.refill(passes, LONE_PASSES);
    }

    /// In a convoy, takes `task` and leaves the last favourite in its place, for the caller to drop.
    #[inline]
    pub(super) fn served(
        &mut self,
        passes: &Passes,
        task: &mut Option<Waker>,
        waiters: impl FnOnce() -> usize,
        host: &mut Deferred,
    ) {
        if self.hand_overs == 0 || self.hand_overs == RUN {
            self.time_run(passes, host);
        }
        (self.hand_overs, self.grants) = (self.hand_overs + 1, self.grants.wrapping_add(1));
        if self.is_on() {
            self.since_tick = self.since_tick.wrapping_add(1);
            self.refill(
                passes,
                self.allowance
                    .min(if waiters() > 1 { PASSES } else { LONE_PASSES }),
            );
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
        let quantum = if blocking::is_under_way() {
            THREAD_QUANTUM
        } else {
            QUANTUM
        };
        match (quantum * u64::from(self.grants)).checked_div(took) {
            // Passes that nobody wants only cost their upkeep.
            Some(_) if self.is_on() && self.grants < RUN as u32 * 5 / 4 => {
                self.end(passes, -PENALTY, host)
            }
            Some(fit @ 2..) => {
                // The first tick may come at once.
                self.since_tick |= LEAST_PACE * u32::from(!self.is_on());
                self.allowance = (fit - 1).min(LONE_PASSES as u64) as i32;
                passes.is_convoy.store(true, Relaxed);
            }
            _ => self.end(passes, 0, host),
        }
        self.hand_overs = self.hand_overs.min(0);
        (self.started, self.grants, self.has_wasted) = (now, 0, false);
    }

    /// For a waiter that was polled, and must sleep again. One in a run may just have lost a race.
    pub(super) fn slept_again(&mut self, passes: &Passes, host: &mut Deferred) {
        if passes.left.load(Relaxed) < self.counted {
            self.refill(passes, 0);
            if std::mem::replace(&mut self.has_wasted, true) {
                self.end(passes, -PENALTY, host);
            }
        }
    }

    pub(super) fn tick(&mut self, passes: &Passes, host: &mut Deferred) {
        if std::mem::take(&mut self.since_tick) < LEAST_PACE && self.is_on() {
            self.end(passes, 0, host);
        }
    }

    pub(super) fn end(&mut self, passes: &Passes, hand_overs: i32, host: &mut Deferred) {
        (self.allowance, self.hand_overs) = (0, hand_overs);
        passes.is_convoy.store(false, Relaxed);
        passes.preempt();
        host.discard(self.favourite.take(), None);
    }
}
