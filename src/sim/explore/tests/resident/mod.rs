//! A lock with residents: threads take it any number of times, move in, evict each other and wait.
//!
//! - **The election is rigged.** Whoever opens the door says who may win, in every way. That covers
//!   all that an election with one winner can do, and the losers may be as slow as they like.
//! - **Stores to `INSIDE` are late.** Each lands after one or more of its thread's loads, but before
//!   its next store or fence, and is marked as buffered until then. A barrier waits for the marks.
//! - **A guard can be sent away.** Thread 0 may give its guard to a courier, who unlocks.
//!
//! Readers, and whether a refusal had a cause, are left to `tests/loom/resident.rs`.

mod program;
mod thread;
mod trial;

use super::{Model, fails, holds, model};
use crate::algorithm::resident::LET;
use crate::machine::{Access, Coins, Machine, Word};
use crate::sim::claims::{Progress, Standing, count, require};
use crate::sim::explore::search;
use program::{End, Task};
use thread::Thread;
use trial::{Fault, ROOMS, Trial};

const TWO_INSIDE: &str = "two callers held the lock";

/// A thread, and perhaps the courier that it has sent. Coins choose which takes each step.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Caller {
    running: Thread,
    other: Option<Thread>,
}

impl Machine for Caller {
    type Shape = Trial;
    type Output = End;

    fn access(&self, trial: &Trial) -> Access {
        self.running.access(trial)
    }

    fn advance(&mut self, trial: &Trial, seen: Word, coins: &mut impl Coins) -> Option<End> {
        let thread = &mut self.running;
        let may_send =
            trial.has_courier && thread.program.me == 0 && thread.program.task == Task::Mark;
        match thread.advance(trial, seen, coins) {
            Some(End::Stopped) if self.other.is_some() => self.running = self.other.take()?,
            Some(end) => return Some(end),
            None if may_send && self.other.is_none() && coins.flip() => {
                self.other = Some(Thread::new(trial.threads, Task::Unmark, 0));
                thread.program.task = Task::Idle;
            }
            None => {}
        }
        if let Some(other) = self.other.as_mut().filter(|_| coins.flip()) {
            std::mem::swap(&mut self.running, other);
        }
        None
    }
}

fn one_holder(threads: &[Standing<End>]) -> Result<(), &'static str> {
    require(count(threads, End::SecondHolder) == 0, TWO_INSIDE)
}

impl Trial {
    const PAIR: Self = Self {
        threads: 2,
        admissions: [2, 2, 0],
        has_courier: false,
        fault: None,
    };

    /// A lost wake-up shows as a waiter that can never finish.
    fn check(self, verdict: impl FnOnce(Model<'_, Caller>)) {
        let start = |me: usize, _: &mut _| Caller {
            running: Thread::new(me as Word, Task::Idle, self.admissions[me]),
            other: None,
        };
        verdict(Model {
            progress: Progress::Together,
            ..model(self, self.threads as usize, one_holder, &start)
        });
    }

    fn holds(self, name: &str) {
        self.check(|model| holds(name, ROOMS + LET * self.threads, model));
    }
}

#[test]
fn residents_change_and_go_stale_with_one_holder_and_no_lost_wake_up() {
    Trial::PAIR.holds("residents");
}

#[test]
fn residents_guard_may_be_dropped_on_another_thread() {
    let trial = Trial {
        admissions: [2, 1, 0],
        has_courier: true,
        ..Trial::PAIR
    };
    trial.holds("residents and a courier");
}

#[test]
#[ignore = "takes a minute: run .ci/sim"]
fn residents_hold_for_three() {
    let trial = Trial {
        threads: 3,
        admissions: [2, 1, 1],
        ..Trial::PAIR
    };
    trial.holds("residents");
}

#[test]
fn planted_faults_in_the_residents_protocol_are_caught() {
    let faults = [
        (Fault::NoBarrier, TWO_INSIDE),
        (Fault::OneRoom, TWO_INSIDE),
        (Fault::PassesEarly, TWO_INSIDE),
        (Fault::NoTerms, TWO_INSIDE),
        (Fault::LookTrustsTheFlag, search::DEADLOCK),
        (Fault::NoFenceOnLeaving, search::DEADLOCK),
    ];
    for (fault, expected) in faults {
        let fault = Some(fault);
        Trial {
            fault,
            ..Trial::PAIR
        }
        .check(|model| drop(fails(expected, model)));
    }
}
