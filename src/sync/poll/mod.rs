//! tokio-util's wrappers for code that polls, since its own take only tokio's types.

mod semaphore;
mod sender;

pub use semaphore::PollSemaphore;
pub use sender::{PollSendError, PollSender};
