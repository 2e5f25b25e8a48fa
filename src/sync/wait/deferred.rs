//! What a change of the line leaves to be done once the combiner has left.
//!
//! To wake or drop a waker runs users' code, which may be slow, may panic, and may come back into
//! this crate. None of that may hold up other threads' changes.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Waker;

use super::rules::{Host, Micros};
use super::runtime;
use super::watcher::{self, Order};
use crate::trace::Origin;

const BATCH: usize = 32;

#[derive(Default)]
pub(super) struct Deferred {
    /// The tick that the line needs after the change.
    pub(super) order: Option<Order>,
    /// Whether the change is a tick's own.
    pub(super) is_tick: bool,
    /// Whether ticks have been told to wait for these wake-ups.
    pub(super) is_counted: bool,
    /// Most changes wake one waiter or none, and have nothing else to do.
    first: Option<Waker>,
    /// `run` takes it, so no other path needs code to drop it.
    more: ManuallyDrop<Option<Box<More>>>,
}

#[derive(Default)]
struct More {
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
        match self.first {
            None => self.first = Some(waker),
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
    fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }

    /// A batch of readers should not have the list grow under the combiner again and again.
    fn wake_too(&mut self, waker: Waker) {
        let to_wake = &mut self.more().to_wake;
        to_wake.reserve(BATCH.saturating_sub(to_wake.len()));
        to_wake.push(waker);
    }

    /// Whether a tick could come before these wake-ups are delivered. Ticks wait for a worker of
    /// tokio's that is held up, so a single one from there need not be counted.
    #[inline]
    pub(super) fn may_be_slow(&self) -> bool {
        self.first.is_some() && (self.more.is_some() || !runtime::is_pool_thread())
    }

    /// Does all but the order.
    #[inline]
    pub(super) fn run(&mut self) {
        if let Some(more) = self.more.take() {
            more.run(self.first.take());
        } else if let Some(waker) = self.first.take() {
            waker.wake();
        }
    }
}

impl More {
    /// One waker's panic goes on only when all the others have been woken.
    #[inline(never)]
    fn run(self, first: Option<Waker>) {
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
