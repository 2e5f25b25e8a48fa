//! What the tests of a lone server and of replicas share.

// Each of the two test binaries uses its own share.
#![allow(dead_code, unused_imports)]

mod client;
mod history;
mod process;

use std::time::{Duration, Instant};

pub use crate::launchers::PATIENCE;
pub use client::{Api, Lease, Reply, settled};
pub use history::{Churn, Tenure, check};
pub use process::{Home, Server};

/// A TTL, or a wait, that no test outlasts.
pub const LONG_MS: u64 = 300_000;

pub async fn pause(ms: u64) {
    tokio::time::sleep(Duration::from_millis(ms)).await;
}

/// Repeats `attempt` until it gives a value.
pub async fn eventually<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt().await {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        pause(20).await;
    }
}
