//! The manual's bound on waiting, among tasks that relock on tokio's multi-threaded runtime.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::try_join_all;

use crate::support::locks::{
    Held, Take, for_each_lasting_lock, for_each_lock, for_each_shared_lock, leak,
};
use crate::support::{BLOCKED, effort, runtime};

const WORKERS: usize = 2;

/// Notes when it is first woken.
struct Timed(Waker, OnceLock<Instant>);

impl Wake for Timed {
    fn wake(self: Arc<Self>) {
        self.1.get_or_init(Instant::now);
        self.0.wake_by_ref();
    }
}

/// The bound does not cover a call that may have been skipped, as happens on a busy machine: one
/// that was left for this long after its wake-up, or whose wake-up was held up for this long.
const STALL: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Log {
    grants: AtomicUsize,
    /// Calls that waited, with the grants that others got between their first poll and their last.
    waits: Mutex<Vec<(Range<Instant>, usize)>>,
    stalls: Mutex<Vec<Range<Instant>>>,
}

impl Log {
    /// Runs something that may wake a waiter.
    fn timed<T>(&self, action: impl FnOnce() -> T) -> T {
        let (began, result) = (Instant::now(), action());
        if began.elapsed() >= STALL {
            self.stalls.lock().unwrap().push(began..Instant::now());
        }
        result
    }

    async fn take(&self, take: Take) -> Held {
        let (mut call, began, mut first, mut prompt) = (take(), Instant::now(), None, true);
        let mut last: Option<Arc<Timed>> = None;
        let held = poll_fn(|cx| {
            let timed = Arc::new(Timed(cx.waker().clone(), OnceLock::new()));
            let waker = timed.clone().into();
            let poll = self.timed(|| call.poll_unpin(&mut Context::from_waker(&waker)));
            let woken = last.replace(timed).and_then(|last| last.1.get().copied());
            prompt &= woken.is_none_or(|woken| woken.elapsed() < STALL);
            first.get_or_insert_with(|| self.grants.load(SeqCst));
            poll
        })
        .await;
        let seen = self.grants.fetch_add(1, SeqCst) - first.unwrap();
        if prompt && seen > 0 {
            let wait = (began..Instant::now(), seen);
            self.waits.lock().unwrap().push(wait);
        }
        held
    }

    /// The most grants that a call saw, of those that the bound covers.
    fn most_seen(&self) -> Option<usize> {
        let (waits, stalls) = (self.waits.lock().unwrap(), self.stalls.lock().unwrap());
        let covered = |wait: &Range<Instant>| {
            !stalls
                .iter()
                .any(|stall| stall.start < wait.end && wait.start < stall.end)
        };
        waits
            .iter()
            .filter(|wait| covered(&wait.0))
            .map(|wait| wait.1)
            .max()
    }
}

fn relock_in_tasks(take: Take, tasks: usize, awaits: bool) -> Option<usize> {
    let log = Arc::new(Log::default());
    // So many that a waiter who starves would see more than the bound.
    let grants = effort(40_000).max(20 * tasks);
    let relock = |log: Arc<Log>| async move {
        while log.grants.load(SeqCst) < grants {
            let held = log.take(take).await;
            if awaits {
                tokio::task::yield_now().await;
            }
            log.timed(|| drop(held));
        }
    };
    runtime(WORKERS).block_on(async {
        // The first calls wait, so that the tasks are sure to meet.
        let held = take().await;
        assert!(take().now_or_never().is_none());
        let all: Vec<_> = (0..tasks)
            .map(|_| tokio::spawn(relock(log.clone())))
            .collect();
        log.timed(|| drop(held));
        try_join_all(all).await.unwrap();
    });
    log.most_seen()
}

#[test]
fn call_sees_at_most_15_w_plus_114_grants_from_its_first_poll() {
    for_each_lasting_lock(|take| {
        for (tasks, awaits) in [(2, false), (64, false), (1000, false), (64, true)] {
            let most = (0..100).find_map(|_| relock_in_tasks(take, tasks, awaits));
            let most = most.expect("the machine stalled during every wait");
            // Each thread that is in the middle of a call can add one for each waiter.
            let bound = (15 + WORKERS) * (tasks - 1) + 114 + WORKERS;
            println!("{tasks} tasks: {most} grants");
            assert!(most <= bound, "{most} grants among {tasks} tasks");
        }
    });
}

/// The holds are counted, not timed, so a busy machine cannot fail this.
#[test]
fn waiter_gets_in_after_a_few_long_holds() {
    const HOLD: Duration = Duration::from_millis(20);
    for_each_lock(|take| {
        for holder_blocks in [false, true] {
            let (holds, served) = (leak(AtomicUsize::new(0)), leak(AtomicBool::new(false)));
            let relocker = async move {
                let mut held = take().await;
                let mut call = take();
                let (asleep, is_asleep) = tokio::sync::oneshot::channel();
                let waiter = tokio::spawn(async move {
                    assert!(futures::poll!(&mut call).is_pending());
                    asleep.send(()).unwrap();
                    let _held = call.await;
                    served.store(true, SeqCst);
                });
                is_asleep.await.unwrap();
                while !served.load(SeqCst) && holds.fetch_add(1, SeqCst) < 20 {
                    match holder_blocks {
                        true => std::thread::sleep(HOLD),
                        false => tokio::time::sleep(HOLD).await,
                    }
                    drop(held);
                    held = take().await;
                }
                drop(held);
                waiter.await.unwrap();
            };
            let runtime = runtime(WORKERS);
            runtime.block_on(runtime.spawn(relocker)).unwrap();
            assert!(holds.load(SeqCst) <= 2, "{holds:?} holds");
        }
    });
}

/// The readers' holds overlap, so the writer gets in only if some of them are made to wait.
#[test]
fn writer_gets_in_among_readers_that_never_pause() {
    for_each_shared_lock(|small, large| {
        let written = leak(AtomicBool::new(false));
        let reader = move || async move {
            while !written.load(SeqCst) {
                let _held = small().await;
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        runtime(WORKERS).block_on(async {
            let readers: Vec<_> = (0..50).map(|_| tokio::spawn(reader())).collect();
            for _ in 0..5 {
                tokio::time::sleep(Duration::from_millis(3)).await;
                tokio::time::timeout(BLOCKED, large())
                    .await
                    .expect("starved");
            }
            written.store(true, SeqCst);
            try_join_all(readers).await.unwrap();
        });
    });
}
