//! Exact figures for the two-process test-and-set of Tromp and Vitányi, which every test-and-set
//! in this crate ends with.
//!
//! They are computed from the machine that ships, with no sampling.

use std::collections::HashMap;

use super::chance::branches;
use super::error::Error;
use super::register;
use crate::algorithm::duel::{Duel, REGISTERS, Side};
use crate::machine::{Machine, Word};

/// There are about 4^t schedules to try.
const MOST_STEPS: usize = 12;

/// Value iteration stops when a sweep moves no value by more than this.
const TOLERANCE: f64 = 1e-13;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct State {
    /// `None` for a caller that has finished.
    calls: [Option<Duel>; 2],
    registers: [Word; REGISTERS as usize],
}

/// The states that one step can lead to, by number, each with its probability.
type Successors = Vec<(usize, f64)>;

/// For each reachable state, the step of each caller: empty if it has finished. State 0 is the start.
fn graph() -> Vec<[Successors; 2]> {
    let start = State {
        calls: [Side::First, Side::Second].map(|side| Some(Duel::new(side))),
        registers: Default::default(),
    };
    let mut states = vec![start];
    let mut numbers = HashMap::from([(start, 0)]);
    let mut graph = Vec::new();
    while let Some(&state) = states.get(graph.len()) {
        graph.push([0, 1].map(|caller| {
            let number = |(next, probability)| {
                let number = *numbers.entry(next).or_insert_with(|| {
                    states.push(next);
                    states.len() - 1
                });
                (number, probability)
            };
            step(state, caller).into_iter().map(number).collect()
        }));
    }
    graph
}

fn step(mut state: State, caller: usize) -> Vec<(State, f64)> {
    let Some(call) = state.calls[caller] else {
        return Vec::new();
    };
    let access = call.access(&());
    let content = &mut state.registers[access.register as usize];
    let seen = register::perform(content, access, caller);
    let outcomes = branches(|coins| {
        let (mut next, mut call) = (state, call);
        next.calls[caller] = call.advance(&(), seen, coins).is_none().then_some(call);
        next
    });
    outcomes.iter().map(|b| (b.result, b.probability)).collect()
}

/// The steps that one caller expects to take under the strong adversary that is worst for it.
///
/// It is found by value iteration over every reachable state. The PRISM case study of this
/// algorithm reports 10.
///
/// ```
/// assert!((async_tas::sim::duel::worst_expected_steps() - 10.0).abs() < 1e-9);
/// ```
#[must_use]
pub fn worst_expected_steps() -> f64 {
    let graph = graph();
    let against = |victim: usize| {
        let mut values = vec![0.0; graph.len()];
        let mut moved = f64::INFINITY;
        while moved > TOLERANCE {
            moved = 0.0;
            for (state, steps) in graph.iter().enumerate().rev() {
                let worth = |caller: usize| -> f64 {
                    let cost = f64::from(caller == victim);
                    let term = |&(next, chance): &(usize, f64)| chance * (cost + values[next]);
                    steps[caller].iter().map(term).sum()
                };
                let best = worth(0).max(worth(1));
                moved = f64::max(moved, best - values[state]);
                values[state] = best;
            }
        }
        values[0]
    };
    against(0).max(against(1))
}

/// The probability that some caller takes at least `t` steps, under the worst of the fixed
/// schedules that give one caller `t` turns and the other fewer.
///
/// Those are the schedules in the proof of the paper's lower bound, which says that this is at
/// least 1/4^t for any two-process test-and-set.
///
/// ```
/// let probability = async_tas::sim::duel::worst_tail(8)?;
/// assert!(0.25_f64.powi(8) <= probability && probability < 1.0);
/// # Ok::<(), async_tas::sim::Error>(())
/// ```
///
/// # Errors
///
/// [`Error::OutOfRange`] unless `t` is from 1 to 12.
pub fn worst_tail(t: usize) -> Result<f64, Error> {
    Error::unless_within("the number of steps", t, 1..=MOST_STEPS)?;
    Ok(worst_from(&graph(), &[(0, 1.0)], [t, t]))
}

/// The worst over all ways to go on, from a spread of states, until a caller has no turn `left`.
///
/// A schedule is chosen for the whole spread at once, which is what makes it oblivious.
fn worst_from(graph: &[[Successors; 2]], spread: &[(usize, f64)], left: [usize; 2]) -> f64 {
    let after_turn_of = |caller: usize| {
        if left[caller] == 1 {
            // Its last turn is its t-th step wherever it has not finished yet.
            let running = spread.iter().filter(|(s, _)| !graph[*s][caller].is_empty());
            return running.map(|(_, chance)| chance).sum();
        }
        let mut next = Successors::new();
        for &(state, chance) in spread {
            match graph[state][caller].as_slice() {
                [] => next.push((state, chance)),
                steps => next.extend(steps.iter().map(|&(to, odds)| (to, chance * odds))),
            }
        }
        let mut left = left;
        left[caller] -= 1;
        worst_from(graph, &next, left)
    };
    f64::max(after_turn_of(0), after_turn_of(1))
}
