//! Waiting for a thing that others hold.
//!
//! Nothing is ever handed to a waiter. A release frees the thing and wakes someone, and any poll of
//! any caller may take it, so a future that is no longer polled cannot hold it.
//!
//! Fairness is a courtesy on top. The oldest waiter is woken first. Once it has been overtaken
//! [`OVERTAKES`] times it has a *claim*, and other callers stand aside for a bounded number of
//! polls. If it does not come, the claim lapses, and it rejoins the line when next polled.

#![forbid(unsafe_code)]

mod list;
mod queue;
mod waiter;

pub(super) use list::WaitList;
pub(super) use waiter::{Resource, Waiter, block_on};

/// How often the oldest waiter may be overtaken. The manual states this bound.
const OVERTAKES: u32 = 32;

/// The polls for which others stand aside for a first claim: enough for an executor to reach a task
/// that it has just woken.
const FIRST_PATIENCE: u32 = 16;

/// Each lapsed claim earns a waiter that then returns four times the patience, up to this, which
/// outlasts the time that a sleeping thread takes to wake. No call stands aside for longer.
const MOST_PATIENCE: u32 = 16_384;

/// `FusedFuture` and `Debug` for a future whose field `0` has an `is_done` method.
macro_rules! waiter_traits {
    ([$($generics:tt)*] $name:ident $(<$($parameter:tt),*>)?) => {
        impl<$($generics)*> futures_core::FusedFuture for $name $(<$($parameter),*>)? {
            fn is_terminated(&self) -> bool {
                self.0.is_done()
            }
        }

        impl<$($generics)*> std::fmt::Debug for $name $(<$($parameter),*>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("done", &self.0.is_done())
                    .finish_non_exhaustive()
            }
        }
    };
}
pub(super) use waiter_traits;
