//! All that there is to see of a simulation in progress.

use hashbrown::HashMap;
use rand::rngs::Xoshiro256PlusPlus;

use crate::machine::{Access, Outcome, Register, Word};
use crate::sim::claims::Standing;
use crate::sim::register;

pub(in crate::sim) struct World {
    pub(in crate::sim) standings: Vec<Standing<Outcome>>,
    pub(in crate::sim) steps: Vec<u64>,
    pub(in crate::sim) unfinished: usize,
    /// Each caller's latest access, and the value in that register just after it.
    pub(super) latest: Vec<Option<(Access, Word)>>,
    /// The registers that have been touched.
    pub(super) memory: HashMap<Register, Word>,
    /// The adversary's own source of chance, which tells nothing of the callers' coins.
    pub(super) dice: Xoshiro256PlusPlus,
    poised: Vec<Access>,
}

impl World {
    pub(in crate::sim) fn new(poised: Vec<Access>, dice: Xoshiro256PlusPlus) -> Self {
        let callers = poised.len();
        Self {
            standings: vec![Standing::WAITING; callers],
            steps: vec![0; callers],
            unfinished: callers,
            latest: vec![None; callers],
            memory: HashMap::new(),
            dice,
            poised,
        }
    }

    /// The next access of `caller`, if it exists and has not finished.
    #[inline]
    pub(in crate::sim) fn poised(&self, caller: usize) -> Option<Access> {
        let running = self.standings.get(caller)?.output.is_none();
        running.then(|| self.poised[caller])
    }

    /// Makes one step, and gives what the caller's machine is to be shown.
    #[inline]
    pub(in crate::sim) fn perform(&mut self, caller: usize, access: Access) -> Word {
        let standing = &mut self.standings[caller];
        if !standing.started {
            standing.started = true;
            standing.late = self.unfinished < self.poised.len();
        }
        let value = self.memory.entry(access.register).or_insert(0);
        let seen = register::perform(value, access, caller);
        self.steps[caller] += 1;
        self.latest[caller] = Some((access, *value));
        seen
    }

    #[inline]
    pub(in crate::sim) fn poise(&mut self, caller: usize, access: Access) {
        self.poised[caller] = access;
    }

    #[inline]
    pub(in crate::sim) fn finish(&mut self, caller: usize, outcome: Outcome) {
        self.standings[caller].output = Some(outcome);
        self.unfinished -= 1;
    }

    pub(in crate::sim) fn touched(&self) -> usize {
        self.memory.len()
    }
}
