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
/// If the subscriber uses this crate itself, those calls emit nothing, or they would recurse
/// without end. If it panics, the panic is reported as usual but stops here, since an election that
/// was abandoned halfway could leave every other caller waiting.
#[cfg(feature = "tracing")]
fn emit<T>(event: impl FnOnce() -> T) -> Option<T> {
    thread_local!(static EMITTING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    if EMITTING.replace(true) {
        return None;
    }
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(event));
    EMITTING.set(false);
    result.ok()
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

/// A renewal of a remote lease that failed, at warn level. The caller has no other way to see why.
#[cfg(feature = "remote")]
pub(crate) fn renewal_failed(lease: &str, token: u64, error: &(dyn std::error::Error + 'static)) {
    #[cfg(feature = "tracing")]
    emit(|| tracing::warn!(target: "async_tas", lease, token, error, "a renewal failed"));
}

/// Where in the user's program a future was made.
#[derive(Clone, Copy)]
pub(crate) struct Site(#[cfg(feature = "tracing")] &'static std::panic::Location<'static>);

impl Site {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn caller() -> Self {
        Self(
            #[cfg(feature = "tracing")]
            std::panic::Location::caller(),
        )
    }

    /// `Some` if this thread's subscriber wants to hear of skipped waiters.
    #[inline]
    pub(crate) fn origin(self) -> Option<Origin> {
        #[cfg(feature = "tracing")]
        if enabled(tracing::Level::DEBUG) {
            return emit(|| {
                let wanted = tracing::event_enabled!(target: "async_tas", tracing::Level::DEBUG);
                let subscriber = || tracing::dispatcher::get_default(Clone::clone);
                wanted.then(|| Origin(Box::new((self, subscriber()))))
            })?;
        }
        None
    }
}

/// A waiter's site and its subscriber, which need not be that of the thread that skips it.
#[derive(Clone)]
pub(crate) struct Origin(#[cfg(feature = "tracing")] Box<(Site, tracing::Dispatch)>);

impl Origin {
    /// A waiter that was skipped, at debug level.
    pub(crate) fn report_skipped(self) {
        #[cfg(feature = "tracing")]
        emit(|| {
            let (Site(made_at), subscriber) = &*self.0;
            tracing::dispatcher::with_default(subscriber, || {
                tracing::debug!(
                    target: "async_tas",
                    %made_at,
                    "skipped a future that was woken but not polled, though later ones were: \
                     it is likely parked, which is a bug that would deadlock tokio's locks"
                );
            });
        });
    }
}
