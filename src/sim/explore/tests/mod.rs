//! Searches that need the crate's private machines. Those of whole algorithms are in
//! `tests/explore.rs`.

mod blocks;
mod buffer;
mod comb;
mod consensus;
mod faults;
mod lock;
mod reduction;
mod resident;
mod rigged;
mod tally;
mod traps;
mod wait_queue;

use super::rules::{Explorable, Model};
use super::search;
use crate::machine::Register;
use crate::sim::chance::Script;
use crate::sim::claims::{Claims, Progress};
use crate::sim::{Coverage, Error};

/// An object whose callers can finish alone, on any registers.
fn model<M: Explorable>(
    shape: M::Shape,
    callers: usize,
    claims: Claims<M::Output>,
    start: &dyn Fn(usize, &mut Script) -> M,
) -> Model<'_, M> {
    Model {
        shape,
        start,
        callers,
        claims,
        progress: Progress::Alone,
        space: Register::MAX,
    }
}

fn explore<M: Explorable>(model: &Model<'_, M>) -> Result<Coverage, Error> {
    search::run(model, 40_000_000)
}

/// Searches an object that must be sound, and must stay below register `space`.
#[track_caller]
fn holds<M: Explorable>(name: &str, space: Register, model: Model<'_, M>) {
    let states = explore(&Model { space, ..model }).unwrap().states;
    println!("{name}, {} callers: {states} states", model.callers);
}

/// Searches an object that must have the fault `expected`, and gives the trace.
#[track_caller]
fn fails<M: Explorable>(expected: &str, model: Model<'_, M>) -> Vec<String> {
    let error = explore(&model).expect_err("the fault went unseen");
    println!("{error}");
    match error {
        Error::Violation { fault, trace } if fault == expected => trace,
        other => panic!("expected \"{expected}\", but: {other}"),
    }
}
