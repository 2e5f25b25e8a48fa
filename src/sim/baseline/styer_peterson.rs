//! Leader election on log n registers and two more, with no coins. A caller may have to wait.
//!
//! ```text
//! turn := me
//! for each of log n levels:
//!     until seat[level] == 0: lose if done; quit if turn != me
//!     seat[level] := me
//!     quit if turn != me
//! done := 1; win
//!
//! quit: empty each seat that you took and still hold; lose
//! ```

use super::door::{Candidate, baseline, size};
use crate::algorithm::size::Size;
use crate::machine::{Access, Coins, Machine, Op, Outcome, Register, Word};

const TURN: Register = 0;
const DONE: Register = 1;
const SEATS: Register = 2;

/// The deterministic election of Styer and Peterson, in Taubenfeld's form: ⌈log n⌉ + 2 registers,
/// and one for the doorway.
///
/// It is deadlock-free and not wait-free: a caller can spin for as long as another stands still.
/// So the explorer does not ask that each caller can finish alone, but that those which have
/// started can all finish.
///
/// ```
/// # use async_tas::sim::{baseline::*, *};
/// assert_eq!(StyerPeterson::new(1024).space(), 13);
/// Explorer::new(StyerPeterson::new(3), 3).run()?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StyerPeterson {
    n: Size,
}

impl StyerPeterson {
    /// Sizes the election for at most `n` callers.
    #[must_use]
    pub const fn new(n: usize) -> Self {
        Self { n: size(n) }
    }
}

baseline!(StyerPeterson, Climber, Together);

/// A caller in a [`StyerPeterson`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Climber {
    me: Word,
    /// How many seats it has taken.
    taken: u32,
    phase: Phase,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Announce,
    CheckDone,
    CheckTurn,
    CheckSeat,
    Sit,
    Confirm,
    Finish,
    Inspect(u32),
    Vacate(u32),
}

impl Candidate for Climber {
    fn begin(_: &StyerPeterson, caller: u32, _: &mut impl Coins) -> Self {
        Self {
            me: Word::from(caller) + 1,
            taken: 0,
            phase: Phase::Announce,
        }
    }

    fn registers(shape: &StyerPeterson) -> Register {
        SEATS + Register::from(shape.n.log())
    }
}

impl Machine for Climber {
    type Shape = StyerPeterson;
    type Output = Outcome;

    fn access(&self, _: &StyerPeterson) -> Access {
        let seat = |level: u32, op| Access::new(level.into(), op).at(SEATS);
        match self.phase {
            Phase::Announce => Access::new(TURN, Op::Sign),
            Phase::CheckDone => Access::new(DONE, Op::Read),
            Phase::CheckTurn | Phase::Confirm => Access::new(TURN, Op::Verify),
            Phase::CheckSeat => seat(self.taken, Op::Read),
            Phase::Sit => seat(self.taken, Op::Write(self.me)),
            Phase::Finish => Access::new(DONE, Op::Write(1)),
            Phase::Inspect(level) => seat(level, Op::Read),
            Phase::Vacate(level) => seat(level, Op::Write(0)),
        }
    }

    fn advance(
        &mut self,
        shape: &StyerPeterson,
        seen: Word,
        _: &mut impl Coins,
    ) -> Option<Outcome> {
        self.phase = match self.phase {
            Phase::Announce => Phase::CheckDone,
            Phase::CheckDone if seen != 0 => return Some(Outcome::Lost),
            Phase::CheckDone => Phase::CheckTurn,
            Phase::CheckTurn | Phase::Confirm if seen == 0 => Phase::Inspect(0),
            Phase::CheckTurn => Phase::CheckSeat,
            Phase::CheckSeat if seen != 0 => Phase::CheckDone,
            Phase::CheckSeat => Phase::Sit,
            Phase::Sit => {
                self.taken += 1;
                Phase::Confirm
            }
            Phase::Confirm if self.taken < shape.n.log() => Phase::CheckDone,
            Phase::Confirm => Phase::Finish,
            Phase::Finish => return Some(Outcome::Won),
            Phase::Inspect(level) if seen == self.me => Phase::Vacate(level),
            Phase::Inspect(level) | Phase::Vacate(level) => Phase::Inspect(level + 1),
        };
        (self.phase == Phase::Inspect(self.taken)).then_some(Outcome::Lost)
    }
}
