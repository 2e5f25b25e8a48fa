//! A thing of two units, its line, and an executor, with every move that any of them can make next.

use std::collections::VecDeque;

use crate::sync::rules::{Call, Host, Micros, Queue, Ticket, Verdict};

pub(super) const OUT_OF_ORDER: &str = "a waiter took what was due to an older one";
pub(super) const LIVE_SKIPPED: &str = "a live waiter was skipped";
pub(super) const STRANDED: &str = "a free thing never reached a live waiter";
pub(super) const SHUT_OUT: &str = "parked waiters kept out a caller that knocked";

const UNITS: u8 = 2;
/// Far more than any rescue needs, with the limits below.
const ENOUGH_TICKS: usize = 40;

#[derive(Clone, Copy, Debug)]
pub(super) struct Trial {
    pub(super) waiters: usize,
    pub(super) executor: Executor,
    /// How often a waiter is polled with no wake-up or no budget, or a `try_*` comes.
    pub(super) upsets: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Executor {
    /// One queue. The watcher's thread ticks.
    Ordered,
    /// As tokio's: wake-ups from other threads have a second queue, which may be served at any pace.
    /// A tick is a task that comes by that queue.
    TwoQueues,
    /// The same, but the thread may tick too. Nobody who is asleep is polled.
    Stalling,
}

/// What the rules have done in one change.
#[derive(Clone, Default)]
struct Effects {
    woken: Vec<u8>,
    skipped: Vec<u8>,
}

impl Host for Effects {
    type Waker = u8;
    type Origin = u8;

    const TICK: Micros = 1;
    const LONGEST: Micros = 1;
    const UNWITNESSED: Micros = 0;

    fn wake(&mut self, waiter: u8) {
        self.woken.push(waiter);
    }

    fn report(&mut self, waiter: u8) {
        self.skipped.push(waiter);
    }

    fn discard(&mut self, _: Option<u8>, _: u8) {}

    fn clock(&self) -> Micros {
        0
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Waiter {
    /// 0 once it has gone.
    demand: u8,
    /// Its task has ignored a wake-up, and has not polled it since.
    is_parked: bool,
    is_skipped: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Task {
    Poll(u8),
    Tick,
    /// A tick that is its own witness, with the rounds that it has left.
    Testify(Micros, u8),
}

/// The queue that a move's wake-ups go to.
type Side = usize;
const LOCAL: Side = 0;
const REMOTE: Side = 1;

#[derive(Clone, Copy, Debug)]
pub(super) enum Move {
    Arrive {
        demand: u8,
    },
    Release {
        from: Side,
    },
    Cancel(u8),
    Resume(u8),
    /// A waiter is to be polled with no wake-up.
    Nudge(u8),
    /// A `try_*` that finds a unit free, and passes the line or is refused.
    Try {
        passes: bool,
    },
    Run(Side),
    RunAndIgnore(Side),
    RunWithNoBudget(Side),
    SpawnTick,
    ThreadTicks,
}

#[derive(Clone)]
pub(super) struct World {
    queue: Queue<Effects>,
    /// What the line last said that a release must tell it of.
    wanted: Option<u64>,
    /// The epoch of the alarm that is set.
    alarm: Option<Micros>,
    free: u8,
    upsets: u8,
    waiters: Vec<Waiter>,
    ready: [VecDeque<Task>; 2],
}

type Check = Result<(), &'static str>;

fn ticket(waiter: u8) -> Ticket {
    Ticket::MIN.saturating_add(waiter.into())
}

impl World {
    /// The thing is held.
    pub(super) fn new(trial: Trial) -> Self {
        let (wanted, alarm, free, waiters, ready) = Default::default();
        Self {
            queue: Queue::new(false),
            wanted,
            alarm,
            free,
            upsets: trial.upsets,
            waiters,
            ready,
        }
    }

    fn present(&self) -> impl Iterator<Item = (u8, &Waiter)> {
        (0..).zip(&self.waiters).filter(|(_, it)| it.demand > 0)
    }

    pub(super) fn moves(&self, trial: Trial) -> Vec<Move> {
        let (has_two, may_upset) = (trial.executor != Executor::Ordered, self.upsets > 0);
        let mut moves = Vec::new();
        let mut allow = |it, is_possible: bool| moves.extend(is_possible.then_some(it));
        for demand in 1..=UNITS {
            allow(Move::Arrive { demand }, self.waiters.len() < trial.waiters);
        }
        for (i, waiter) in self.present() {
            let may_nudge = may_upset && trial.executor != Executor::Stalling && !waiter.is_parked;
            allow(Move::Cancel(i), true);
            allow(Move::Resume(i), waiter.is_parked);
            allow(Move::Nudge(i), may_nudge && !self.is_ready(Task::Poll(i)));
        }
        for side in LOCAL..=Side::from(has_two) {
            let polls = matches!(self.ready[side].front(), Some(Task::Poll(_)));
            allow(Move::Release { from: side }, self.free < UNITS);
            allow(Move::Run(side), !self.ready[side].is_empty());
            allow(Move::RunAndIgnore(side), polls);
            allow(Move::RunWithNoBudget(side), polls && may_upset);
        }
        for passes in [false, true] {
            allow(Move::Try { passes }, may_upset && self.free > 0);
        }
        let is_set = self.alarm.is_some();
        allow(
            Move::SpawnTick,
            is_set && has_two && !self.is_ready(Task::Tick),
        );
        allow(
            Move::ThreadTicks,
            is_set && trial.executor != Executor::TwoQueues,
        );
        moves
    }

    pub(super) fn make(&mut self, it: Move, trial: Trial) -> Check {
        let other_thread = Side::from(trial.executor != Executor::Ordered);
        match it {
            Move::Arrive { demand } => return self.arrive(demand),
            Move::Release { from } => {
                self.free += 1;
                if self
                    .wanted
                    .is_some_and(|wanted| u64::from(self.free) >= wanted)
                {
                    return self.visit(from, |_, _| ());
                }
            }
            Move::Cancel(i) => {
                self.end(i);
                return self.visit(LOCAL, |queue, host| queue.cancel(ticket(i), host));
            }
            Move::Resume(i) => return self.poll(i, true),
            Move::Nudge(i) => {
                self.upsets -= 1;
                self.schedule(LOCAL, Task::Poll(i));
            }
            Move::Try { passes } => {
                self.upsets -= 1;
                self.visit(LOCAL, |queue, _| {
                    if passes {
                        queue.passed(1)
                    } else {
                        queue.knock()
                    }
                })?;
                self.free -= u8::from(passes);
            }
            Move::Run(side) | Move::RunAndIgnore(side) | Move::RunWithNoBudget(side) => {
                return self.run(side, it);
            }
            Move::SpawnTick => self.schedule(REMOTE, Task::Tick),
            Move::ThreadTicks => {
                // Rule 6 on a thread goes by the clock alone, as the manual says, and so is excused.
                if let Some(long_ago) = self.tick(other_thread)? {
                    let _ = self.change(other_thread, |queue, host| queue.testify(long_ago, host));
                }
            }
        }
        Ok(())
    }

    fn arrive(&mut self, demand: u8) -> Check {
        let i = self.waiters.len() as u8;
        self.waiters.push(Waiter {
            demand,
            is_parked: false,
            is_skipped: false,
        });
        match u64::from(self.free) >= self.queue.owed() + u64::from(demand) {
            true => self.take(i),
            false => {
                let call = self.call(i);
                self.visit(LOCAL, |queue, host| queue.join(ticket(i), call, host))
            }
        }
    }

    fn run(&mut self, side: Side, how: Move) -> Check {
        match (self.ready[side].pop_front(), how) {
            (Some(Task::Poll(i)), Move::RunAndIgnore(_)) => {
                self.waiters[usize::from(i)].is_parked = true
            }
            (Some(Task::Poll(i)), _) => {
                let has_budget = matches!(how, Move::Run(_));
                self.upsets -= u8::from(!has_budget);
                return self.poll(i, has_budget);
            }
            (Some(Task::Tick), _) => {
                let testify = self.tick(LOCAL)?.map(|long_ago| Task::Testify(long_ago, 2));
                let is_first = !self.ready[LOCAL]
                    .iter()
                    .any(|it| matches!(it, Task::Testify(..)));
                self.ready[LOCAL].extend(testify.filter(|_| is_first));
            }
            (Some(Task::Testify(long_ago, 1)), _) => {
                return self.change(LOCAL, |queue, host| queue.testify(long_ago, host));
            }
            (Some(Task::Testify(long_ago, left)), _) => {
                self.schedule(LOCAL, Task::Testify(long_ago, left - 1))
            }
            (None, _) => {}
        }
        Ok(())
    }

    fn poll(&mut self, i: u8, has_budget: bool) -> Check {
        let waiter = &mut self.waiters[usize::from(i)];
        (waiter.is_parked, waiter.is_skipped) = (false, false);
        let (mut verdict, call) = (Verdict::Sleep, self.call(i));
        if has_budget {
            self.visit(LOCAL, |queue, host| {
                verdict = queue.poll(ticket(i), false, host);
                if verdict == Verdict::Take {
                    queue.served(ticket(i), host);
                }
            })?;
        }
        match verdict {
            Verdict::Take => return self.take(i),
            Verdict::GoRound => self.schedule(LOCAL, Task::Poll(i)),
            _ => self.visit(LOCAL, |queue, host| {
                queue.sleep_again(ticket(i), call, host)
            })?,
        }
        Ok(())
    }

    fn take(&mut self, i: u8) -> Check {
        let up_to_it = self.waiters[..=usize::from(i)]
            .iter()
            .filter(|it| !it.is_skipped);
        if up_to_it.map(|it| it.demand).sum::<u8>() > self.free {
            return Err(OUT_OF_ORDER);
        }
        self.free -= self.waiters[usize::from(i)].demand;
        self.end(i);
        Ok(())
    }

    fn end(&mut self, i: u8) {
        self.waiters[usize::from(i)] = Waiter {
            demand: 0,
            is_parked: false,
            is_skipped: false,
        };
        self.unschedule(Task::Poll(i));
    }

    fn tick(&mut self, side: Side) -> Result<Option<Micros>, &'static str> {
        let mut long_ago = None;
        self.alarm = None;
        self.unschedule(Task::Tick);
        self.change(side, |queue, host| long_ago = queue.tick(2, host))?;
        Ok(long_ago)
    }

    fn call(&self, i: u8) -> Call<Effects> {
        let demand = self.waiters[usize::from(i)].demand.into();
        Call {
            waker: i,
            origin: i,
            demand,
        }
    }

    /// A change with a look at the thing.
    fn visit(
        &mut self,
        side: Side,
        request: impl FnOnce(&mut Queue<Effects>, &mut Effects),
    ) -> Check {
        self.queue.free = self.free.into();
        self.change(side, request)
    }

    fn change(
        &mut self,
        side: Side,
        request: impl FnOnce(&mut Queue<Effects>, &mut Effects),
    ) -> Check {
        let mut effects = Effects::default();
        request(&mut self.queue, &mut effects);
        self.wanted = self.queue.settle(&mut effects);
        if let Some(alarm) = self.queue.alarm(false).filter(|it| it.is_new) {
            self.alarm = Some(alarm.epoch);
        }
        for i in effects.woken {
            self.schedule(side, Task::Poll(i));
        }
        let mut result = Ok(());
        for i in effects.skipped {
            let waiter = &mut self.waiters[usize::from(i)];
            waiter.is_skipped = true;
            result = result.and(waiter.is_parked.then_some(()).ok_or(LIVE_SKIPPED));
        }
        result
    }

    fn is_ready(&self, task: Task) -> bool {
        self.ready.iter().any(|queue| queue.contains(&task))
    }

    fn schedule(&mut self, side: Side, task: Task) {
        if !self.is_ready(task) {
            self.ready[side].push_back(task);
        }
    }

    fn unschedule(&mut self, task: Task) {
        self.ready
            .iter_mut()
            .for_each(|queue| queue.retain(|&it| it != task));
    }

    /// From here on nothing is released, and nobody comes, parks or resumes. The executor and the
    /// watcher alone must then serve the oldest live waiter for as long as there is enough for it.
    pub(super) fn check_progress(mut self, trial: Trial) -> Check {
        for _ in 0..ENOUGH_TICKS {
            while let Some(side) = self.ready.iter().rposition(|queue| !queue.is_empty()) {
                self.run(side, Move::Run(side))?;
            }
            let oldest = self
                .waiters
                .iter()
                .find(|it| it.demand > 0 && !it.is_parked);
            let fault = match oldest {
                Some(waiter) if waiter.demand <= self.free => STRANDED,
                None if self.queue.has_knock() => SHUT_OUT,
                _ => return Ok(()),
            };
            self.alarm.ok_or(fault)?;
            match trial.executor {
                Executor::TwoQueues => self.make(Move::SpawnTick, trial)?,
                _ => self.make(Move::ThreadTicks, trial)?,
            }
        }
        Err(STRANDED)
    }

    pub(super) fn fingerprint(&mut self, bytes: &mut Vec<u8>) {
        let mut times = Vec::new();
        let wanted = self.wanted.unwrap_or(0) as u8;
        bytes.clear();
        bytes.extend([
            wanted,
            self.alarm.is_some().into(),
            self.free,
            self.upsets,
            self.waiters.len() as u8,
        ]);
        let flags = |it: &Waiter| 4 * u8::from(it.is_parked) + 8 * u8::from(it.is_skipped);
        bytes.extend(self.present().map(|(_, it)| it.demand + flags(it)));
        let present: Vec<u8> = self.present().map(|(i, _)| i).collect();
        let rank = |i: u8| present.partition_point(|&it| it < i) as u8;
        for queue in &self.ready {
            bytes.push(u8::MAX);
            bytes.extend(queue.iter().map(|task| match *task {
                Task::Poll(i) => rank(i),
                Task::Tick => 100,
                Task::Testify(long_ago, left) => (times.push(long_ago), 100 + left).1,
            }));
        }
        bytes.push(u8::MAX);
        self.queue
            .fingerprint(&times, |ticket| rank(ticket.get() as u8 - 1), bytes);
    }
}
