//! A pair of fences, of which one costs nothing and the other interrupts every running thread.
//!
//! Together they order as two `SeqCst` fences do. [`heavy`] has the system run a full fence on each
//! of the process's threads, at some point in its program. [`light`] keeps the compiler from moving
//! accesses across it. So either that point is after the accesses before `light`, which the caller
//! of `heavy` then sees, or it is before those after `light`, which then see what that caller had
//! stored. Nothing here is special to x86.

#[cfg_attr(
    all(
        feature = "resident",
        target_os = "linux",
        not(any(miri, async_tas_loom))
    ),
    path = "linux.rs"
)]
#[cfg_attr(
    all(feature = "resident", windows, not(any(miri, async_tas_loom))),
    path = "windows.rs"
)]
mod system;

use std::panic::catch_unwind;
use std::sync::atomic::compiler_fence;
use std::time::{Duration, Instant};

pub(crate) use system::EXISTS;

use super::shim::atomic::{Ordering, fence};
use super::shim::{self, unmodelled};

/// The checkers know no such barrier, so for them both sides are real fences.
const IS_MODEL: bool = cfg!(any(miri, async_tas_loom));

/// How long a caller waits in place of a barrier that was refused. This assumes that a store reaches
/// the other cores within that time. x86 and Arm promise only that it does in the end, and take
/// microseconds. On x86 any interrupt forces it too, and this is two of Linux's slowest ticks.
const GRACE: Duration = Duration::from_millis(20);

const UNASKED: u8 = 0;
const READY: u8 = 1;
/// The system has yet to answer, or has refused.
const UNAVAILABLE: u8 = 2;

static STATE: unmodelled::AtomicU8 = unmodelled::AtomicU8::new(UNASKED);

/// Whether `light` may be relied on from now on.
pub(crate) fn is_ready() -> bool {
    IS_MODEL || STATE.load(Ordering::SeqCst) == READY
}

/// The first call asks the system for the barrier. It does not wait for a slow answer.
#[cold]
pub(crate) fn ask() {
    let was = STATE.compare_exchange(UNASKED, UNAVAILABLE, Ordering::SeqCst, Ordering::SeqCst);
    let register = || {
        if system::register() && system::barrier() {
            STATE.store(READY, Ordering::SeqCst);
        }
    };
    match was {
        Err(_) => {}
        Ok(_) if system::registers_quickly() => register(),
        // In a thread that is ending, some versions of `std` panic here and give no error.
        Ok(_) => drop(catch_unwind(|| shim::spawn("async-tas-setup", register))),
    }
}

#[inline(always)]
pub(crate) fn light() {
    match IS_MODEL {
        true => fence(Ordering::SeqCst),
        false => compiler_fence(Ordering::SeqCst),
    }
}

/// A sandbox that is set up late can refuse a barrier that was ready. Those who already rely on it
/// may never run again, so there is nobody to ask, and the caller waits out their stores.
pub(crate) fn heavy() {
    #[cfg(test)]
    if super::jostle::omits_barrier() {
        return;
    }
    fence(Ordering::SeqCst);
    // A child of `fork` may have lost a registration that was under way.
    if !(system::barrier() || (system::register() && system::barrier())) {
        STATE.store(UNAVAILABLE, Ordering::SeqCst);
        // The sandbox may refuse to sleep as well, at which `std` would panic.
        let started = Instant::now();
        while started.elapsed() < GRACE {
            std::thread::yield_now();
        }
    }
    fence(Ordering::SeqCst);
}
