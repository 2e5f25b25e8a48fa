//! Tallies: a way into a read-write lock on which a reader writes nothing that another reader writes.
//! It is reader bias, as in Linux's per-CPU read-write semaphore.
//!
//! Each thread has a *tally* of two registers, which it alone writes. They count only while the lock is
//! *open*. At other times readers join the lock's one count, which this file knows nothing of.
//!
//! ```text
//! enter:
//!     ENTERED[my thread] += 1;  if MODE is OPEN: hold the lock
//!     otherwise leave, and go on as a counted reader
//! leave, on any thread:
//!     LEFT[my thread] += 1;  if MODE is not OPEN: fence, and tell the waiters
//! open, for a counted reader that holds the lock:
//!     MODE := OPEN
//! close, for a writer that has won its election and then found no counted reader:
//!     if MODE is CLOSED: hold the lock
//!     if MODE is OPEN:  MODE := CLOSING;  barrier;  MODE := DRAINING
//!     sum all LEFT, and then all ENTERED
//!     if they are equal:  MODE := CLOSED;  hold the lock
//! ```
//!
//! **No reader beside a writer.** A reader raises its tally and reads the mode, and a writer changes the mode
//! and reads the tallies, so one sees the other. The barrier is the reader's fence. A guard may leave on
//! another thread than it entered on, so only the sums mean anything. A writer that sees it leave then also sees
//! it enter, which is why `LEFT` is summed first. A counted reader and a writer exclude each other, so
//! nobody opens while another closes.
//!
//! **No lost wake-up.** A reader that finds the lock open tells nobody. So a waiter's look believes the sums
//! only while the lock is draining, and is otherwise called to come and close it. If the lock has been opened
//! again since that look, the opener's own release tells the waiters.

use crate::machine::{Access, Coins, Machine, Op, Register, Word};

/// To store [`CLOSING`] is also to make the barrier.
pub(crate) const MODE: Register = 0;
/// No tally in use has a number as high as this. A thread raises it before it first enters.
pub(crate) const TALLIES: Register = 1;
/// These two are the first tally's. A store to them need not be seen before its thread's next load.
pub(crate) const ENTERED: Register = 2;
pub(crate) const LEFT: Register = 3;
/// From one tally's registers to the next one's.
pub(crate) const STRIDE: Register = 2;

/// No reader is inside by a tally.
pub(crate) const CLOSED: Word = 0;
pub(crate) const OPEN: Word = 1;
/// None can enter, but the sums may be stale. A resident that closes the lock may have nobody to tell
/// afterwards, so a look must not believe them yet.
pub(crate) const CLOSING: Word = 2;
pub(crate) const DRAINING: Word = 3;

/// A reader on its way in or out, as if its tally were the first. It gives whether the lock was open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mark {
    Load(Register),
    Store(Register, Word),
    Mode,
}

impl Mark {
    pub(crate) const ENTER: Self = Self::Load(ENTERED);
    pub(crate) const LEAVE: Self = Self::Load(LEFT);
}

impl Machine for Mark {
    type Shape = ();
    type Output = bool;

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match *self {
            Self::Load(register) => Access::new(register, Op::Read),
            Self::Store(register, count) => Access::new(register, Op::Write(count)),
            Self::Mode => Access::new(MODE, Op::Read),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<bool> {
        *self = match *self {
            Self::Load(register) => Self::Store(register, seen.wrapping_add(1)),
            Self::Store(..) => Self::Mode,
            Self::Mode => return Some(seen == OPEN),
        };
        None
    }
}

/// A count of the readers that are inside by their tallies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Census {
    closes: bool,
    step: Step,
    tallies: Word,
    inside: Word,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Step {
    Mode,
    SetMode(Word),
    Tallies,
    Left(Word),
    Entered(Word),
}

impl Census {
    /// For a writer, who may hold the lock if it gives 0.
    pub(crate) const CLOSE: Self = Self {
        closes: true,
        ..Self::LOOK
    };
    /// For a waiter's look, which writes nothing and may be wrong that there is nobody.
    pub(crate) const LOOK: Self = Self {
        closes: false,
        step: Step::Mode,
        tallies: 0,
        inside: 0,
    };
}

impl Machine for Census {
    type Shape = ();
    type Output = Word;

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match self.step {
            Step::Mode => Access::new(MODE, Op::Read),
            Step::SetMode(mode) => Access::new(MODE, Op::Write(mode)),
            Step::Tallies => Access::new(TALLIES, Op::Read),
            Step::Left(tally) => Access::new(LEFT + STRIDE * tally, Op::Read),
            Step::Entered(tally) => Access::new(ENTERED + STRIDE * tally, Op::Read),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<Word> {
        match self.step {
            Step::Tallies => self.tallies = seen,
            Step::Left(_) => self.inside = self.inside.wrapping_sub(seen),
            Step::Entered(_) => self.inside = self.inside.wrapping_add(seen),
            Step::Mode | Step::SetMode(_) => {}
        }
        self.step = match self.step {
            Step::Mode if seen == DRAINING => Step::Tallies,
            Step::Mode if seen == OPEN && self.closes => Step::SetMode(CLOSING),
            Step::Mode | Step::SetMode(CLOSED) => return Some(0),
            Step::SetMode(CLOSING) => Step::SetMode(DRAINING),
            Step::SetMode(_) => Step::Tallies,
            Step::Tallies => Step::Left(0),
            Step::Left(tally) if tally + 1 < self.tallies => Step::Left(tally + 1),
            Step::Left(_) => Step::Entered(0),
            Step::Entered(tally) if tally + 1 < self.tallies => Step::Entered(tally + 1),
            Step::Entered(_) if self.closes && self.inside == 0 => Step::SetMode(CLOSED),
            // A look that an opening has overtaken can miss the new tally on which a reader entered.
            Step::Entered(_) if !self.closes && self.inside > Word::MAX / 2 => return Some(0),
            Step::Entered(_) => return Some(self.inside),
        };
        None
    }
}
