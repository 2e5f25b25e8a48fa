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

/// One register step, at trace level.
#[cold]
pub(crate) fn step(access: Access, seen: Word, caller: Word) {
    #[cfg(feature = "tracing")]
    tracing::trace!(target: "async_tas", caller, register = access.register, op = ?access.op, seen, "step");
}

/// The end of a call, at debug level.
#[inline(always)]
pub(crate) fn outcome(outcome: Outcome, steps: usize, caller: Word) {
    #[cfg(feature = "tracing")]
    if enabled(tracing::Level::DEBUG) {
        #[cold]
        fn emit(outcome: Outcome, steps: usize, caller: Word) {
            tracing::debug!(target: "async_tas", caller, ?outcome, steps, "decided");
        }
        emit(outcome, steps, caller);
    }
}
