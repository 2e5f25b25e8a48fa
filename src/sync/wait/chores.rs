//! What a change of the queue leaves to be done once the desk is free again.
//!
//! To wake or drop a waker runs users' code, which may be slow, may panic, and may come back into
//! this crate. None of that may happen at the desk.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Waker;
use std::time::{Duration, Instant};

use super::background::{Background, Job, TICK};
use super::message::Call;
use crate::trace::Origin;

#[derive(Default)]
pub(super) struct Chores {
    /// Whether the watcher is to be asked for a tick.
    pub(super) remind: bool,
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

impl Chores {
    #[inline]
    pub(super) fn wake(&mut self, waker: Waker) {
        match self.first {
            None => self.first = Some(waker),
            Some(_) => self.more().to_wake.push(waker),
        }
    }

    pub(super) fn drop_waker(&mut self, waker: Option<Waker>) {
        if let Some(waker) = waker {
            self.more().spare_wakers.push(waker);
        }
    }

    #[inline]
    pub(super) fn drop_origin(&mut self, origin: Option<Origin>) {
        if let Some(origin) = origin {
            self.more().spare_origins.push(origin);
        }
    }

    pub(super) fn drop_call(&mut self, call: Call) {
        self.drop_waker(Some(call.waker));
        self.drop_origin(call.origin);
    }

    pub(super) fn report(&mut self, origin: Option<Origin>) {
        if let Some(origin) = origin {
            self.more().skipped.push(origin);
        }
    }

    #[cold]
    fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }

    /// Sends the reports, and gives them up to a tick to be seen: a program that is about to be
    /// rescued may be about to exit.
    pub(super) fn report_and_wait(&mut self) {
        if self.more.as_mut().is_some_and(|more| more.send_reports()) {
            let started = Instant::now();
            while reporter().is_running() && started.elapsed() < TICK {
                std::thread::sleep(TICK / 20);
            }
        }
    }

    /// Does all but the reminder.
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
    /// Says whether there were any.
    fn send_reports(&mut self) -> bool {
        let any = !self.skipped.is_empty();
        if any {
            reporter().post(Reports(std::mem::take(&mut self.skipped)));
        }
        any
    }

    /// One waker's panic goes on only when all the others have been woken.
    #[inline(never)]
    fn run(mut self, first: Option<Waker>) {
        self.send_reports();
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

/// Events have a thread of their own, because a subscriber may wait for the very thing that they are
/// about. The caller might hold that, and the watcher might be needed to pass it on.
struct Reports(Vec<Origin>);

impl Job for Reports {
    const THREAD: &str = "async-tas-trace";
    const DELAY: Duration = Duration::ZERO;
    const LINGER: u32 = 0;

    fn run(self) {
        self.0.into_iter().for_each(Origin::report_skipped);
    }

    fn give_up(self) {}
}

fn reporter() -> &'static Background<Reports> {
    crate::memory::shim::global!(Background<Reports> = Background::new())
}
