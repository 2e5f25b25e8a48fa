//! Real servers for tests: child processes on free loopback ports, in temporary folders.
//!
//! Dropping a server kills its processes and removes its files. Starting one blocks the thread.
//! Nothing here needs a feature of the crate.

// Each test binary uses its own share of this module.
#![allow(dead_code, unused_imports)]

mod etcd;
mod example;
mod gate;
mod process;
mod webdav;

pub use etcd::EtcdCluster;
pub use example::build_example;
pub use gate::{Gate, Held};
pub use process::{PATIENCE, Process, free_ports};
pub use webdav::WebDav;
