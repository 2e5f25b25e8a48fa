//! The other rows of the paper's Table 1, to measure against. They can be explored and
//! simulated, and none can be given to a [`Tas`](crate::Tas).
//!
//! | Baseline | Expected steps | Against | Registers | Source |
//! |---|---|---|---|---|
//! | [`StyerPeterson`] | unbounded | strong | O(log n) | Taubenfeld's form |
//! | [`Tournament`] | O(log n) | strong | Θ(n) | reconstruction |
//! | [`OriginalRatRace`] | O(log k) | strong | Θ(n³) | the paper's overview |
//! | [`AlistarhAspnes`] | O(log log n) | r/w-oblivious | Θ(n³) | reconstruction |
//! | [`LogSpace`] | O(log\* k) | oblivious | Θ(log n) | reconstruction |
//!
//! A reconstruction was not compared with its authors' text, so its constants may not be theirs.
//! Each baseline has a doorway in front, which makes it a linearizable test-and-set. Its `n` is
//! clamped to the range from 2 to 65,536, and it takes at most `n` callers.

mod alistarh_aspnes;
pub(super) mod door;
pub(super) mod log_space;
mod original_rat_race;
pub(super) mod sifter;
pub(super) mod styer_peterson;
pub(super) mod tournament;

pub use alistarh_aspnes::AlistarhAspnes;
pub use log_space::LogSpace;
pub use original_rat_race::OriginalRatRace;
pub use styer_peterson::StyerPeterson;
pub use tournament::Tournament;
