//! The registers of the search, and what a trial can vary.

use crate::algorithm::resident::LET;
use crate::machine::{Access, Machine, Op, Register, Word};
use crate::sim::explore::tests::buffer::{FREE, write};

/// [`CLOSED`], or twice the number of the thread that may win.
pub(super) const DOOR: Register = 0;
/// 0, or 1 more than the room that is let.
pub(super) const WHICH: Register = 1;
pub(super) const HELD: Register = 2;
pub(super) const ASLEEP: Register = 3;
pub(super) const ROOMS: Register = FREE;

pub(super) const CLOSED: Word = 1;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fault {
    NoBarrier,
    /// All threads have the same flag.
    OneRoom,
    /// A rival passes the room before it finds the door open, and not after.
    PassesEarly,
    /// Any notice that was once served counts for all later terms.
    NoTerms,
    /// A waiter sleeps behind a resident that has had no notice.
    LookTrustsTheFlag,
    /// A resident that has a notice reads the line with its flag still in its buffer.
    NoFenceOnLeaving,
}

#[derive(Clone, Copy)]
pub(super) struct Trial {
    pub(super) threads: Word,
    /// How often each thread may move in.
    pub(super) admissions: [u8; 3],
    pub(super) has_courier: bool,
    pub(super) fault: Option<Fault>,
}

impl Trial {
    pub(super) fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    pub(super) fn in_room(&self, room: Word, machine: &impl Machine<Shape = ()>) -> Access {
        match machine.access(&()) {
            Access { register: LET, op } => {
                write(WHICH, (room + 1) * Word::from(op != Op::Write(0)))
            }
            access if self.has(Fault::OneRoom) => access.at(ROOMS),
            access => access.at(ROOMS + LET * room),
        }
    }
}

pub(super) fn is_store_to(register: Register, access: Access) -> bool {
    let index = access.register.checked_sub(ROOMS);
    access.op != Op::Read && index.is_some_and(|index| index % LET == register)
}
