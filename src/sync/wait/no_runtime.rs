//! In place of `runtime.rs`, for a build with no tokio to ask.

use super::rules::Micros;
use super::watcher::{Place, Reminder};

pub(super) fn is_pool_thread() -> bool {
    false
}

impl Place {
    pub(super) fn here() -> Self {
        Self::Nowhere
    }
}

pub(super) enum Runtime {}

impl Runtime {
    pub(super) fn for_waiters(self, _: bool) -> Self {
        self
    }

    pub(super) fn remind(self, _: Reminder) {}

    pub(super) fn enter(&self) -> impl Sized {}

    pub(super) fn tick_in_virtual_time(self, _: Reminder, _: &Timer, _: bool) {}

    pub(super) fn hold_clock_for(self, _: Reminder) -> Micros {
        match self {}
    }
}

#[derive(Default)]
pub(super) struct Timer;

impl Timer {
    pub(super) fn cancel(&self) {}
}

#[derive(Clone, Copy)]
pub(in crate::sync) struct Lap;

impl Lap {
    pub(super) fn begin() -> Self {
        Self
    }

    pub(super) fn go_on(self) -> Option<Self> {
        None
    }
}
