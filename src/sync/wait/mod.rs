//! Waiting for a resource that others hold.
//!
//! A release frees the resource and wakes those whose turn it is, and each acquires its part when it is polled.
//! So a future that is parked holds nothing, and can be skipped. Start with [`queue`], which has the rules.
//!
//! Each file imports only from those below it here.
//!
//! | File | Job |
//! |---|---|
//! | [`future`], [`blocking`] | A wait as a named future, or on a plain thread |
//! | [`waiter`], `listener`, [`laps`] | One caller's side: acquire, sleep, or go a lap |
//! | [`resource`], `notifier` | An object's side: what a release, a `try_*` and a notification do |
//! | [`shared`] | What the callers of one object share, by flat combining; a hand-over; and why no wake-up is lost |
//! | [`state`], `notifications` | What only the combiner sees |
//! | [`effects`], [`report`] | The user's code, which runs only after a change |
//! | [`watchdog`] | When to check for parked futures, and from which thread |
//! | [`queue`] | Order, admission, skipping and barging, as a plain data structure |

#![forbid(unsafe_code)]

mod blocking;
mod effects;
mod future;
mod laps;
#[cfg(feature = "tokio")]
mod listener;
#[cfg(feature = "tokio")]
mod notifications;
#[cfg(feature = "tokio")]
mod notifier;
pub(crate) mod queue;
mod report;
mod resource;
mod shared;
mod state;
mod waiter;
pub(crate) mod watchdog;

#[cfg(all(test, not(async_tas_loom)))]
mod tests;

pub(super) use blocking::block_on;
pub(super) use future::{taking_future, waiter_traits};
pub(super) use laps::Laps;
pub(super) use resource::{Many, Resource, WaitQueue};
pub(super) use state::{ENDLESS, ResourceKind};
pub(super) use waiter::Waiter;
#[cfg(feature = "tokio")]
pub(super) use {
    listener::Listener,
    notifier::{Notifier, Pick},
    resource::Handle,
};
