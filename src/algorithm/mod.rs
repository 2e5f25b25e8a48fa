//! The algorithms of Giakkoupis and Woelfel, to be given to `with_algorithm`.
//!
//! A value here only describes an election: it is a few bytes of sizes. Most programs need none of
//! them, since `Tas::new()` picks [`FastLane`] in front of [`Comb`] over [`LogStar`].
//!
//! | Test-and-set | Steps alone | Expected steps of the slowest of `k` callers |
//! |---|---|---|
//! | [`LogStar`] | 10 | O(log\* k) if the scheduler cannot see which register comes next |
//! | [`LogLog`] | 10.5 | O(log log k) if it cannot see whether a read or a write comes next |
//! | [`RatRace`] | 10 | O(log k) under any scheduler |
//! | [`Comb<A>`] | 20 | the better of `A` and `RatRace`, doubled |
//! | [`FastLane<A>`] | 7 | that of `A`, plus a constant |
//!
//! [`LocationOblivious`] and [`ReadWriteOblivious`] are group elections.
//!
//! # What `n` means
//!
//! `n` sizes an object and never limits it: on the heap, any number of callers gets a correct
//! answer, and memory follows the registers that were touched. The step bounds hold for up to `n`
//! callers. Far beyond that, steps can grow in proportion to the number of callers, so choose `n`
//! generously. It is clamped to the range from 2 to 2^30.
//!
//! The objects of [`fixed`](crate::fixed) take an algorithm as a type, and size it themselves.

#![forbid(unsafe_code)]

pub(crate) mod bracket;
pub(crate) mod comb;
#[cfg(any(feature = "remote", all(test, feature = "sim")))]
pub(crate) mod consensus;
pub(crate) mod doorway;
pub(crate) mod duel;
pub(crate) mod fast_lane;
pub(crate) mod group_tas;
pub(crate) mod location_oblivious;
pub(crate) mod path;
pub(crate) mod rat_race;
pub(crate) mod read_write_oblivious;
pub(crate) mod rematch;
#[cfg(feature = "std")]
pub(crate) mod resident;
pub(crate) mod size;
pub(crate) mod splitter;
#[cfg(feature = "std")]
pub(crate) mod tally;
pub(crate) mod trio;

pub use comb::Comb;
pub use fast_lane::FastLane;
pub use group_tas::{GroupTas, LogLog, LogStar};
pub use location_oblivious::LocationOblivious;
pub use rat_race::RatRace;
pub use read_write_oblivious::ReadWriteOblivious;

use crate::machine::{Algorithm, Register};

/// The door of every [`TasAlgorithm`].
///
/// A call's first step reads it, and loses with no further step unless it is 0. No call ends
/// before it is closed, and no step opens it.
pub(crate) const DOOR: Register = 0;

/// A test-and-set: exactly one call wins, and no call that starts after another has returned.
///
/// The trait is sealed.
pub trait TasAlgorithm: Algorithm {}

/// A group election: at least one call wins, and few do.
///
/// The trait is sealed.
pub trait GroupAlgorithm: Algorithm {}
