//! Clients that connect, and then keep silent.

use std::time::{Duration, Instant};

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::support::{Api, Home, LONG_MS, PATIENCE};

const HALF_A_HEAD: &str = "POST /leases HTTP/1.1\r\nhost: te";
const HALF_A_BODY: &str = "POST /leases HTTP/1.1\r\nhost: test\r\ncontent-length: 9\r\n\r\n{";
const WHOLE_REQUEST: &str = "GET /healthz HTTP/1.1\r\nhost: test\r\n\r\n";

async fn connect(api: &Api, sent: &str) -> TcpStream {
    let mut stream = TcpStream::connect(&api.address).await.unwrap();
    stream.write_all(sent.as_bytes()).await.unwrap();
    stream
}

/// All that the server sends before it closes the connection, which must be after `seconds`.
async fn closed_after(api: &Api, sent: &str, seconds: u64) -> String {
    let (start, mut reply) = (Instant::now(), String::new());
    let mut stream = connect(api, sent).await;
    let closed = timeout(PATIENCE * 2, stream.read_to_string(&mut reply)).await;
    closed.unwrap().unwrap();
    assert!(start.elapsed() >= Duration::from_secs(seconds));
    reply
}

#[tokio::test]
#[ignore = "takes 10 s: run .ci/servers"]
async fn silent_connections_are_closed_and_a_waiters_is_not() {
    let home = Home::new();
    let server = home.start("--names 1 --max-waiters 1").await;
    let api = &server.api;
    let holder = api.take(LONG_MS).await;
    let waiter = api.waiter().await;
    let closed = ["", HALF_A_HEAD, HALF_A_BODY].map(|sent| closed_after(api, sent, 10));
    let replies = futures::future::join_all(closed).await;
    assert_eq!(replies[..2], ["", ""]);
    assert!(replies[2].contains(" 408 ") && replies[2].contains("body_too_slow"));
    api.release(&holder).await;
    waiter.await.unwrap().granted();
}

#[tokio::test]
#[ignore = "takes 75 s: run .ci/servers"]
async fn idle_connections_are_closed_and_a_waiters_is_not() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    server.api.take(LONG_MS).await;
    let stalled = format!("{WHOLE_REQUEST}{HALF_A_HEAD}");
    let (idle, stalled, waited) = tokio::join!(
        closed_after(&server.api, WHOLE_REQUEST, 75),
        closed_after(&server.api, &stalled, 75),
        server.api.ask(json!({ "wait_ms": 77_000 })),
    );
    assert!(idle.contains("200 OK") && stalled.contains("200 OK"));
    waited.assert_code(503, "no_free_name");
}

#[tokio::test]
async fn flood_past_the_limit_on_open_files_stops_no_renewal_grant_or_waiter() {
    for sent in ["", HALF_A_HEAD, HALF_A_BODY, WHOLE_REQUEST] {
        let home = Home::new();
        let server = home
            .start_after("ulimit -n 100", "--names 1 --max-waiters 1")
            .await;
        let kept = server.api.take(LONG_MS).await;
        let waiter = server.api.waiter().await;
        let mut flood = Vec::new();
        for _ in 0..6 {
            for _ in 0..40 {
                flood.push(connect(&server.api, sent).await);
            }
            let newcomer = Api::new(&server.api.address);
            assert_eq!(newcomer.renew(&kept).await.status, 200);
        }
        let api = Api::new(&server.api.address);
        assert!(api.metric("connections").await <= 52 && api.metric("evictions_total").await > 0);
        assert_eq!(api.release(&kept).await.status, 204);
        waiter.await.unwrap().granted();
        assert!(home.log().contains("up to 52 connections") && !home.log().contains("ERROR"));
    }
}

#[tokio::test]
async fn flood_of_new_connections_leaves_a_workers_open() {
    let home = Home::new();
    let server = home.start("--max-connections 8").await;
    assert!(home.log().contains("8 connections allow only 6 waiters"));
    let mut worker = connect(&server.api, WHOLE_REQUEST).await;
    let mut reply = [0; 1000];
    assert!(worker.read(&mut reply).await.unwrap() > 0);
    let mut flood = Vec::new();
    for _ in 0..30 {
        flood.push(connect(&server.api, "").await);
    }
    assert!(server.api.metric("evictions_total").await >= 23);
    worker.write_all(WHOLE_REQUEST.as_bytes()).await.unwrap();
    assert!(worker.read(&mut reply).await.unwrap() > 0);
}

#[tokio::test]
async fn what_is_not_http_or_has_too_long_a_head_is_refused() {
    let home = Home::new();
    let server = home.start("").await;
    let long = format!(
        "{HALF_A_HEAD}{}",
        "s".repeat((64 << 10) - HALF_A_HEAD.len())
    );
    for (sent, status) in [("hello\r\n\r\n", "HTTP/1.1 400 "), (&long, "HTTP/1.1 431 ")] {
        assert!(closed_after(&server.api, sent, 0).await.starts_with(status));
    }
}
