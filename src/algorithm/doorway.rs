//! The doorway: someone passes, and nobody who arrives after another caller has left.
//!
//! ```text
//! if door is closed: be deflected
//! door := closed; pass
//! ```

use crate::machine::{Access, Coins, Machine, Op, Register, Word};

pub(crate) const REGISTERS: Register = 1;

/// How a caller leaves the doorway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Passage {
    Passed,
    Deflected,
}

/// A caller in the doorway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Enter {
    Look,
    Close,
}

impl Enter {
    pub(crate) const START: Self = Self::Look;
}

impl Machine for Enter {
    type Shape = ();
    type Output = Passage;

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match self {
            Self::Look => Access::new(0, Op::Read),
            Self::Close => Access::new(0, Op::Write(1)),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<Passage> {
        match self {
            Self::Look if seen != 0 => Some(Passage::Deflected),
            Self::Look => {
                *self = Self::Close;
                None
            }
            Self::Close => Some(Passage::Passed),
        }
    }
}
