//! A resource of two units, its waiters and an executor, with every move that any of them can make next.

use std::collections::VecDeque;

use super::driver::{Driver, call};
use crate::sync::wait::queue::{Host, Ticket, Verdict};
use crate::sync::wait::watchdog::{Next, Source};

const OUT_OF_ORDER: &str = "a waiter took what was due to an older one";
const PASSED_A_SIBLING: &str = "a waiter passed an older one that is polled together with it";
const LIVE_SKIPPED: &str = "a live waiter was skipped";

pub(super) const UNITS: u8 = 2;
/// The task of the waiters that one combinator polls. Each other has a task with its own number.
const COMBINATOR: u8 = 99;

#[derive(Clone, Copy, Debug)]
pub(super) struct Trial {
    pub(super) waiters: usize,
    pub(super) executor: Executor,
    /// How often a waiter is polled with no wake-up or no budget, or a `try_*` comes.
    pub(super) upsets: u8,
    /// How often a task may ignore a wake-up, or `None` for no limit.
    pub(super) parks: Option<u8>,
    /// Whether waiters may be in one combinator, which polls the newest first.
    pub(super) has_combinator: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Executor {
    /// One queue. The watchdog's thread makes the checks.
    Ordered,
    /// As tokio's: wake-ups from other threads have a second queue, which may be served at any pace.
    /// A check that wakes someone is a task that comes by that queue.
    TwoQueues,
    /// The same, but the thread may make that check too, unless a waiter that is asleep is about to be polled.
    Stalling,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Waiter {
    /// 0 once it has gone.
    pub(super) demand: u8,
    task: u8,
    /// Its task has ignored a wake-up, and has not polled it since.
    pub(super) is_parked: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Task {
    Poll(u8),
    /// With the laps that it has left.
    Check(Source, u8),
}

/// The queue that a move's wake-ups go to.
type Side = usize;
pub(super) const LOCAL: Side = 0;
const REMOTE: Side = 1;

#[derive(Clone, Copy, Debug)]
pub(super) enum Move {
    Arrive {
        demand: u8,
        in_combinator: bool,
    },
    Release {
        from: Side,
    },
    Cancel(u8),
    Resume(u8),
    /// A waiter is to be polled with no wake-up.
    Nudge(u8),
    /// A `try_*` that finds a unit free, and barges or is refused.
    Try {
        barges: bool,
    },
    Run(Side),
    RunAndIgnore(Side),
    RunWithNoBudget(Side),
    ThreadChecks,
}

#[derive(Clone)]
pub(super) struct World {
    pub(super) trial: Trial,
    pub(super) driver: Driver,
    pub(super) free: u8,
    pub(super) waiters: Vec<Waiter>,
    pub(super) ready: [VecDeque<Task>; 2],
    /// The queue's tickets have no gaps, so a call that never waits must not use one up.
    tickets: Vec<Ticket>,
}

pub(super) type Check = Result<(), &'static str>;

impl World {
    /// The resource is held.
    pub(super) fn new(trial: Trial) -> Self {
        let (free, waiters, ready, tickets) = Default::default();
        Self {
            trial,
            driver: Driver::new(),
            free,
            waiters,
            ready,
            tickets,
        }
    }

    pub(super) fn present(&self) -> impl DoubleEndedIterator<Item = (u8, Waiter)> {
        let all = self.waiters.iter().enumerate();
        all.filter(|(_, it)| it.demand > 0)
            .map(|(i, &it)| (i as u8, it))
    }

    fn is_skipped(&self, i: u8) -> bool {
        self.driver.queue.is_skipped(self.tickets[usize::from(i)])
    }

    fn is_hopping(&self) -> bool {
        matches!(self.driver.timer, Some((Next::Hop(_), _)))
    }

    fn has_ready_sleeper(&mut self) -> bool {
        let ready = self
            .present()
            .filter(|it| self.is_ready(Task::Poll(it.1.task)));
        let tickets = Vec::from_iter(ready.map(|(i, _)| self.tickets[usize::from(i)]));
        tickets
            .into_iter()
            .any(|it| self.driver.queue.is_asleep(it))
    }

    pub(super) fn moves(&mut self) -> Vec<Move> {
        let trial = self.trial;
        let (has_two, may_upset) = (trial.executor != Executor::Ordered, trial.upsets > 0);
        let mut moves = Vec::new();
        let mut allow = |it, is_possible: bool| moves.extend(is_possible.then_some(it));
        for (demand, in_combinator) in [(1, false), (UNITS, false), (1, true), (UNITS, true)] {
            let is_possible =
                self.waiters.len() < trial.waiters && (trial.has_combinator || !in_combinator);
            allow(
                Move::Arrive {
                    demand,
                    in_combinator,
                },
                is_possible,
            );
        }
        for (i, waiter) in self.present() {
            let may_nudge = may_upset && !waiter.is_parked;
            allow(Move::Cancel(i), true);
            allow(Move::Resume(i), waiter.is_parked);
            allow(
                Move::Nudge(i),
                may_nudge && !self.is_ready(Task::Poll(waiter.task)),
            );
        }
        for side in LOCAL..=Side::from(has_two) {
            let polls = matches!(self.ready[side].front(), Some(Task::Poll(_)));
            allow(Move::Release { from: side }, self.free < UNITS);
            allow(Move::Run(side), !self.ready[side].is_empty());
            allow(Move::RunAndIgnore(side), polls && trial.parks != Some(0));
            allow(Move::RunWithNoBudget(side), polls && may_upset);
        }
        for barges in [false, true] {
            allow(Move::Try { barges }, may_upset && self.free > 0);
        }
        let waits_for_its_task = self.is_hopping()
            && (trial.executor == Executor::TwoQueues || self.has_ready_sleeper());
        allow(
            Move::ThreadChecks,
            self.driver.timer.is_some() && !waits_for_its_task,
        );
        moves
    }

    pub(super) fn make(&mut self, it: Move) -> Check {
        let was_skipped: Vec<u8> = self
            .present()
            .map(|it| it.0)
            .filter(|&i| self.is_skipped(i))
            .collect();
        let side = self.change(it)?;
        self.deliver(side);
        if !self.is_hopping() {
            self.unschedule(|task| matches!(task, Task::Check(..)));
        }
        // A skip by the thread goes by the clock alone, as the manual says, and so is excused.
        let is_wrong = |(i, it): (u8, Waiter)| {
            self.is_skipped(i) && !it.is_parked && !was_skipped.contains(&i)
        };
        match !matches!(it, Move::ThreadChecks) && self.present().any(is_wrong) {
            true => Err(LIVE_SKIPPED),
            false => Ok(()),
        }
    }

    /// Gives the side that its wake-ups go to.
    fn change(&mut self, it: Move) -> Result<Side, &'static str> {
        match it {
            Move::Arrive {
                demand,
                in_combinator,
            } => self.arrive(demand, in_combinator)?,
            Move::Release { from } => {
                self.free += 1;
                if (1..=u64::from(self.free)).contains(&self.driver.wanted) {
                    self.driver.release(self.free);
                }
                return Ok(from);
            }
            Move::Cancel(i) => {
                let ticket = self.tickets[usize::from(i)];
                self.end(i);
                self.driver
                    .change(self.free, |queue, effects| queue.cancel(ticket, effects));
            }
            Move::Resume(i) => self.poll_task(self.waiters[usize::from(i)].task, true)?,
            Move::Nudge(i) => {
                self.trial.upsets -= 1;
                self.driver.effects.wake(self.waiters[usize::from(i)].task);
            }
            Move::Try { barges } => {
                self.trial.upsets -= 1;
                self.driver.change(self.free, |queue, _| {
                    if barges {
                        queue.barged(1)
                    } else {
                        queue.refused()
                    }
                });
                self.free -= u8::from(barges);
            }
            Move::Run(side) | Move::RunAndIgnore(side) | Move::RunWithNoBudget(side) => {
                self.run(side, it)?
            }
            Move::ThreadChecks => {
                let has_runtime = self.trial.executor != Executor::Ordered;
                self.check(if has_runtime && !self.is_hopping() {
                    Source::Outside
                } else {
                    Source::Witness
                });
                return Ok(Side::from(has_runtime));
            }
        }
        Ok(LOCAL)
    }

    fn check(&mut self, source: Source) {
        self.unschedule(|task| matches!(task, Task::Check(..)));
        self.driver.check(source);
        if let Some((Next::Hop(source), _)) = self.driver.timer {
            self.ready[REMOTE]
                .push_back(Task::Check(source, 2 * u8::from(source == Source::Witness)));
        }
    }

    fn arrive(&mut self, demand: u8, in_combinator: bool) -> Check {
        let (i, queue) = (self.waiters.len() as u8, &self.driver.queue);
        let task = if in_combinator { COMBINATOR } else { i };
        let must_wait = u64::from(self.free) < queue.demands().0 + u64::from(demand);
        let ticket = self.tickets.last().map_or(0, |last| *last) + u64::from(must_wait);
        self.waiters.push(Waiter {
            demand,
            task,
            is_parked: false,
        });
        self.tickets.push(ticket);
        match must_wait {
            true => self.driver.join(self.free, ticket, (task, demand)),
            false => self.acquire(i)?,
        }
        self.deliver(LOCAL);
        match in_combinator || self.driver.queue.will_yield(&call(task, demand)) {
            true => self.poll_task(task, true),
            false => Ok(()),
        }
    }

    fn run(&mut self, side: Side, how: Move) -> Check {
        match (self.ready[side].pop_front(), how) {
            (Some(Task::Poll(task)), Move::RunAndIgnore(_)) => {
                self.trial.parks = self.trial.parks.map(|it| it.saturating_sub(1));
                self.set_parked(task, true);
            }
            (Some(Task::Poll(task)), _) => {
                let has_budget = matches!(how, Move::Run(_));
                self.trial.upsets -= u8::from(!has_budget);
                return self.poll_task(task, has_budget);
            }
            (Some(Task::Check(source, 0)), _) => self.check(source),
            (Some(Task::Check(source, laps)), _) => {
                self.ready[LOCAL].push_back(Task::Check(source, laps - 1))
            }
            (None, _) => {}
        }
        Ok(())
    }

    fn set_parked(&mut self, task: u8, is_parked: bool) {
        let own = self
            .waiters
            .iter_mut()
            .filter(|it| it.task == task && it.demand > 0);
        own.for_each(|it| it.is_parked = is_parked);
    }

    fn poll_task(&mut self, task: u8, has_budget: bool) -> Check {
        self.set_parked(task, false);
        let own: Vec<_> = self
            .present()
            .rev()
            .filter(|it| it.1.task == task)
            .collect();
        for (i, Waiter { demand, .. }) in own {
            let ticket = self.tickets[usize::from(i)];
            match has_budget.then(|| self.driver.claim(self.free, ticket, (task, demand))) {
                Some(Verdict::Acquire) => self.acquire(i)?,
                Some(Verdict::Lap { .. }) => self.driver.effects.wake(task),
                _ => self.driver.change(self.free, |queue, effects| {
                    let unused = queue.sleep_again(ticket, call(task, demand), effects);
                    unused.into_iter().for_each(|task| effects.wake(task));
                }),
            }
        }
        Ok(())
    }

    fn acquire(&mut self, i: u8) -> Check {
        let Waiter { demand, task, .. } = self.waiters[usize::from(i)];
        let older = || self.present().filter(|&(older, _)| older < i);
        let due: u8 = older()
            .filter(|it| !self.is_skipped(it.0))
            .map(|it| it.1.demand)
            .sum();
        if due + demand > self.free {
            return Err(OUT_OF_ORDER);
        } else if older().any(|(_, it)| it.task == task && it.demand + demand > self.free) {
            return Err(PASSED_A_SIBLING);
        }
        self.free -= demand;
        self.end(i);
        Ok(())
    }

    fn end(&mut self, i: u8) {
        let waiter = &mut self.waiters[usize::from(i)];
        (waiter.demand, waiter.is_parked) = (0, false);
        let task = waiter.task;
        if self.present().all(|it| it.1.task != task) {
            self.unschedule(|it| it == Task::Poll(task));
            self.driver.effects.woken.retain(|&it| it != task);
        }
    }

    fn deliver(&mut self, side: Side) {
        for task in std::mem::take(&mut self.driver.effects.woken)
            .into_iter()
            .map(Task::Poll)
        {
            if !self.is_ready(task) {
                self.ready[side].push_back(task);
            }
        }
    }

    fn is_ready(&self, task: Task) -> bool {
        self.ready.iter().any(|queue| queue.contains(&task))
    }

    fn unschedule(&mut self, is_gone: impl Fn(Task) -> bool) {
        self.ready
            .iter_mut()
            .for_each(|queue| queue.retain(|&it| !is_gone(it)));
    }

    pub(super) fn fingerprint(&mut self, bytes: &mut Vec<u8>) {
        bytes.clear();
        bytes.extend([self.free, self.trial.upsets, self.waiters.len() as u8]);
        bytes.extend(self.trial.parks);
        let flags = |it: Waiter| 4 * u8::from(it.is_parked) + 8 * u8::from(it.task == COMBINATOR);
        bytes.extend(self.present().map(|(_, it)| it.demand + flags(it)));
        let rank = |task: u8| self.present().take_while(|it| it.1.task != task).count() as u8;
        for queue in &self.ready {
            bytes.push(u8::MAX);
            bytes.extend(queue.iter().map(|task| match *task {
                Task::Poll(task) => rank(task),
                Task::Check(_, laps) => 100 + laps,
            }));
        }
        bytes.push(u8::MAX);
        self.driver.fingerprint(self.trial.waiters, bytes);
    }
}
