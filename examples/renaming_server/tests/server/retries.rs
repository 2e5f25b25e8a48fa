//! Requests that are sent again with one `Idempotency-Key`.

use std::time::{Duration, Instant};

use futures::future::join_all;
use serde_json::json;

use crate::support::{Home, LONG_MS, Reply, pause};

#[tokio::test]
async fn retry_gets_the_same_lease_while_that_lives_and_also_after_a_restart() {
    let home = Home::new();
    let mut server = home.start("--names 2").await;
    let body = json!({ "ttl_ms": LONG_MS, "holder": "a" });
    let first = Reply::to(server.api.retrying("k-1", &body)).await.granted();
    let other = Reply::to(server.api.retrying("k-2", &body)).await.granted();
    assert_ne!(first.name, other.name);
    for key in ["k-1", "\"k-1\""] {
        let patient = json!({ "holder": "a", "wait_ms": 5, "ttl_ms": LONG_MS });
        assert_eq!(
            Reply::to(server.api.retrying(key, &patient))
                .await
                .granted(),
            first
        );
        server.kill().await;
        server = home.start("--names 2").await;
    }
    for changed in [
        json!({ "ttl_ms": LONG_MS, "holder": "b" }),
        json!({ "holder": "a" }),
    ] {
        let reply = Reply::to(server.api.retrying("k-1", &changed)).await;
        reply.assert_code(422, "key_reused");
    }

    assert_eq!(server.api.release(&first).await.status, 204);
    let next = Reply::to(server.api.retrying("k-1", &body)).await.granted();
    assert!(next.token > first.token && next.lease != first.lease);
    server
        .api
        .renew(&first)
        .await
        .assert_code(404, "lease_lost");
    assert!(!home.log().contains("k-1"));
}

#[tokio::test]
async fn retry_starts_the_ttl_anew() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let ask = || Reply::to(server.api.retrying("k", &json!({ "ttl_ms": 600 })));
    ask().await.granted();
    pause(300).await;
    let sent = Instant::now();
    let waited = ask().await.waited();
    server.api.wait().await;
    assert!(sent.elapsed() >= waited + Duration::from_millis(600));
}

#[tokio::test]
async fn tries_that_overlap_share_one_lease_though_some_are_cut_off() {
    let home = Home::new();
    let server = home.start("").await;
    let body = json!({ "ttl_ms": LONG_MS });
    for round in 0..40 {
        let tries = (0..6).map(|nth| {
            let request = server.api.retrying(&round.to_string(), &body);
            let patience = Duration::from_micros(100 * round);
            Reply::if_any(if nth < 3 {
                request.timeout(patience)
            } else {
                request
            })
        });
        let replies = join_all(tries).await.into_iter().flatten();
        let leases: Vec<_> = replies.map(Reply::granted).collect();
        assert!(leases.len() >= 3 && leases.iter().all(|lease| *lease == leases[0]));
        assert_eq!(server.api.renew(&leases[0]).await.status, 200);
    }
    assert_eq!(server.api.leases().await.len(), 40);
}

#[tokio::test]
async fn tries_that_wait_together_share_the_one_name_that_comes_free() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let api = &server.api;
    let holder = api.take(LONG_MS).await;
    let body = json!({ "ttl_ms": LONG_MS, "wait_ms": LONG_MS });
    let tries = join_all([(); 3].map(|()| Reply::to(api.retrying("k", &body))));
    let release = async {
        api.wait_for_metric("waiters", |it| it == 3).await;
        api.release(&holder).await
    };
    let (replies, _) = tokio::join!(tries, release);
    let leases: Vec<_> = replies.into_iter().map(Reply::granted).collect();
    assert!(leases.iter().all(|lease| *lease == leases[0]));
}

#[tokio::test]
async fn retry_behind_other_waiters_is_answered_when_its_first_try_is() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let api = &server.api;
    let holder = api.take(LONG_MS).await;
    let body = json!({ "ttl_ms": LONG_MS, "wait_ms": LONG_MS });
    let mut line = Vec::new();
    for (key, length) in ["k", "other", "k"].into_iter().zip(1..) {
        line.push(tokio::spawn(Reply::to(api.retrying(key, &body))));
        api.wait_for_metric("waiters", |it| it == length).await;
    }
    api.release(&holder).await;
    let retried = line.pop().unwrap().await.unwrap().granted();
    assert_eq!(line.remove(0).await.unwrap().granted(), retried);
}
