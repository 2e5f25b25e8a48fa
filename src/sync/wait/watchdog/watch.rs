//! One queue's watchdog: a change that leaves the queue blocked starts it, and each check sets its next timer.

use std::mem;

use super::delay::{Delay, skip_delay};
use super::evidence::Observation;
use super::home::{Home, Scope, Threads};
use super::policy::{INTERVAL, Limits, Next, Policy, Source};
use super::schedule::{Needs, STALLED, Schedule};
use super::timer::{Check, Chore, Failure};
use crate::memory::process;
use crate::sync::wait::queue::{Host, Queue, Time};

/// No epoch has this number.
pub(in crate::sync::wait) const UNWATCHED: usize = usize::MAX;

/// The part that a hand-over touches. The rest is allocated when the queue is first blocked.
pub(in crate::sync::wait) struct Watch {
    /// The process's epoch, while a check is coming that is soon enough for any change.
    watched_in: usize,
    /// Where waiters have slept since the queue was empty.
    threads: Threads,
    /// Whether there is anything to forget when the queue becomes empty.
    is_engaged: bool,
    /// Whether the next change needs a review though it leaves the queue unblocked.
    is_alert: bool,
    watchdog: Option<Box<Watchdog>>,
}

#[derive(Default)]
struct Watchdog {
    policy: Policy,
    observation: Observation,
    schedule: Schedule,
    /// How long checks have waited for wake-ups to be delivered.
    waking_for: Time,
    /// Whether the change that is ending is a check, which has seen to its own timer.
    has_just_checked: bool,
}

impl Watch {
    pub(in crate::sync::wait) fn new() -> Self {
        Self {
            watched_in: UNWATCHED,
            threads: Threads::NONE,
            is_engaged: false,
            is_alert: false,
            watchdog: None,
        }
    }

    #[inline]
    pub(in crate::sync::wait) fn sleeps_at(&mut self, home: Home) {
        self.threads.add(home);
    }

    /// Whether a change that leaves waiters in the queue must end with a [`review`](Self::review).
    #[inline]
    pub(in crate::sync::wait) fn needs_review(&self, is_needed: impl FnOnce() -> bool) -> bool {
        self.watched_in != process::epoch() && (self.is_alert || is_needed())
    }

    /// The process's epoch while no change needs a review, as long as it leaves waiters in the queue.
    #[inline]
    pub(in crate::sync::wait) fn watched_in(&self) -> usize {
        self.watched_in
    }

    /// For a queue that has become a convoy, for which the next check may be too far off.
    pub(in crate::sync::wait) fn doubt(&mut self) {
        self.watched_in = UNWATCHED;
    }

    /// For a change that leaves the queue empty. Says whether it must end with a [`rest`](Self::rest).
    #[inline]
    pub(in crate::sync::wait) fn needs_rest(&mut self) -> bool {
        self.threads = Threads::NONE;
        self.is_engaged
    }

    /// Lets go of the runtime. A timer that comes soon is kept for the next waiters.
    pub(in crate::sync::wait) fn rest(&mut self) -> Vec<Chore> {
        (self.watched_in, self.is_engaged, self.is_alert) = (UNWATCHED, false, false);
        let watchdog = self.watchdog.get_or_insert_default();
        let (schedule, is_slow) = (&mut watchdog.schedule, watchdog.policy.rest());
        if is_slow
            || !matches!(
                schedule.timer.as_ref().map(|it| it.next),
                Some(Next::Soon(_))
            )
        {
            schedule.cancel_timer();
        }
        schedule.detach();
        (schedule.failure, watchdog.has_just_checked) = (None, false);
        mem::take(&mut schedule.chores)
    }

    /// Starts the watchdog, hurries it, or ends its nap, as the queue needs.
    pub(in crate::sync::wait) fn review<H: Host<Home = Home, Scope = Scope>>(
        &mut self,
        queue: &mut Queue<H>,
        needs: Needs,
    ) -> Vec<Chore> {
        let (epoch, delay) = (process::epoch(), delay_for(queue));
        let watchdog = self.watchdog.get_or_insert_default();
        self.is_engaged = true;
        if mem::take(&mut watchdog.has_just_checked) {
            self.is_alert = watchdog.schedule.virtual_time(self.threads).is_some();
        } else if delay == Delay::Never && !needs.is_convoy && !queue.is_stale {
            watchdog.schedule.cancel_timer();
            (self.watched_in, self.is_alert) = (epoch, false);
        } else {
            // In virtual time a nap must end as soon as it is needless, or it would move the clock.
            self.is_alert = watchdog.review(queue, (needs, delay), self.threads);
            let schedule = &watchdog.schedule;
            let next = schedule.timer.as_ref().map(|timer| timer.next);
            let is_awake = matches!(next, Some(Next::Soon(_) | Next::Hop(_)));
            let wants_runtime = schedule.failure == Some(Failure::RuntimeGone);
            let is_watched = is_awake && !self.is_alert && !wants_runtime;
            self.watched_in = if is_watched { epoch } else { UNWATCHED };
        }
        // Parked futures may outlive their runtime, and with no timer nothing would find that it has gone.
        if watchdog.schedule.timer.is_none() {
            watchdog.schedule.detach();
        }
        mem::take(&mut watchdog.schedule.chores)
    }

    pub(in crate::sync::wait) fn is_current(&self, check: Check) -> bool {
        (self.watchdog.as_ref()).is_some_and(|it| it.schedule.generation == check.generation)
    }

    /// For a check that [`is_current`](Self::is_current). The change must still end with a review or a rest.
    pub(in crate::sync::wait) fn check<H: Host<Home = Home, Scope = Scope>>(
        &mut self,
        (queue, host): (&mut Queue<H>, &mut H),
        (check, needs): (Check, Needs),
    ) {
        // The next change is reviewed, and so brings a runtime that is known to be alive.
        (self.watched_in, self.is_engaged, self.is_alert) = (UNWATCHED, true, true);
        let (watchdog, delay) = (self.watchdog.get_or_insert_default(), delay_for(queue));
        let length = watchdog.schedule.timer.as_ref().map_or(0, |it| it.length);
        watchdog.schedule.cancel_timer();
        watchdog.has_just_checked = true;
        let length = match check.failure {
            Some(Failure::ThreadRefused) if delay != Delay::Default && !needs.is_convoy => return,
            Some(Failure::ThreadRefused) if watchdog.policy.has_probed(queue) => {
                watchdog.has_just_checked = false;
                return queue.pass_the_head(host);
            }
            // With no thread to keep the time, it is taken to have passed.
            Some(Failure::ThreadRefused) | None => length,
            Some(failure) => {
                watchdog.schedule.failure = Some(failure);
                if failure == Failure::RuntimeGone {
                    watchdog.schedule.detach();
                }
                0
            }
        };
        let source = if check.failure.is_some() {
            Source::Witness
        } else {
            check.source
        };
        watchdog.check(
            (queue, host),
            (source, length),
            (needs, delay),
            self.threads,
        );
    }
}

impl Watchdog {
    fn limits(&self, (needs, delay): (Needs, Delay)) -> Limits {
        self.schedule.limits(delay, needs, self.policy.probe_gap())
    }

    /// Says whether time is virtual.
    fn review<H: Host<Home = Home, Scope = Scope>>(
        &mut self,
        queue: &mut Queue<H>,
        (needs, delay): (Needs, Delay),
        waiters: Threads,
    ) -> bool {
        let schedule = &mut self.schedule;
        schedule.attach(queue.head_home().unwrap_or_default());
        let virtual_time = schedule.virtual_time(waiters);
        let is_same_clock = schedule.is_same_clock(virtual_time);
        let timer =
            (schedule.timer.as_ref()).filter(|it| is_same_clock && it.epoch == process::epoch());
        let is_soon_enough = timer.is_some_and(|timer| match timer.next {
            Next::Soon(time) => time <= INTERVAL || !needs.is_convoy,
            Next::Nap(_) | Next::Probe(_) => {
                !needs.is_convoy && queue.is_blocked() && timer.progress == queue.progress()
            }
            Next::Hop(_) | Next::Stop => true,
        });
        if is_soon_enough {
        } else if queue.is_blocked() || needs.is_convoy {
            self.policy.advance(schedule.read_clock(virtual_time));
            let limits = self.limits((needs, delay));
            let next = adjusted(self.policy.start(queue, limits), needs, delay);
            self.schedule.set_timer(queue, (next, limits), None);
        } else {
            schedule.cancel_timer();
        }
        virtual_time.is_some()
    }

    fn check<H: Host<Home = Home, Scope = Scope>>(
        &mut self,
        (queue, host): (&mut Queue<H>, &mut H),
        (source, length): (Source, Time),
        (needs, delay): (Needs, Delay),
        waiters: Threads,
    ) {
        let elapsed = self
            .schedule
            .read_clock(self.schedule.virtual_time(waiters));
        let limits = self.limits((needs, delay));
        self.waking_for = (self.waking_for + INTERVAL) * Time::from(needs.is_waking);
        // The time until a wake-up has been delivered is not the waiter's silence.
        if needs.is_waking && (..=STALLED).contains(&self.waking_for) {
            return self
                .schedule
                .set_timer(queue, (Next::Soon(INTERVAL), limits), None);
        }
        self.policy.advance(elapsed.max(length));
        let now = self.policy.now();
        let mut run = |queue: &mut Queue<H>, source| {
            let evidence = |head, since| {
                self.observation
                    .evidence((head, since), now, (needs.is_notification, waiters))
            };
            self.policy
                .check(queue, (source, limits), evidence, (Scope::ALL, host))
        };
        let (mut next, mut target) = (run(queue, source), None);
        if let Next::Hop(_) = next {
            target = self.schedule.hop_target(queue, waiters);
            next = if target.is_some() {
                next
            } else {
                run(queue, Source::Witness)
            };
        }
        let limits = self.limits((needs, delay));
        self.schedule
            .set_timer(queue, (adjusted(next, needs, delay), limits), target);
    }
}

/// An election replaces a parked winner whatever the application has set.
fn delay_for<H: Host>(queue: &Queue<H>) -> Delay {
    if queue.can_stall() {
        Delay::Default
    } else {
        skip_delay()
    }
}

/// A convoy needs checks that the policy does not, and with no skipping a nap would never end.
fn adjusted(next: Next, needs: Needs, delay: Delay) -> Next {
    match next {
        Next::Hop(_) => next,
        _ if needs.is_convoy => Next::Soon(INTERVAL),
        Next::Nap(_) | Next::Probe(_) if delay == Delay::Never => Next::Stop,
        _ => next,
    }
}
