//! Programs on processors that have a store buffer, and a barrier that waits for the others' buffers.
//!
//! A late store lands after one or more of its thread's loads, but before its next store or fence, and
//! is marked as buffered until then. A barrier waits for the marks.

use std::fmt::Debug;
use std::hash::Hash;

use super::{Model, model};
use crate::machine::{Access, Coins, Machine, Op, Register, Word};
use crate::sim::chance::Script;
use crate::sim::claims::{Progress, Standing, count, require};

/// A mark for each of up to four threads. Programs may use the registers below, and from [`FREE`] on.
const BUFFERED: Register = 4;
pub(super) const FREE: Register = BUFFERED + 4;

pub(super) fn read(register: Register) -> Access {
    Access::new(register, Op::Read)
}

pub(super) fn write(register: Register, value: Word) -> Access {
    Access::new(register, Op::Write(value))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum End {
    Stopped,
    SecondHolder,
}

/// What a thread does with a lock, step by step.
pub(super) trait Program: Clone + Debug + Eq + Hash {
    type Trial;

    /// The number of threads, with any courier.
    fn threads(trial: &Self::Trial) -> Word;

    fn is_late(access: Access) -> bool;

    fn makes_barrier(trial: &Self::Trial, access: Access) -> bool;

    fn me(&self) -> Word;

    fn wanted(&self, trial: &Self::Trial) -> Access;

    fn step(&mut self, trial: &Self::Trial, seen: Word, coins: &mut impl Coins) -> Result<(), End>;

    /// Whether its buffer is empty before its next access.
    fn is_fenced(&self, trial: &Self::Trial) -> bool;

    /// If it may now send its guard away: itself without the guard, and the courier that has it.
    fn send_guard(&self, trial: &Self::Trial) -> Option<(Self, Self)>;
}

/// What the processor does before the program's next step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Hardware {
    Ready,
    /// The program makes a load first.
    Buffering(Access),
    Draining(Access),
    Drained,
    /// It waits for this thread's buffer.
    Barrier(Word),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Thread<P> {
    program: P,
    hardware: Hardware,
}

impl<P: Program> Thread<P> {
    fn new(program: P) -> Self {
        let hardware = Hardware::Ready;
        Self { program, hardware }
    }

    fn access(&self, trial: &P::Trial) -> Access {
        let (wanted, mark) = (self.program.wanted(trial), BUFFERED + self.program.me());
        match self.hardware {
            Hardware::Ready if P::is_late(wanted) => write(mark, 1),
            Hardware::Ready | Hardware::Buffering(_) => wanted,
            Hardware::Draining(store) => store,
            Hardware::Drained => write(mark, 0),
            Hardware::Barrier(thread) => read(BUFFERED + thread),
        }
    }

    fn advance(&mut self, trial: &P::Trial, seen: Word, coins: &mut impl Coins) -> Result<(), End> {
        let wanted = self.program.wanted(trial);
        let is_programs_step = matches!(self.hardware, Hardware::Ready | Hardware::Buffering(_));
        self.hardware = match self.hardware {
            Hardware::Ready if P::is_late(wanted) => Hardware::Buffering(wanted),
            Hardware::Ready if P::makes_barrier(trial, wanted) => Hardware::Barrier(0),
            Hardware::Buffering(store) => Hardware::Buffering(store),
            Hardware::Draining(_) => Hardware::Drained,
            Hardware::Barrier(thread) if seen != 0 => Hardware::Barrier(thread),
            Hardware::Barrier(thread) if thread + 1 < P::threads(trial) => {
                Hardware::Barrier(thread + 1)
            }
            _ => Hardware::Ready,
        };
        if is_programs_step {
            self.program.step(trial, seen, coins)?;
        }
        if let (Hardware::Buffering(store), Op::Read) = (self.hardware, wanted.op) {
            let next = self.program.wanted(trial);
            let must_land = next.op != Op::Read || next.register == store.register;
            if self.program.is_fenced(trial) || must_land || coins.flip() {
                self.hardware = Hardware::Draining(store);
            }
        }
        Ok(())
    }
}

/// A thread, and perhaps the courier that it has sent. Coins choose which takes each step.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Caller<P> {
    running: Thread<P>,
    other: Option<Thread<P>>,
}

impl<P: Program> Caller<P> {
    pub(super) fn new(program: P) -> Self {
        let (running, other) = (Thread::new(program), None);
        Self { running, other }
    }
}

impl<P: Program> Machine for Caller<P> {
    type Shape = P::Trial;
    type Output = End;

    fn access(&self, trial: &P::Trial) -> Access {
        self.running.access(trial)
    }

    fn advance(&mut self, trial: &P::Trial, seen: Word, coins: &mut impl Coins) -> Option<End> {
        let thread = &mut self.running;
        match thread.advance(trial, seen, coins) {
            Err(End::Stopped) if self.other.is_some() => self.running = self.other.take()?,
            Err(end) => return Some(end),
            // To send anything is a release, which follows the thread's earlier stores.
            Ok(()) if self.other.is_none() && thread.hardware == Hardware::Ready => {
                let parted = thread.program.send_guard(trial);
                if let Some((sender, courier)) = parted.filter(|_| coins.flip()) {
                    (thread.program, self.other) = (sender, Some(Thread::new(courier)));
                }
            }
            Ok(()) => {}
        }
        if let Some(other) = self.other.as_mut().filter(|_| coins.flip()) {
            std::mem::swap(&mut self.running, other);
        }
        None
    }
}

pub(super) const TWO_INSIDE: &str = "two callers held the lock";

/// A search of `callers` threads for a second holder. A lost wake-up shows as a waiter that can never finish.
pub(super) fn lock_model<P: Program>(
    trial: P::Trial,
    callers: Word,
    start: &dyn Fn(usize, &mut Script) -> Caller<P>,
) -> Model<'_, Caller<P>> {
    let one_holder =
        |threads: &[Standing<End>]| require(count(threads, End::SecondHolder) == 0, TWO_INSIDE);
    Model {
        progress: Progress::Together,
        ..model(trial, callers as usize, one_holder, start)
    }
}
