//! The splitter: of `k` callers at most one stops, and fewer than `k` turn either way.
//!
//! ```text
//! last := me
//! if the doorway deflects: turn left
//! if last == me: stop, else turn right
//! ```
//!
//! The randomized splitter stops the same caller, and sends each of the others left or right by a
//! fair coin.

use super::doorway::{self, Enter, Passage};
use crate::machine::{Access, Coins, Machine, Op, Register, Word};

/// The door comes first, so that the fast lane's door is register 0.
pub(crate) const LAST: Register = doorway::REGISTERS;
pub(crate) const REGISTERS: Register = LAST + 1;

/// How a caller leaves a splitter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Turn {
    Stop,
    Left,
    Right,
}

/// A caller in a deterministic splitter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Split {
    Announce,
    Enter(Enter),
    Check,
}

impl Split {
    pub(crate) const START: Self = Self::Announce;
}

impl Machine for Split {
    type Shape = ();
    type Output = Turn;

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match self {
            Self::Announce => Access::new(LAST, Op::Sign),
            Self::Enter(enter) => enter.access(&()),
            Self::Check => Access::new(LAST, Op::Verify),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, coins: &mut impl Coins) -> Option<Turn> {
        *self = match self {
            Self::Announce => Self::Enter(Enter::START),
            Self::Enter(enter) => match enter.advance(&(), seen, coins)? {
                Passage::Passed => Self::Check,
                Passage::Deflected => return Some(Turn::Left),
            },
            Self::Check => return Some(if seen != 0 { Turn::Stop } else { Turn::Right }),
        };
        None
    }
}

/// A caller in a randomized splitter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RandomSplit(Split);

impl RandomSplit {
    pub(crate) const START: Self = Self(Split::START);
}

impl Machine for RandomSplit {
    type Shape = ();
    type Output = Turn;

    #[inline]
    fn access(&self, (): &()) -> Access {
        self.0.access(&())
    }

    #[inline]
    fn advance(&mut self, (): &(), seen: Word, coins: &mut impl Coins) -> Option<Turn> {
        Some(match self.0.advance(&(), seen, coins)? {
            Turn::Stop => Turn::Stop,
            _ if coins.flip() => Turn::Left,
            _ => Turn::Right,
        })
    }
}
