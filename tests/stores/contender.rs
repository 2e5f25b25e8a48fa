//! Starts contenders, and stops them at a chosen request.

use std::path::PathBuf;
use std::process::Stdio;
use std::sync::LazyLock;

use tokio::process::{Child, Command};
use tokio::time::timeout;

use crate::servers::{EtcdCluster, Gate, Held, PATIENCE, WebDav, build_example};

/// In every key of a test-and-set.
pub const ELECTION: &str = "/election.tas/";
/// In every key of any kind.
pub const ANY_KEY: &str = ".tas/";

static RUN_ONCE: LazyLock<PathBuf> =
    LazyLock::new(|| build_example("run_once", &["etcd", "object-store"]));

/// A store, as a contender is told of it.
#[derive(Clone)]
pub struct Site {
    flag: &'static str,
    urls: Vec<String>,
}

impl Site {
    pub fn etcd(cluster: &EtcdCluster) -> Self {
        Self::new("--etcd", cluster.endpoints())
    }

    pub fn webdav(server: &WebDav) -> Self {
        Self::new("--webdav", vec![server.url()])
    }

    fn new(flag: &'static str, urls: Vec<String>) -> Self {
        Self { flag, urls }
    }

    /// The same store through one of its servers. The number wraps round.
    pub fn only(&self, server: usize) -> Self {
        Self::new(self.flag, vec![self.urls[server % self.urls.len()].clone()])
    }

    /// The same store through a gate in front of its first server.
    pub async fn gated(&self) -> (Self, Gate) {
        let gate = Gate::to(&self.urls[0]).await;
        (Self::new(self.flag, vec![gate.url.clone()]), gate)
    }

    pub fn start(&self, arguments: &[&str]) -> Contender {
        let mut command = Command::new(&*RUN_ONCE);
        command.args([self.flag, &self.urls.join(",")]);
        // No proxy of the user's may come between.
        command.args(arguments).env("NO_PROXY", "127.0.0.1");
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        Contender(command.kill_on_drop(true).spawn().unwrap())
    }

    /// Starts a contender, and holds back its request number `step`, counted from 0.
    pub async fn stop_at(&self, arguments: &[&str], step: usize) -> (Contender, Held, Gate) {
        let (site, gate) = self.gated().await;
        let held = gate.hold(ANY_KEY, step);
        let contender = site.start(arguments);
        let held = timeout(PATIENCE, held).await;
        (contender, held.expect("too few requests").unwrap(), gate)
    }
}

/// Dropping it kills the process.
pub struct Contender(Child);

impl Contender {
    /// What it printed, or else its complaint.
    pub async fn end(self) -> Result<String, String> {
        let output = timeout(PATIENCE, self.0.wait_with_output()).await;
        let output = output.unwrap().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
        match output.status.success() {
            true => Ok(text(&output.stdout)),
            false => Err(text(&output.stderr)),
        }
    }

    pub async fn answer(self) -> String {
        self.end().await.unwrap()
    }

    pub async fn kill(mut self) {
        self.0.kill().await.unwrap();
    }
}
