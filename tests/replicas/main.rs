//! Replicas of the renaming server, as separate processes on a real three-member etcd cluster.

#![cfg(unix)]

mod crashes;
mod graves;
mod keys;
mod operating;
mod sharing;
mod site;

#[path = "../support/seed.rs"]
#[allow(dead_code)]
mod seed;
#[path = "../servers/mod.rs"]
mod servers;
#[path = "../server/support/mod.rs"]
mod support;
