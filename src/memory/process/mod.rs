//! What a library that starts threads owes to its process, which may unload it or `fork`.

#[cfg_attr(
    all(
        any(
            target_os = "linux",
            target_os = "android",
            target_os = "freebsd",
            target_os = "netbsd",
            target_os = "illumos",
            target_vendor = "apple"
        ),
        not(any(miri, async_tas_loom))
    ),
    path = "unix.rs"
)]
#[cfg_attr(all(windows, not(any(miri, async_tas_loom))), path = "windows.rs")]
mod system;

use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::time::Duration;

use super::shim::unmodelled::{AtomicBool, AtomicUsize};

/// How many forks this process is from the one in which a thread was first started.
static FORKS: AtomicUsize = AtomicUsize::new(0);
/// See [`epoch`].
static EPOCH: AtomicUsize = AtomicUsize::new(0);
/// The threads that are about to fork.
static FORKING: AtomicUsize = AtomicUsize::new(0);
/// This crate's threads that are starting, or in a job.
static WORKING: AtomicUsize = AtomicUsize::new(0);

const NAP: Duration = Duration::from_micros(50);

/// It changes in the child of each `fork`, where this crate's threads are gone.
#[inline]
pub(crate) fn forks() -> usize {
    FORKS.load(Relaxed)
}

/// It changes when timers that were set before can no longer be relied on: in the child of a `fork`, and
/// when the skip delay changes.
#[inline]
pub(crate) fn epoch() -> usize {
    EPOCH.load(Acquire)
}

pub(crate) fn start_epoch() {
    EPOCH.fetch_add(1, SeqCst);
}

/// Starts a thread that nobody will join. The library's code then stays loaded for good.
#[cfg_attr(async_tas_loom, allow(dead_code, reason = "loom has its own threads"))]
pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    static IS_PREPARED: AtomicBool = AtomicBool::new(false);
    // Threads that race here each prepare, which does no harm.
    if !IS_PREPARED.load(SeqCst) {
        system::prepare();
        IS_PREPARED.store(true, SeqCst);
    }
    // `std` takes locks as a thread starts.
    let starting = Work::begin();
    let builder = std::thread::Builder::new().name(name.into());
    builder.spawn(move || (drop(starting), work())).map(drop)
}

/// Has a `fork` wait for `job`. The child would inherit whatever the job had locked, with nobody to
/// unlock it, though its program has started no thread.
pub(crate) fn between_forks(job: impl FnOnce()) {
    let mut work = Work::begin();
    while FORKING.load(SeqCst) > 0 {
        drop(work);
        std::thread::sleep(NAP);
        work = Work::begin();
    }
    job();
}

struct Work;

impl Work {
    fn begin() -> Self {
        WORKING.fetch_add(1, SeqCst);
        Self
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        // A child has reset the count.
        let _ = WORKING.fetch_update(SeqCst, SeqCst, |working| working.checked_sub(1));
    }
}
