//! A program on a processor that has a store buffer, and a barrier that waits for the others' buffers.

use super::program::{End, Program, Task};
use super::trial::{BUFFERED, Fault, Trial, is_store_to, read, write};
use crate::algorithm::resident::{INSIDE, NOTICE};
use crate::machine::{Access, Coins, Op, Word};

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

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Thread {
    pub(super) program: Program,
    hardware: Hardware,
}

impl Thread {
    pub(super) fn new(me: Word, task: Task, admissions: u8) -> Self {
        Self {
            program: Program {
                me,
                task,
                admissions,
            },
            hardware: Hardware::Ready,
        }
    }

    pub(super) fn access(&self, trial: &Trial) -> Access {
        let wanted = self.program.wanted(trial);
        match self.hardware {
            Hardware::Ready if is_store_to(INSIDE, wanted) => write(BUFFERED + self.program.me, 1),
            Hardware::Ready | Hardware::Buffering(_) => wanted,
            Hardware::Draining(store) => store,
            Hardware::Drained => write(BUFFERED + self.program.me, 0),
            Hardware::Barrier(thread) => read(BUFFERED + thread),
        }
    }

    pub(super) fn advance(
        &mut self,
        trial: &Trial,
        seen: Word,
        coins: &mut impl Coins,
    ) -> Option<End> {
        let wanted = self.program.wanted(trial);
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
            match self.program.next(trial, seen, coins) {
                Ok(task) => self.program.task = task,
                Err(end) => return Some(end),
            }
        }
        if let (Hardware::Buffering(store), Op::Read) = (self.hardware, wanted.op) {
            let is_fenced = match self.program.task {
                Task::Tell => !trial.has(Fault::NoFenceOnLeaving),
                task => task == Task::Idle,
            };
            let next = self.program.wanted(trial);
            if is_fenced || next.op != Op::Read || next.register == store.register || coins.flip() {
                self.hardware = Hardware::Draining(store);
            }
        }
        None
    }
}
