//! Rules 10 and 11: the budget for barging, and when a queue is a convoy.
//!
//! In a convoy each hand-over costs more than the hold that follows it, so a task that acquires several times
//! in a row saves most of the time. That lengthens every wait in proportion, which is why convoys are timed.

use super::entry::Time;
use crate::memory::shim::atomic::Ordering::Relaxed;
use crate::memory::shim::unmodelled::{AtomicBool, AtomicI32, AtomicU32};

/// The budget for each hand-over of a convoy. The manual states these limits, but for `PENALTY` and `LEAST_PACE`.
const BUDGET: i32 = if cfg!(async_tas_loom) { 1 } else { 14 };
/// The same with at most one waiter, whose delay is passed on to nobody.
const LONE_BUDGET: i32 = if cfg!(async_tas_loom) { 1 } else { 64 };
/// The hand-overs that are timed together.
const RUN: i32 = 256;
/// Those that are not even timed, after barging has proved a waste. It doubles for each run in which few barge.
const PENALTY: usize = 768;
const MOST_DOUBLINGS: u8 = 4;
/// The barging task's budget is no more than fits in this time, at the pace of the last run.
const QUANTUM: Time = 8;
/// The same for a thread that blocks, whose hand-over takes some 10 µs.
const THREAD_QUANTUM: Time = 64;
/// A convoy with fewer hand-overs than this between two of the watchdog's checks is over.
const LEAST_PACE: u32 = 16;

/// What callers see. A stale value lets one call too many barge or sleep, and loses nothing.
pub(in crate::sync::wait) struct Budget {
    left: AtomicI32,
    /// The task that may barge in a convoy, or 0.
    task: AtomicU32,
    is_convoy: AtomicBool,
    /// Rule 12: whether new calls queue though there is enough for all.
    is_strict: AtomicBool,
}

impl Budget {
    pub(in crate::sync::wait) fn new() -> Self {
        Self {
            left: AtomicI32::new(LONE_BUDGET),
            task: AtomicU32::new(0),
            is_convoy: AtomicBool::new(false),
            is_strict: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(in crate::sync::wait) fn is_convoy(&self) -> bool {
        self.is_convoy.load(Relaxed)
    }

    #[inline]
    pub(in crate::sync::wait) fn is_strict(&self) -> bool {
        self.is_strict.load(Relaxed)
    }

    pub(in crate::sync::wait) fn set_strict(&self, is_strict: bool) {
        self.is_strict.store(is_strict, Relaxed);
    }

    #[inline]
    pub(in crate::sync::wait) fn is_turn_of(&self, task: impl FnOnce() -> u32) -> bool {
        let barging = self.task.load(Relaxed);
        barging != 0 && barging == task()
    }

    /// Ends the barging task's turn.
    #[inline]
    pub(in crate::sync::wait) fn end_turn(&self) {
        self.task.store(0, Relaxed);
    }

    /// For a task that joins the queue, and so could overtake itself.
    #[inline]
    pub(in crate::sync::wait) fn end_turn_of(&self, task: u32) {
        if self.is_turn_of(|| task) {
            self.end_turn();
        }
    }

    #[inline]
    pub(in crate::sync::wait) fn is_left(&self) -> bool {
        self.left.load(Relaxed) > 0
    }

    #[inline]
    pub(in crate::sync::wait) fn spend<G>(&self, acquire: impl FnOnce() -> Option<G>) -> Option<G> {
        let grant = self.is_left().then(acquire)??;
        self.left.fetch_sub(1, Relaxed);
        Some(grant)
    }
}

/// The combiner's side.
pub(in crate::sync::wait) struct Convoy {
    /// The hand-overs until the run or the penalty is over.
    countdown: i32,
    /// The most budget for each hand-over, which is 0 outside a convoy.
    allowance: i32,
    /// The budget that was left when it was last counted.
    counted: i32,
    /// The calls that have barged in this run.
    barged: u32,
    since_check: u32,
    /// Whether a waiter has been woken in vain in this run.
    has_wasted: bool,
    /// How often the next penalty is doubled.
    doublings: u8,
    /// When the run began, or `None` in a penalty.
    started: Option<Time>,
}

impl Convoy {
    pub(in crate::sync::wait) fn new() -> Self {
        Self {
            countdown: 0,
            allowance: 0,
            counted: LONE_BUDGET,
            barged: 0,
            since_check: 0,
            has_wasted: false,
            doublings: 0,
            started: None,
        }
    }

    #[inline]
    pub(in crate::sync::wait) fn is_on(&self) -> bool {
        self.allowance > 0
    }

    #[inline]
    fn refill(&mut self, budget: &Budget, next: i32) {
        let used = self.counted - budget.left.load(Relaxed);
        self.barged = self.barged.wrapping_add(used.max(0) as u32);
        self.counted = next;
        budget.left.store(next, Relaxed);
    }

    #[inline]
    pub(in crate::sync::wait) fn queue_is_empty(&mut self, budget: &Budget) {
        if budget.left.load(Relaxed) != LONE_BUDGET {
            self.refill(budget, LONE_BUDGET);
        }
    }

    /// Whether the next hand-over ends a run.
    #[inline]
    pub(in crate::sync::wait) fn is_due(&self) -> bool {
        self.countdown == 0
    }

    /// Counts a hand-over, and says whether it is time for [`time_run`](Self::time_run).
    #[inline]
    pub(in crate::sync::wait) fn count_hand_over(&mut self) -> bool {
        self.countdown -= 1;
        self.countdown < 0
    }

    /// In a convoy, gives the turn to the `task` that has just been served, if it may have one.
    #[inline]
    pub(in crate::sync::wait) fn give_turn(&mut self, budget: &Budget, task: u32, waiters: usize) {
        self.since_check = self.since_check.wrapping_add(1);
        let most = if waiters > 1 { BUDGET } else { LONE_BUDGET };
        self.refill(budget, self.allowance.min(most));
        budget.task.store(task, Relaxed);
    }

    /// Starts, keeps or ends a convoy, by the pace of the run that has just ended. There is none without a time.
    pub(in crate::sync::wait) fn time_run(
        &mut self,
        budget: &Budget,
        now: Option<Time>,
        is_blocking: bool,
        waiters: usize,
    ) {
        let took = (now.zip(self.started)).map_or(0, |(now, started)| now.saturating_sub(started));
        let quantum = if is_blocking { THREAD_QUANTUM } else { QUANTUM };
        let grants = RUN as u64 + u64::from(self.barged);
        match (quantum * grants).checked_div(took) {
            // A budget that nobody uses only costs its upkeep.
            Some(_) if self.is_on() && self.barged < RUN as u32 / 4 => {
                self.end_with_penalty(budget, waiters);
                self.doublings = MOST_DOUBLINGS.min(self.doublings + 1);
                return;
            }
            Some(fit @ 2..) => {
                self.doublings *= u8::from(!self.is_on());
                // The first check may come at once.
                self.since_check |= LEAST_PACE * u32::from(!self.is_on());
                self.allowance = (fit - 1).min(LONE_BUDGET as u64) as i32;
                budget.is_convoy.store(true, Relaxed);
            }
            _ => self.end(budget),
        }
        (self.countdown, self.started) = (RUN - 1, now);
        (self.barged, self.has_wasted) = (0, false);
    }

    /// For a waiter that was polled, and must sleep again. One in a run may just have lost a race.
    pub(in crate::sync::wait) fn slept_again(&mut self, budget: &Budget, waiters: usize) {
        if budget.left.load(Relaxed) < self.counted {
            self.refill(budget, 0);
            if std::mem::replace(&mut self.has_wasted, true) {
                self.end_with_penalty(budget, waiters);
            }
        }
    }

    /// For each of the watchdog's checks. The barging task may be what keeps others from running.
    pub(in crate::sync::wait) fn check(&mut self, budget: &Budget) {
        budget.end_turn();
        if std::mem::take(&mut self.since_check) < LEAST_PACE && self.is_on() {
            self.end(budget);
        }
    }

    /// To start a convoy takes time in proportion to the `waiters`, so the penalty does too.
    fn end_with_penalty(&mut self, budget: &Budget, waiters: usize) {
        self.end(budget);
        let penalty = (PENALTY << self.doublings).max(waiters / 4);
        self.countdown = penalty.try_into().unwrap_or(i32::MAX);
    }

    fn end(&mut self, budget: &Budget) {
        (self.allowance, self.countdown, self.started) = (0, 0, None);
        budget.is_convoy.store(false, Relaxed);
        budget.end_turn();
    }
}
