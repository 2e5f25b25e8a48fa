//! What a change of the line leaves to be done once the combiner has left.
//!
//! To wake or drop a waker runs users' code, which may be slow, may panic, and may come back into
//! this crate. None of that may hold up other threads' changes.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::Waker;

use super::rules::{Host, Micros};
use super::runtime;
use super::shared::Shared;
use super::watcher::{self, Order};
use crate::trace::Origin;

/// The wakers that there is room for once a change has two, so that a batch of readers seldom needs more.
const BATCH: usize = 32;

/// Most changes wake one waiter or none, and have nothing else to do. [`run`](Self::run) takes both
/// fields, so no other path needs code to drop them.
#[derive(Default)]
pub(super) struct Deferred {
    first: ManuallyDrop<Option<Waker>>,
    more: ManuallyDrop<Option<Box<More>>>,
    /// Whether ticks have been told to wait for these wake-ups.
    pub(super) is_counted: bool,
}

#[derive(Default)]
pub(super) struct More {
    /// The tick that the line needs after the change.
    pub(super) order: Option<Order>,
    /// Whether the change is a tick's own.
    pub(super) is_tick: bool,
    skipped: Vec<Origin>,
    to_wake: Vec<Waker>,
    spare_wakers: Vec<Waker>,
    spare_origins: Vec<Origin>,
}

impl Host for Deferred {
    type Waker = Waker;
    type Origin = Option<Origin>;

    const TICK: Micros = watcher::TICK;
    // The manual states these two. Under loom each tick multiplies the executions.
    const LONGEST: Micros = if cfg!(async_tas_loom) {
        Self::TICK
    } else {
        500_000
    };
    const UNWITNESSED: Micros = if cfg!(async_tas_loom) {
        Self::TICK
    } else {
        100_000
    };

    #[inline]
    fn wake(&mut self, waker: Waker) {
        match *self.first {
            None => self.first = ManuallyDrop::new(Some(waker)),
            Some(_) => self.wake_too(waker),
        }
    }

    fn report(&mut self, skipped: Option<Origin>) {
        if let Some(origin) = skipped {
            self.more().skipped.push(origin);
        }
    }

    #[inline]
    fn discard(&mut self, waker: Option<Waker>, origin: Option<Origin>) {
        if waker.is_some() || origin.is_some() {
            let more = self.more();
            more.spare_wakers.extend(waker);
            more.spare_origins.extend(origin);
        }
    }

    fn clock(&self) -> Micros {
        watcher::clock()
    }
}

impl Deferred {
    #[cold]
    pub(super) fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }

    fn wake_too(&mut self, waker: Waker) {
        match self.more.as_mut().filter(|more| !more.to_wake.is_empty()) {
            Some(more) => more.to_wake.push(waker),
            None => {
                self.more().to_wake.reserve(BATCH);
                self.more().to_wake.push(waker);
            }
        }
    }

    /// Whether a tick could come before these wake-ups are delivered. Ticks wait for a worker of
    /// tokio's that is held up, so a single one from there need not be counted.
    #[inline]
    pub(super) fn may_be_slow(&self) -> bool {
        self.first.is_some() && (self.more.is_some() || !runtime::is_pool_thread())
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_none() && self.more.is_none()
    }

    #[inline]
    pub(super) fn run(&mut self, line: &Arc<Shared>) {
        if !self.is_empty() {
            let _delivery = self.is_counted.then(|| line.alarms.delivery());
            match (self.more.take(), self.first.take()) {
                (Some(more), first) => more.run(first, line),
                (None, first) => first.into_iter().for_each(Waker::wake),
            }
        }
    }
}

impl More {
    /// The alarm goes first, so that a tick comes even if a waker holds this thread up. One waker's panic
    /// goes on only when all the others have been woken.
    #[inline(never)]
    #[allow(clippy::boxed_local, reason = "the caller would need code to unbox it")]
    fn run(self: Box<Self>, first: Option<Waker>, line: &Arc<Shared>) {
        // If a spare tick set another in its place, their number would never fall.
        let is_spare = |it: &Order| self.is_tick && it.alarm.is_some_and(|it| !it.is_new);
        if let Some(order) = self.order.filter(|it| !is_spare(it)) {
            watcher::arrange(line, order);
        }
        if !self.skipped.is_empty() {
            watcher::report(self.skipped);
        }
        let mut panic = None;
        let mut guarded = |action: fn(Waker), waker| {
            let result = catch_unwind(AssertUnwindSafe(|| action(waker)));
            panic = panic.take().or(result.err());
        };
        for waker in first.into_iter().chain(self.to_wake) {
            guarded(Waker::wake, waker);
        }
        for waker in self.spare_wakers {
            guarded(drop, waker);
        }
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
    }
}
