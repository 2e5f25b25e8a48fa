//! `async_tas::sync`: where it must agree with `tokio::sync`, and where it must not.
//!
//! The channel and `Notify` are also among the locks of `support/locks.rs`, and so meet all tests of waiting.

#[path = "../programs/mod.rs"]
mod programs;
#[path = "../support/mod.rs"]
mod support;

/// Runs one body of tests on ours and on tokio's. It names them `sync` and `util`.
macro_rules! on_both {
    ($($body:item)*) => {
        mod ours {
            #[allow(unused_imports)]
            use {super::*, async_tas::sync, async_tas::sync as util};
            $($body)*
        }

        mod tokios {
            #[allow(unused_imports)]
            use {super::*, tokio::sync, tokio_util::sync as util};
            $($body)*
        }
    };
}

mod crowds;
mod generated;
mod messages;
mod mpsc;
mod names;
mod notify;
mod parked;
mod pauses;
mod polling;
mod random;
