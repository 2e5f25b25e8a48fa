//! When to check a queue for parked futures, and from which thread.
//!
//! A change that leaves a queue blocked and unwatched starts its watchdog. That has one timer at a time, and
//! each check sets the next, until a check finds that the queue is not blocked. The watchdog sees only whether
//! the head is asleep or silent, and knows nothing of units or demands.
//!
//! | File | Job |
//! |---|---|
//! | [`watch`] | One queue's watchdog: starts it, and runs its checks |
//! | [`schedule`] | Its clock, real or virtual, and which timer it sets |
//! | [`policy`] | What a check does, as a pure value that the explorer can drive |
//! | [`evidence`] | Whether a silent head may only be stuck in a busy thread |
//! | [`timer`] | Delivers a check: from our thread, from a tokio task, or at once where there is no thread |
//! | [`delay`] | The skip delay that the application sets |
//! | [`home`] | The thread and the task that poll a waiter |
//! | [`runtime`] | All that is asked of tokio |

mod delay;
mod evidence;
mod home;
mod policy;
#[cfg_attr(
    any(not(feature = "tokio"), target_family = "wasm", async_tas_loom),
    path = "no_runtime.rs"
)]
mod runtime;
mod schedule;
mod timer;
mod watch;

pub(super) use delay::is_skipping_on;
pub use delay::set_skip_delay;
pub(super) use home::{Blocking, Home, Scope};
pub(crate) use policy::INTERVAL;
#[cfg(all(test, feature = "sim"))]
pub(crate) use policy::{Evidence, Limits, Next, Policy, Source};
pub(super) use runtime::{Lap, is_a_jobs_waker};
pub(super) use timer::{Check, Chore, Watched, clock};
#[cfg(all(test, not(async_tas_loom)))]
pub(super) use {home::ACTS_AS, timer::by_hand};
pub(super) use {
    schedule::Needs,
    watch::{UNWATCHED, Watch},
};
