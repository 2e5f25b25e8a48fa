//! What a thread does with the lock, step by step, around the tallies' real machines.

use super::{Fault, Trial};
use crate::algorithm::tally::{
    CLOSING, Census, DRAINING, ENTERED, MODE, Mark, OPEN, STRIDE, TALLIES,
};
use crate::machine::{Access, Coins, Machine, Op, Register, Word};
use crate::sim::explore::tests::buffer::{End, FREE, Program, read, write};

/// [`SHUT`], or twice the number of the thread that may win.
const DOOR: Register = 0;
const WRITING: Register = 1;
const ASLEEP: Register = 2;
const COUNTED: Register = FREE;
/// Where the machines' registers begin.
const BASE: Register = COUNTED + 3;
pub(super) const SPACE: Register = BASE + ENTERED + 3 * STRIDE;

const SHUT: Word = 1;

/// Who wants to know whether there are readers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Asker {
    Writer,
    Waiter,
    Release,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Task {
    Idle,
    TakeSeat(Mark),
    Enter(Mark),
    ReadTallied,
    Leave(Mark),
    Count,
    CheckDoor,
    ReadCounted,
    Open,
    Uncount { opens: bool },
    Bid,
    Shut,
    Counted(Asker, Word),
    Census(Asker, Census),
    Write(Word),
    Unlock(Word),
    Tell,
    Join,
    LookAtDoor(Asker),
    Wake,
    Sleep,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Visitor {
    me: Word,
    task: Task,
    entries: u8,
}

impl Visitor {
    pub(super) fn new(me: Word, entries: u8) -> Self {
        let task = Task::Idle;
        Self { me, task, entries }
    }

    /// Thread 1 may wait, and a courier only delivers.
    fn begin(&mut self, trial: &Trial, mode: Word, coins: &mut impl Coins) -> Result<Task, End> {
        Ok(if self.me == trial.threads || coins.flip() {
            return Err(End::Stopped);
        } else if self.me == 1 && coins.flip() {
            Task::Join
        } else if mode == OPEN && self.entries > 0 && coins.flip() {
            self.entries -= 1;
            match self.me {
                0 => Task::Enter(Mark::ENTER),
                _ => Task::TakeSeat(Mark::ENTER),
            }
        } else if coins.flip() {
            Task::Count
        } else {
            Task::Bid
        })
    }

    fn unlock(trial: &Trial, coins: &mut impl Coins) -> Task {
        Task::Unlock((1..trial.threads).find(|_| coins.flip()).unwrap_or(0))
    }

    fn answer(asker: Asker, is_free: bool, trial: &Trial, coins: &mut impl Coins) -> Task {
        match (asker, is_free) {
            (Asker::Writer, true) => Task::Write(1),
            (Asker::Writer, false) => Self::unlock(trial, coins),
            (_, true) => Task::Wake,
            (Asker::Waiter, false) => Task::Sleep,
            (Asker::Release, false) => Task::Idle,
        }
    }

    fn next(&mut self, trial: &Trial, seen: Word, coins: &mut impl Coins) -> Result<Task, End> {
        let opens_late = trial.has(Fault::OpensLate);
        Ok(match self.task {
            Task::Idle => self.begin(trial, seen, coins)?,
            Task::TakeSeat(Mark::ENTER) => Task::Enter(Mark::ENTER),
            Task::TakeSeat(mark) => Task::Leave(mark),
            Task::Enter(mut mark) => match mark.advance(&(), seen, coins) {
                None => Task::Enter(mark),
                Some(true) => Task::ReadTallied,
                Some(false) => Task::Leave(Mark::LEAVE),
            },
            Task::ReadTallied | Task::ReadCounted if seen != 0 => return Err(End::SecondHolder),
            Task::ReadTallied if self.me == trial.threads => Task::TakeSeat(Mark::LEAVE),
            Task::ReadTallied => Task::Leave(Mark::LEAVE),
            Task::Leave(mut mark) => match mark.advance(&(), seen, coins) {
                None => Task::Leave(mark),
                Some(true) => Task::Idle,
                Some(false) => Task::Tell,
            },
            Task::Count => Task::CheckDoor,
            Task::CheckDoor if seen == SHUT => Task::Uncount { opens: false },
            Task::CheckDoor => Task::ReadCounted,
            Task::ReadCounted => match coins.flip() {
                true if !opens_late => Task::Open,
                opens => Task::Uncount { opens },
            },
            Task::Open if opens_late => Task::Tell,
            Task::Open => Task::Uncount { opens: false },
            Task::Uncount { opens: true } => Task::Open,
            Task::Uncount { .. } | Task::Unlock(_) => Task::Tell,
            Task::Bid if seen == 2 * self.me => Task::Shut,
            Task::Shut => Task::Counted(Asker::Writer, 0),
            Task::Counted(asker, _) if seen != 0 => Self::answer(asker, false, trial, coins),
            Task::Counted(asker, thread) if thread + 1 < trial.threads => {
                Task::Counted(asker, thread + 1)
            }
            Task::Counted(Asker::Writer, _) => Task::Census(Asker::Writer, Census::CLOSE),
            Task::Counted(asker, _) => Task::Census(asker, Census::LOOK),
            Task::Census(asker, mut census) => {
                let is_fooled = census == Census::LOOK && trial.has(Fault::LookTrustsTheSums);
                match census.advance(&(), if is_fooled { DRAINING } else { seen }, coins) {
                    None => Task::Census(asker, census),
                    Some(inside) => Self::answer(asker, inside == 0, trial, coins),
                }
            }
            Task::Write(1) => Task::Write(0),
            Task::Write(_) => Self::unlock(trial, coins),
            Task::Tell if seen != 0 => Task::LookAtDoor(Asker::Release),
            Task::Join => Task::LookAtDoor(Asker::Waiter),
            Task::LookAtDoor(asker) if seen == SHUT => Self::answer(asker, false, trial, coins),
            Task::LookAtDoor(asker) => Task::Counted(asker, 0),
            Task::Sleep if seen != 0 => Task::Sleep,
            Task::Bid | Task::Tell | Task::Wake | Task::Sleep => Task::Idle,
        })
    }
}

impl Program for Visitor {
    type Trial = Trial;

    fn threads(trial: &Trial) -> Word {
        trial.threads + Word::from(trial.has_courier)
    }

    fn is_late(access: Access) -> bool {
        access.op != Op::Read && access.register >= BASE + ENTERED
    }

    fn makes_barrier(trial: &Trial, access: Access) -> bool {
        access == write(BASE + MODE, CLOSING) && !trial.has(Fault::NoBarrier)
    }

    fn me(&self) -> Word {
        self.me
    }

    fn wanted(&self, trial: &Trial) -> Access {
        match self.task {
            Task::Idle => read(BASE + MODE),
            Task::TakeSeat(_) => write(BASE + TALLIES, Self::threads(trial)),
            Task::Enter(mark) | Task::Leave(mark) => {
                let access = mark.access(&());
                let is_own = access.register != MODE && !trial.has(Fault::OneTally);
                access.at(BASE + STRIDE * self.me * Word::from(is_own))
            }
            Task::ReadTallied | Task::ReadCounted => read(WRITING),
            Task::Count => write(COUNTED + self.me, 1),
            Task::Uncount { .. } => write(COUNTED + self.me, 0),
            Task::CheckDoor | Task::Bid | Task::LookAtDoor(_) => read(DOOR),
            Task::Open => write(BASE + MODE, OPEN),
            Task::Shut => write(DOOR, SHUT),
            Task::Counted(_, thread) => read(COUNTED + thread),
            Task::Census(_, census) => {
                let Access { register, op } = census.access(&());
                let is_swapped = register >= ENTERED && trial.has(Fault::EnteredFirst);
                Access::new(BASE + (register ^ Word::from(is_swapped)), op)
            }
            Task::Write(value) => write(WRITING, value),
            Task::Unlock(chosen) => write(DOOR, 2 * chosen),
            Task::Join => write(ASLEEP, 1),
            Task::Wake => write(ASLEEP, 0),
            Task::Tell | Task::Sleep => read(ASLEEP),
        }
    }

    fn step(&mut self, trial: &Trial, seen: Word, coins: &mut impl Coins) -> Result<(), End> {
        self.task = self.next(trial, seen, coins)?;
        Ok(())
    }

    /// An idle thread may stop, and its store would then never land.
    fn is_fenced(&self, trial: &Trial) -> bool {
        self.task == Task::Idle || (self.task == Task::Tell && !trial.has(Fault::NoFenceOnLeaving))
    }

    fn send_guard(&self, trial: &Trial) -> Option<(Self, Self)> {
        let courier = Self {
            task: Task::ReadTallied,
            ..Self::new(trial.threads, 0)
        };
        let may_send = trial.has_courier && self.me == 0 && self.task == Task::ReadTallied;
        may_send.then(|| (Self::new(0, self.entries), courier))
    }
}
