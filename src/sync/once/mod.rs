//! Values that are written once, by the winner of an election: [`OnceCell`] and [`Election`].

mod candidate;
mod cell;
mod contest;
mod election;
mod init;
mod slot;
mod watch;

pub use candidate::Elect;
pub use cell::{OnceCell, SetError};
pub use election::{Election, Role};
pub use watch::Wait;
pub(super) use {init::Init, slot::Slot};
