//! A read-write lock with tallies: threads read, open it, write and wait, in any order.
//!
//! - **The writers' election is rigged**, as for [residents](super::resident).
//! - **The count is a flag for each thread**, since the explorer has no read-modify-write.
//! - **Stores to a tally are [late](super::buffer).**
//! - **A guard can be sent away.** Thread 0 may give its guard to a courier, who leaves by its own tally.
//!
//! Only the entries by a tally are limited in number. A writer that is a resident, and the flag that stands
//! for the tallies in the count, are left to `tests/loom/tally.rs`.

mod program;

use super::buffer::{Caller, TWO_INSIDE, lock_model};
use super::{Model, fails, holds};
use crate::machine::Word;
use crate::sim::explore::search;
use program::{SPACE, Visitor};

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    NoBarrier,
    /// All threads have the same tally.
    OneTally,
    /// The sum of `ENTERED` is taken before that of `LEFT`.
    EnteredFirst,
    /// A reader opens the lock after it has left the count.
    OpensLate,
    /// A waiter sleeps behind the readers of an open lock.
    LookTrustsTheSums,
    /// A reader that finds the lock closed reads the line with its tally still in its buffer.
    NoFenceOnLeaving,
}

#[derive(Clone, Copy)]
struct Trial {
    threads: Word,
    /// How often each thread may try to enter by its tally.
    entries: [u8; 3],
    has_courier: bool,
    fault: Option<Fault>,
}

impl Trial {
    const PAIR: Self = Self {
        threads: 2,
        entries: [2, 2, 0],
        has_courier: false,
        fault: None,
    };

    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    fn check(self, verdict: impl FnOnce(Model<'_, Caller<Visitor>>)) {
        let start = |me: usize, _: &mut _| Caller::new(Visitor::new(me as Word, self.entries[me]));
        verdict(lock_model(self, self.threads, &start));
    }

    fn holds(self, name: &str) {
        self.check(|model| holds(name, SPACE, model));
    }
}

#[test]
fn lock_opens_and_closes_with_no_reader_beside_a_writer_and_no_lost_wake_up() {
    Trial::PAIR.holds("tallies");
}

#[test]
fn tallied_guard_may_be_dropped_on_another_thread() {
    let trial = Trial {
        entries: [2, 1, 0],
        has_courier: true,
        ..Trial::PAIR
    };
    trial.holds("tallies and a courier");
}

#[test]
#[ignore = "takes 20 s if optimized: run .ci/sim"]
fn tallies_hold_for_three() {
    let trial = Trial {
        threads: 3,
        entries: [2, 1, 1],
        ..Trial::PAIR
    };
    trial.holds("tallies");
}

#[test]
fn planted_faults_in_the_tallies_protocol_are_caught() {
    let faults = [
        (Fault::NoBarrier, TWO_INSIDE),
        (Fault::OneTally, TWO_INSIDE),
        (Fault::EnteredFirst, TWO_INSIDE),
        (Fault::OpensLate, TWO_INSIDE),
        (Fault::LookTrustsTheSums, search::DEADLOCK),
        (Fault::NoFenceOnLeaving, search::DEADLOCK),
    ];
    for (fault, expected) in faults {
        let trial = Trial {
            has_courier: fault == Fault::EnteredFirst,
            fault: Some(fault),
            ..Trial::PAIR
        };
        trial.check(|model| drop(fails(expected, model)));
    }
}
