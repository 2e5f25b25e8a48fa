//! Ticks and witnesses on tokio.
//!
//! A tick runs in a task of the line's runtime, which the watcher only spawns. Wake-ups from another thread
//! go to a queue that tokio serves seldom, and the line would then wait for each witness in it. Under a
//! paused clock the caller spawns the task itself, so that no real time enters.

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::{AbortHandle, yield_now};

use super::rules::{Delay, Micros};
use super::watcher::{GROWTH, Place, Reminder, STALLED, TICK};
use crate::memory::shim;

/// A runtime's thread that stays longer in one poll is taken to be blocked. The manual states it.
const LONGEST_POLL: Micros = 1_000_000;

thread_local! {
    /// Whether this thread has run a task of a multi-threaded runtime, whose clock cannot pause.
    static IS_POOL_THREAD: Cell<bool> = const { Cell::new(false) };
    /// On the watcher's thread, workers for whose poll a tick has waited in vain. No other does so.
    static STUCK: RefCell<Vec<(usize, Progress)>> = const { RefCell::new(Vec::new()) };
    /// How often a [`Lap`] that began on this thread has ended.
    static LAPS: Cell<u8> = const { Cell::new(0) };
}

#[inline]
pub(super) fn is_pool_thread() -> bool {
    IS_POOL_THREAD.get()
}

impl Place {
    pub(super) fn here() -> Self {
        let Ok(handle) = Handle::try_current() else {
            return Self::Nowhere;
        };
        let is_pool = handle.runtime_flavor() != RuntimeFlavor::CurrentThread;
        IS_POOL_THREAD.set(is_pool && tokio::task::try_id().is_some());
        let runtime = Runtime {
            handle,
            stage: Stage::Due,
            patience: STALLED,
        };
        match !is_pool && clock_stands_still() {
            true => Self::Paused(runtime),
            false => Self::Running(runtime),
        }
    }
}

/// tokio has no way to ask. A running clock that is coarse can also read the same each time, but then
/// the real one reads the same in between.
fn clock_stands_still() -> bool {
    let first = tokio::time::Instant::now();
    first == tokio::time::Instant::now()
        && first.into_std() != Instant::now()
        && first == tokio::time::Instant::now()
}

pub(super) struct Runtime {
    handle: Handle,
    stage: Stage,
    /// If a tick's task has not run in this time, the watcher ticks by itself.
    patience: Micros,
}

enum Stage {
    Due,
    /// A task that a worker has woken runs next on that worker, where no other can steal it. So a tick
    /// waits until each `busy` one has shown that it is not in one long poll.
    AwaitsWorkers {
        busy: Vec<(usize, Progress)>,
        waited: Micros,
    },
    Spawned,
}

type Progress = (u64, Duration);

impl Runtime {
    /// Waiters that are all on one thread gain by the watcher's own tick only if that thread has left the
    /// runtime. If it is just slow, each witness would cost them dozens of its polls.
    pub(super) fn for_waiters(self, are_mixed: bool) -> Self {
        let patience = if are_mixed { STALLED } else { LONGEST_POLL };
        Self { patience, ..self }
    }

    /// Has an alarm that the caller sets be for this runtime.
    pub(super) fn enter(&self) -> impl Sized {
        self.handle.enter()
    }

    /// On the watcher's thread: takes the reminder one stage on.
    pub(super) fn remind(mut self, mut reminder: Reminder) {
        let (busy, waited) = match std::mem::replace(&mut self.stage, Stage::Spawned) {
            Stage::Due => (self.busy_workers(reminder.alarm.delay), 0),
            Stage::AwaitsWorkers { mut busy, waited } => {
                busy.retain(|&(worker, then)| self.progress(worker) == then);
                if waited >= LONGEST_POLL {
                    STUCK.with_borrow_mut(|stuck| {
                        stuck.retain(|(worker, _)| busy.iter().all(|(it, _)| it != worker));
                        stuck.append(&mut busy);
                    });
                }
                (busy, waited)
            }
            // These witnesses go to the slow queue, so their number grows slowly.
            Stage::Spawned => {
                let _entered = self.enter();
                return reminder.tick_here(2);
            }
        };
        let delay = if busy.is_empty() {
            let task = Tick::new(Reminder {
                line: reminder.line.clone(),
                runtime: None,
                ..reminder
            });
            self.handle.spawn(task.run());
            self.patience
        } else {
            let delay = TICK.max(waited / 4);
            self.stage = Stage::AwaitsWorkers {
                busy,
                waited: waited + delay,
            };
            delay
        };
        reminder.runtime = Some(self);
        reminder.post(delay);
    }

    fn busy_workers(&self, delay: Delay) -> Vec<(usize, Progress)> {
        let metrics = self.handle.metrics();
        let may_hide_the_head = matches!(delay, Delay::First(_))
            && self.handle.runtime_flavor() != RuntimeFlavor::CurrentThread
            && metrics.num_alive_tasks() > 0;
        let workers = (0..metrics.num_workers()).filter(|_| may_hide_the_head);
        let is_busy =
            |it: &(_, Progress)| it.1.0 % 2 == 0 && !STUCK.with_borrow(|all| all.contains(it));
        workers
            .map(|it| (it, self.progress(it)))
            .filter(is_busy)
            .collect()
    }

    /// A worker publishes these when it parks or unparks, and after every few dozen polls.
    fn progress(&self, _worker: usize) -> Progress {
        #[cfg(target_has_atomic = "64")]
        {
            let metrics = self.handle.metrics();
            let parks = metrics.worker_park_unpark_count(_worker);
            (parks, metrics.worker_total_busy_duration(_worker))
        }
        #[cfg(not(target_has_atomic = "64"))]
        (1, Duration::ZERO)
    }

    /// A tick that might rescue someone takes no time, since a needless one does no harm. The probe of a
    /// head that has answered goes by the `timer`, unless that `is_set` already.
    pub(super) fn tick_in_virtual_time(self, reminder: Reminder, timer: &Timer, is_set: bool) {
        let Delay::Later(delay) = reminder.alarm.delay else {
            timer.cancel();
            return drop(self.handle.spawn(Tick::new(reminder).run_when_quiet()));
        };
        if !is_set {
            let (mut tick, wanted) = (Tick::new(reminder), Arc::new(()));
            tick.unless_gone = Some(Arc::downgrade(&wanted));
            let task = self.handle.spawn(async move {
                tokio::time::sleep(Duration::from_micros(delay)).await;
                tick.run_when_quiet().await;
            });
            timer.replace(Some((task.abort_handle(), wanted)));
        }
    }

    /// Keeps the clock from jumping, with a task that is always ready, and ticks in real time. Gives the
    /// delay after which the watcher should.
    pub(super) fn hold_clock_for(self, reminder: Reminder) -> Micros {
        let (Delay::Next(delay) | Delay::First(delay)) = reminder.alarm.delay else {
            return reminder.alarm.delay.micros();
        };
        let (until, line, tick) = (
            shim::now() + delay,
            reminder.line.clone(),
            Tick::new(reminder),
        );
        self.handle.spawn(async move {
            while shim::now() < until && line.upgrade().is_some_and(|it| !it.is_empty()) {
                yield_now().await;
            }
            tick.run().await;
        });
        delay + STALLED
    }
}

/// The task of a paused clock's probe, which must not stay to move that clock when nobody needs it.
#[derive(Default)]
pub(super) struct Timer(Mutex<Option<(AbortHandle, Arc<()>)>>);

impl Timer {
    fn replace(&self, next: Option<(AbortHandle, Arc<()>)>) {
        let last = self
            .0
            .try_lock()
            .map(|mut slot| std::mem::replace(&mut *slot, next));
        if let Ok(Some((task, wanted))) = last {
            drop(wanted);
            task.abort();
        }
    }

    pub(super) fn cancel(&self) {
        self.replace(None);
    }
}

/// A tick's task. If it is dropped with its runtime, the watcher takes over.
struct Tick {
    reminder: Option<Reminder>,
    unless_gone: Option<Weak<()>>,
}

impl Tick {
    fn new(reminder: Reminder) -> Self {
        Self {
            reminder: Some(reminder),
            unless_gone: None,
        }
    }

    async fn run(mut self) {
        let Some(reminder) = self.reminder.take() else {
            return;
        };
        if let Some(long_ago) = reminder.tick(GROWTH) {
            go_round_twice().await;
            reminder.testify(long_ago);
        }
    }

    /// A head that is live has mostly answered by then, and so the order of polls stays as it would be.
    async fn run_when_quiet(self) {
        go_round_twice().await;
        self.run().await;
    }
}

impl Drop for Tick {
    fn drop(&mut self) {
        let is_wanted = |reminder: &Reminder| {
            self.unless_gone
                .as_ref()
                .is_none_or(|it| it.strong_count() > 0)
                && reminder.line.upgrade().is_some_and(|line| !line.is_empty())
        };
        if let Some(reminder) = self.reminder.take().filter(is_wanted) {
            Reminder {
                waited: STALLED,
                ..reminder
            }
            .post(TICK);
        }
    }
}

async fn go_round_twice() {
    yield_now().await;
    yield_now().await;
}

/// One round of a witness. It ends when tokio wakes the tasks that have yielded, which is between tasks.
/// So a task that polls the witness again and again does not hurry it.
#[derive(Clone, Copy)]
pub(in crate::sync) struct Lap {
    began: u8,
    /// tokio never gets that far while its thread is blocked in another executor.
    polls_left: u16,
}

impl Lap {
    pub(super) fn begin() -> Self {
        struct Counter;

        impl Wake for Counter {
            fn wake(self: Arc<Self>) {
                LAPS.set(LAPS.get().wrapping_add(1));
            }
        }

        let (began, counter) = (LAPS.get(), Waker::from(Arc::new(Counter)));
        let _pending = pin!(yield_now()).poll(&mut Context::from_waker(&counter));
        Self {
            began,
            polls_left: 512,
        }
    }

    /// For each poll of the witness. `None` once the lap is over.
    pub(super) fn go_on(self) -> Option<Self> {
        let polls_left = self.polls_left.checked_sub(1)?;
        (self.began == LAPS.get()).then_some(Self { polls_left, ..self })
    }
}
