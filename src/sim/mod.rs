//! Evidence that you can rerun: an exhaustive checker, and a simulator with the paper's adversaries.
//!
//! Both drive the step machines that [`Tas`](crate::Tas) runs, on registers kept in a map.
//!
//! | To | Use |
//! |---|---|
//! | check every schedule and coin of a few callers | [`Explorer`] |
//! | count the steps of up to 65,536 callers | [`Simulation`] |
//! | pick a scheduler, or write one | [`adversary`] |
//! | compare with the other rows of the paper's Table 1 | [`baseline`] |
//! | get exact figures for two callers | [`duel`] |
//!
//! ```
//! use async_tas::algorithm::LogStar;
//! use async_tas::sim::adversary::{Ambush, Lockstep};
//! use async_tas::sim::{Explorer, Simulation};
//!
//! Explorer::new(LogStar::new(2), 2).run()?;
//!
//! let crowd = Simulation::new(LogStar::new(256), 256).seed(1);
//! assert!(crowd.run(Lockstep::new())?.max_steps() < 64);
//! assert!(crowd.run(Ambush::new())?.max_steps() > 1000);
//! # Ok::<(), async_tas::sim::Error>(())
//! ```

#![forbid(unsafe_code)]

// Each module imports only from those below it.
pub mod duel;
mod explore;
mod simulation;

pub mod adversary;
pub mod baseline;

mod subject;

mod chance;
mod claims;
mod error;
mod register;

pub use error::Error;
pub use explore::{Coverage, Explorer};
pub use simulation::{Run, Simulation};
pub use subject::Subject;
