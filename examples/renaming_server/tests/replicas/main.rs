//! Replicas of the renaming server, as separate processes on a real three-member etcd cluster.

#![cfg(unix)]

mod crashes;
mod graves;
mod keys;
mod members;
mod operating;
mod scale;
mod sharing;
mod site;

#[path = "../../../../launchers/mod.rs"]
mod launchers;
#[path = "../../../../tests/support/seed.rs"]
#[allow(dead_code)]
mod seed;
#[path = "../support/mod.rs"]
mod support;
