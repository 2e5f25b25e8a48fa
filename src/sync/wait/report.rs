//! Sends the events about skipped waiters.
//!
//! They have a thread of their own, because a subscriber may wait for the very lock that they are about.
//! The caller might hold that, and the watchdog might be needed to pass it on.

use std::sync::Arc;
use std::time::Duration;

use super::watchdog::INTERVAL;
use crate::memory::background::{Background, Job};
use crate::memory::shim;
use crate::trace::Origin;

struct Reports(
    Vec<Origin>,
    #[allow(dead_code, reason = "only its drop is seen")] Arc<()>,
);

impl Job for Reports {
    const THREAD: &str = "async-tas-trace";

    fn run(self) {
        self.0.into_iter().for_each(Origin::report_skipped);
    }

    fn give_up(self) {}
}

/// The first reports of a burst get up to 2 ms to be seen, since a program that has just been rescued
/// may be about to exit.
pub(super) fn report(skipped: Vec<Origin>) {
    let reporter = shim::global!(Background<Reports> = Background::new());
    let (unseen, until) = (Arc::new(()), shim::now() + INTERVAL);
    let is_first = reporter
        .in_this_process()
        .post(0, Reports(skipped, unseen.clone()));
    while is_first && Arc::strong_count(&unseen) > 1 && shim::now() < until {
        std::thread::sleep(Duration::from_micros(INTERVAL / 20));
    }
}
