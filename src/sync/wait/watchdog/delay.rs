//! The skip delay, which is one setting for the whole process.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use crate::memory::process;
use crate::memory::shim::{Micros, unmodelled};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Delay {
    Default,
    Set(Micros),
    Never,
}

const DEFAULT: u64 = u64::MAX;
const NEVER: u64 = u64::MAX - 1;
/// A timer for a longer delay than this year would only run a paused clock to its end.
const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

static DELAY: unmodelled::AtomicU64 = unmodelled::AtomicU64::new(DEFAULT);

/// Sets how long a waiter that has been woken must stay unpolled before others may skip it.
///
/// Skipping gets a lock, a permit, room in a channel or a notification past a *parked* future: one that
/// waits, and is kept but no longer polled. But a correct program pauses its waiters too, as a `buffered`
/// stream does while its consumer is busy, and the two look alike. A waiter that is skipped loses its turn to
/// other tasks, and to other branches of a `join!`.
///
/// | Delay | Effect |
/// |---|---|
/// | Never set | 2 ms, which takes no time under tokio's paused clock |
/// | `Some(d)` | No waiter that is polled within `d` of its wake-up is skipped. A parked one holds up the others for `d`, or for a few times `d` if it waits for more than is free or is one of many. Under a paused clock `d` is virtual time. |
/// | `None` | Nobody is skipped, and no lock starts a thread for it. A parked waiter blocks those behind it, as on tokio, and contended short sections are no faster than there. |
///
/// A program that is ported from tokio should set a delay that is longer than its pauses, such as one second.
/// A delay of more than a year counts as `None`, and so does any delay where no thread can be started.
///
/// The setting is for the whole process, so **a library must not call this**. Call it at the start of `main`: a
/// queue that is blocked already may not notice before its next call. It does not apply to an
/// [`Election`](crate::Election), which always replaces a parked winner.
///
/// ```
/// async_tas::set_skip_delay(Some(std::time::Duration::from_secs(1)));
/// ```
pub fn set_skip_delay(delay: Option<Duration>) {
    let delay = delay.filter(|&delay| delay <= LONGEST);
    let micros = delay.map_or(NEVER, |delay| delay.as_nanos().div_ceil(1000) as u64);
    DELAY.store(micros, SeqCst);
    process::start_epoch();
}

pub(super) fn skip_delay() -> Delay {
    match DELAY.load(SeqCst) {
        DEFAULT => Delay::Default,
        NEVER => Delay::Never,
        micros => Delay::Set(micros),
    }
}

pub(in crate::sync::wait) fn is_skipping_on() -> bool {
    skip_delay() != Delay::Never
}
