//! The shape of a program, how to draw one, and how to shrink it.
//!
//! Every program ends on tokio. Objects are nested in one order, every pause is finite, and a guard travels in a
//! result only in a stream whose jobs all ask for one object as they begin.

use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::objects::Object;

#[derive(Clone, Debug)]
pub struct Program {
    pub tasks: Vec<Step>,
    /// Each is a task that acquires this in a loop, until all others have ended.
    pub rivals: Vec<Object>,
}

/// Times are in the units of the run.
#[derive(Clone, Debug)]
pub enum Step {
    Sleep(u32),
    Yield,
    /// Leaves the task this much of tokio's budget, at most.
    SpendBudget(u32),
    /// Runs the steps while it holds these units. In a stream that `Keeps`, it returns them as its result.
    Hold(Object, u32, Vec<Step>),
    Seq(Vec<Step>),
    /// It polls each in turn, from the first.
    Join(Vec<Step>),
    /// tokio's `join!`, which starts at another one each time.
    RotatingJoin(Vec<Step>),
    /// The first to end drops the others.
    Select(Vec<Step>),
    Timeout(u32, Vec<Step>),
    /// After each result its consumer takes the next of the breaks, if one is left.
    Stream(Kind, Guards, Vec<Break>, Vec<Step>),
    /// A `select!` over `&mut` the steps, which takes the break if they last longer than this.
    Interrupted(u32, Break, Vec<Step>),
    /// The steps are polled once in this time, and no more.
    Seldom(u32, Vec<Step>),
}

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Buffered(usize),
    Ordered,
    Unordered,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Guards {
    Drops,
    Keeps,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Break {
    None,
    Pause(u32),
    /// After the pause, another task goes on.
    Move(u32),
}

struct Draw<'a> {
    rng: &'a mut SmallRng,
}

impl Draw<'_> {
    fn several<T>(
        &mut self,
        counts: std::ops::RangeInclusive<usize>,
        mut one: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.rng.random_range(counts))
            .map(|_| one(self))
            .collect()
    }

    fn filler(&mut self) -> Step {
        match self.rng.random_range(0..5) {
            0 => Step::Yield,
            1 => Step::SpendBudget(self.rng.random_range(0..3)),
            _ => Step::Sleep(self.rng.random_range(1..4)),
        }
    }

    fn a_break(&mut self) -> Break {
        match self.rng.random_range(0..6) {
            0..3 => Break::None,
            3 | 4 => Break::Pause(self.rng.random_range(1..12)),
            _ => Break::Move(self.rng.random_range(0..12)),
        }
    }

    fn hold(&mut self, object: Object, objects: &[Object], depth: u32) -> Step {
        let units = match self.rng.random_range(1..=object.units()) {
            2 if object == Object::RwLock => 1,
            units => units,
        };
        let later: Vec<Object> = objects.iter().copied().filter(|&it| it > object).collect();
        let inside = self.several(0..=1, |draw| match draw.rng.random_ratio(1, 4) {
            true => draw.step(&later, depth.saturating_sub(1)),
            false => draw.filler(),
        });
        Step::Hold(object, units, inside)
    }

    fn step(&mut self, objects: &[Object], depth: u32) -> Step {
        let Some(&object) = objects.choose(self.rng) else {
            return self.filler();
        };
        let choice = self.rng.random_range(if depth == 0 { 0..4 } else { 0..18 });
        let mut steps = |counts| self.several(counts, |draw| draw.step(objects, depth - 1));
        match choice {
            0..3 => self.hold(object, objects, depth),
            3 => Step::Seq(vec![self.filler(), self.hold(object, objects, depth)]),
            4 => Step::Seq(steps(2..=3)),
            5 | 6 => Step::Join(steps(2..=4)),
            7 => Step::RotatingJoin(steps(2..=2)),
            8 => Step::Select(steps(2..=2)),
            9 => {
                let inside = steps(1..=1);
                Step::Timeout(self.rng.random_range(1..20), inside)
            }
            10 | 11 => {
                let inside = steps(1..=1);
                Step::Interrupted(self.rng.random_range(0..6), self.a_break(), inside)
            }
            12 => {
                let inside = self.several(1..=2, |draw| draw.hold(object, &[], 0));
                Step::Seldom(self.rng.random_range(3..9), vec![Step::Join(inside)])
            }
            _ => {
                let (guards, jobs) = match choice {
                    13..16 => (Guards::Drops, steps(2..=6)),
                    _ => (
                        Guards::Keeps,
                        self.several(3..=7, |draw| draw.hold(object, objects, 0)),
                    ),
                };
                let kinds = [
                    Kind::Buffered(self.rng.random_range(2..5)),
                    Kind::Ordered,
                    Kind::Unordered,
                ];
                let breaks = self.several(0..=4, Self::a_break);
                Step::Stream(*kinds.choose(self.rng).unwrap(), guards, breaks, jobs)
            }
        }
    }
}

impl Program {
    /// It has one or two objects, so that its calls meet.
    pub fn random(rng: &mut SmallRng) -> Self {
        let mut draw = Draw { rng };
        let objects = draw.several(1..=2, |draw| *Object::ALL.choose(draw.rng).unwrap());
        Self {
            tasks: draw.several(1..=3, |draw| draw.step(&objects, 2)),
            rivals: draw.several(0..=2, |draw| *objects.choose(draw.rng).unwrap()),
        }
    }

    pub fn smaller(&self) -> Vec<Self> {
        let with_tasks = |tasks| Self {
            tasks,
            ..self.clone()
        };
        let with_rivals = |rivals| Self {
            rivals,
            ..self.clone()
        };
        let fewer_rivals = without_one(&self.rivals).map(with_rivals);
        smaller(&self.tasks, true)
            .into_iter()
            .map(with_tasks)
            .chain(fewer_rivals)
            .collect()
    }
}

impl Step {
    fn inside(&mut self) -> Option<&mut Vec<Self>> {
        match self {
            Self::Sleep(_) | Self::Yield | Self::SpendBudget(_) => None,
            Self::Seq(steps)
            | Self::Join(steps)
            | Self::RotatingJoin(steps)
            | Self::Select(steps) => Some(steps),
            Self::Timeout(_, steps) | Self::Seldom(_, steps) => Some(steps),
            Self::Hold(.., steps) | Self::Stream(.., steps) | Self::Interrupted(.., steps) => {
                Some(steps)
            }
        }
    }
}

fn without_one<T: Clone>(all: &[T]) -> impl Iterator<Item = Vec<T>> {
    (0..all.len()).map(|gone| [&all[..gone], &all[gone + 1..]].concat())
}

/// Each has one step less, or one step replaced by a part of it if it `may_unwrap`.
fn smaller(steps: &[Step], may_unwrap: bool) -> Vec<Vec<Step>> {
    let mut all: Vec<Vec<Step>> = without_one(steps).collect();
    for (index, step) in steps.iter().enumerate() {
        let keeps = matches!(step, Step::Stream(_, Guards::Keeps, ..));
        let inside = step.clone().inside().cloned().unwrap_or_default();
        let with = |inside| {
            let mut step = step.clone();
            *step.inside().unwrap() = inside;
            step
        };
        let parts = inside.iter().filter(|_| may_unwrap).cloned();
        for other in parts.chain(smaller(&inside, !keeps).into_iter().map(with)) {
            all.push([&steps[..index], &[other], &steps[index + 1..]].concat());
        }
    }
    all
}
