//! Threads that start when there is work for them, run each job at its deadline, and end when idle.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::RwLock;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::Thread;

use super::inbox::Inbox;
use super::shim::{self, Micros, const_fn, unmodelled};
use super::{LazyBox, process};

/// How long a thread stays with no work. To start it again would cost a caller a hundred hand-overs.
const LINGER: Micros = if cfg!(async_tas_loom) { 0 } else { 100_000 };

/// How soon after a job the thread looks for more. Those that are due later need not unpark it.
const GLANCE: Micros = 2000;

/// Work for a [`Background`] thread.
pub(crate) trait Job: Send + 'static {
    /// The thread's name, of at most the 15 bytes that Linux keeps.
    const THREAD: &str;

    fn run(self);

    /// Is called at once, in place of `run`, if no thread can be started.
    fn give_up(self);
}

pub(crate) struct Background<J: Job> {
    /// The thread owns it, and so never ends while there is a job.
    inbox: Inbox<(Micros, J)>,
    /// When the thread looks at the inbox next, unless it is unparked.
    wakes_at: unmodelled::AtomicU64,
    /// How many jobs it was holding when it last went to sleep.
    load: unmodelled::AtomicUsize,
    /// Nobody waits to read it: the thread writes it before it looks at the inbox.
    thread: RwLock<Option<Thread>>,
    /// In the child of a `fork` the thread is gone, and this takes the place of the whole.
    in_child: LazyBox<Self>,
}

impl<J: Job> Background<J> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self {
                inbox: Inbox::with_summary(0),
                wakes_at: unmodelled::AtomicU64::new(0),
                load: unmodelled::AtomicUsize::new(0),
                thread: RwLock::new(None),
                in_child: LazyBox::new(),
            }
        }
    }

    pub(crate) fn in_this_process(&self) -> &Self {
        (0..process::forks()).fold(self, |it, _| it.in_child.get_or_make(Self::new))
    }

    pub(crate) fn load(&self) -> usize {
        self.load.load(SeqCst)
    }

    /// Says whether a thread was started for the job.
    pub(crate) fn post(&'static self, delay: Micros, job: J) -> bool {
        let due = shim::now() + delay;
        let Some(job) = self.inbox.enter((due, job)) else {
            if let Some(Ok(thread)) =
                (due < self.wakes_at.load(SeqCst)).then(|| self.thread.try_read())
            {
                thread.iter().for_each(Thread::unpark);
            }
            return false;
        };
        // This caller is the owner now, so the job stays in the inbox for whoever takes over.
        self.inbox.enter(job);
        let has_started = shim::spawn(J::THREAD, || self.serve()).is_ok();
        while !has_started && !self.inbox.try_leave(0) {
            self.inbox
                .collect()
                .into_iter()
                .for_each(|(_, job)| guarded(job, J::give_up));
        }
        has_started
    }

    fn serve(&self) {
        if let Ok(mut thread) = self.thread.write() {
            *thread = Some(std::thread::current());
        }
        let (mut jobs, mut numbers, mut last_run) = (BTreeMap::new(), 0_u64.., shim::now());
        loop {
            let now = shim::now();
            let next: Option<Micros> = jobs.first_key_value().map(|(&(due, _), _)| due);
            let rest = last_run
                + if now < last_run + GLANCE {
                    GLANCE
                } else {
                    LINGER
                };
            let until = next.map_or(rest, |next| if now < rest { next.min(rest) } else { next });
            self.load.store(jobs.len(), SeqCst);
            // The store comes before the look, and a caller's note before its load, so one sees the other.
            self.wakes_at.store(until, SeqCst);
            let posted = self.inbox.collect();
            if !posted.is_empty() {
                jobs.extend(
                    numbers
                        .by_ref()
                        .zip(posted)
                        .map(|(n, (due, job))| ((due, n), job)),
                );
            } else if next.is_none() && now >= last_run + LINGER {
                if self.inbox.try_leave(0) {
                    return;
                }
            } else {
                shim::park(until.saturating_sub(now));
            }
            let now = shim::now();
            while let Some(job) = jobs
                .first_entry()
                .filter(|it| shim::has_come(it.key().0, now))
            {
                process::between_forks(|| guarded(job.remove(), J::run));
                last_run = now;
            }
        }
    }
}

/// A panic in one waker or subscriber is reported as usual, and must not stop the other jobs.
fn guarded<J>(job: J, action: impl Fn(J)) {
    let _reported = catch_unwind(AssertUnwindSafe(|| action(job)));
}

#[cfg(all(test, not(async_tas_loom)))]
impl<J: Job> Background<J> {
    /// One that starts no thread, and keeps its jobs until they are taken.
    pub(crate) fn by_hand() -> Self {
        let this = Self::new();
        this.inbox.collect();
        this
    }

    pub(crate) fn take_jobs(&self) -> Vec<(Micros, J)> {
        self.inbox.collect()
    }
}
