//! Requests that wait for a name.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::{Home, LONG_MS, eventually, pause};

#[tokio::test]
async fn wait_that_runs_out_gets_503_and_no_sooner() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    server.api.take(LONG_MS).await;
    let sent = Instant::now();
    let reply = server.api.ask(json!({ "wait_ms": 200 })).await;
    reply.assert_refused(503, "no name is free");
    assert!(sent.elapsed() >= Duration::from_millis(200));
}

#[tokio::test]
async fn one_release_serves_one_waiter() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let mut holder = server.api.take(LONG_MS).await;
    let wait = |_| {
        let api = server.api.clone();
        async move { api.wait().await }
    };
    let mut waiters: tokio::task::JoinSet<_> = (0..8).map(wait).collect();
    for token in 2..10 {
        assert_eq!(server.api.release(&holder).await.status, 204);
        holder = waiters.join_next().await.unwrap().unwrap();
        assert_eq!((holder.name, holder.token), (0, token));
        assert_eq!(server.api.leases().await.len(), 1);
    }
}

#[tokio::test]
async fn waiter_is_not_overtaken_by_a_holder_that_asks_again() {
    let home = Home::new();
    let server = home.start("--names 1 --max-waiters 1").await;
    let holder = server.api.take(LONG_MS).await;
    let waiter = server.api.waiter().await;
    assert_eq!(server.api.release(&holder).await.status, 204);
    server.api.assert_full().await;
    assert_eq!(waiter.await.unwrap().granted().token, 2);
}

#[tokio::test]
async fn client_that_disconnects_gets_no_name_and_the_next_one_does() {
    let home = Home::new();
    let server = home.start("--names 1 --max-waiters 1").await;
    let api = &server.api;
    let holder = api.take(LONG_MS).await;
    api.waiter().await.abort();
    eventually("the place in line to come free", async || {
        (api.ask(json!({ "wait_ms": 1 })).await.status == 503).then_some(())
    })
    .await;

    let next = api.waiter().await;
    assert_eq!(api.release(&holder).await.status, 204);
    assert_eq!(next.await.unwrap().granted().token, holder.token + 1);
}

#[tokio::test]
async fn limit_on_waiters_does_not_refuse_a_request_that_need_not_wait() {
    let home = Home::new();
    let server = home.start("--names 1 --max-waiters 0").await;
    assert_eq!(server.api.wait().await.name, 0);
    let reply = server.api.ask(json!({ "wait_ms": LONG_MS })).await;
    reply.assert_refused(429, "waiters");
    reply.assert_code(429, "too_many_waiters");
}

#[tokio::test]
async fn reply_says_how_long_it_waited_and_the_lease_lasts_a_ttl_from_then() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let api = &server.api;
    let holder = api.take(LONG_MS).await;
    let release = async {
        api.wait_for_metric("waiters", |it| it == 1).await;
        pause(600).await;
        api.release(&holder).await
    };
    let sent = Instant::now();
    let (reply, _) = tokio::join!(
        api.ask(json!({ "ttl_ms": 300, "wait_ms": LONG_MS })),
        release
    );
    assert!((Duration::from_millis(600)..sent.elapsed()).contains(&reply.waited()));
    api.wait().await;
    assert!(sent.elapsed() >= reply.waited() + Duration::from_millis(300));
}
