//! The elimination path: at most one caller wins, and not all lose.
//!
//! ```text
//! for stage = 0, 1, ...:
//!     if the path has ended: fall off
//!     if the stage has a group election, and it is lost: lose
//!     split: left loses, right goes on, stop leaves the loop
//! duel at that stage as the first side, then at each earlier stage as the second
//! win if every duel is won
//! ```
//!
//! Each splitter sheds a caller, so `k` callers use at most `k` stages. With group elections this
//! is the body of [`GroupTas`](super::GroupTas); without, it is one of RatRace's paths.

use super::LocationOblivious;
use super::duel::{self, Duel, Side};
use super::splitter::{self, Split, Turn};
use crate::machine::{Access, Algorithm, Coins, Machine, Outcome, Register, Word};

const DUEL: Register = splitter::REGISTERS;
/// A stage's group election, if it has one, follows its splitter and duel.
const GATE: Register = DUEL + duel::REGISTERS;

/// The shape of a path whose first `gated` stages start with the group election `gate`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Path<G = LocationOblivious> {
    pub(crate) gate: G,
    pub(crate) gated: u32,
    /// `None` for a path that has a stage for any caller who needs one.
    pub(crate) length: Option<u32>,
}

impl Path {
    /// A path without group elections.
    #[inline]
    pub(crate) const fn plain(length: Option<u32>) -> Self {
        Self {
            gate: LocationOblivious::new(2),
            gated: 0,
            length,
        }
    }
}

/// The registers in the first `stages` stages, when `gated` stages have a gate of `gate` registers.
#[inline]
pub(crate) const fn registers(stages: u32, gated: u32, gate: Register) -> Register {
    let gates = if stages < gated { stages } else { gated };
    stages as Register * GATE + gates as Register * gate
}

/// How a caller leaves a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Exit {
    Decided(Outcome),
    FellOff,
}

impl Exit {
    /// The outcome on a path without an end, off which nobody falls.
    #[inline]
    pub(crate) fn outcome(self) -> Outcome {
        Outcome::won_if(self == Self::Decided(Outcome::Won))
    }
}

/// A caller on a path. `C` is a caller in the path's group election.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Walk<C = <LocationOblivious as Algorithm>::Call> {
    stage: u32,
    phase: Phase<C>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase<C> {
    Gate(C),
    Split(Split),
    Duel(Duel),
}

impl<C: Machine<Shape: Algorithm<Call = C>>> Walk<C> {
    #[inline]
    pub(crate) fn begin(path: &Path<C::Shape>, coins: &mut impl Coins) -> Self {
        Self::arrive(0, path, coins)
    }

    #[inline]
    fn arrive(stage: u32, path: &Path<C::Shape>, coins: &mut impl Coins) -> Self {
        let phase = if stage < path.gated {
            Phase::Gate(path.gate.begin(coins))
        } else {
            Phase::Split(Split::START)
        };
        Self { stage, phase }
    }
}

impl<C: Machine<Shape: Algorithm<Call = C>, Output = Outcome>> Machine for Walk<C> {
    type Shape = Path<C::Shape>;
    type Output = Exit;

    #[inline]
    fn access(&self, path: &Self::Shape) -> Access {
        match &self.phase {
            Phase::Gate(call) => call.access(&path.gate).at(GATE),
            Phase::Split(split) => split.access(&()),
            Phase::Duel(duel) => duel.access(&()).at(DUEL),
        }
        .at(registers(self.stage, path.gated, path.gate.span()))
    }

    #[inline]
    fn advance(&mut self, path: &Self::Shape, seen: Word, coins: &mut impl Coins) -> Option<Exit> {
        const LOST: Option<Exit> = Some(Exit::Decided(Outcome::Lost));
        match &mut self.phase {
            Phase::Gate(call) => match call.advance(&path.gate, seen, coins)? {
                Outcome::Won => self.phase = Phase::Split(Split::START),
                Outcome::Lost => return LOST,
            },
            Phase::Split(split) => match split.advance(&(), seen, coins)? {
                Turn::Stop => self.phase = Phase::Duel(Duel::new(Side::First)),
                Turn::Left => return LOST,
                Turn::Right if path.length == Some(self.stage + 1) => return Some(Exit::FellOff),
                Turn::Right => *self = Self::arrive(self.stage + 1, path, coins),
            },
            Phase::Duel(duel) => match duel.advance(&(), seen, coins)? {
                Outcome::Won if self.stage > 0 => {
                    self.stage -= 1;
                    self.phase = Phase::Duel(Duel::new(Side::Second));
                }
                outcome => return Some(Exit::Decided(outcome)),
            },
        }
        None
    }
}
