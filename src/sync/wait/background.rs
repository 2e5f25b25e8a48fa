//! Threads that start when there is work for them, and end when there is none.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use super::inbox::Inbox;
use crate::memory::shim::{self, const_fn};

/// How long a turn is kept. It is far above the time that an idle executor takes to poll a task
/// that was woken, and still short beside most timeouts. The manual states it.
pub(super) const TICK: Duration = Duration::from_millis(2);

/// Work for a [`Background`] thread.
pub(super) trait Job: Send + 'static {
    /// The thread's name, of at most the 15 bytes that Linux keeps.
    const THREAD: &str;
    /// The least time between a job's posting and its run.
    const DELAY: Duration;
    /// How many delays pass without work before the thread ends.
    const LINGER: u32;

    fn run(self);

    /// Is called in place of `run` if no thread can be started.
    fn give_up(self);
}

/// The thread is the clerk of the inbox, so it never ends while there is a job.
pub(super) struct Background<J>(Inbox<J>);

impl<J: Job> Background<J> {
    const_fn! {
        pub(super) fn new() -> Self {
            Self(Inbox::new())
        }
    }

    pub(super) fn post(&'static self, job: J) {
        let Some(job) = self.0.enter(job) else {
            return;
        };
        // This caller is the clerk now, so the job stays in the inbox for whoever takes over.
        self.0.enter(job);
        if shim::spawn(J::THREAD, || self.serve()).is_err() {
            while !self.0.try_leave(0) {
                each(self.0.collect(), J::give_up);
            }
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.0.glance().is_none()
    }

    fn serve(&self) {
        let mut idle = 0;
        loop {
            let jobs = self.0.collect();
            idle = if jobs.is_empty() { idle + 1 } else { 0 };
            if idle <= J::LINGER {
                shim::sleep(J::DELAY);
                each(jobs, J::run);
            } else if self.0.try_leave(0) {
                return;
            }
        }
    }
}

/// A panic in one waker or subscriber is reported as usual, and must not stop the other jobs.
fn each<J>(jobs: Vec<J>, action: impl Fn(J)) {
    for job in jobs {
        let _reported = catch_unwind(AssertUnwindSafe(|| action(job)));
    }
}

#[cfg(all(test, not(async_tas_loom)))]
impl<J: Job> Background<J> {
    /// One that starts no thread, and keeps its jobs until it is told what to do with them.
    pub(super) fn by_hand() -> Self {
        let inbox = Inbox::new();
        inbox.collect();
        Self(inbox)
    }

    /// Gives the number of jobs.
    pub(super) fn drain(&self, action: impl Fn(J)) -> usize {
        self.0.collect().into_iter().map(action).count()
    }
}
