//! The renaming server, as a real process on loopback with a real HTTP client.

#![cfg(unix)]

mod access;
mod client;
mod connections;
mod disk;
mod input;
mod leases;
mod lifecycle;
mod migration;
mod restarts;
mod retries;
mod state_file;
mod waiting;

#[path = "../../../../launchers/mod.rs"]
mod launchers;
#[path = "../../../../tests/support/seed.rs"]
#[allow(dead_code)]
mod seed;
#[path = "../support/mod.rs"]
mod support;
