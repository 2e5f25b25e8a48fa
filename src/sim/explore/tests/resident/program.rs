//! What a thread does with the lock, step by step, around the resident's real machines.

use super::trial::{ASLEEP, CLOSED, DOOR, Fault, HELD, Trial, WHICH, is_store_to};
use crate::algorithm::resident::{Enter, Entry, INSIDE, Leave, Letting, NOTICE, Pass};
use crate::machine::{Access, Coins, Machine, Op, Word};
use crate::sim::explore::tests::buffer::{End, Program, read, write};

/// A call that is on its way to the election.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Bid {
    is_evicted: bool,
    is_chosen: bool,
}

/// Who looks at the lock, to wake the waiter if it may be free.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Looker {
    Waiter,
    Release,
}

impl Looker {
    fn finds_it_held(self) -> Task {
        match self {
            Self::Waiter => Task::Sleep,
            Self::Release => Task::Idle,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Task {
    Idle,
    Enter(Enter),
    Door(Bid),
    Gate(Bid),
    Pass(Bid, Word, Pass),
    Close(Bid),
    Won(Bid),
    Vacate(Bid, Word),
    Check,
    Mark,
    Unmark,
    Unlock,
    Leave {
        room: Word,
        leave: Leave,
        holds: bool,
    },
    Admit(Letting),
    Open(Word),
    Tell,
    Join,
    LookAtDoor(Looker),
    LookForRoom(Looker),
    Look(Looker, Word, Pass),
    Wake,
    Sleep,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Locker {
    me: Word,
    task: Task,
    admissions: u8,
}

impl Program for Locker {
    type Trial = Trial;

    fn threads(trial: &Trial) -> Word {
        trial.threads + Word::from(trial.has_courier)
    }

    fn is_late(access: Access) -> bool {
        is_store_to(INSIDE, access)
    }

    fn makes_barrier(trial: &Trial, access: Access) -> bool {
        is_store_to(NOTICE, access) && access.op == Op::Write(1) && !trial.has(Fault::NoBarrier)
    }

    fn me(&self) -> Word {
        self.me
    }

    fn wanted(&self, trial: &Trial) -> Access {
        match &self.task {
            Task::Idle | Task::Gate(_) | Task::Won(_) | Task::Unlock | Task::LookForRoom(_) => {
                read(WHICH)
            }
            Task::Enter(enter) => trial.in_room(self.me, enter),
            Task::Door(_) | Task::LookAtDoor(_) => read(DOOR),
            Task::Pass(_, room, pass) | Task::Look(_, room, pass) => trial.in_room(*room, pass),
            Task::Close(_) => write(DOOR, CLOSED),
            Task::Vacate(_, room) => trial.in_room(*room, &Letting::VACATE),
            Task::Check => read(HELD),
            Task::Mark => write(HELD, 1),
            Task::Unmark => write(HELD, 0),
            Task::Leave { room, leave, .. } => trial.in_room(*room, leave),
            Task::Admit(letting) => trial.in_room(self.me, letting),
            Task::Open(chosen) => write(DOOR, 2 * chosen),
            Task::Wake => write(ASLEEP, 0),
            Task::Join => write(ASLEEP, 1),
            Task::Tell | Task::Sleep => read(ASLEEP),
        }
    }

    fn step(&mut self, trial: &Trial, seen: Word, coins: &mut impl Coins) -> Result<(), End> {
        self.task = self.next(trial, seen, coins)?;
        Ok(())
    }

    fn is_fenced(&self, trial: &Trial) -> bool {
        match self.task {
            Task::Tell => !trial.has(Fault::NoFenceOnLeaving),
            task => task == Task::Idle,
        }
    }

    fn send_guard(&self, trial: &Trial) -> Option<(Self, Self)> {
        let courier = Self::new(trial.threads, Task::Unmark, 0);
        let may_send = trial.has_courier && self.me == 0 && self.task == Task::Unmark;
        may_send.then(|| (Self::new(0, Task::Idle, self.admissions), courier))
    }
}

impl Locker {
    pub(super) fn new(me: Word, task: Task, admissions: u8) -> Self {
        Self {
            me,
            task,
            admissions,
        }
    }

    fn decided(&self, bid: Bid, holds: bool) -> Task {
        let (room, leave) = (self.me, Leave::Lower);
        match (bid.is_evicted, holds) {
            (true, _) => Task::Leave { room, leave, holds },
            (false, true) => Task::Check,
            (false, false) => Task::Idle,
        }
    }

    fn passed(&self, trial: &Trial, bid: Bid) -> Task {
        match bid.is_chosen {
            true => Task::Close(bid),
            false if trial.has(Fault::PassesEarly) => Task::Door(bid),
            false => self.decided(bid, false),
        }
    }

    fn open(trial: &Trial, coins: &mut impl Coins) -> Task {
        Task::Open((1..trial.threads).find(|_| coins.flip()).unwrap_or(0))
    }

    fn begin(&self, trial: &Trial, which: Word, coins: &mut impl Coins) -> Result<Task, End> {
        let bid = Bid {
            is_evicted: false,
            is_chosen: false,
        };
        Ok(if self.me == trial.threads || coins.flip() {
            return Err(End::Stopped);
        } else if self.me == 1 && coins.flip() {
            Task::Join
        } else if which == self.me + 1 {
            Task::Enter(Enter::Look)
        } else if trial.has(Fault::PassesEarly) {
            Task::Gate(bid)
        } else {
            Task::Door(bid)
        })
    }

    fn next(&mut self, trial: &Trial, seen: Word, coins: &mut impl Coins) -> Result<Task, End> {
        Ok(match self.task {
            Task::Idle => self.begin(trial, seen, coins)?,
            Task::Enter(mut enter) => match enter.advance(&(), seen, coins) {
                None => Task::Enter(enter),
                Some(Entry::Holds) => Task::Check,
                Some(entry) => Task::Door(Bid {
                    is_evicted: entry == Entry::Evicted,
                    is_chosen: false,
                }),
            },
            Task::Door(bid) => {
                let is_chosen = seen == 2 * self.me;
                match (is_chosen, trial.has(Fault::PassesEarly)) {
                    (true, true) => Task::Close(bid),
                    (false, true) => self.decided(bid, false),
                    _ if seen == CLOSED => self.decided(bid, false),
                    _ => Task::Gate(Bid { is_chosen, ..bid }),
                }
            }
            Task::Gate(bid) if seen == 0 || (bid.is_evicted && seen == self.me + 1) => {
                self.passed(trial, bid)
            }
            Task::Gate(bid) => Task::Pass(bid, seen - 1, Pass::RIVAL),
            Task::Pass(bid, room, mut pass) => {
                let is_term = matches!(pass, Pass::Term { .. }) && trial.has(Fault::NoTerms);
                match pass.advance(&(), if is_term { 1 } else { seen }, coins) {
                    None => Task::Pass(bid, room, pass),
                    Some(true) => self.passed(trial, bid),
                    Some(false) => self.decided(bid, false),
                }
            }
            Task::Close(bid) => Task::Won(bid),
            Task::Won(bid) if seen == 0 => self.decided(bid, true),
            Task::Won(bid) => Task::Vacate(bid, seen - 1),
            Task::Vacate(bid, _) => self.decided(bid, true),
            Task::Check if seen != 0 => return Err(End::SecondHolder),
            Task::Check => Task::Mark,
            Task::Mark => Task::Unmark,
            Task::Unmark => Task::Unlock,
            Task::Unlock if seen != 0 => Task::Leave {
                room: seen - 1,
                leave: Leave::Lower,
                holds: false,
            },
            Task::Unlock if self.admissions > 0 && coins.flip() => {
                self.admissions -= 1;
                Task::Admit(Letting::ADMIT)
            }
            Task::Unlock => Self::open(trial, coins),
            Task::Leave {
                room,
                mut leave,
                holds,
            } => match leave.advance(&(), seen, coins) {
                None => Task::Leave { room, leave, holds },
                Some(_) if holds => Task::Check,
                Some(true) => Task::Tell,
                Some(false) => Task::Idle,
            },
            Task::Admit(mut letting) => match letting.advance(&(), seen, coins) {
                None => Task::Admit(letting),
                Some(()) => Self::open(trial, coins),
            },
            Task::Open(_) => Task::Tell,
            Task::Tell if seen != 0 => Task::LookAtDoor(Looker::Release),
            Task::Tell | Task::Wake => Task::Idle,
            Task::Join => Task::LookAtDoor(Looker::Waiter),
            Task::LookAtDoor(who) if seen == CLOSED => who.finds_it_held(),
            Task::LookAtDoor(who) => Task::LookForRoom(who),
            Task::LookForRoom(_) if seen == 0 => Task::Wake,
            Task::LookForRoom(who) if trial.has(Fault::LookTrustsTheFlag) => {
                Task::Look(who, seen - 1, Pass::Flag)
            }
            Task::LookForRoom(who) => Task::Look(who, seen - 1, Pass::LOOK),
            Task::Look(who, room, mut look) => match look.advance(&(), seen, coins) {
                None => Task::Look(who, room, look),
                Some(true) => Task::Wake,
                Some(false) => who.finds_it_held(),
            },
            Task::Sleep if seen != 0 => Task::Sleep,
            Task::Sleep => Task::Idle,
        })
    }
}
