//! Test-and-set on O(log n) registers. A reconstruction.
//!
//! ```text
//! walk three short elimination paths, going on to the next on falling off one
//! on falling off the last, pass as many sifters as take n callers down to 1, in spells:
//!     with probability 1/n take enough steps to finish alone, otherwise idle for as long
//! the winner of each of these four parts duels the winner of the parts after it
//! ```
//!
//! The paths' group elections shrink with the crowd that they expect, to keep the space
//! logarithmic: one for n callers, 2 log* n for log² n callers, and 2 log n for 4 callers.

use super::door::{Candidate, baseline, size};
use super::sifter::{self, Sifting};
use crate::algorithm::LocationOblivious;
use crate::algorithm::duel::{self, Duel, Side};
use crate::algorithm::path::{self, Exit, Path, Walk};
use crate::algorithm::size::Size;
use crate::machine::{Access, Coins, Machine, Odds, Op, Outcome, Register, Word};

pub(in crate::sim) const PATHS: usize = 3;

/// The test-and-set of Giakkoupis, Helmi, Higham and Woelfel: O(log\* k) steps under an oblivious
/// scheduler, on Θ(log n) registers. A reconstruction.
///
/// Its last resort is a chain of sifters, each of which should let at most two thirds of its
/// callers through. That is unproved for this reconstruction, and beyond the explorer's reach for
/// all but the smallest crowds. A scheduler that drives callers as far as the sifters makes them
/// take Ω(n log n) steps.
///
/// ```
/// # use async_tas::sim::{adversary::*, baseline::*, *};
/// let small = LogSpace::new(65_536);
/// assert!(small.space() < 600);
/// assert_eq!(Simulation::new(small, 1000).run(Lockstep::new())?.winners(), 1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LogSpace {
    n: Size,
    paths: [Path; PATHS],
    sifters: u32,
    /// The steps in a spell.
    spell: u32,
}

const fn gated_path(crowd: u32, stages: u32) -> Path {
    Path {
        gate: LocationOblivious::new(crowd as usize),
        gated: stages,
        length: Some(stages),
    }
}

impl LogSpace {
    /// Sizes the election for at most `n` callers.
    #[must_use]
    pub const fn new(n: usize) -> Self {
        let n = size(n);
        let (mut crowd, mut sifters) = (n.get(), 0);
        while crowd > 1 {
            crowd = sifter::most_winners(crowd);
            sifters += 1;
        }
        Self {
            n,
            paths: [
                gated_path(n.get(), 1),
                gated_path(n.log() * n.log(), 2 * n.log_star()),
                gated_path(4, 2 * n.log()),
            ],
            sifters,
            // A sifter that others have disturbed costs a caller less than three fresh ones.
            spell: sifter::STEPS_ALONE * (sifters + 2),
        }
    }

    /// The same election with paths of one stage and spells of one step, so that a search can
    /// reach the sifters. Neither length bears on who may win.
    #[cfg(test)]
    pub(in crate::sim) fn shortened(self) -> Self {
        Self {
            paths: [gated_path(2, 1); PATHS],
            spell: 1,
            ..self
        }
    }

    /// The duels come first, then the paths, and then the sifters, which are part number [`PATHS`].
    fn part_at(&self, part: usize) -> Register {
        let registers =
            |path: &Path| path::registers(path.gated, path.gated, path.gate.registers());
        duel_at(PATHS) + self.paths[..part].iter().map(registers).sum::<Register>()
    }

    fn sifter_at(&self, sifter: u32) -> Register {
        self.part_at(PATHS) + Register::from(sifter) * sifter::REGISTERS
    }

    fn new_spell(&self, coins: &mut impl Coins) -> Spell {
        let odds = Odds(((1_u64 << 32) / u64::from(self.n.get())) as u32);
        Spell {
            active: coins.toss(odds),
            left: self.spell,
        }
    }
}

fn duel_at(part: usize) -> Register {
    part as Register * duel::REGISTERS
}

baseline!(LogSpace, Hiker, Alone);

/// A run of steps that are all real, or all idle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Spell {
    active: bool,
    left: u32,
}

/// A caller in a [`LogSpace`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Hiker {
    Walk {
        caller: u32,
        part: usize,
        walk: Walk,
    },
    Sift {
        sifter: u32,
        call: Box<Sifting>,
        spell: Spell,
    },
    Duel {
        part: usize,
        duel: Duel,
    },
}

impl Hiker {
    pub(in crate::sim) fn enter(
        part: usize,
        shape: &LogSpace,
        caller: u32,
        coins: &mut impl Coins,
    ) -> Self {
        match shape.paths.get(part) {
            Some(path) => Self::Walk {
                caller,
                part,
                walk: Walk::begin(path, coins),
            },
            None => Self::Sift {
                sifter: 0,
                call: Box::new(Sifting::new(caller)),
                spell: shape.new_spell(coins),
            },
        }
    }

    fn duel(part: usize, side: Side) -> Self {
        let duel = Duel::new(side);
        Self::Duel { part, duel }
    }
}

impl Candidate for Hiker {
    fn begin(shape: &LogSpace, caller: u32, coins: &mut impl Coins) -> Self {
        Self::enter(0, shape, caller, coins)
    }

    fn registers(shape: &LogSpace) -> Register {
        shape.sifter_at(shape.sifters)
    }
}

impl Machine for Hiker {
    type Shape = LogSpace;
    type Output = Outcome;

    fn access(&self, shape: &LogSpace) -> Access {
        match self {
            Self::Walk { part, walk, .. } => {
                walk.access(&shape.paths[*part]).at(shape.part_at(*part))
            }
            Self::Sift { spell, .. } if !spell.active => Access::new(duel_at(0), Op::Read),
            Self::Sift { sifter, call, .. } => call.access(&()).at(shape.sifter_at(*sifter)),
            Self::Duel { part, duel } => duel.access(&()).at(duel_at(*part)),
        }
    }

    fn advance(&mut self, shape: &LogSpace, seen: Word, coins: &mut impl Coins) -> Option<Outcome> {
        *self = match self {
            Self::Walk { caller, part, walk } => {
                match walk.advance(&shape.paths[*part], seen, coins)? {
                    Exit::Decided(Outcome::Won) => Self::duel(*part, Side::First),
                    Exit::Decided(Outcome::Lost) => return Some(Outcome::Lost),
                    Exit::FellOff => Self::enter(*part + 1, shape, *caller, coins),
                }
            }
            Self::Sift {
                sifter,
                call,
                spell,
            } => {
                match spell
                    .active
                    .then(|| call.advance(&(), seen, coins))
                    .flatten()
                {
                    Some(Outcome::Lost) => return Some(Outcome::Lost),
                    Some(Outcome::Won) => (*sifter, **call) = (*sifter + 1, call.again()),
                    None => {}
                }
                if *sifter < shape.sifters {
                    spell.left -= 1;
                    if spell.left == 0 {
                        *spell = shape.new_spell(coins);
                    }
                    return None;
                }
                Self::duel(PATHS - 1, Side::Second)
            }
            Self::Duel { part, duel } => match duel.advance(&(), seen, coins)? {
                Outcome::Won if *part > 0 => Self::duel(*part - 1, Side::Second),
                outcome => return Some(outcome),
            },
        };
        None
    }
}
