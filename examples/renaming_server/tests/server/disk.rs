//! A disk that is full, or fails.

#![cfg(target_os = "linux")]

use std::fs;

use rustix::process::{Resource, Rlimit, Signal, prlimit};
use serde_json::json;

use crate::support::{Home, LONG_MS, Server, eventually};

/// The server can write no byte of any file beyond this many.
fn limit_files(server: &Server, current: Option<u64>) {
    let maximum = None;
    prlimit(
        Some(server.pid()),
        Resource::Fsize,
        Rlimit { current, maximum },
    )
    .unwrap();
}

/// Leaves room for the log.
const FULL: Option<u64> = Some(8000);

async fn assert_only_grants_fail(server: &Server) {
    let api = &server.api;
    for reply in [api.get("/readyz").await, api.ask(json!({})).await] {
        reply.assert_refused(503, "cannot write its state: File too large");
        reply.assert_code(503, "unavailable");
    }
    assert_eq!(api.get("/healthz").await.status, 200);
}

async fn wait_until_ready(server: &Server) {
    let is_ready = async || (server.api.get("/readyz").await.status == 200).then_some(());
    eventually("the server to be ready", is_ready).await;
}

#[tokio::test]
#[ignore = "takes 5 s: run .ci/servers"]
async fn full_disk_stops_only_grants_and_is_logged_whatever_rust_log_says() {
    for wishes in ["other_program=debug", "off"] {
        let home = Home::new();
        let mut command = home.command(&[], "--state state");
        let server = home
            .try_start(command.env("RUST_LOG", wishes))
            .await
            .unwrap();
        let api = &server.api;
        let (kept, released) = (api.take(LONG_MS).await, api.take(LONG_MS).await);
        assert_eq!(api.get("/readyz").await.status, 200);

        limit_files(&server, FULL);
        assert_only_grants_fail(&server).await;
        assert_eq!(api.renew(&kept).await.status, 200);
        assert_eq!(api.release(&released).await.status, 204);
        assert_eq!(api.leases().await.len(), 1);
        assert!(home.log().contains("ERROR") && home.log().contains("File too large"));
        assert_eq!(home.log().contains("INFO"), wishes != "off");
        home.assert_refused("--state state", "in use").await;

        limit_files(&server, None);
        wait_until_ready(&server).await;
        server.kill().await;
        let server = home.start("").await;
        assert_eq!(server.api.renew(&kept).await.status, 200);
        let next = server.api.take(LONG_MS).await;
        assert!(next.name == released.name && next.token > released.token);
    }
}

#[tokio::test]
async fn restart_on_a_full_disk_keeps_the_leases() {
    let home = Home::new();
    let server = home.start("").await;
    let kept = server.api.take(LONG_MS).await;
    assert!(server.stop(Signal::TERM).await.success());

    let server = home.start_after("ulimit -S -f 16", "").await;
    assert_eq!(server.api.renew(&kept).await.status, 200);
    assert_only_grants_fail(&server).await;
    limit_files(&server, None);
    wait_until_ready(&server).await;
    assert_eq!(server.api.take(LONG_MS).await.name, 1);
}

#[tokio::test]
async fn renewals_write_nothing_and_churn_does_not_grow_the_file() {
    let home = Home::new();
    let server = home.start("").await;
    let kept = server.api.take(LONG_MS).await;
    let state = || fs::read(home.file("state")).unwrap();
    let before = state();
    for _ in 0..20 {
        assert_eq!(server.api.renew(&kept).await.status, 200);
    }
    assert!(state() == before);
    for _ in 0..300 {
        server.api.release(&server.api.take(LONG_MS).await).await;
    }
    assert!(state().len() <= 2 * before.len());
}

/// What a power cut keeps is what was synced, so no reply may come before its sync has worked.
#[tokio::test]
#[ignore = "needs strace: run .ci/servers"]
async fn grant_whose_sync_fails_is_not_answered() {
    let home = Home::new();
    // strace counts the calls of each thread, and the start makes fewer than this.
    for nth in [21, 22] {
        let inject = format!("inject=fdatasync:error=EIO:when={nth}");
        let strace = ["strace", "-Df", "-o", "/dev/null", "-e", &inject];
        let _ = [home.file("state"), home.file("state.lock")].map(fs::remove_file);
        let server = home
            .try_start(&mut home.command(&strace, "--state state"))
            .await
            .unwrap();
        // Each commit has two.
        for _ in 0..10 {
            server.api.take(LONG_MS).await;
        }
        let reply = server.api.ask(json!({})).await;
        reply.assert_refused(503, "Input/output error");
        wait_until_ready(&server).await;
        assert_eq!(server.api.take(LONG_MS).await.name, 10);
        server.kill().await;
    }
}

/// Otherwise the pool would count as full, and serve one request for each write, under any load
/// that keeps the line from emptying.
#[tokio::test]
#[ignore = "needs strace: run .ci/servers"]
async fn waiter_leaves_the_line_before_its_grant_is_written() {
    let home = Home::new();
    // The eleventh commit hangs.
    let inject = "inject=fdatasync:delay_enter=5s:when=21";
    let strace = ["strace", "-Df", "-o", "/dev/null", "-e", inject];
    let mut command = home.command(&strace, "--state state --names 10 --max-waiters 1");
    let server = home.try_start(&mut command).await.unwrap();
    let mut holder = None;
    for _ in 0..10 {
        holder = Some(server.api.take(LONG_MS).await);
    }
    let waiter = server.api.waiter().await;
    let look = async {
        server.api.wait_for_metric("waiters", |it| it == 0).await;
        server.api.metric("grants_total").await
    };
    let (_, granted) = tokio::join!(server.api.release(holder.as_ref().unwrap()), look);
    assert_eq!(granted, 10);
    waiter.await.unwrap().granted();
}
