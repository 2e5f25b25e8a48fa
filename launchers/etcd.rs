//! etcd, as a cluster of three members or as one alone.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use super::process::{
    Process, Server, bare_command, fetch, free_ports, launch, read_log, wait_for,
};

const MEMBERS: usize = 3;

/// Three etcd processes, numbered from 0.
#[derive(Debug)]
pub struct EtcdCluster {
    /// `None` for a member that was killed. Declared first, to die before the folder goes.
    members: [Option<Process>; MEMBERS],
    client_ports: [u16; MEMBERS],
    peer_ports: [u16; MEMBERS],
    election_ms: u32,
    folder: TempDir,
}

fn url(port: u16) -> String {
    format!("http://127.0.0.1:{port}")
}

/// A member in `folder` that is a cluster by itself, and serves clients at `urls`.
pub(super) fn lone_member(folder: &Path, urls: &str) -> Command {
    member_command(folder, urls, &free_ports::<1>(), 0)
}

pub fn start_lone_etcd() -> Server {
    Server::start("/health", |folder, port| lone_member(folder, &url(port)))
}

fn member_command(folder: &Path, clients: &str, peer_ports: &[u16], member: usize) -> Command {
    let peer = url(peer_ports[member]);
    let peers = peer_ports.iter().enumerate();
    let peers: Vec<_> = peers
        .map(|(member, &port)| format!("m{member}={}", url(port)))
        .collect();
    let mut command = bare_command("etcd");
    command
        .current_dir(folder)
        .args(["--name", &format!("m{member}")])
        .args(["--listen-client-urls", clients])
        .args(["--advertise-client-urls", clients])
        .args(["--listen-peer-urls", &peer])
        .args(["--initial-advertise-peer-urls", &peer])
        .args(["--initial-cluster", &peers.join(",")]);
    command
}

impl EtcdCluster {
    /// Returns once every member serves linearizable reads.
    pub fn start() -> Self {
        Self::electing_after(1000)
    }

    /// A cluster that keeps its leader through a stall of this machine, and so fails no write.
    pub fn start_steady() -> Self {
        Self::electing_after(5000)
    }

    fn electing_after(election_ms: u32) -> Self {
        launch(|folder| {
            let [a, b, c, d, e, f] = free_ports();
            let mut cluster = Self {
                members: [None, None, None],
                client_ports: [a, b, c],
                peer_ports: [d, e, f],
                election_ms,
                folder,
            };
            cluster.revive().map(|()| cluster)
        })
    }

    /// The client URLs of all members, dead or alive, in their order.
    pub fn endpoints(&self) -> Vec<String> {
        self.client_ports.map(url).into()
    }

    /// The member that leads. Waits if none does just now.
    pub fn leader(&self) -> usize {
        wait_for("an etcd leader", || {
            self.alive().find(|&member| {
                fetch(self.client_ports[member], "/metrics")
                    .is_some_and(|metrics| metrics.contains("\netcd_server_is_leader 1\n"))
            })
        })
    }

    /// Kills the leader and gives its number, without waiting for the next.
    pub fn kill_leader(&mut self) -> usize {
        let leader = self.leader();
        self.kill(leader);
        leader
    }

    /// Kills one member, which keeps its data.
    pub fn kill(&mut self, member: usize) {
        self.members[member] = None;
    }

    /// Stops one member, whose connections stay open.
    pub fn pause(&self, member: usize) {
        self.members[member].as_ref().unwrap().signal(Signal::STOP);
    }

    pub fn resume(&self, member: usize) {
        self.members[member].as_ref().unwrap().signal(Signal::CONT);
    }

    /// Kills every member.
    pub fn kill_all(&mut self) {
        self.members = [None, None, None];
    }

    /// Starts every killed member again on its old ports and data, and waits until all serve.
    pub fn restart(&mut self) {
        if let Err(log) = self.revive() {
            panic!("etcd exited when restarted:\n{log}");
        }
    }

    /// Waits until every live member serves linearizable reads.
    pub fn wait_until_healthy(&self) {
        wait_for("a healthy etcd", || self.is_healthy().then_some(()));
    }

    fn alive(&self) -> impl Iterator<Item = usize> {
        (0..MEMBERS).filter(|&member| self.members[member].is_some())
    }

    fn is_healthy(&self) -> bool {
        self.alive().all(|member| {
            fetch(self.client_ports[member], "/health").is_some_and(|body| body.contains("true"))
        })
    }

    /// Fails with the log if a member exits.
    fn revive(&mut self) -> Result<(), String> {
        let log = self.folder.path().join("log");
        for member in 0..MEMBERS {
            if self.members[member].is_none() {
                self.members[member] = Some(Process::logged(&mut self.command(member), &log));
            }
        }
        wait_for("etcd to start", || {
            if self.members.iter_mut().flatten().any(Process::has_exited) {
                return Some(Err(read_log(&log)));
            }
            self.is_healthy().then_some(Ok(()))
        })
    }

    fn command(&self, member: usize) -> Command {
        let clients = url(self.client_ports[member]);
        let mut command = member_command(self.folder.path(), &clients, &self.peer_ports, member);
        command.arg(format!("--election-timeout={}", self.election_ms));
        command
    }
}
