//! Sees to the ticks that lines ask for, and to the events about skipped waiters.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::blocking;
use super::rules::{Alarm, Delay, LAST_PROBE, Micros};
use super::runtime::{self, Runtime};
use super::shared::Shared;
use crate::memory::background::{Background, Job};
use crate::memory::process;
use crate::memory::shim::{self, unmodelled};
use crate::trace::Origin;

/// It is far above the time that an idle executor takes to poll a task that was woken, and still short
/// beside most timeouts. The manual states it, and the next three.
pub(super) const TICK: Micros = 2000;
/// The longest gap between probes in real time, unless [`PROBE_PACE`] for each of the watcher's jobs is more.
const LONGEST_PROBE: Micros = 64_000;
const PROBE_PACE: Micros = 1000;
/// The longest that a tick waits for a wake-up to be delivered, or for its task to run.
pub(super) const STALLED: Micros = if cfg!(async_tas_loom) { 0 } else { 100_000 };
/// How many times as many witnesses each tick wakes. They come in a few ticks, but not as a herd.
pub(super) const GROWTH: usize = 4;

/// The tokio runtime that a caller is in, and whether its clock runs.
#[allow(dead_code, reason = "a build with no tokio is always nowhere")]
pub(super) enum Place {
    Nowhere,
    Running(Runtime),
    Paused(Runtime),
}

/// A line's need of a tick, after a change.
#[derive(Clone, Copy)]
pub(super) struct Order {
    pub(super) alarm: Option<Alarm>,
    /// Whether its waiters are on more than one thread, and whether the first was on this one.
    pub(super) is_mixed: bool,
    pub(super) is_at_home: bool,
}

/// Who has one line's alarm.
pub(super) struct Alarms {
    /// One of the values below. Those of the watcher are raised at each `fork`, which loses its alarms.
    keeper: unmodelled::AtomicUsize,
    /// The threads that have yet to wake waiters whom the rules take to be awake.
    deliveries: unmodelled::AtomicUsize,
    timer: runtime::Timer,
    watcher: &'static Background<Reminder>,
}

const NOBODY: usize = 0;
const PAUSED_RUNTIME: usize = 1;
const WATCHER: usize = 2;
const WATCHER_FOR_RUNTIME: usize = 3;

impl Alarms {
    pub(super) fn new() -> Self {
        let watcher = shim::global!(Background<Reminder> = Background::new());
        #[cfg(all(test, not(async_tas_loom)))]
        let watcher = super::tests::WATCHER.get().unwrap_or(watcher);
        Self {
            keeper: unmodelled::AtomicUsize::new(NOBODY),
            deliveries: unmodelled::AtomicUsize::new(0),
            timer: Default::default(),
            watcher,
        }
    }

    /// For the combiner, who then keeps a [`delivery`](Self::delivery) until it has woken them.
    #[inline]
    pub(super) fn expect_delivery(&self) {
        self.deliveries.fetch_add(1, Relaxed);
    }

    #[inline]
    pub(super) fn delivery(&self) -> impl Drop {
        struct Delivery<'a>(&'a Alarms);

        impl Drop for Delivery<'_> {
            fn drop(&mut self) {
                self.0.deliveries.fetch_sub(1, Release);
            }
        }
        Delivery(self)
    }

    /// Whether there is nothing to [`arrange`]. A line that `is_fresh` may be on a paused clock by now.
    #[inline]
    pub(super) fn have(&self, alarm: Option<Alarm>, is_fresh: bool) -> bool {
        let keeper = self.keeper.load(Relaxed);
        alarm.map_or(keeper != PAUSED_RUNTIME, |alarm| {
            !alarm.is_new
                && keeper == WATCHER_FOR_RUNTIME + 2 * process::forks()
                && (!is_fresh || runtime::is_pool_thread())
        })
    }
}

/// The rules' clock, which stands still while tokio's does.
pub(super) fn clock() -> Micros {
    #[cfg(all(test, not(async_tas_loom)))]
    if super::tests::WATCHER.get().is_some() {
        return super::tests::clock();
    }
    match Place::here() {
        Place::Paused(_) => 0,
        _ => shim::now(),
    }
}

/// An alarm that is set already is set again if this caller is in a better place for it.
#[cold]
pub(super) fn arrange(line: &Arc<Shared>, order: Order) {
    let (alarms, forks, place) = (&line.alarms, 2 * process::forks(), Place::here());
    let keeper = alarms.keeper.load(Relaxed);
    let Some(alarm) = order.alarm else {
        if let Place::Paused(_) = place {
            alarms.timer.cancel();
            alarms.keeper.store(NOBODY, Relaxed);
        }
        return;
    };
    let reminder = |runtime| Reminder {
        line: Arc::downgrade(line),
        alarm,
        runtime,
        waited: 0,
    };
    let is_local = order.is_at_home && !order.is_mixed;
    let (runtime, mut delay) = match place {
        // No task could run a tick for them until this call has ended.
        _ if is_local && blocking::is_under_way() => (None, alarm.delay.micros()),
        Place::Paused(runtime) if is_local && alarm.delay < Delay::Later(LAST_PROBE) => {
            let is_set = !alarm.is_new && keeper == PAUSED_RUNTIME;
            alarms.keeper.store(PAUSED_RUNTIME, Relaxed);
            return runtime.tick_in_virtual_time(reminder(None), &alarms.timer, is_set);
        }
        // Other threads go by real time, and need their tick even if this runtime is never run again. And
        // probes without end would keep its clock running while it waits for something real.
        Place::Paused(runtime) => {
            alarms.timer.cancel();
            (None, runtime.hold_clock_for(reminder(None)))
        }
        Place::Running(runtime) => (Some(runtime), alarm.delay.micros()),
        Place::Nowhere => (None, alarm.delay.micros()),
    };
    let next = forks
        + if runtime.is_some() {
            WATCHER_FOR_RUNTIME
        } else {
            WATCHER
        };
    if alarm.is_new || keeper < next {
        if let Delay::Later(_) = alarm.delay {
            let load = alarms.watcher.in_this_process().load() as u64;
            delay = delay.min(LONGEST_PROBE.max(load * PROBE_PACE));
        }
        alarms.keeper.store(next, Relaxed);
        reminder(runtime.map(|it| it.for_waiters(order.is_mixed))).post(delay);
    }
}

/// A line's request for one tick.
pub(super) struct Reminder {
    pub(super) line: Weak<Shared>,
    pub(super) alarm: Alarm,
    pub(super) runtime: Option<Runtime>,
    /// How long the watcher has put it off.
    pub(super) waited: Micros,
}

impl Reminder {
    pub(super) fn post(self, delay: Micros) {
        if let Some(line) = self.line.upgrade() {
            line.alarms.watcher.in_this_process().post(delay, self);
        }
    }

    /// Gives what the caller must [`testify`](Self::testify) with, if anything.
    pub(super) fn tick(&self, growth: usize) -> Option<Micros> {
        let epoch = self.alarm.epoch;
        let line = self.line.upgrade()?;
        line.change(None, move |state, shared, host| {
            state.tick(epoch, growth, &shared.passes, host)
        })?
    }

    /// Ticks if that wakes nobody, and says whether there is nothing left to do.
    fn tick_if_calm(&self, line: &Arc<Shared>) -> bool {
        let (epoch, _entered) = (self.alarm.epoch, self.runtime.as_ref().map(Runtime::enter));
        let is_done = line.change(None, move |state, shared, host| {
            if state.queue.is_calm() {
                state.tick(epoch, GROWTH, &shared.passes, host);
            } else if state.queue.is_current(epoch) {
                state.unblock_senders(&shared.passes, host);
            }
            !state.queue.is_current(epoch)
        });
        is_done == Some(true)
    }

    pub(super) fn testify(&self, long_ago: Micros) {
        if let Some(line) = self.line.upgrade() {
            line.change(None, move |state, _, host| {
                state.queue.testify(long_ago, host)
            });
        }
    }

    /// For a thread that has no executor to go round.
    pub(super) fn tick_here(&self, growth: usize) {
        if let Some(long_ago) = self.tick(growth) {
            self.testify(long_ago);
        }
    }
}

impl Job for Reminder {
    const THREAD: &str = "async-tas-watch";

    fn run(mut self) {
        let Some(line) = self.line.upgrade() else {
            return;
        };
        // The favourite may be what keeps its runtime from running the tick.
        line.passes.preempt();
        if self.tick_if_calm(&line) {
            return;
        }
        let for_runtime = WATCHER_FOR_RUNTIME + 2 * process::forks();
        let has_better = self.runtime.is_none() && line.alarms.keeper.load(Relaxed) == for_runtime;
        let may_wait = (..STALLED).contains(&self.waited);
        if may_wait && (has_better || line.alarms.deliveries.load(Acquire) > 0) {
            let delay = if has_better { STALLED } else { TICK };
            self.waited += delay;
            return self.post(delay);
        }
        match self.runtime.take() {
            Some(runtime) => runtime.remind(self),
            None => self.tick_here(GROWTH),
        }
    }

    fn give_up(self) {
        let (Delay::Later(_), Some(line)) = (self.alarm.delay, self.line.upgrade()) else {
            return self.tick_here(GROWTH);
        };
        let epoch = self.alarm.epoch;
        line.change(None, move |state, _, host| {
            if state.queue.is_current(epoch) {
                state.queue.pass_the_head(host);
            }
        });
    }
}

/// Events have a thread of their own, because a subscriber may wait for the very thing that they are
/// about. The caller might hold that, and the watcher might be needed to pass it on.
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

/// The first reports of a burst get up to a tick to be seen, since a program that has just been rescued
/// may be about to exit.
pub(super) fn report(skipped: Vec<Origin>) {
    let reporter = shim::global!(Background<Reports> = Background::new());
    let (unseen, until) = (Arc::new(()), shim::now() + TICK);
    let is_first = reporter
        .in_this_process()
        .post(0, Reports(skipped, unseen.clone()));
    while is_first && Arc::strong_count(&unseen) > 1 && shim::now() < until {
        std::thread::sleep(Duration::from_micros(TICK / 20));
    }
}
