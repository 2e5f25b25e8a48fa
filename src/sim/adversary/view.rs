//! An adversary's window on a simulation, narrowed by its model.

use std::fmt;
use std::marker::PhantomData;

use rand::RngExt;

use super::model::{Adaptive, Model, SeesAction, SeesRegister};
use super::world::World;
use crate::machine::{Op, Outcome};
use crate::sim::register;

/// What an adversary of the [model](super::model) `M` can see.
///
/// A caller that does not exist looks like one that has taken no step and never will.
///
/// ```
/// use async_tas::sim::adversary::{Action, View, model};
///
/// fn first_reader(view: &View<'_, model::LocationOblivious>) -> Option<usize> {
///     (0..view.callers()).find(|&caller| view.next_action(caller) == Some(Action::Read))
/// }
/// ```
pub struct View<'a, M> {
    world: &'a mut World,
    model: PhantomData<M>,
}

/// A read or a write. A caller that writes its id writes its number plus 1.
///
/// ```
/// use async_tas::sim::adversary::Action;
///
/// fn could_close_a_door(action: Action) -> bool {
///     action == Action::Write(1)
/// }
/// assert!(!could_close_a_door(Action::Read));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// A load.
    Read,
    /// A store of this value.
    Write(u64),
}

impl Action {
    fn of(op: Op, caller: usize) -> Self {
        match op {
            Op::Read | Op::Verify => Self::Read,
            Op::Write(value) => Self::Write(value),
            Op::Sign => Self::Write(register::id(caller)),
        }
    }
}

/// A step that has been taken.
///
/// ```
/// use async_tas::sim::adversary::{Action, Step};
///
/// fn found_nothing(step: Step) -> bool {
///     step.action == Action::Read && step.value == 0
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Step {
    /// The register that it touched.
    pub register: u64,
    /// Whether it read or wrote.
    pub action: Action,
    /// The value that it read or wrote.
    pub value: u64,
}

impl<'a, M: Model> View<'a, M> {
    pub(in crate::sim) fn new(world: &'a mut World) -> Self {
        Self {
            world,
            model: PhantomData,
        }
    }

    /// How many callers there are, finished or not. There is at least one.
    #[must_use]
    pub fn callers(&self) -> usize {
        self.world.steps.len()
    }

    /// A uniform random number below `bound`, or 0 if that is 0.
    ///
    /// It comes from the simulation's seed, and is independent of the callers' coins.
    pub fn random_below(&mut self, bound: usize) -> usize {
        self.world.dice.random_range(0..bound.max(1) as u64) as usize
    }
}

impl<M: Adaptive> View<'_, M> {
    /// How the call of `caller` ended, if it has.
    #[must_use]
    pub fn outcome(&self, caller: usize) -> Option<Outcome> {
        self.world.standings.get(caller)?.output
    }

    /// How many steps `caller` has taken.
    #[must_use]
    pub fn steps(&self, caller: usize) -> u64 {
        self.world.steps.get(caller).copied().unwrap_or(0)
    }

    /// The latest step of `caller`. With turns of one step, these add up to the whole past.
    #[must_use]
    pub fn last_step(&self, caller: usize) -> Option<Step> {
        let (access, value) = (*self.world.latest.get(caller)?)?;
        Some(Step {
            register: access.register,
            action: Action::of(access.op, caller),
            value,
        })
    }

    /// What `register` holds now.
    #[must_use]
    pub fn value(&self, register: u64) -> u64 {
        self.world.memory.get(&register).copied().unwrap_or(0)
    }
}

impl<M: SeesAction> View<'_, M> {
    /// What `caller` will do in its next step, unless it has finished.
    #[must_use]
    pub fn next_action(&self, caller: usize) -> Option<Action> {
        Some(Action::of(self.world.poised(caller)?.op, caller))
    }
}

impl<M: SeesRegister> View<'_, M> {
    /// The register that `caller` will touch in its next step, unless it has finished.
    #[must_use]
    pub fn next_register(&self, caller: usize) -> Option<u64> {
        Some(self.world.poised(caller)?.register)
    }
}

/// Shows only what every model may see.
impl<M: Model> fmt::Debug for View<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View")
            .field("callers", &self.callers())
            .finish_non_exhaustive()
    }
}
