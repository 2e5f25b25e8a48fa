//! A queue with its watchdog, changed as `sync/wait` changes it.

use crate::sync::wait::queue::{Call, Host, Progress, Queue, Ticket, Time, Turn, Verdict, WakerId};
use crate::sync::wait::watchdog::{Evidence, Limits, Next, Policy, Source};

/// Each check is a moment after the last, unless it follows a nap.
const LIMITS: Limits = Limits {
    delay: 1,
    unwitnessed: 1,
    gap: (0, 0),
    probe: (0, 1000),
};

/// A waker is the number of its task.
#[derive(Clone, Default)]
pub(super) struct Effects {
    pub(super) woken: Vec<u8>,
    now: Time,
}

impl Host for Effects {
    type Waker = u8;
    type Origin = ();
    type Home = ();
    type Scope = ();

    const PATIENCE: Time = 1000;

    fn covers((): (), (): ()) -> bool {
        true
    }

    fn task((): ()) -> u32 {
        0
    }

    fn identify(&task: &u8) -> WakerId {
        let (address, kind) = (task.into(), 0);
        WakerId { address, kind }
    }

    fn wake(&mut self, task: u8) {
        self.woken.push(task);
    }

    fn report(&mut self, (): ()) {}

    fn discard(&mut self, _: Option<u8>, _: Option<()>) {}

    fn now(&self) -> Time {
        self.now
    }
}

#[derive(Clone)]
pub(super) struct Driver {
    pub(super) queue: Queue<Effects>,
    pub(super) effects: Effects,
    policy: Policy,
    /// What the queue last said that a release must tell it of.
    pub(super) wanted: u64,
    /// What the last check asked for, and the queue at that time.
    pub(super) timer: Option<(Next, Progress)>,
}

pub(super) fn call(task: u8, demand: u8) -> Call<Effects> {
    Call {
        waker: Some(task),
        origin: None,
        home: (),
        demand: demand.into(),
    }
}

impl Driver {
    pub(super) fn new() -> Self {
        let (effects, policy, wanted, timer) = Default::default();
        Self {
            queue: Queue::new(false),
            effects,
            policy,
            wanted,
            timer,
        }
    }

    pub(super) fn now(&self) -> Time {
        self.policy.now()
    }

    pub(super) fn pass_time(&mut self, time: Time) {
        self.policy.advance(time);
    }

    /// A change by a caller, who reads the resource first.
    pub(super) fn change<R>(
        &mut self,
        available: u8,
        request: impl FnOnce(&mut Queue<Effects>, &mut Effects) -> R,
    ) -> R {
        // A waiter is away for at least a moment.
        self.effects.now = self.now().max(self.effects.now + 1);
        self.queue.available = available.into();
        let reply = request(&mut self.queue, &mut self.effects);
        self.wanted = self.queue.admit(&mut self.effects);
        let progress = self.queue.progress();
        let is_awake = |&(next, then): &(Next, Progress)| {
            matches!(next, Next::Soon(_) | Next::Hop(_)) || then == progress
        };
        if self.queue.is_empty() {
            self.policy.rest();
            self.timer.take_if(|it| !matches!(it.0, Next::Soon(_)));
        } else if self.queue.is_blocked() && !self.timer.as_ref().is_some_and(is_awake) {
            self.policy.advance(1);
            self.timer = Some((
                self.policy.start(&mut self.queue, LIMITS),
                self.queue.progress(),
            ));
        }
        reply
    }

    /// Makes a change, and fails if its short cut would have had another result.
    fn compare<R>(
        &mut self,
        available: u8,
        short_cut: impl FnOnce(&mut Queue<Effects>, &mut Effects) -> Option<()>,
        request: impl FnOnce(&mut Queue<Effects>, &mut Effects) -> R,
    ) -> R {
        let (mut quick, mut effects) = (self.queue.clone(), self.effects.clone());
        quick.available = available.into();
        let applies =
            quick.flows() && !quick.is_empty() && short_cut(&mut quick, &mut effects).is_some();
        let mut general = None;
        let reply = self.change(available, |queue, effects| {
            let reply = request(queue, effects);
            general = applies.then(|| (queue.admit(effects), queue.clone()));
            reply
        });
        if let Some((wanted, mut general)) = general {
            let quickly_wanted = quick
                .wanted_if_settled()
                .unwrap_or_else(|| quick.admit(&mut effects));
            let [ours, theirs] = [&mut quick, &mut general].map(|queue| {
                let mut bytes = Vec::new();
                queue.fingerprint(self.now(), &mut bytes);
                bytes
            });
            let is_same =
                (quickly_wanted, ours, &effects.woken) == (wanted, theirs, &self.effects.woken);
            assert!(is_same, "a short cut differs from the rules");
        }
        reply
    }

    pub(super) fn join(&mut self, available: u8, ticket: Ticket, (task, demand): (u8, u8)) {
        let short_cut = |queue: &mut Queue<Effects>, _: &mut Effects| {
            (queue.can_join_flowing(ticket, demand.into()))
                .then(|| queue.join_flowing(ticket, call(task, demand)))
        };
        self.compare(available, short_cut, |queue, effects| {
            queue.join(ticket, call(task, demand), effects)
        });
    }

    pub(super) fn release(&mut self, available: u8) {
        let short_cut = |queue: &mut Queue<Effects>, effects: &mut Effects| {
            queue.admit_flowing().map(|task| effects.wake(task))
        };
        self.compare(available, short_cut, |_, _| ());
    }

    pub(super) fn claim(
        &mut self,
        available: u8,
        ticket: Ticket,
        (task, demand): (u8, u8),
    ) -> Verdict {
        let short_cut = |queue: &mut Queue<Effects>, _: &mut Effects| {
            queue.available = queue
                .serve_flowing(ticket, || available.checked_sub(demand))?
                .into();
            Some(())
        };
        let turn = || Turn {
            is_mid_lap: false,
            home: (),
            waker: Some(Effects::identify(&task)),
            can_witness: true,
        };
        self.compare(available, short_cut, |queue, effects| {
            let verdict = match queue.is_first(ticket) && demand <= available {
                true => Verdict::Acquire,
                false => queue.poll(ticket, turn, effects),
            };
            if verdict == Verdict::Acquire {
                // The real driver reads the resource only afterwards.
                queue.available = queue.available.max(demand.into());
                queue.served(ticket, effects);
            }
            verdict
        })
    }

    /// The time until the next check, or `None` if there is no timer.
    pub(super) fn timer_length(&self) -> Option<Time> {
        self.timer.map(|(next, _)| match next {
            Next::Nap(time) | Next::Probe(time) => time,
            _ => 1,
        })
    }

    pub(super) fn check(&mut self, source: Source) {
        self.policy.advance(self.timer_length().unwrap_or(1));
        self.effects.now = self.now().max(self.effects.now);
        let evidence = |(), _| Evidence {
            witnesses: (),
            skipped: (),
            silence: 0,
            needs_witness: false,
        };
        let next = self.policy.check(
            &mut self.queue,
            (source, LIMITS),
            evidence,
            ((), &mut self.effects),
        );
        self.timer = (next != Next::Stop).then(|| (next, self.queue.progress()));
        self.wanted = self.queue.admit(&mut self.effects);
    }

    pub(super) fn fingerprint(&mut self, waiters: usize, bytes: &mut Vec<u8>) {
        let progress = self.queue.progress();
        let timer = self.timer.map_or(0, |(next, then)| match next {
            Next::Stop | Next::Soon(_) => 1,
            Next::Hop(source) => 2 + source as u8,
            Next::Nap(_) | Next::Probe(_) => 6 + u8::from(then == progress),
        });
        // Every caller reads the resource anew, so only a skip with no witness goes by this.
        let available = self.queue.available as u8 * u8::from(self.queue.has_refused());
        bytes.extend([self.wanted as u8, timer, available]);
        bytes.extend(
            self.policy
                .fingerprint(progress, LIMITS.probe.1, waiters - 1),
        );
        self.queue.fingerprint(self.now(), bytes);
    }
}
