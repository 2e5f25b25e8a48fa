//! The resident: a way round a lock's election for the one thread that keeps winning it.
//!
//! Each thread that has been a lock's resident has a *room* of registers there, for good. At most
//! one room is *let*, and the lines below are about that one.
//!
//! ```text
//! enter, on the room's own thread:
//!     if INSIDE is set: go on as anyone else
//!     INSIDE := 1;  if NOTICE is clear: hold the lock
//!     otherwise elect, and then leave
//! leave, on any thread:
//!     INSIDE := 0;  if NOTICE is set: tell the waiters
//! pass, for anyone else who finds the election's door open:
//!     t := TERM;  if SERVED != t:  NOTICE := 1;  barrier;  SERVED := t
//!     if INSIDE is set: the door counts as closed
//! vacate, for the election's winner:
//!     LET := 0
//! admit, for a holder on the room's own thread, before it opens the next election:
//!     NOTICE := 0;  TERM := TERM + 1;  LET := 1
//! ```
//!
//! **One holder.** The resident sets its flag and reads the notice, and a rival sets the notice and
//! reads the flag, so one sees the other. Only the stores to `INSIDE` are not fenced: the barrier
//! does that for them, when it matters. `SERVED` says that this term has had its barrier.
//!
//! **No false refusal.** A rival that is turned away has not closed the door, so a resident that it
//! turned away too finds the election open. The resident's flag stays up meanwhile, so that nobody
//! who comes after that rival can win it first.
//!
//! **No lost wake-up.** A resident that sees no notice tells nobody. So a waiter's look takes the lock
//! for free unless the notice has been served, and the waiter is then called to come and serve it.

use crate::machine::{Access, Coins, Machine, Op, Register, Word};

/// A store to it need not be seen before its thread's next load.
pub(crate) const INSIDE: Register = 0;
/// To set it is also to make the barrier.
pub(crate) const NOTICE: Register = 1;
pub(crate) const SERVED: Register = 2;
pub(crate) const TERM: Register = 3;
/// One register for all rooms, which says which is let. The machines only write it.
pub(crate) const LET: Register = 4;

/// The resident on its way in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Enter {
    Look,
    Raise,
    Check,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Entry {
    Holds,
    /// It elects without having to pass this room, and then leaves, whether or not it has won.
    Evicted,
    /// An earlier entry has not left.
    Occupied,
}

impl Machine for Enter {
    type Shape = ();
    type Output = Entry;

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match self {
            Self::Look => Access::new(INSIDE, Op::Read),
            Self::Raise => Access::new(INSIDE, Op::Write(1)),
            Self::Check => Access::new(NOTICE, Op::Read),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<Entry> {
        *self = match self {
            Self::Look if seen != 0 => return Some(Entry::Occupied),
            Self::Look => Self::Raise,
            Self::Raise => Self::Check,
            Self::Check if seen != 0 => return Some(Entry::Evicted),
            Self::Check => return Some(Entry::Holds),
        };
        None
    }
}

/// An entry on its way out. It gives whether there may be waiters to tell, after a fence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Leave {
    Lower,
    Check,
}

impl Machine for Leave {
    type Shape = ();
    type Output = bool;

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match self {
            Self::Lower => Access::new(INSIDE, Op::Write(0)),
            Self::Check => Access::new(NOTICE, Op::Read),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<bool> {
        let was_last = *self == Self::Check;
        *self = Self::Check;
        was_last.then_some(seen != 0)
    }
}

/// Anyone else at the room. It gives whether the way is clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Pass {
    Term { serves: bool },
    Served { serves: bool, term: Word },
    Notify { term: Word },
    Record { term: Word },
    Flag,
}

impl Pass {
    /// For a caller that wants the lock.
    pub(crate) const RIVAL: Self = Self::Term { serves: true };
    /// For a waiter's look, which writes nothing and may be wrong that the way is clear.
    pub(crate) const LOOK: Self = Self::Term { serves: false };
}

impl Machine for Pass {
    type Shape = ();
    type Output = bool;

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match *self {
            Self::Term { .. } => Access::new(TERM, Op::Read),
            Self::Served { .. } => Access::new(SERVED, Op::Read),
            Self::Notify { .. } => Access::new(NOTICE, Op::Write(1)),
            Self::Record { term } => Access::new(SERVED, Op::Write(term)),
            Self::Flag => Access::new(INSIDE, Op::Read),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<bool> {
        *self = match *self {
            Self::Term { serves } => Self::Served { serves, term: seen },
            Self::Served { term, .. } if seen == term => Self::Flag,
            Self::Served { serves: false, .. } => return Some(true),
            Self::Served { term, .. } => Self::Notify { term },
            Self::Notify { term } => Self::Record { term },
            Self::Record { .. } => Self::Flag,
            Self::Flag => return Some(seen == 0),
        };
        None
    }
}

/// A holder that changes which room is let.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Letting {
    Withdraw,
    Term,
    Renew { term: Word },
    Set { is_let: bool },
}

impl Letting {
    /// The notice is withdrawn first, so a rival that reads the new term gives one that stays.
    pub(crate) const ADMIT: Self = Self::Withdraw;
    pub(crate) const VACATE: Self = Self::Set { is_let: false };
}

impl Machine for Letting {
    type Shape = ();
    type Output = ();

    #[inline(always)]
    fn access(&self, (): &()) -> Access {
        match *self {
            Self::Withdraw => Access::new(NOTICE, Op::Write(0)),
            Self::Term => Access::new(TERM, Op::Read),
            Self::Renew { term } => Access::new(TERM, Op::Write(term)),
            Self::Set { is_let } => Access::new(LET, Op::Write(is_let.into())),
        }
    }

    #[inline(always)]
    fn advance(&mut self, (): &(), seen: Word, _: &mut impl Coins) -> Option<()> {
        *self = match self {
            Self::Withdraw => Self::Term,
            Self::Term => Self::Renew { term: seen + 1 },
            Self::Renew { .. } => Self::Set { is_let: true },
            Self::Set { .. } => return Some(()),
        };
        None
    }
}
