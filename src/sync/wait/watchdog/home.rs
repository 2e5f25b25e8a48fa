//! Where a waiter is polled: small numbers for its thread and its task.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use super::runtime;
use crate::memory::shim::unmodelled::AtomicU32;

// The low bits of a thread's word. The rest is its number.
/// It is a worker of a multi-threaded tokio runtime.
const WORKER: u32 = 1;
/// It is known whether it is one.
const SETTLED: u32 = 2;
/// It is in a blocking call of this crate.
const BLOCKING: u32 = 4;
const FLAGS: u32 = 7;

thread_local!(static THREAD: Cell<u32> = const { Cell::new(0) });

/// The default is for a waiter whose home is not known.
#[derive(Clone, Copy, Default)]
pub(in crate::sync::wait) struct Home {
    thread: u32,
    /// Even for a tokio task, odd for a blocking call, and otherwise 0.
    pub(in crate::sync::wait) task: u32,
}

impl Home {
    #[inline(always)]
    pub(in crate::sync::wait) fn here() -> Self {
        let thread = THREAD.get();
        if thread & (SETTLED | BLOCKING) != SETTLED {
            return Self::here_at_last(thread);
        }
        let task = task_number() << 1;
        Self { thread, task }
    }

    #[cold]
    fn here_at_last(mut thread: u32) -> Self {
        static NUMBERS: AtomicU32 = AtomicU32::new(1);
        while thread & !FLAGS == 0 {
            thread |= NUMBERS.fetch_add(1, Relaxed).wrapping_mul(FLAGS + 1);
        }
        let mut task = thread | 1;
        if thread & BLOCKING == 0 {
            let is_worker = runtime::register_worker(thread & !FLAGS);
            thread |= is_worker.map_or(0, |is_worker| SETTLED | (u32::from(is_worker) * WORKER));
            task = task_number() << 1;
        }
        THREAD.set(thread);
        Self { thread, task }
    }

    pub(super) fn thread(self) -> u32 {
        self.thread & !FLAGS
    }

    pub(in crate::sync::wait) fn is_worker(self) -> bool {
        self.thread & WORKER != 0
    }

    pub(in crate::sync::wait) fn is_blocking(self) -> bool {
        self.thread & BLOCKING != 0
    }

    pub(super) fn is_tokio_task(self) -> bool {
        self.task != 0 && !self.is_blocking()
    }
}

#[cfg(test)]
thread_local! {
    /// For unit tests: the number of the task that the thread acts as, or 0.
    pub(in crate::sync::wait) static ACTS_AS: Cell<u32> = const { Cell::new(0) };
}

#[inline(always)]
fn task_number() -> u32 {
    #[cfg(test)]
    if ACTS_AS.get() != 0 {
        return ACTS_AS.get();
    }
    runtime::task_number()
}

/// Marks the thread as being in a blocking call, until this is dropped.
pub(in crate::sync::wait) struct Blocking {
    was_blocking: u32,
}

impl Blocking {
    pub(in crate::sync::wait) fn begin() -> Self {
        let was_blocking = THREAD.replace(THREAD.get() | BLOCKING) & BLOCKING;
        Self { was_blocking }
    }
}

impl Drop for Blocking {
    fn drop(&mut self) {
        THREAD.set(THREAD.get() & !BLOCKING | self.was_blocking);
    }
}

/// A set of homes: those with this thread and this task, either of which may be [`ANY`].
///
/// As an enum it would have unset bytes, which the optimizer branches on and valgrind then reports.
#[derive(Clone, Copy)]
pub(in crate::sync::wait) struct Scope {
    thread: u32,
    task: u32,
}

const ANY: u32 = u32::MAX;

impl Scope {
    pub(super) const ALL: Self = Self {
        thread: ANY,
        task: ANY,
    };
    /// No thread's number has a flag in it.
    pub(super) const NOBODY: Self = Self {
        thread: FLAGS,
        task: 0,
    };

    pub(super) fn thread_of(home: Home) -> Self {
        Self {
            thread: home.thread(),
            task: ANY,
        }
    }

    pub(super) fn task_of(home: Home) -> Self {
        match home.task {
            0 => Self::NOBODY,
            task => Self { thread: ANY, task },
        }
    }

    pub(super) fn is_at_most_one_task(self) -> bool {
        self.task != ANY
    }

    pub(in crate::sync::wait) fn covers(self, home: Home) -> bool {
        [ANY, home.thread()].contains(&self.thread) && [ANY, home.task].contains(&self.task)
    }
}

/// The threads on which waiters have slept, as the bits that all of their words have, and that any has.
#[derive(Clone, Copy)]
pub(super) struct Threads {
    all: u32,
    any: u32,
}

impl Threads {
    pub(super) const NONE: Self = Self { all: !0, any: 0 };

    #[inline]
    pub(super) fn add(&mut self, home: Home) {
        // A needless store would take the cache line from the other cores.
        if (self.all & !home.thread) | (home.thread & !self.any) != 0 {
            (self.all, self.any) = (self.all & home.thread, self.any | home.thread);
        }
    }

    pub(super) fn are_all(self, thread: u32) -> bool {
        ((self.any & !thread) | (thread & !self.all)) & !FLAGS == 0
    }

    pub(super) fn are_all_workers(self) -> bool {
        self.all & WORKER != 0
    }

    pub(super) fn has_blocking_call(self) -> bool {
        self.any & BLOCKING != 0
    }
}
