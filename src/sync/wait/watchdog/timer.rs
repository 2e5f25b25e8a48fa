//! Delivers a check to its queue: from the watchdog's thread, from a tokio task, or from the caller.
//!
//! Only the first check of a generation counts. So where a task may never run, the thread has a timer too.

use std::sync::Weak;

use super::policy::Source;
use super::runtime::{self, Runtime, SleepGuard, go_a_lap};
use crate::memory::background::{Background, Job};
use crate::memory::shim::{self, Micros};

/// A queue, as its timers know it. They do not keep it alive.
pub(in crate::sync::wait) trait Watched: Send + Sync {
    fn check(self: std::sync::Arc<Self>, check: Check);
    fn is_empty(&self) -> bool;
}

#[derive(Clone, Copy)]
pub(in crate::sync::wait) struct Check {
    pub(super) generation: u64,
    pub(super) source: Source,
    pub(super) failure: Option<Failure>,
}

/// Why a check comes at once, and not when it was due.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Failure {
    ThreadRefused,
    /// Its task was dropped, with the runtime.
    RuntimeGone,
    /// Its task has panicked, as the runtime has no timer.
    NoTimer,
}

type Task = std::pin::Pin<Box<dyn Future<Output = bool> + Send>>;

/// What the watchdog leaves to be done once the combiner has left.
pub(in crate::sync::wait) struct Chore(Kind);

enum Kind {
    OnThread(Check, Micros),
    /// The check follows the future, unless that gives false.
    InTask(Check, Runtime, Task),
    /// Keeps a paused clock from jumping, with a task that is always ready, and checks at this real time.
    HoldClock(Check, Runtime, Micros),
    /// These may wake a task, or be the last to own a runtime.
    Drop(
        #[allow(dead_code, reason = "only their drop is seen")]
        (Option<Runtime>, Option<SleepGuard>),
    ),
}

impl Chore {
    pub(super) fn on_thread(check: Check, delay: Micros) -> Self {
        Self(Kind::OnThread(check, delay))
    }

    pub(super) fn in_task(check: Check, runtime: Runtime) -> Self {
        Self(Kind::InTask(check, runtime, Box::pin(async { true })))
    }

    pub(super) fn after_sleep(check: Check, runtime: Runtime, time: Micros) -> (Self, SleepGuard) {
        let (guard, sleep) = Runtime::sleep(time);
        (Self(Kind::InTask(check, runtime, Box::pin(sleep))), guard)
    }

    pub(super) fn hold_clock(check: Check, runtime: Runtime, time: Micros) -> Self {
        Self(Kind::HoldClock(check, runtime, shim::now() + time))
    }

    pub(super) fn drop(runtime: Option<Runtime>, sleep: Option<SleepGuard>) -> Self {
        Self(Kind::Drop((runtime, sleep)))
    }

    pub(in crate::sync::wait) fn run(self, queue: &Weak<dyn Watched>) {
        let queue = queue.clone();
        match self.0 {
            Kind::OnThread(check, delay) => {
                #[cfg(all(test, not(async_tas_loom)))]
                by_hand::LAST_DELAY.set(delay);
                thread().post(delay, Timer { queue, check });
            }
            Kind::InTask(check, runtime, wait) => {
                runtime.spawn(TaskTimer(Some(Timer { queue, check })).run(wait));
            }
            Kind::HoldClock(check, runtime, until) => {
                let timer = TaskTimer(Some(Timer {
                    queue: queue.clone(),
                    check,
                }));
                runtime.spawn(timer.run(async move {
                    while shim::now() < until && queue.upgrade().is_some_and(|it| !it.is_empty()) {
                        go_a_lap().await;
                    }
                    true
                }));
            }
            Kind::Drop(_) => {}
        }
    }
}

fn thread() -> &'static Background<Timer> {
    #[cfg(all(test, not(async_tas_loom)))]
    if let Some(by_hand) = by_hand::TIMERS.get() {
        return by_hand;
    }
    shim::global!(Background<Timer> = Background::new()).in_this_process()
}

/// How many timers the thread has.
pub(super) fn load() -> usize {
    thread().load()
}

/// The real time.
pub(super) fn now() -> Micros {
    #[cfg(all(test, not(async_tas_loom)))]
    if let Some(time) = by_hand::time() {
        return time;
    }
    shim::now()
}

/// The time by the caller's runtime, and whether that is paused.
pub(in crate::sync::wait) fn clock() -> (Micros, bool) {
    match runtime::clock() {
        (_, false) => (now(), false),
        paused => paused,
    }
}

struct Timer {
    queue: Weak<dyn Watched>,
    check: Check,
}

impl Timer {
    fn deliver(self, failure: Option<Failure>) {
        if let Some(queue) = self.queue.upgrade() {
            queue.check(Check {
                failure,
                ..self.check
            });
        }
    }
}

impl Job for Timer {
    const THREAD: &str = "async-tas-watch";

    fn run(self) {
        self.deliver(None);
    }

    fn give_up(self) {
        self.deliver(Some(Failure::ThreadRefused));
    }
}

/// A timer in a task, which tells its queue if the task does not get to its end.
struct TaskTimer(Option<Timer>);

impl TaskTimer {
    async fn run(mut self, wait: impl Future<Output = bool>) {
        let is_due = wait.await;
        if is_due
            && self
                .0
                .as_ref()
                .is_some_and(|it| it.check.source == Source::Witness)
        {
            go_a_lap().await;
            go_a_lap().await;
        }
        if let Some(timer) = self.0.take().filter(|_| is_due) {
            timer.deliver(None);
        }
    }
}

impl Drop for TaskTimer {
    fn drop(&mut self) {
        if let Some(timer) = self.0.take() {
            timer.deliver(Some(match std::thread::panicking() {
                true => Failure::NoTimer,
                false => Failure::RuntimeGone,
            }));
        }
    }
}

/// For unit tests: a thread's timers run, and its time passes, only when it says so.
#[cfg(all(test, not(async_tas_loom)))]
pub(in crate::sync::wait) mod by_hand {
    use std::cell::Cell;

    use super::*;

    thread_local! {
        pub(super) static TIMERS: Cell<Option<&'static Background<Timer>>> = const { Cell::new(None) };
        pub(super) static LAST_DELAY: Cell<Micros> = const { Cell::new(0) };
        static TIME: Cell<Micros> = const { Cell::new(0) };
    }

    pub(in crate::sync::wait) fn stop_time() {
        TIMERS.set(Some(Box::leak(Box::new(Background::by_hand()))));
    }

    pub(in crate::sync::wait) fn time() -> Option<Micros> {
        TIMERS.get().map(|_| TIME.get())
    }

    pub(in crate::sync::wait) fn pass_time(time: Micros) {
        TIME.set(TIME.get() + time);
    }

    /// Runs the timer that was set last, and gives its delay. Any others are out of date, or of other queues.
    pub(in crate::sync::wait) fn ring() -> Option<Micros> {
        let timers = thread().take_jobs();
        let delay = timers.last().map(|_| LAST_DELAY.get());
        pass_time(delay.unwrap_or(0));
        timers.into_iter().for_each(|(_, timer)| timer.run());
        delay
    }

    /// Acts as if the thread could not be started.
    pub(in crate::sync::wait) fn refuse_to_start() {
        let mut batches = std::iter::repeat_with(|| thread().take_jobs());
        while let Some(timers) = batches.next().filter(|it| !it.is_empty()) {
            timers.into_iter().for_each(|(_, timer)| timer.give_up());
        }
    }
}
