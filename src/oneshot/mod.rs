//! One election on the heap: [`Tas`], [`GroupElection`] and their future.

#![forbid(unsafe_code)]

mod attempt;
mod caller;
mod group_election;
mod tas;

pub use attempt::Attempt;
pub(crate) use caller::{Anchor, Dice, run_now, run_plain};
pub use group_election::GroupElection;
pub use tas::Tas;
