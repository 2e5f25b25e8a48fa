//! A lock with residents: threads take it any number of times, move in, evict each other and wait.
//!
//! - **The election is rigged.** Whoever opens the door says who may win, in every way. That covers
//!   all that an election with one winner can do, and the losers may be as slow as they like.
//! - **Stores to `INSIDE` are [late](super::buffer).**
//! - **A guard can be sent away.** Thread 0 may give its guard to a courier, who unlocks.
//!
//! Readers, and whether a refusal had a cause, are left to `tests/loom/resident.rs`.

mod program;
mod trial;

use super::buffer::{Caller, TWO_INSIDE, lock_model};
use super::{Model, fails, holds};
use crate::algorithm::resident::LET;
use crate::machine::Word;
use crate::sim::explore::search;
use program::{Locker, Task};
use trial::{Fault, ROOMS, Trial};

impl Trial {
    const PAIR: Self = Self {
        threads: 2,
        admissions: [2, 2, 0],
        has_courier: false,
        fault: None,
    };

    fn check(self, verdict: impl FnOnce(Model<'_, Caller<Locker>>)) {
        let start = |me: usize, _: &mut _| {
            Caller::new(Locker::new(me as Word, Task::Idle, self.admissions[me]))
        };
        verdict(lock_model(self, self.threads, &start));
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
