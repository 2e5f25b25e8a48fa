//! The short form of states loses none: a plain search, with real ids and no packing, agrees.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use crate::algorithm::{LogLog, LogStar, RatRace};
use crate::machine::{Machine, Op, Outcome, Register};
use crate::sim::chance::branches;
use crate::sim::claims::Standing;
use crate::sim::{Explorer, Subject};

#[derive(Clone, PartialEq, Eq, Hash)]
struct Plain<C> {
    calls: Vec<(Option<C>, Standing<Outcome>)>,
    values: BTreeMap<Register, u64>,
    signers: BTreeMap<Register, usize>,
}

impl<C: Machine<Output = Outcome>> Plain<C> {
    fn successors(&self, shape: &C::Shape, caller: usize) -> Vec<Self> {
        let Some(call) = &self.calls[caller].0 else {
            return Vec::new();
        };
        let step = branches(|coins| {
            let (mut next, mut call) = (self.clone(), call.clone());
            let access = call.access(shape);
            let mut seen = 0;
            match access.op {
                Op::Read => seen = self.values.get(&access.register).copied().unwrap_or(0),
                Op::Verify => seen = (self.signers.get(&access.register) == Some(&caller)).into(),
                Op::Write(value) => drop(next.values.insert(access.register, value)),
                Op::Sign => drop(next.signers.insert(access.register, caller)),
            }
            let (slot, standing) = &mut next.calls[caller];
            standing.late |= !standing.started && self.calls.iter().any(|c| c.0.is_none());
            standing.started = true;
            standing.output = call.advance(shape, seen, coins);
            *slot = standing.output.is_none().then_some(call);
            next
        });
        step.into_iter().map(|branch| branch.result).collect()
    }

    /// The same for states that differ only in ids, or in what finished callers signed.
    fn class(&self) -> String {
        let describe = |(caller, call): (usize, &(Option<C>, _))| {
            let signed = self
                .signers
                .iter()
                .filter(|s| *s.1 == caller && call.0.is_some());
            format!(
                "{call:?} {:?}",
                signed.map(|s| s.0).collect::<BTreeSet<_>>()
            )
        };
        let mut calls: Vec<_> = self.calls.iter().enumerate().map(describe).collect();
        calls.sort();
        format!("{calls:?} {:?}", self.values)
    }
}

fn agrees<S: Subject>(subject: S, callers: usize) {
    let waiting = |c| branches(|coins| subject.start(c, coins)).remove(0).result;
    let start = Plain {
        calls: (0..callers)
            .map(|c| (Some(waiting(c)), Standing::WAITING))
            .collect(),
        values: BTreeMap::new(),
        signers: BTreeMap::new(),
    };
    let mut seen = HashSet::from([start.clone()]);
    let mut stack = vec![start];
    while let Some(state) = stack.pop() {
        let next = (0..callers).flat_map(|caller| state.successors(&subject, caller));
        stack.extend(next.filter(|next| seen.insert(next.clone())));
    }
    let classes: HashSet<_> = seen.iter().map(Plain::class).collect();
    let states = Explorer::new(subject, callers).run().unwrap().states;
    assert_eq!(states, classes.len() as u64, "{subject:?}");
    assert!(classes.len() < seen.len(), "{subject:?}");
}

#[test]
fn a_plain_search_finds_the_same_states() {
    agrees(LogStar::new(4), 2);
    agrees(LogLog::new(2), 2);
    agrees(RatRace::new(2), 2);
    agrees(LogStar::new(2), 3);
}
