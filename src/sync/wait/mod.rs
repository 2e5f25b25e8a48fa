//! Waiting for a thing that others hold.
//!
//! Nothing is ever handed to a waiter. A release frees the thing and wakes those whose turn it is, and
//! each takes its part when it is polled. So a future that is parked holds nothing, and can be skipped.
//! [`rules`] has the whole policy.
//!
//! | File | Job |
//! |---|---|
//! | [`waiter`], [`future`], [`blocking`] | One caller's side: take, sleep, or go round as a witness |
//! | [`line`] | An object's side: what a release and a `try_*` do |
//! | `signals` | Both sides, where the thing is a notification |
//! | [`rules`], [`tickets`] | Order, ticks and witnesses, as a plain data structure |
//! | [`barging`] | The two bounded exceptions to order |
//! | [`shared`], [`state`] | What the callers of one object share, by flat combining, and why no wake-up is lost |
//! | [`deferred`] | Users' code, which runs only after a change |
//! | [`watcher`], [`runtime`] | Who runs a tick, and when |

#![forbid(unsafe_code)]

mod barging;
mod blocking;
mod deferred;
mod future;
mod line;
pub(crate) mod rules;
#[cfg_attr(
    any(not(feature = "tokio"), target_family = "wasm", async_tas_loom),
    path = "no_runtime.rs"
)]
mod runtime;
mod shared;
#[cfg(feature = "tokio")]
mod signals;
mod state;
mod tickets;
mod waiter;
mod watcher;

#[cfg(all(test, not(async_tas_loom)))]
mod tests;

pub(super) use blocking::block_on;
pub(super) use future::{taking_future, waiter_traits};
pub(super) use line::{Line, Many, Nature, Resource};
pub(super) use state::ENDLESS;
pub(super) use waiter::{Duty, Waiter};
#[cfg(feature = "tokio")]
pub(super) use {
    line::Handle,
    signals::{Listener, Pick, Signals},
};
