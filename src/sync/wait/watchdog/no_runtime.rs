//! In place of `runtime.rs`, for a build with no tokio to ask.

use std::task::Waker;

use crate::memory::shim::{self, Micros};

pub(super) fn task_number() -> u32 {
    0
}

pub(super) fn clock() -> (Micros, bool) {
    (shim::now(), false)
}

pub(super) fn register_worker(_: u32) -> Option<bool> {
    Some(false)
}

pub(super) struct Workers;

impl Workers {
    pub(super) fn observe(_: u32, _: bool) -> Option<Self> {
        Some(Self)
    }

    pub(super) fn have_moved_on(&mut self, _: u32, _: bool) -> bool {
        true
    }
}

#[derive(Clone)]
pub(super) struct Runtime;

pub(super) struct SleepGuard;

impl Runtime {
    pub(super) fn current_thread() -> Option<Self> {
        None
    }

    pub(super) fn of_worker(_: u32) -> Option<Self> {
        None
    }

    pub(super) fn clock(&self) -> (Micros, bool) {
        clock()
    }

    pub(super) fn spawn(&self, _: impl Future<Output = ()>) {}

    pub(super) fn sleep(_: Micros) -> (SleepGuard, impl Future<Output = bool> + Send) {
        (SleepGuard, async { false })
    }
}

pub(in crate::sync::wait) fn is_a_jobs_waker(_: &Waker) -> bool {
    false
}

pub(super) async fn go_a_lap() {}

/// A lap is one wake-up of oneself.
#[derive(Clone, Copy)]
pub(in crate::sync) struct Lap;

impl Lap {
    pub(in crate::sync::wait) fn is_under_way(self) -> bool {
        false
    }

    pub(in crate::sync::wait) fn go(_: Option<Self>, waker: &Waker, _: bool) -> Self {
        waker.wake_by_ref();
        Self
    }
}
