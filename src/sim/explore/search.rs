//! The breadth-first search, and the trace that leads to a fault.

use super::Coverage;
use super::progress::{Goals, Link};
use super::rules::{Explorable, Model, Rules};
use super::state::{MOST_CALLERS, State};
use super::table::Strings;
use crate::sim::claims::Progress;
use crate::sim::error::Error;

pub(super) const STUCK_ALONE: &str = "from here some caller cannot finish alone";
pub(super) const DEADLOCK: &str = "from here the callers that have started cannot all finish";

struct Search<'a, M: Explorable> {
    model: &'a Model<'a, M>,
    limit: u32,
    rules: Rules<'a, M>,
    /// Numbered in the order found, which makes this the queue as well.
    states: Strings,
    /// The state from which each was found. A start is its own parent.
    parents: Vec<u32>,
    goals: Goals,
    packed: Vec<u8>,
}

/// Checks every state of `model`, of which there may be `limit`.
pub(super) fn run<M: Explorable>(model: &Model<'_, M>, limit: u32) -> Result<Coverage, Error> {
    let mut search = Search {
        model,
        limit,
        rules: Rules::new(model),
        states: Strings::default(),
        parents: Vec::new(),
        goals: Goals::default(),
        packed: Vec::new(),
    };
    let transitions = search.visit_all()?;
    match (
        std::mem::take(&mut search.goals).first_stuck(),
        model.progress,
    ) {
        (Some(state), Progress::Alone) => Err(search.violation(STUCK_ALONE, state)),
        (Some(state), Progress::Together) => Err(search.violation(DEADLOCK, state)),
        (None, _) => Ok(Coverage {
            states: search.states.len() as u64,
            transitions,
        }),
    }
}

impl<M: Explorable> Search<'_, M> {
    /// Gives the number of transitions.
    fn visit_all(&mut self) -> Result<u64, Error> {
        for start in self.rules.starts() {
            self.reach(&start, None)?;
        }
        let (mut state, mut next) = (State::default(), State::default());
        let (mut source, mut transitions) = (0, 0);
        while (source as usize) < self.states.len() {
            state.unpack(self.states.get(source), self.model.callers);
            for caller in 0..self.model.callers {
                let Some(moves) = self.rules.moves(&state, caller) else {
                    continue;
                };
                for branch in moves.iter() {
                    next.copy_from(&state);
                    self.rules.apply(&mut next, caller, branch.result);
                    let (target, places) = self.reach(&next, Some(source))?;
                    transitions += 1;
                    let (from, to) = match self.model.progress {
                        Progress::Alone => (caller as u8, places[caller]),
                        _ if self.rules.standing(state.locals[caller]).started => (0, 0),
                        Progress::Together => continue,
                    };
                    self.goals.add_link(Link {
                        source,
                        target,
                        from,
                        to,
                    });
                }
            }
            source += 1;
        }
        Ok(transitions)
    }

    /// Checks and queues `state` if it is new. Gives its number, and each caller's number in it.
    fn reach(
        &mut self,
        state: &State,
        parent: Option<u32>,
    ) -> Result<(u32, [u8; MOST_CALLERS]), Error> {
        let places = state.pack(&mut self.packed);
        let (number, is_new) = self.states.insert(&self.packed);
        if is_new {
            if number >= self.limit {
                return Err(Error::StateLimit { limit: self.limit });
            }
            self.parents.push(parent.unwrap_or(number));
            if let Err(fault) = self.rules.check(state) {
                return Err(self.violation(fault, number));
            }
            let open = state.locals.iter().zip(places).map(|(&local, place)| {
                let standing = self.rules.standing(local);
                match self.model.progress {
                    Progress::Alone => u8::from(standing.output.is_none()) << place,
                    Progress::Together => u8::from(standing.is_running()),
                }
            });
            self.goals.add_state(open.fold(0, |all, goal| all | goal));
        }
        Ok((number, places))
    }

    /// Replays the way to state `last`. The stored states renumber the callers at each step, so
    /// the replay keeps a state of its own, in which they keep their numbers.
    fn violation(&mut self, fault: &'static str, last: u32) -> Error {
        let parent = |&state: &u32| Some(self.parents[state as usize]).filter(|&p| p != state);
        let mut way: Vec<u32> = std::iter::successors(Some(last), parent).collect();
        let first = way.pop().unwrap_or(last);
        let mut starts = self.rules.starts().into_iter();
        let mut state = starts
            .find(|start| self.is(start, first))
            .expect("a state that is its own parent is a start");
        let mut trace = Vec::new();
        for &target in way.iter().rev() {
            let line;
            (state, line) = self
                .step_to(&state, target)
                .expect("a state is one step from its parent");
            trace.push(line);
        }
        Error::Violation { fault, trace }
    }

    fn step_to(&mut self, state: &State, target: u32) -> Option<(State, String)> {
        (0..self.model.callers).find_map(|caller| {
            self.rules.moves(state, caller)?.iter().find_map(|branch| {
                let mut next = state.clone();
                self.rules.apply(&mut next, caller, branch.result);
                self.is(&next, target)
                    .then(|| (next, self.rules.describe(state, caller, branch)))
            })
        })
    }

    fn is(&mut self, state: &State, number: u32) -> bool {
        state.pack(&mut self.packed);
        self.packed == self.states.get(number)
    }
}
