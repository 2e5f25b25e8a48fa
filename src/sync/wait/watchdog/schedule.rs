//! A watchdog's clock, and the timer that it sets for its next check.
//!
//! Time is real, and the timers are on the watchdog's thread, unless all waiters are on the thread of a runtime
//! whose clock is paused. Time is then *virtual*, and the timers are tasks of that runtime.
//!
//! A check that would wake someone *hops*: it is made again by a task of the head's runtime. tokio serves
//! wake-ups from other threads once in 31 polls, and the queue would wait that long for each needless witness.

use std::mem;

use super::delay::Delay;
use super::evidence::{LONGEST_POLL, NOTIFICATION_SILENCE};
use super::home::{Home, Scope, Threads};
use super::policy::{INTERVAL, Limits, Next, Source};
use super::runtime::{Runtime, SleepGuard};
use super::timer::{self, Check, Chore, Failure};
use crate::memory::process;
use crate::sync::wait::queue::{Host, Progress, Queue, Time};

// The manual states these. Under loom each check multiplies the executions.
/// The longest that a check waits for wake-ups to be delivered, or for its task if other threads wait too.
pub(super) const STALLED: Time = if cfg!(async_tas_loom) { 0 } else { 100_000 };
/// The silence after which the watchdog skips with no witness.
const UNWITNESSED: Time = if cfg!(async_tas_loom) { 0 } else { 100_000 };
/// The longest gap between checks of a queue whose waiters answer late.
const LONGEST_GAP: Time = if cfg!(async_tas_loom) { 0 } else { 500_000 };
/// The longest nap in real time, unless a millisecond for each of the thread's timers is more.
const LONGEST_NAP: Time = 64_000;
/// Probes without end would keep a paused clock running while all tasks wait for something real.
const LAST_VIRTUAL_PROBE: Time = 3600 * 1_000_000;

/// What the watchdog must know beside the queue.
#[derive(Clone, Copy)]
pub(in crate::sync::wait) struct Needs {
    /// A convoy must be checked, whether or not the queue is blocked.
    pub(in crate::sync::wait) is_convoy: bool,
    pub(in crate::sync::wait) is_notification: bool,
    /// Whether some thread has yet to wake waiters whom the queue takes to be awake.
    pub(in crate::sync::wait) is_waking: bool,
}

#[derive(Default)]
pub(super) struct Schedule {
    /// It changes whenever a timer is given up, so that its check no longer counts.
    pub(super) generation: u64,
    pub(super) timer: Option<Timer>,
    /// The clock when it was last read, and whether it was virtual.
    clock: (Time, bool),
    /// The current-thread runtime of the head, or else of some caller, with its thread.
    runtime: Option<(u32, Runtime)>,
    /// What has gone wrong with that runtime.
    pub(super) failure: Option<Failure>,
    /// What the timer leaves to be done once the combiner has left.
    pub(super) chores: Vec<Chore>,
}

pub(super) struct Timer {
    pub(super) next: Next,
    /// The time that has passed for sure when its check comes.
    pub(super) length: Time,
    /// The process's epoch, and the queue, when it was set.
    pub(super) epoch: usize,
    pub(super) progress: Progress,
    sleep: Option<SleepGuard>,
}

impl Schedule {
    /// Takes the caller's runtime in place of the last one, unless that is the head's.
    pub(super) fn attach(&mut self, head: Home) {
        let (me, last) = (Home::here(), self.runtime.as_ref().map(|it| it.0));
        if me.is_worker() || (last == Some(head.thread()) && last != Some(me.thread())) {
            return;
        }
        // No task of that runtime can run until a blocking call has ended.
        let mine = (!me.is_blocking()).then(Runtime::current_thread).flatten();
        if mine.is_some() || last == Some(me.thread()) {
            self.detach();
            self.runtime = mine.map(|runtime| (me.thread(), runtime));
            self.failure.take_if(|it| *it == Failure::RuntimeGone);
        }
    }

    pub(super) fn detach(&mut self) {
        let runtime = self
            .runtime
            .take()
            .map(|(_, it)| Chore::drop(Some(it), None));
        self.chores.extend(runtime);
    }

    pub(super) fn cancel_timer(&mut self) {
        self.generation += 1;
        let sleep = self.timer.take().and_then(|timer| timer.sleep);
        self.chores
            .extend(sleep.map(|it| Chore::drop(None, Some(it))));
    }

    /// The time of the runtime's clock, if that is paused and its thread has all the waiters.
    pub(super) fn virtual_time(&self, waiters: Threads) -> Option<Time> {
        let (thread, runtime) = self.runtime.as_ref()?;
        let is_local = waiters.are_all(*thread) && !waiters.has_blocking_call();
        let (time, is_paused) = is_local.then(|| runtime.clock())?;
        is_paused.then_some(time)
    }

    /// False if time has become real or virtual since the clock was read, or virtual time has changed. That is
    /// also how one paused runtime is told from another.
    pub(super) fn is_same_clock(&self, virtual_time: Option<Time>) -> bool {
        virtual_time == self.clock.1.then_some(self.clock.0)
    }

    /// Gives the time that has passed since the last reading, by the clock that was read then if that is still there.
    pub(super) fn read_clock(&mut self, virtual_time: Option<Time>) -> Time {
        let now = virtual_time.unwrap_or_else(timer::now);
        match mem::replace(&mut self.clock, (now, virtual_time.is_some())) {
            (last, true) => virtual_time.map_or(0, |now| now.saturating_sub(last)),
            (last, false) => timer::now().saturating_sub(last),
        }
    }

    fn can_sleep_virtually(&self) -> bool {
        self.clock.1 && self.failure != Some(Failure::NoTimer)
    }

    pub(super) fn limits(&self, delay: Delay, needs: Needs, probe_gap: Time) -> Limits {
        let is_real = Time::from(!self.clock.1);
        let (delay, first_probe) = match delay {
            Delay::Default => (INTERVAL * is_real, 0),
            Delay::Set(delay) => (delay, delay),
            Delay::Never => (Time::MAX, Time::MAX),
        };
        let last_probe = match self.can_sleep_virtually() && probe_gap < LAST_VIRTUAL_PROBE {
            true => Time::MAX,
            false => longest_nap().max(first_probe),
        };
        let unwitnessed = match needs.is_notification {
            true => NOTIFICATION_SILENCE,
            false => UNWITNESSED,
        };
        Limits {
            delay,
            unwitnessed: unwitnessed * is_real,
            gap: (
                (delay / 8).clamp(INTERVAL, LONGEST_NAP),
                LONGEST_GAP * is_real,
            ),
            probe: (first_probe, last_probe),
        }
    }

    /// The runtime for a hop, and how long to wait for its task.
    pub(super) fn hop_target<H: Host<Home = Home, Scope = Scope>>(
        &self,
        queue: &mut Queue<H>,
        waiters: Threads,
    ) -> Option<(Runtime, Time)> {
        let (head, sleeper) = (queue.head_home()?, queue.first_sleeper(Scope::ALL));
        // With no witness to wake, the task only gives the head's own task time to run.
        (sleeper.is_some() || head.is_tokio_task()).then_some(())?;
        let threads = [head.thread(), sleeper.unwrap_or(head).thread()];
        let is_usable = |&&(thread, _): &&(u32, Runtime)| {
            threads.contains(&thread) && !(waiters.are_all(thread) && waiters.has_blocking_call())
        };
        let runtime = match head.is_worker() {
            true => Runtime::of_worker(head.thread())?,
            false => self.runtime.as_ref().filter(is_usable)?.1.clone(),
        };
        // Waiters on one thread gain by a check from outside only if that thread has left the runtime.
        let is_one_thread = threads[0] == threads[1];
        Some((runtime, if is_one_thread { LONGEST_POLL } else { STALLED }))
    }

    /// Gives up the last timer for one that does what is `next`. A hop needs its `target`.
    pub(super) fn set_timer<H: Host<Home = Home, Scope = Scope>>(
        &mut self,
        queue: &mut Queue<H>,
        (next, limits): (Next, Limits),
        target: Option<(Runtime, Time)>,
    ) {
        self.cancel_timer();
        let generation = self.generation;
        let check = |source| Check {
            generation,
            source,
            failure: None,
        };
        let (mut length, mut sleep) = (0, None);
        let paused = self.runtime.clone().filter(|it| it.1.clock().1);
        let can_sleep = self.can_sleep_virtually()
            && (limits.probe.1 == Time::MAX || matches!(next, Next::Nap(_)));
        match (next, paused, target) {
            (Next::Stop, ..) | (Next::Hop(_), _, None) => return,
            (Next::Hop(source), _, Some((runtime, patience))) => {
                self.chores.push(Chore::in_task(check(source), runtime));
                self.chores
                    .push(Chore::on_thread(check(Source::Witness), patience));
            }
            (Next::Soon(_), Some((_, runtime)), _) if self.clock.1 => {
                self.chores
                    .push(Chore::in_task(check(Source::Witness), runtime));
            }
            (Next::Nap(time) | Next::Probe(time), Some((_, runtime)), _) if can_sleep => {
                let (chore, guard) = Chore::after_sleep(check(Source::Witness), runtime, time);
                self.chores.push(chore);
                (length, sleep) = (time, Some(guard));
            }
            // A rescue in real time must not cost the runtime's waiters their deadlines. To probe another
            // thread's waiter is no rescue, and to hold the clock for each probe would make a test crawl.
            (Next::Soon(time), Some((thread, runtime)), _)
                if queue.has_admitted()
                    || queue.head_home().is_some_and(|it| it.thread() == thread) =>
            {
                length = time;
                self.chores
                    .push(Chore::hold_clock(check(Source::Task), runtime, time));
                self.chores
                    .push(Chore::on_thread(check(Source::Witness), time + STALLED));
            }
            (Next::Soon(time) | Next::Nap(time) | Next::Probe(time), ..) => {
                length = if next == Next::Soon(time) {
                    time
                } else {
                    time.min(longest_nap())
                };
                self.chores
                    .push(Chore::on_thread(check(Source::Outside), length));
            }
        }
        self.timer = Some(Timer {
            next,
            length,
            epoch: process::epoch(),
            progress: queue.progress(),
            sleep,
        });
    }
}

fn longest_nap() -> Time {
    LONGEST_NAP.max(1000 * timer::load() as Time)
}
