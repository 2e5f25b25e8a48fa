//! The `tracing` events. Without the feature these functions are empty.
//!
//! Each checks the level inline and builds its event out of line, to keep the fast lane short.

#![cfg_attr(not(feature = "tracing"), allow(unused_variables))]

use crate::machine::{Access, Outcome, Word};

#[cfg(feature = "tracing")]
#[inline(always)]
fn enabled(level: tracing::Level) -> bool {
    use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};
    level <= STATIC_MAX_LEVEL && level <= LevelFilter::current()
}

/// Whether any subscriber may want [`step`] events.
#[inline(always)]
pub(crate) fn wants_steps() -> bool {
    #[cfg(feature = "tracing")]
    return enabled(tracing::Level::TRACE);
    #[cfg(not(feature = "tracing"))]
    false
}

/// Hands an event to the subscriber, which runs in the middle of an election.
///
/// If the subscriber uses this crate itself, those calls emit nothing, or they would recurse without
/// end. If it panics, the panic is reported as usual but stops here, since an election that was
/// abandoned halfway could leave every other caller waiting.
#[cfg(feature = "tracing")]
fn emit(event: impl FnOnce()) {
    thread_local!(static EMITTING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    if !EMITTING.replace(true) {
        let _reported = std::panic::catch_unwind(std::panic::AssertUnwindSafe(event));
        EMITTING.set(false);
    }
}

/// One register step, at trace level.
#[cold]
pub(crate) fn step(access: Access, seen: Word, caller: Word) {
    #[cfg(feature = "tracing")]
    emit(|| {
        let Access { register, op } = access;
        tracing::trace!(target: "async_tas", caller, register, ?op, seen, "step");
    });
}

/// The end of a call, at debug level.
#[inline(always)]
pub(crate) fn outcome(outcome: Outcome, steps: usize, caller: Word) {
    #[cfg(feature = "tracing")]
    if enabled(tracing::Level::DEBUG) {
        #[cold]
        fn decided(outcome: Outcome, steps: usize, caller: Word) {
            emit(|| tracing::debug!(target: "async_tas", caller, ?outcome, steps, "decided"));
        }
        decided(outcome, steps, caller);
    }
}
