//! Random whole programs, whose waiters pause as those of real ones do, on our types and on tokio's.

#![allow(dead_code, reason = "each binary uses a part")]

mod generate;
mod objects;
mod run;

pub use generate::Program;
pub use objects::{Ours, Tokios};
pub use run::{Outcome, Together, run};

use std::time::Duration;

use crate::support::{BLOCKED, current_thread, effort, rng, runtime};

/// A unit of a program's time, and when it is taken to have hung or starved. A virtual pause can outlast the
/// 500 ms of a first return's patience.
const VIRTUAL: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(300));
const REAL: (Duration, Duration) = (Duration::from_millis(1), BLOCKED);

pub fn run_paused<O: objects::Objects>(program: &Program, together: Together) -> Outcome {
    current_thread(true).block_on(run::<O>(program.clone(), together, VIRTUAL))
}

/// Fails with the smallest program that it can find for which `fault` says something.
pub fn check_under_a_paused_clock(programs: usize, fault: impl Fn(&Program) -> Option<String>) {
    let mut rng = rng();
    for _ in 0..effort(programs) {
        let mut program = Program::random(&mut rng);
        let Some(mut found) = fault(&program) else {
            continue;
        };
        let fails = |program: Program| Some((fault(&program)?, program));
        while let Some(smaller) = program.smaller().into_iter().find_map(fails) {
            (found, program) = smaller;
        }
        panic!("{found}, in {program:?}");
    }
}

/// Runs them forty at a time on two workers. A fault depends on timing, so its program is not shrunk.
pub fn check_on_two_workers(programs: usize, together: Together) {
    let (mut rng, runtime, mut waits) = (rng(), runtime(2), 0);
    for _ in 0..effort(programs).div_ceil(40) {
        let start = |_| {
            let program = Program::random(&mut rng);
            let running = runtime.spawn(run::<Ours>(program.clone(), together, REAL));
            (program, running)
        };
        for (program, running) in Vec::from_iter((0..40).map(start)) {
            let outcome = runtime.block_on(running).unwrap();
            assert_eq!(outcome.fault, None, "in {program:?}");
            waits += outcome.served_before_a_sibling;
        }
    }
    assert!(
        waits > effort(programs),
        "only {waits} calls had an order to keep"
    );
}
