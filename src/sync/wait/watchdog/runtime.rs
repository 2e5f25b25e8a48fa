//! All that the watchdog and the waiters ask of tokio.
//!
//! A runtime's `Handle` keeps its file descriptors open, so none may outlive the runtime. That of a worker is
//! kept until the worker's thread ends, and that of a current-thread runtime while a queue has waiters.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::hash::{Hash, Hasher};
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, RwLock};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, RuntimeFlavor, RuntimeMetrics};
use tokio::sync::oneshot;
use tokio::task::yield_now;

use crate::memory::LazyBox;
use crate::memory::shim::{self, Micros};

/// The low bits of the current task's id, or 0 outside a task.
#[inline]
pub(super) fn task_number() -> u32 {
    /// An id shows its number only to a hasher.
    struct Number(u64);

    impl Hasher for Number {
        #[inline]
        fn write(&mut self, bytes: &[u8]) {
            bytes
                .iter()
                .for_each(|&byte| self.0 = self.0.rotate_left(8) ^ u64::from(byte));
        }

        #[inline]
        fn write_u64(&mut self, number: u64) {
            self.0 ^= number;
        }

        #[inline]
        fn finish(&self) -> u64 {
            self.0
        }
    }
    let mut number = Number(0);
    tokio::task::try_id().inspect(|id| id.hash(&mut number));
    number.finish() as u32
}

/// The time by the caller's runtime, and whether its clock is paused. Each paused clock has a time of its own.
pub(super) fn clock() -> (Micros, bool) {
    /// A paused clock may read earlier than the first one that was seen, by less than these 35 years.
    const BEFORE: Duration = Duration::from_micros(1 << 50);
    static FIRST_SEEN: LazyBox<tokio::time::Instant> = LazyBox::new();
    // tokio has no way to ask. A running clock that is coarse can also read the same each time, but then
    // the real one reads the same in between.
    let first = tokio::time::Instant::now();
    let is_paused = first == tokio::time::Instant::now()
        && first.into_std() != Instant::now()
        && first == tokio::time::Instant::now();
    if !is_paused {
        return (shim::now(), false);
    }
    let base = *FIRST_SEEN.get_or_make(|| first);
    let time = (BEFORE + (first - base)).saturating_sub(base - first);
    (time.as_micros() as Micros, true)
}

/// The workers that have polled a waiter, by thread number. A worker waits for this lock at its first wait and
/// as it ends. A check never does.
static WORKERS: RwLock<Vec<(u32, Handle)>> = RwLock::new(Vec::new());

/// Says whether this thread is a worker of a multi-threaded runtime, or `None` if it may yet become one.
pub(super) fn register_worker(thread: u32) -> Option<bool> {
    struct Registration(Cell<u32>);

    impl Drop for Registration {
        fn drop(&mut self) {
            if let Ok(mut workers) = WORKERS.write() {
                workers.retain(|&(thread, _)| thread != self.0.get());
            }
        }
    }
    thread_local!(static REGISTRATION: Registration = const { Registration(Cell::new(0)) });

    let handle = Handle::try_current().ok();
    let Some(handle) = handle.filter(|it| it.runtime_flavor() != RuntimeFlavor::CurrentThread)
    else {
        return Some(false);
    };
    // A `LocalSet` and a blocking thread have tasks too, but only a worker puts a wake-up off.
    tokio::task::try_id()?;
    Lap::first().is_under_way().then_some(())?;
    REGISTRATION.try_with(|it| it.0.set(thread)).ok()?;
    WORKERS.write().ok()?.push((thread, handle));
    Some(true)
}

/// Gives `read` the runtime of a worker thread, unless that has ended. `None` if the list is being changed.
fn with_worker<T>(thread: u32, read: impl FnOnce(Option<&Handle>) -> T) -> Option<T> {
    let workers = WORKERS.try_read().ok()?;
    Some(read(
        workers.iter().find(|it| it.0 == thread).map(|it| &it.1),
    ))
}

/// A worker's count of parks and unparks, which is odd while it is parked, and the time that it has been busy.
/// It publishes them when it parks or unparks, and after every few dozen polls.
type Activity = (u64, Duration);

fn activity(_metrics: &RuntimeMetrics, _worker: usize) -> Activity {
    #[cfg(target_has_atomic = "64")]
    return (
        _metrics.worker_park_unpark_count(_worker),
        _metrics.worker_total_busy_duration(_worker),
    );
    #[cfg(not(target_has_atomic = "64"))]
    (0, Duration::ZERO)
}

/// Workers that were busy, with their activity at that time.
pub(super) struct Workers {
    busy: Vec<(usize, Activity)>,
    must_idle: bool,
}

thread_local! {
    /// Workers that this thread has waited for in vain. It does not wait for the same poll again.
    static STUCK: RefCell<Vec<(usize, Activity)>> = const { RefCell::new(Vec::new()) };
}

impl Workers {
    /// For the runtime of that worker thread. If they `must_idle`, gives `None` while tasks wait for any worker.
    pub(super) fn observe(thread: u32, must_idle: bool) -> Option<Self> {
        let is_busy = |it: &(usize, Activity)| {
            let is_known =
                cfg!(target_has_atomic = "64") && !STUCK.with_borrow(|all| all.contains(it));
            it.1.0 % 2 == 0 && (must_idle || is_known)
        };
        let busy = with_worker(thread, |handle| {
            let Some(metrics) = handle.map(Handle::metrics) else {
                return Some(Vec::new());
            };
            let is_ready = !must_idle || metrics.global_queue_depth() == 0;
            let all = (0..metrics.num_workers()).map(|it| (it, activity(&metrics, it)));
            is_ready.then(|| all.filter(is_busy).collect())
        })??;
        Some(Self { busy, must_idle })
    }

    /// Whether each has been idle since, or has at least ended its poll.
    pub(super) fn have_moved_on(&mut self, thread: u32, gives_up: bool) -> bool {
        with_worker(thread, |handle| {
            self.busy.retain(|&(worker, then)| {
                let now = handle.map(|it| activity(&it.metrics(), worker));
                now.is_some_and(|now| now.0 == then.0 && (self.must_idle || now.1 == then.1))
            });
        });
        if gives_up {
            STUCK.with_borrow_mut(|stuck| {
                stuck.retain(|(worker, _)| self.busy.iter().all(|(it, _)| it != worker));
                stuck.append(&mut self.busy);
            });
        }
        self.busy.is_empty()
    }
}

#[derive(Clone)]
pub(super) struct Runtime(Handle);

/// Dropping it ends a [`Runtime::sleep`].
pub(super) struct SleepGuard(
    #[allow(dead_code, reason = "only its drop is seen")] oneshot::Sender<()>,
);

impl Runtime {
    /// The caller's runtime, if that has only this thread.
    pub(super) fn current_thread() -> Option<Self> {
        let handle = Handle::try_current().ok()?;
        (handle.runtime_flavor() == RuntimeFlavor::CurrentThread).then_some(Self(handle))
    }

    pub(super) fn of_worker(thread: u32) -> Option<Self> {
        with_worker(thread, |handle| handle.cloned().map(Self))?
    }

    pub(super) fn clock(&self) -> (Micros, bool) {
        let _entered = self.0.enter();
        clock()
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(task);
    }

    /// The future gives true if it has slept that long. It panics in a runtime with no timer, and tokio has no
    /// way to ask for that.
    pub(super) fn sleep(time: Micros) -> (SleepGuard, impl Future<Output = bool> + Send) {
        let (guard, is_dropped) = oneshot::channel();
        let time = Duration::from_micros(time);
        let sleep = async move { tokio::time::timeout(time, is_dropped).await.is_err() };
        (SleepGuard(guard), sleep)
    }
}

/// Whether this may be a combinator's waker inside a tokio task, and not the task's own. All tasks' wakers share
/// a vtable, which each thread that wants to know may spawn one task to find. That of a `block_on` cannot be found.
pub(in crate::sync::wait) fn is_a_jobs_waker(waker: &Waker) -> bool {
    static VTABLE: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static HAS_ASKED: Cell<bool> = const { Cell::new(false) });
    let address = |waker: &Waker| std::ptr::from_ref(waker.vtable()).addr();
    let is_in_a_task = tokio::task::try_id().is_some();
    if is_in_a_task && VTABLE.load(Relaxed) == 0 && !HAS_ASKED.replace(true) {
        let find = poll_fn(move |cx| {
            VTABLE.store(address(cx.waker()), Relaxed);
            Poll::Ready(())
        });
        let _task = Handle::try_current().map(|runtime| runtime.spawn(find));
    }
    is_in_a_task && VTABLE.load(Relaxed) != address(waker)
}

pub(super) async fn go_a_lap() {
    yield_now().await;
}

thread_local! {
    /// How often tokio has woken the tasks that had yielded on this thread, of the times that a lap was under way.
    static LAPS: Cell<u8> = const { Cell::new(0) };
    static IS_COUNTING: Cell<bool> = const { Cell::new(false) };
}

/// Has tokio wake `waker` with the tasks that have yielded, or at once outside its scheduler.
fn wake_after_yield(waker: &Waker) {
    let _pending = pin!(yield_now()).poll(&mut Context::from_waker(waker));
}

/// One lap of a waiter. It ends when tokio wakes the tasks that have yielded, which is between tasks. So a
/// task that polls the waiter again and again does not hurry it.
#[derive(Clone, Copy)]
pub(in crate::sync) struct Lap {
    began: u8,
    /// tokio never gets that far while its thread is blocked in another executor.
    polls_left: u16,
}

impl Lap {
    fn first() -> Self {
        struct Counter;

        #[allow(
            unknown_lints,
            clippy::manual_noop_waker,
            reason = "its drop does the work"
        )]
        impl Wake for Counter {
            fn wake(self: Arc<Self>) {}
        }

        impl Drop for Counter {
            fn drop(&mut self) {
                LAPS.set(LAPS.get().wrapping_add(1));
                IS_COUNTING.set(false);
            }
        }

        let began = LAPS.get();
        if !IS_COUNTING.replace(true) {
            wake_after_yield(&Arc::new(Counter).into());
        }
        Self {
            began,
            polls_left: 512,
        }
    }

    pub(in crate::sync::wait) fn is_under_way(self) -> bool {
        self.polls_left > 0 && self.began == LAPS.get()
    }

    /// Goes on with the `last` lap or begins another, and sees to it that the waiter is polled again.
    ///
    /// A waiter that wakes itself is polled dozens of times in each lap. But tokio would never wake one whose thread
    /// is blocked in another executor, or whose `block_on` returns first. So it leaves that to tokio only while it
    /// `is_asleep` in the queue, which will wake it in any case.
    pub(in crate::sync::wait) fn go(last: Option<Self>, waker: &Waker, is_asleep: bool) -> Self {
        let mut lap = Self::first();
        if let Some(last) = last.filter(|it| it.is_under_way()) {
            lap.polls_left = last.polls_left - 1;
        }
        match is_asleep {
            true => wake_after_yield(waker),
            false => waker.wake_by_ref(),
        }
        lap
    }
}
