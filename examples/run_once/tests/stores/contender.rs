//! Starts contenders, and stops them at a chosen request.

use std::path::PathBuf;
use std::process::{Output, Stdio};
use std::sync::LazyLock;

use rustix::process::{Pid, Signal, kill_process};
use tokio::io::AsyncReadExt;
use tokio::process::{Child, Command};
use tokio::time::timeout;

use crate::launchers::{
    BUCKET, EtcdCluster, Gate, Held, PATIENCE, Server, bare_command, build_example, pid_of,
};

/// In every key of a test-and-set.
pub const ELECTION: &str = "/election.tas/";
/// In every key of any kind.
pub const ANY_KEY: &str = ".tas/";

static RUN_ONCE: LazyLock<PathBuf> = LazyLock::new(|| build_example("run_once"));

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

    pub fn webdav(server: &Server) -> Self {
        Self::new("--webdav", vec![server.url()])
    }

    pub fn s3(server: &Server) -> Self {
        Self::new("--s3", vec![server.url()])
    }

    pub fn new(flag: &'static str, urls: Vec<String>) -> Self {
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

    /// `run_once`, told of this store.
    pub fn command(&self) -> Command {
        let urls = self.urls.join(",");
        let mut command = run_once();
        match self.flag {
            "--s3" => command.env("AWS_ENDPOINT_URL", urls).args(["--s3", BUCKET]),
            flag => command.args([flag, &urls]),
        };
        command
    }

    pub fn start(&self, arguments: &[&str]) -> Contender {
        Contender::start(self.command().args(arguments))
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

/// Without credentials the S3 client would ask a metadata address, and without an endpoint, AWS.
pub fn run_once() -> Command {
    let mut command = Command::from(bare_command(&*RUN_ONCE));
    command.env("AWS_ACCESS_KEY_ID", "dummy");
    command.env("AWS_SECRET_ACCESS_KEY", "dummy");
    command.env("AWS_ENDPOINT_URL", "http://127.0.0.1:1");
    command
}

/// Dropping it kills the process.
pub struct Contender(Child);

impl Contender {
    pub fn start(command: &mut Command) -> Self {
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        Self(command.kill_on_drop(true).spawn().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(pid_of(&self.0), signal).unwrap();
    }

    #[cfg(target_os = "linux")]
    pub fn first_child(&self) -> Pid {
        let id = self.0.id().unwrap().to_string();
        let children = std::fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter_map(|process| {
                let status = std::fs::read_to_string(process.path().join("stat")).ok()?;
                let fields: Vec<_> = status.rsplit_once(") ")?.1.split(' ').collect();
                let started: u64 = fields[19].parse().ok()?;
                let child: i32 = process.file_name().to_str()?.parse().ok()?;
                (fields[1] == id).then_some((started, child))
            });
        Pid::from_raw(children.min().unwrap().1).unwrap()
    }

    /// The next line that it prints.
    pub async fn line(&mut self) -> String {
        let (output, mut line) = (self.0.stdout.as_mut().unwrap(), Vec::new());
        loop {
            match timeout(PATIENCE, output.read_u8()).await.unwrap().unwrap() {
                b'\n' => return String::from_utf8(line).unwrap(),
                byte => line.push(byte),
            }
        }
    }

    /// It returns only when all that the process started have closed their output too.
    pub async fn output(self) -> Output {
        let output = timeout(PATIENCE, self.0.wait_with_output()).await;
        output.unwrap().unwrap()
    }

    /// What it printed, or else its complaint.
    pub async fn end(self) -> Result<String, String> {
        let output = self.output().await;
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
