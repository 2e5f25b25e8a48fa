//! Waiting for a thing that others hold.
//!
//! Nothing is ever handed to a waiter. A release frees the thing and *calls* the oldest sleeper,
//! which gives it a *turn*: leave to run the election when it is next polled. Other callers may
//! overtake it a few times, and then join the line themselves. A release cannot tell a parked future
//! from a slow one, so the watcher looks again a tick later, and skips a turn that was not taken.
//!
//! | File | Job |
//! |---|---|
//! | [`waiter`], [`future`] | One caller's side: try, or sleep |
//! | [`line`] | An object's side: a pointer to its hall, and what a release does |
//! | [`hall`] | What the callers of one object share, and why no wake-up is lost |
//! | [`queue`], [`message`] | The rules of the line, as a plain data structure |
//! | [`roster`] | Waiters in order of age |
//! | [`desk`], [`inbox`] | How threads change the queue without waiting for each other |
//! | [`chores`] | Users' code, which runs only after the desk has been left |
//! | [`background`] | The threads that start on need: the watcher, and the reporter of its events |
//! | `paused` | Keeps tokio's paused clock from jumping ahead of the watcher |
//! | [`blocking`] | Waiting on a plain thread |

#![deny(unsafe_code)]

mod background;
mod blocking;
mod chores;
#[allow(unsafe_code)]
mod desk;
mod future;
mod hall;
#[allow(unsafe_code)]
mod inbox;
mod line;
mod message;
#[cfg(all(feature = "tokio", not(target_family = "wasm"), not(async_tas_loom)))]
mod paused;
mod queue;
mod roster;
mod waiter;

#[cfg(all(test, not(async_tas_loom)))]
mod tests;

pub(super) use blocking::block_on;
pub(super) use future::{taking_future, waiter_traits};
pub(super) use line::{Line, Many, Resource};
pub(super) use message::ENDLESS;
pub(super) use waiter::Waiter;
