//! The guarantees across a stop or `kill -9`.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Churn, Home, LONG_MS, Reply, eventually, pause};

#[tokio::test]
async fn leases_go_on_and_free_names_are_granted_at_once() {
    for signal in [Signal::KILL, Signal::TERM] {
        let home = Home::new();
        let server = home.start("--names 4").await;
        let released = server.api.take(LONG_MS).await;
        let body = json!({ "ttl_ms": LONG_MS, "holder": "a" });
        let kept = server.api.ask(body).await.granted();
        let expired = server.api.take(50).await;
        pause(100).await;
        assert_eq!(server.api.release(&released).await.status, 204);
        server.stop(signal).await;

        let server = home.start("--names 4").await;
        let api = &server.api;
        let listed = api.leases().await;
        assert!(listed.len() == 1 && listed[0]["holder"] == "a");
        assert!(listed[0]["held_ms"].as_u64().unwrap() >= 100);
        assert_eq!(
            kept,
            serde_json::from_value(api.renew(&kept).await.body).unwrap()
        );
        for old in [released, expired] {
            api.renew(&old).await.assert_code(404, "lease_lost");
            let new = api.take(LONG_MS).await;
            assert!(new.name == old.name && new.token > old.token);
        }
        assert_eq!(api.take(LONG_MS).await.name, 3);
        api.assert_full().await;
        assert_eq!(api.release(&kept).await.status, 204);
        assert!(api.take(LONG_MS).await.token > kept.token);
    }
}

#[tokio::test]
async fn lease_that_nobody_renews_lasts_a_ttl_from_the_restart() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let old = server.api.take(1500).await;
    server.kill().await;
    pause(300).await;

    let restarted = Instant::now();
    let new = home.start("--names 1").await.api.wait().await;
    assert!(restarted.elapsed() >= Duration::from_millis(1500));
    assert!(new.name == old.name && new.token > old.token);
}

#[tokio::test]
async fn every_grant_that_was_answered_outlives_a_kill_among_many() {
    let home = Home::new();
    let mut heard = Vec::new();
    for _ in 0..5 {
        let server = home.start("--names 100000").await;
        let mut clients = tokio::task::JoinSet::new();
        for api in vec![server.api.clone(); 16] {
            clients.spawn(async move {
                let (mut leases, body) = (Vec::new(), json!({ "ttl_ms": LONG_MS }));
                while let Ok(reply) = Reply::if_any(api.asking(&body)).await {
                    leases.push(reply.granted());
                }
                leases
            });
        }
        server
            .api
            .wait_for_metric("grants_total", |it| it > 50)
            .await;
        server.signal(Signal::KILL);
        heard.extend(clients.join_all().await.concat());
        server.kill().await;
    }
    let server = home.start("--names 100000").await;
    for lease in heard {
        let renewed = server.api.renew(&lease).await.body;
        assert_eq!(lease, serde_json::from_value(renewed).unwrap());
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn quick_restarts_neither_cut_a_rest_short_nor_start_it_anew() {
    let home = Home::new();
    let server = home.start("--names 1 --reuse-after-ms 1500").await;
    let old = server.api.take(LONG_MS).await;
    let sent = Instant::now();
    assert_eq!(server.api.release(&old).await.status, 204);
    server.kill().await;
    let new = eventually("the rest to end", async || {
        let server = home.start("--names 1").await;
        let reply = server.api.ask(json!({})).await;
        server.kill().await;
        (reply.status != 503).then(|| reply.granted())
    })
    .await;
    assert!(sent.elapsed() >= Duration::from_millis(1500));
    assert!(new.token > old.token);
}

#[tokio::test]
async fn run_with_a_smaller_pool_and_ttl_forgets_nothing() {
    let home = Home::new();
    let server = home.start("--names 40").await;
    let mut last = None;
    for _ in 0..40 {
        last = Some(server.api.take(LONG_MS).await);
    }
    server.kill().await;
    for signal in [Signal::KILL, Signal::TERM] {
        let server = home.start("--names 2 --max-ttl-ms 1").await;
        server.api.assert_full().await;
        let renewed = server.api.renew(last.as_ref().unwrap()).await;
        assert_eq!(last, serde_json::from_value(renewed.body).ok());
        server.stop(signal).await;
    }
    let server = home.start("--names 100").await;
    assert_eq!(server.api.take(LONG_MS).await.name, 40);
}

#[tokio::test]
async fn tokens_rise_past_leases_that_were_over_before_they_were_written() {
    let home = Home::new();
    let mut highest = 0;
    for _ in 0..3 {
        let server = home.start("--names 1").await;
        for _ in 0..20 {
            let body = json!({ "ttl_ms": 1, "wait_ms": LONG_MS });
            let token = server.api.ask(body).await.granted().token;
            assert!(std::mem::replace(&mut highest, token) < token);
        }
        server.kill().await;
    }
}

#[tokio::test]
async fn churn_across_kills_never_overlaps_holders() {
    let home = Home::new();
    let mut server = home.start("--names 5").await;
    let mut churn = Churn::start(&[server.api.clone()], 8, 300, 12);
    for (run, names) in [3, 8, 2, 5, 5, 20].into_iter().enumerate() {
        churn.advance(40).await;
        // Another test's server may get the port that this one leaves.
        churn.turn_to(&[]);
        server
            .stop([Signal::KILL, Signal::KILL, Signal::TERM][run % 3])
            .await;
        server = home.start(&format!("--names {names}")).await;
        churn.turn_to(&[server.api.clone()]);
    }
    churn.advance(40).await;
    churn.finish().await;
}
