//! Launches real servers and our own programs, for the members' tests and benchmarks: child processes
//! on free loopback ports, in temporary folders.
//!
//! Dropping a server kills its processes and removes its files. Starting one blocks the thread.

// Each test binary uses its own share of this module.
#![allow(dead_code, unused_imports)]

mod apache;
mod etcd;
mod example;
mod gate;
mod moto;
mod nginx;
mod process;
mod secure_etcd;

pub use apache::start_apache;
pub use etcd::{EtcdCluster, start_lone_etcd};
pub use example::build_example;
pub use gate::{Gate, Held};
pub use moto::{BUCKET, READ_ONLY_BUCKET, start_moto};
pub use nginx::start_nginx;
pub use process::{PATIENCE, Process, Server, bare_command, free_ports, pid_of};
pub use secure_etcd::{PASSWORD, SecureEtcd};
