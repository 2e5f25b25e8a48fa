//! A lock with residents: threads take it any number of times, move in, evict each other and wait.
//!
//! - **The election is rigged.** Whoever opens the door says who may win, in every way. That covers
//!   all that an election with one winner can do, and the losers may be as slow as they like.
//! - **Stores to `INSIDE` are late.** Each lands after one or more of its thread's loads, but before
//!   its next store or fence, and is marked as buffered until then. A barrier waits for the marks.
//! - **A guard can be sent away.** Thread 0 may give its guard to a courier, who unlocks.
//!
//! Readers, and whether a refusal had a cause, are left to `tests/loom/resident.rs`.

use super::{Model, fails, holds, model};
use crate::algorithm::resident::{Enter, Entry, INSIDE, LET, Leave, Letting, NOTICE, Pass};
use crate::machine::{Access, Coins, Machine, Op, Register, Word};
use crate::sim::claims::{Progress, Standing, count, require};
use crate::sim::explore::search;

const TWO_INSIDE: &str = "two callers held the lock";

/// [`CLOSED`], or twice the number of the thread that may win.
const DOOR: Register = 0;
/// 0, or 1 more than the room that is let.
const WHICH: Register = 1;
const HELD: Register = 2;
const ASLEEP: Register = 3;
const BUFFERED: Register = 4;
const ROOMS: Register = BUFFERED + 4;

const CLOSED: Word = 1;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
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
struct Trial {
    threads: Word,
    /// How often each thread may move in.
    admissions: [u8; 3],
    has_courier: bool,
    fault: Option<Fault>,
}

/// A call that is on its way to the election.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Bid {
    is_evicted: bool,
    is_chosen: bool,
}

/// Who looks at the lock, to wake the waiter if it may be free.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Looker {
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
enum Task {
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

/// What the processor does before the task's next step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Hardware {
    Ready,
    /// The task makes a load first.
    Buffering(Access),
    Draining(Access),
    Drained,
    /// It waits for this thread's buffer.
    Barrier(Word),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum End {
    Stopped,
    SecondHolder,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Thread {
    me: Word,
    task: Task,
    hardware: Hardware,
    admissions: u8,
}

/// A thread, and perhaps the courier that it has sent. Coins choose which takes each step.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Caller {
    running: Thread,
    other: Option<Thread>,
}

fn read(register: Register) -> Access {
    Access::new(register, Op::Read)
}

fn write(register: Register, value: Word) -> Access {
    Access::new(register, Op::Write(value))
}

impl Trial {
    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    fn in_room(&self, room: Word, machine: &impl Machine<Shape = ()>) -> Access {
        match machine.access(&()) {
            Access { register: LET, op } => {
                write(WHICH, (room + 1) * Word::from(op != Op::Write(0)))
            }
            access if self.has(Fault::OneRoom) => access.at(ROOMS),
            access => access.at(ROOMS + LET * room),
        }
    }
}

fn is_store_to(register: Register, access: Access) -> bool {
    let index = access.register.checked_sub(ROOMS);
    access.op != Op::Read && index.is_some_and(|index| index % LET == register)
}

impl Thread {
    fn new(me: Word, task: Task, admissions: u8) -> Self {
        Self {
            me,
            task,
            hardware: Hardware::Ready,
            admissions,
        }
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

    fn access(&self, trial: &Trial) -> Access {
        let wanted = self.wanted(trial);
        match self.hardware {
            Hardware::Ready if is_store_to(INSIDE, wanted) => write(BUFFERED + self.me, 1),
            Hardware::Ready | Hardware::Buffering(_) => wanted,
            Hardware::Draining(store) => store,
            Hardware::Drained => write(BUFFERED + self.me, 0),
            Hardware::Barrier(thread) => read(BUFFERED + thread),
        }
    }

    fn advance(&mut self, trial: &Trial, seen: Word, coins: &mut impl Coins) -> Option<End> {
        let wanted = self.wanted(trial);
        let gives_notice = is_store_to(NOTICE, wanted) && wanted.op == Op::Write(1);
        let is_tasks_step = matches!(self.hardware, Hardware::Ready | Hardware::Buffering(_));
        self.hardware = match self.hardware {
            Hardware::Ready if is_store_to(INSIDE, wanted) => Hardware::Buffering(wanted),
            Hardware::Ready if gives_notice && !trial.has(Fault::NoBarrier) => Hardware::Barrier(0),
            Hardware::Buffering(store) => Hardware::Buffering(store),
            Hardware::Draining(_) => Hardware::Drained,
            Hardware::Barrier(thread) if seen != 0 => Hardware::Barrier(thread),
            Hardware::Barrier(thread)
                if thread + 1 < trial.threads + Word::from(trial.has_courier) =>
            {
                Hardware::Barrier(thread + 1)
            }
            _ => Hardware::Ready,
        };
        if is_tasks_step {
            match self.next(trial, seen, coins) {
                Ok(task) => self.task = task,
                Err(end) => return Some(end),
            }
        }
        if let (Hardware::Buffering(store), Op::Read) = (self.hardware, wanted.op) {
            let is_fenced = match self.task {
                Task::Tell => !trial.has(Fault::NoFenceOnLeaving),
                task => task == Task::Idle,
            };
            let next = self.wanted(trial);
            if is_fenced || next.op != Op::Read || next.register == store.register || coins.flip() {
                self.hardware = Hardware::Draining(store);
            }
        }
        None
    }
}

impl Machine for Caller {
    type Shape = Trial;
    type Output = End;

    fn access(&self, trial: &Trial) -> Access {
        self.running.access(trial)
    }

    fn advance(&mut self, trial: &Trial, seen: Word, coins: &mut impl Coins) -> Option<End> {
        let thread = &mut self.running;
        let may_send = trial.has_courier && thread.me == 0 && thread.task == Task::Mark;
        match thread.advance(trial, seen, coins) {
            Some(End::Stopped) if self.other.is_some() => self.running = self.other.take()?,
            Some(end) => return Some(end),
            None if may_send && self.other.is_none() && coins.flip() => {
                self.other = Some(Thread::new(trial.threads, Task::Unmark, 0));
                thread.task = Task::Idle;
            }
            None => {}
        }
        if let Some(other) = self.other.as_mut().filter(|_| coins.flip()) {
            std::mem::swap(&mut self.running, other);
        }
        None
    }
}

fn one_holder(threads: &[Standing<End>]) -> Result<(), &'static str> {
    require(count(threads, End::SecondHolder) == 0, TWO_INSIDE)
}

impl Trial {
    const PAIR: Self = Self {
        threads: 2,
        admissions: [2, 2, 0],
        has_courier: false,
        fault: None,
    };

    /// A lost wake-up shows as a waiter that can never finish.
    fn check(self, verdict: impl FnOnce(Model<'_, Caller>)) {
        let start = |me: usize, _: &mut _| Caller {
            running: Thread::new(me as Word, Task::Idle, self.admissions[me]),
            other: None,
        };
        verdict(Model {
            progress: Progress::Together,
            ..model(self, self.threads as usize, one_holder, &start)
        });
    }

    fn holds(self, name: &str) {
        self.check(|model| holds(name, ROOMS + LET * self.threads, model));
    }
}

#[test]
fn residents_change_and_go_stale_with_one_holder_and_no_lost_wake_up() {
    Trial::PAIR.holds("residents");
}

#[test]
fn residents_guard_may_be_dropped_on_another_thread() {
    let trial = Trial {
        admissions: [2, 1, 0],
        has_courier: true,
        ..Trial::PAIR
    };
    trial.holds("residents and a courier");
}

#[test]
#[ignore = "takes a minute: run .ci/sim"]
fn residents_hold_for_three() {
    let trial = Trial {
        threads: 3,
        admissions: [2, 1, 1],
        ..Trial::PAIR
    };
    trial.holds("residents");
}

#[test]
fn planted_faults_in_the_residents_protocol_are_caught() {
    let faults = [
        (Fault::NoBarrier, TWO_INSIDE),
        (Fault::OneRoom, TWO_INSIDE),
        (Fault::PassesEarly, TWO_INSIDE),
        (Fault::NoTerms, TWO_INSIDE),
        (Fault::LookTrustsTheFlag, search::DEADLOCK),
        (Fault::NoFenceOnLeaving, search::DEADLOCK),
    ];
    for (fault, expected) in faults {
        let fault = Some(fault);
        Trial {
            fault,
            ..Trial::PAIR
        }
        .check(|model| drop(fails(expected, model)));
    }
}
