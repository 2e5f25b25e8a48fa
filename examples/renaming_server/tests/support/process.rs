//! Starts and stops servers.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::sync::LazyLock;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use tokio::time::timeout;

use super::{Api, PATIENCE};
use crate::launchers::{build_example, pid_of};

static SERVER: LazyLock<PathBuf> = LazyLock::new(|| build_example("renaming_server"));

/// A temporary home folder, where the servers started from it keep their state and their log.
pub struct Home(pub TempDir);

/// Dropping it kills the process.
pub struct Server {
    child: Child,
    pub api: Api,
    /// The line after `listening on`.
    pub hint: String,
}

impl Home {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.file("log")).unwrap()
    }

    /// Starts a server on the state file `state`.
    pub async fn start(&self, flags: &str) -> Server {
        self.start_with(&format!("--state state {flags}")).await
    }

    /// Starts a server with no flag but `flags`, and a free port unless they give one.
    pub async fn start_with(&self, flags: &str) -> Server {
        let server = self.try_start(&mut self.command(&[], flags)).await;
        server.unwrap_or_else(|| panic!("the server exited:\n{}", self.log()))
    }

    /// `None` if the server exits before it listens.
    pub async fn try_start(&self, command: &mut Command) -> Option<Server> {
        let mut log = File::options();
        let log = log.create(true).append(true).open(self.file("log"));
        let mut child = command.stderr(log.unwrap()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut line = async || timeout(PATIENCE, lines.next_line()).await.unwrap().unwrap();
        let (Some(first), Some(hint)) = (line().await, line().await) else {
            child.wait().await.unwrap();
            return None;
        };
        let api = Api::new(first.strip_prefix("listening on ").unwrap());
        Some(Server { child, api, hint })
    }

    /// Starts a server on the state file `state`, after this line of shell.
    pub async fn start_after(&self, line: &str, flags: &str) -> Server {
        let script = format!(r#"{line}; exec "$0" "$@""#);
        let mut command = self.command(&["sh", "-c", &script], &format!("--state state {flags}"));
        let server = self.try_start(&mut command).await;
        server.unwrap_or_else(|| panic!("the server exited:\n{}", self.log()))
    }

    /// Runs a server that must refuse to start, and checks that it names `cause`.
    pub async fn assert_refused(&self, flags: &str, cause: &str) {
        let output = timeout(PATIENCE, self.command(&[], flags).output()).await;
        let output = output.expect("the server should exit").unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)), "{said}");
        assert!(said.contains(cause), "expected {cause:?} in: {said}");
        assert!(output.stdout.is_empty());
    }

    /// The server, as the last argument of `wrapper` if there is one.
    pub fn command(&self, wrapper: &[&str], flags: &str) -> Command {
        let mut words = wrapper.iter().map(Path::new).chain([SERVER.as_path()]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words);
        if !flags.contains("--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        command
            .args(flags.split_whitespace())
            .current_dir(self.0.path())
            .env("HOME", self.0.path())
            .env_remove("XDG_STATE_HOME")
            .env_remove("LOCALAPPDATA")
            .env("RUST_LOG", "info,renaming_server=trace,async_tas=debug")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .kill_on_drop(true);
        command
    }
}

impl Server {
    /// `kill -9`.
    pub async fn kill(self) {
        self.stop(Signal::KILL).await;
    }

    pub fn pid(&self) -> Pid {
        pid_of(&self.child)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub async fn stop(mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        timeout(PATIENCE, self.child.wait()).await.unwrap().unwrap()
    }
}
