//! `tokio::sync::mpsc`, with a bounded channel that skips a parked send.
//!
//! A send waits for room as for a permit of a [`Semaphore`](crate::Semaphore#fairness), and moves its
//! message only in the poll that completes it. So one that is parked or cancelled has delivered nothing,
//! and keeps no room. The unbounded channel and the errors are tokio's own.
//!
//! ```
//! use async_tas::sync::mpsc;
//!
//! # #[tokio::main] async fn main() {
//! let (sender, mut receiver) = mpsc::channel(1);
//! tokio::spawn(async move {
//!     for number in 0..3 {
//!         sender.send(number).await.unwrap();
//!     }
//! });
//! let mut sum = 0;
//! while let Some(number) = receiver.recv().await {
//!     sum += number;
//! }
//! assert_eq!(sum, 3);
//! # }
//! ```

mod chan;
mod debug;
pub(super) mod future;
mod permit;
mod receiver;
mod room;
mod sender;
#[cfg(not(target_family = "wasm"))]
pub(super) mod timeout;

pub use permit::{OwnedPermit, Permit, PermitIterator};
pub use receiver::Receiver;
pub use sender::{Sender, WeakSender};
#[doc(no_inline)]
pub use tokio::sync::mpsc::{
    UnboundedReceiver, UnboundedSender, WeakUnboundedSender, error, unbounded_channel,
};

use super::Semaphore;

/// Makes a channel that holds at most `buffer` messages. Its memory follows the messages that it holds.
///
/// # Panics
///
/// If `buffer` is 0, or more than [`Semaphore::MAX_PERMITS`].
#[track_caller]
pub fn channel<T>(buffer: usize) -> (Sender<T>, Receiver<T>) {
    assert!(buffer > 0, "mpsc bounded channel requires buffer > 0");
    assert!(
        buffer <= Semaphore::MAX_PERMITS,
        "a channel may not hold more than Semaphore::MAX_PERMITS messages"
    );
    let (outlet, chan) = chan::Outlet::new(buffer);
    (Sender { chan }, Receiver { outlet })
}
