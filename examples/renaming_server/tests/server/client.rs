//! The example `renaming_client`, through a restart and stalls.

use std::path::PathBuf;
use std::process::Stdio;
use std::sync::LazyLock;

use rustix::process::{Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};
use tokio::time::timeout;

use crate::launchers::{Gate, build_example, pid_of};
use crate::support::{Home, LONG_MS, PATIENCE, Server};

static CLIENT: LazyLock<PathBuf> = LazyLock::new(|| build_example("renaming_client"));

struct Worker {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Worker {
    fn start(url: &str, ttl_ms: u64) -> Self {
        let mut command = Command::new(&*CLIENT);
        command.args([url, "--ttl-ms", &ttl_ms.to_string()]);
        let mut child = command
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self { child, lines }
    }

    async fn says(&mut self) -> Option<String> {
        timeout(PATIENCE, self.lines.next_line())
            .await
            .unwrap()
            .unwrap()
    }

    fn signal(&self, signal: Signal) {
        kill_process(pid_of(&self.child), signal).unwrap();
    }
}

fn url(server: &Server) -> String {
    format!("http://{}", server.api.address)
}

#[tokio::test]
async fn client_keeps_its_name_through_a_restart_and_gives_it_back_at_its_end() {
    let home = Home::new();
    let server = home.start("").await;
    let mut worker = Worker::start(&url(&server), 6000);
    assert_eq!(worker.says().await.unwrap(), "holding 0 1");
    let flags = format!("--listen {}", server.api.address);
    server.kill().await;

    let server = home.start(&flags).await;
    server
        .api
        .wait_for_metric("renewals_total", |it| it > 0)
        .await;
    worker.signal(Signal::INT);
    assert_eq!(worker.says().await, None);
    assert_eq!(server.api.take(LONG_MS).await.name, 0);
}

#[tokio::test]
async fn client_lets_go_by_its_own_count_when_the_server_stalls() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let mut worker = Worker::start(&url(&server), 5000);
    assert_eq!(worker.says().await.unwrap(), "holding 0 1");
    server.signal(Signal::STOP);
    assert_eq!(worker.says().await.unwrap(), "lost 0");
    server.signal(Signal::CONT);
    assert_eq!(worker.says().await.unwrap(), "holding 0 2");
}

#[tokio::test]
#[ignore = "takes 8 s: run .ci/servers"]
async fn client_that_stalled_lets_go_and_waits_longer_than_its_ttl_for_the_name() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let mut worker = Worker::start(&url(&server), 5000);
    assert_eq!(worker.says().await.unwrap(), "holding 0 1");
    worker.signal(Signal::STOP);
    let body = serde_json::json!({ "ttl_ms": 5500, "wait_ms": LONG_MS });
    assert_eq!(server.api.ask(body).await.granted().token, 2);
    worker.signal(Signal::CONT);
    assert_eq!(worker.says().await.unwrap(), "lost 0");
    assert_eq!(worker.says().await.unwrap(), "holding 0 3");
}

#[tokio::test]
#[ignore = "takes 7 s: run .ci/servers"]
async fn client_whose_reply_is_lost_uses_up_no_second_name() {
    let home = Home::new();
    let server = home.start("").await;
    let gate = Gate::to(&url(&server)).await;
    gate.rewrite_replies("201 Created", "502 Garbled");
    let mut worker = Worker::start(&gate.url, LONG_MS);
    server
        .api
        .wait_for_metric("retries_total", |it| it > 0)
        .await;
    gate.rewrite_replies("201 Created", "201 Created");
    assert_eq!(worker.says().await.unwrap(), "holding 0 1");
    assert_eq!(server.api.leases().await.len(), 1);
}
