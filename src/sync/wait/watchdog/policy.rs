//! What one check does. It is given the time, and reads no clock.
//!
//! ```text
//! the queue is not blocked  -> stop
//! the head is asleep        -> probe it, and wait twice as long before the next probe
//! the head has moved        -> check again after the gap
//! the head is not overdue   -> check again when it will be
//! the head is overdue       -> wake witnesses, four times as many as last time, and check again soon
//! ```

use crate::sync::wait::queue::{Head, Host, Overdue, Progress, Queue, Time};

/// The shortest time between checks, and the default skip delay. It is far above the time that an idle executor
/// takes to poll a task that was woken, and still short beside most timeouts.
pub(crate) const INTERVAL: Time = 2000;
/// Witnesses come in a few checks, but not as a herd.
const GROWTH: usize = 4;

/// The times that a check goes by.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// The skip delay.
    pub(crate) delay: Time,
    /// The silence after which the watchdog skips with no witness.
    pub(crate) unwitnessed: Time,
    /// The least and the most time between checks that find the queue moving.
    pub(crate) gap: (Time, Time),
    /// The time until the first probe of a head, and the most between two.
    pub(crate) probe: (Time, Time),
}

/// Where a check comes from. A later one may do all that an earlier one may.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Source {
    /// A thread that should wake nobody, since the waiters' runtime serves wake-ups from outside seldom.
    Outside,
    /// A task of that runtime, which has come through the queue of such wake-ups.
    Task,
    /// The same after two laps, or any thread that has no runtime to wait for.
    Witness,
}

/// Who may skip whom, given where the head was last polled.
#[derive(Clone, Copy)]
pub(crate) struct Evidence<S> {
    pub(crate) witnesses: S,
    pub(crate) skipped: S,
    /// The least silence of those who are skipped, beside the skip delay.
    pub(crate) silence: Time,
    /// Whether it rests on the witness's own laps, so that the watchdog cannot skip without one.
    pub(crate) needs_witness: bool,
}

/// The timer that a check asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Next {
    Stop,
    /// The head may answer or turn out to be parked. Under a paused clock this takes no time.
    Soon(Time),
    /// Nothing is to be done for this long, unless the queue changes.
    Nap(Time),
    /// The same, for a head that is asleep.
    Probe(Time),
    /// The check must be made again from there.
    Hop(Source),
}

#[derive(Clone, Default)]
pub(crate) struct Policy {
    /// The time of the last check. Each is later than the one before.
    now: Time,
    /// The queue as the last check left it.
    seen: Progress,
    /// The time between checks of a queue that moves. A head that answers late lengthens it, so that a slow
    /// executor is not given needless witnesses to poll.
    gap: Time,
    /// How many witnesses were woken last.
    reach: usize,
    /// When the silence began for which they were woken.
    stalled_since: Option<Time>,
    /// When the head was last probed or first seen asleep, and how long after that it is to be probed.
    probed_at: Time,
    probe_gap: Time,
}

impl Policy {
    pub(crate) fn advance(&mut self, elapsed: Time) {
        self.now += elapsed.max(1);
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn probe_gap(&self) -> Time {
        self.probe_gap
    }

    /// Whether the head has answered a probe, and nobody has come since.
    pub(crate) fn has_probed<H: Host>(&self, queue: &mut Queue<H>) -> bool {
        let found = queue.progress();
        self.probe_gap > 0 && found == self.seen && matches!(found.head, Some((_, Head::Asleep)))
    }

    /// For a queue that has become empty. Says whether late answers had lengthened the gap.
    pub(crate) fn rest(&mut self) -> bool {
        (self.reach, self.stalled_since) = (0, None);
        std::mem::take(&mut self.gap) > INTERVAL
    }

    /// For a queue that has just become blocked, or has changed during a nap.
    pub(crate) fn start<H: Host>(&mut self, queue: &mut Queue<H>, limits: Limits) -> Next {
        self.observe(queue, limits);
        Next::Soon(self.gap.max(limits.gap.0))
    }

    pub(crate) fn check<H: Host>(
        &mut self,
        queue: &mut Queue<H>,
        (source, limits): (Source, Limits),
        evidence: impl FnOnce(H::Home, Time) -> Evidence<H::Scope>,
        (everyone, host): (H::Scope, &mut H),
    ) -> Next {
        let has_moved = self.observe(queue, limits);
        let blocked = queue.head_home().filter(|_| queue.is_blocked());
        let (Some(home), Some((_, head))) = (blocked, self.seen.head) else {
            return Next::Stop;
        };
        let mut check = Check {
            policy: self,
            queue,
            source,
            limits,
            everyone,
            host,
        };
        let next = match head {
            Head::Asleep => check.probe(),
            Head::Silent { since, patience } if !has_moved => {
                check.rescue(since + patience, || evidence(home, since + patience))
            }
            _ => Next::Soon(check.policy.gap.max(limits.gap.0)),
        };
        self.seen = queue.progress();
        next
    }

    /// Learns from what has happened since the last check, and says whether the head has moved by itself.
    fn observe<H: Host>(&mut self, queue: &mut Queue<H>, limits: Limits) -> bool {
        let (last, found) = (self.seen, queue.progress());
        let (has_skipped, has_moved) = (found.skips != last.skips, found.head != last.head);
        if has_skipped {
            (self.gap, self.stalled_since) = (0, None);
        } else if has_moved {
            (self.gap, self.reach) = match self.stalled_since.take() {
                Some(since) => (self.gap.max(2 * (self.now - since)).min(limits.gap.1), 0),
                None => (self.gap / 2, self.reach / 2),
            };
        }
        let ticket = |it: Progress| it.head.map(|(ticket, _)| ticket);
        if ticket(found) != ticket(last) {
            (self.probed_at, self.probe_gap) = (self.now, limits.probe.0);
        } else if found.arrivals != last.arrivals {
            self.probe_gap = limits.probe.0;
        }
        queue.stamp(self.now);
        self.seen = queue.progress();
        has_moved && !has_skipped
    }
}

#[cfg(all(test, feature = "sim"))]
impl Policy {
    /// For the explorer, whose gap is 0: how the next check will judge a queue that has made this progress. A
    /// larger reach than `most_witnesses` acts like that.
    pub(crate) fn fingerprint(
        &self,
        found: Progress,
        longest_probe: Time,
        most_witnesses: usize,
    ) -> [u8; 2] {
        let ticket = |it: Progress| it.head.map(|(ticket, _)| ticket);
        let is_probe_due = ticket(found) != ticket(self.seen)
            || found.arrivals != self.seen.arrivals
            || self.probed_at + self.probe_gap.min(longest_probe) <= self.now + 1;
        let has_moved = found.head != self.seen.head && found.skips == self.seen.skips;
        let reach = self.reach.min(most_witnesses) * usize::from(most_witnesses > 1);
        let flags = [
            is_probe_due,
            has_moved,
            reach > 0 && self.stalled_since.is_some(),
        ];
        let bits = flags
            .into_iter()
            .fold(0, |all, bit| 2 * all + u8::from(bit));
        [bits, reach as u8]
    }
}

struct Check<'a, H: Host> {
    policy: &'a mut Policy,
    queue: &'a mut Queue<H>,
    source: Source,
    limits: Limits,
    everyone: H::Scope,
    host: &'a mut H,
}

impl<H: Host> Check<'_, H> {
    fn probe(&mut self) -> Next {
        let Policy { now, probe_gap, .. } = *self.policy;
        let due = (self.policy.probed_at).saturating_add(probe_gap.min(self.limits.probe.1));
        if now < due {
            return Next::Probe(due - now);
        } else if self.source < Source::Task {
            return Next::Hop(Source::Task);
        }
        self.policy.probed_at = now;
        if !self.queue.can_stall() {
            self.policy.probe_gap = probe_gap.max(INTERVAL).saturating_mul(2);
        }
        self.wake((1, self.everyone), 0, self.everyone)
    }

    /// The head's silence counts from `since`, which its patience may put in the future.
    fn rescue(&mut self, since: Time, evidence: impl FnOnce() -> Evidence<H::Scope>) -> Next {
        let (now, delay) = (self.policy.now, self.limits.delay.max(1));
        let nap_until = |silence: Time| {
            since
                .saturating_add(silence)
                .checked_sub(now)
                .filter(|&it| it > 0)
                .map(Next::Nap)
        };
        let has_sleeper = self.queue.first_sleeper(self.everyone).is_some();
        // Sleepers who can skip nobody still read the resource, and so learn what a convoy has not been told.
        if has_sleeper && self.queue.is_stale {
            return self.wake_more(self.everyone, 0, self.everyone);
        } else if let Some(nap) = nap_until(delay) {
            return nap;
        }
        let evidence = evidence();
        let needed = delay.max(evidence.silence);
        let needed = if has_sleeper {
            needed
        } else {
            needed.max(self.limits.unwitnessed)
        };
        if let Some(nap) = nap_until(needed) {
            return nap;
        }
        let (cutoff, scope) = (now - needed, evidence.skipped);
        if self.queue.first_sleeper(evidence.witnesses).is_some() {
            self.policy.stalled_since = Some(since);
            return self.wake_more(evidence.witnesses, cutoff, scope);
        } else if has_sleeper || evidence.needs_witness {
            return Next::Soon(((now - since) / 8).clamp(INTERVAL, 8 * INTERVAL));
        } else if !self.queue.has_refused() {
            return Next::Stop;
        } else if self.source < Source::Witness {
            return Next::Hop(Source::Witness);
        }
        self.queue.skip(Overdue { cutoff, scope }, self.host);
        Next::Soon(INTERVAL)
    }

    fn wake_more(&mut self, among: H::Scope, cutoff: Time, scope: H::Scope) -> Next {
        if self.source < Source::Task {
            return Next::Hop(Source::Task);
        }
        self.policy.reach = (self.policy.reach * GROWTH).clamp(1, self.queue.len());
        self.wake((self.policy.reach, among), cutoff, scope)
    }

    fn wake(&mut self, witnesses: (usize, H::Scope), cutoff: Time, scope: H::Scope) -> Next {
        let may_skip = Overdue { cutoff, scope };
        (self.queue).wake_witnesses(witnesses, may_skip, self.policy.now, self.host);
        Next::Soon(INTERVAL)
    }
}
