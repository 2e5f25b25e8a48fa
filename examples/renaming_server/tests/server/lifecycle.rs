//! Flags, starting and stopping.

use rustix::process::Signal;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::support::{Home, LONG_MS};

#[tokio::test]
async fn server_with_no_flags_says_what_to_try_and_keeps_its_state_at_home() {
    let home = Home::new();
    let server = home.start_with("").await;
    let curl = format!("curl -X POST http://{}/leases", server.api.address);
    assert_eq!(server.hint, curl);
    assert_eq!(server.api.get("/leases").await.body["names"], 1024);
    let state = home.file(".local/state/async-tas/renaming-server.json");
    assert!(state.is_file());
}

#[tokio::test]
async fn signal_answers_the_waiters_and_exits_cleanly() {
    for signal in [Signal::TERM, Signal::INT] {
        let home = Home::new();
        let server = home.start("--names 1 --max-waiters 1").await;
        server.api.take(LONG_MS).await;
        let waiter = server.api.waiter().await;
        assert!(server.stop(signal).await.success());
        waiter.await.unwrap().assert_refused(503, "shutting down");
        home.start("--names 1").await.api.assert_full().await;
    }
}

#[tokio::test]
#[ignore = "takes 3 s: run .ci/servers"]
async fn request_that_never_ends_does_not_stop_a_shutdown() {
    let home = Home::new();
    let server = home.start("").await;
    let mut stalled = TcpStream::connect(&server.api.address).await.unwrap();
    let half = b"POST /leases HTTP/1.1\r\nhost: te";
    stalled.write_all(half).await.unwrap();
    assert_eq!(server.api.get("/healthz").await.status, 200);
    assert!(server.stop(Signal::TERM).await.success());
}

#[tokio::test]
async fn bad_flags_are_refused_with_the_cause() {
    let home = Home::new();
    let server = home.start("").await;
    let taken = format!("--listen {}", server.api.address);
    let with_login = match cfg!(feature = "etcd") {
        true => "give a user with --etcd-user",
        false => "--features etcd",
    };
    std::fs::write(home.file("empty"), "\n").unwrap();
    for (flags, cause) in [
        (&*taken, "cannot listen on"),
        ("--listen 7227", "HOST:PORT"),
        (
            "--listen :7227",
            "127.0.0.1:7227 for this machine, or 0.0.0.0:7227",
        ),
        ("--listen http://localhost:7227/", "as in localhost:7227"),
        ("--names 0", "--names"),
        ("--names 1048577", "--names"),
        ("--max-ttl-ms 0", "--max-ttl-ms"),
        ("--default-ttl-ms 9 --max-ttl-ms 8", "is above --max-ttl-ms"),
        ("--state missing/state", "folder does not exist"),
        ("--state .", "not a regular file"),
        ("--state state --etcd 127.0.0.1:0", "cannot be used with"),
        ("--pool a", "--etcd"),
        ("--pool a/b --etcd 127.0.0.1:0", "a-z"),
        ("--etcd http://a:b@127.0.0.1:0", with_login),
        ("--etcd-user a", "--etcd <URL"),
        ("--auth-token-file missing", "cannot read missing"),
        ("--auth-token-file empty", "must hold one token"),
        ("--max-connections 0", "--max-connections"),
    ] {
        home.assert_refused(flags, cause).await;
    }
}
