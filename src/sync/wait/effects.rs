//! What a change of the queue leaves to be done once the combiner has left.
//!
//! To wake or drop a waker runs the user's code, which may be slow, may panic, and may come back into
//! this crate. None of that may hold up other threads' changes.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Weak;
use std::task::Waker;

use super::queue::{Host, Time, WakerId};
use super::report::report;
use super::watchdog::{self, Chore, Home, Scope, Watched};
use crate::trace::Origin;

/// The room that is made for a batch of wakers, which readers seldom exceed.
const BATCH: usize = 32;

/// Most changes wake one waiter or none, and have nothing else to do. [`run`](Self::run) takes both
/// fields, so no other path needs code to drop them.
#[derive(Default)]
pub(super) struct Effects {
    first: ManuallyDrop<Option<Waker>>,
    more: ManuallyDrop<Option<Box<More>>>,
    /// Whether the watchdog has been told to wait for these wake-ups.
    pub(super) is_announced: bool,
}

#[derive(Default)]
struct More {
    chores: Vec<Chore>,
    skipped: Vec<Origin>,
    to_wake: Vec<Waker>,
    spare_wakers: Vec<Waker>,
    spare_origins: Vec<Origin>,
}

impl Host for Effects {
    type Waker = Waker;
    type Origin = Origin;
    type Home = Home;
    type Scope = Scope;

    const PATIENCE: Time = 500_000;

    fn covers(scope: Scope, home: Home) -> bool {
        scope.covers(home)
    }

    #[inline]
    fn task(home: Home) -> u32 {
        home.task
    }

    fn identify(waker: &Waker) -> WakerId {
        let fold = |address: usize| (address as u64 ^ (address as u64 >> 32)) as u32;
        WakerId {
            address: fold(waker.data().addr()),
            kind: fold(std::ptr::from_ref(waker.vtable()).addr()),
        }
    }

    #[inline]
    fn wake(&mut self, waker: Waker) {
        match *self.first {
            None => self.first = ManuallyDrop::new(Some(waker)),
            Some(_) => self.wake_too(waker),
        }
    }

    fn report(&mut self, skipped: Origin) {
        self.more().skipped.push(skipped);
    }

    #[inline(always)]
    fn discard(&mut self, waker: Option<Waker>, origin: Option<Origin>) {
        if waker.is_some() || origin.is_some() {
            self.keep_for_later(waker, origin);
        }
    }

    fn now(&self) -> Time {
        watchdog::clock().0
    }
}

impl Effects {
    /// With any wake-up that the watchdog has been told of already.
    pub(super) fn announced(waker: Option<Waker>) -> Self {
        Self {
            is_announced: waker.is_some(),
            first: ManuallyDrop::new(waker),
            ..Self::default()
        }
    }

    #[cold]
    fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }

    #[cold]
    fn keep_for_later(&mut self, waker: Option<Waker>, origin: Option<Origin>) {
        let more = self.more();
        more.spare_wakers.extend(waker);
        more.spare_origins.extend(origin);
    }

    fn wake_too(&mut self, waker: Waker) {
        self.more().to_wake.push(waker);
    }

    /// For a change that has a wake-up already.
    #[inline(always)]
    pub(super) fn wake_all(&mut self, wakers: impl Iterator<Item = Waker>) {
        let to_wake = &mut self.more().to_wake;
        to_wake.reserve(BATCH);
        wakers.for_each(|waker| to_wake.push(waker));
    }

    pub(super) fn add_chores(&mut self, mut chores: Vec<Chore>) {
        if !chores.is_empty() {
            self.more().chores.append(&mut chores);
        }
    }

    #[inline]
    pub(super) fn has_wake_up(&self) -> bool {
        self.first.is_some()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_none() && self.more.is_none()
    }

    #[inline(always)]
    pub(super) fn run(&mut self, queue: impl FnOnce() -> Weak<dyn Watched>) {
        match (self.more.take(), self.first.take()) {
            (Some(more), first) => more.run(first, queue),
            (None, first) => first.into_iter().for_each(Waker::wake),
        }
    }
}

impl More {
    /// Timers go first, so that a check comes even if a waker holds this thread up. One waker's panic
    /// goes on only when all the others have been woken.
    #[inline(never)]
    #[allow(clippy::boxed_local, reason = "the caller would need code to unbox it")]
    fn run(self: Box<Self>, first: Option<Waker>, queue: impl FnOnce() -> Weak<dyn Watched>) {
        if !self.chores.is_empty() {
            let queue = queue();
            self.chores.into_iter().for_each(|chore| chore.run(&queue));
        }
        if !self.skipped.is_empty() {
            report(self.skipped);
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
