//! The guarantees across `kill -9`.

use std::fs;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::{Churn, Home, LONG_MS, pause};

#[tokio::test]
async fn name_comes_back_only_after_its_lease_and_with_a_higher_token() {
    for signal in [Signal::KILL, Signal::TERM] {
        let home = Home::new();
        let server = home.start("--names 1").await;
        let mut safe_until = Instant::now() + Duration::from_millis(1000);
        let old = server.api.take(1000).await;
        pause(400).await;
        let sent = Instant::now();
        if server.api.renew(&old).await.status == 200 {
            safe_until = sent + Duration::from_millis(1000);
        }
        server.stop(signal).await;

        let server = home.start("--names 1").await;
        assert_eq!(server.api.renew(&old).await.status, 404);
        assert_eq!(server.api.release(&old).await.status, 404);
        let new = server.api.wait().await;
        assert!(Instant::now() >= safe_until);
        assert!(new.name == old.name && new.token > old.token);
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn only_names_whose_leases_may_still_run_are_held_back() {
    for signal in [Signal::KILL, Signal::TERM] {
        let home = Home::new();
        let server = home.start("--names 4").await;
        let released = server.api.take(LONG_MS).await;
        server.api.take(LONG_MS).await;
        server.api.take(200).await;
        assert_eq!(server.api.release(&released).await.status, 204);
        server.stop(signal).await;
        pause(300).await;

        let server = home.start("--names 4").await;
        for name in [0, 2, 3] {
            assert_eq!(server.api.take(LONG_MS).await.name, name);
        }
        server.api.assert_full().await;
        let held = &server.api.get("/leases").await.body["held_back"];
        let left = &held[0]["expires_in_ms"];
        let only = serde_json::json!([{ "first": 1, "last": 1, "expires_in_ms": left }]);
        assert_eq!(held, &only);
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn quick_restarts_neither_cut_a_hold_short_nor_start_it_anew() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let sent = Instant::now();
    let old = server.api.take(1500).await;
    server.kill().await;
    let new = crate::support::eventually("the hold to end", async || {
        let server = home.start("--names 1").await;
        let reply = server.api.ask(serde_json::json!({})).await;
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
    for _ in 0..40 {
        server.api.take(LONG_MS).await;
    }
    server.kill().await;
    for signal in [Signal::KILL, Signal::TERM] {
        let server = home.start("--names 2 --max-ttl-ms 1").await;
        pause(100).await;
        server.api.assert_full().await;
        server.stop(signal).await;
    }
    let server = home.start("--names 100").await;
    let name = server.api.take(LONG_MS).await.name;
    assert_eq!(name, if cfg!(target_os = "linux") { 40 } else { 64 });
}

#[tokio::test]
async fn lost_or_damaged_records_hold_back_more_and_never_less() {
    for records in [&[][..], &[0; 256], b"garbage"] {
        let home = Home::new();
        let server = home.start("--names 2").await;
        server.api.take(LONG_MS).await;
        server.kill().await;
        fs::write(home.file("state.lock"), records).unwrap();
        home.start("--names 2").await.api.assert_full().await;
    }
}

#[tokio::test]
async fn tokens_rise_past_the_block_set_aside_with_few_writes() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let mut states = Vec::new();
    for token in 1..=1100 {
        let lease = server.api.take(LONG_MS).await;
        assert_eq!(lease.token, token);
        assert_eq!(server.api.release(&lease).await.status, 204);
        states.push(fs::read(home.file("state")).unwrap());
        states.dedup();
    }
    // One for each block of tokens, and on a machine that stalls a few for tidying.
    assert!((2..10).contains(&states.len()), "{} writes", states.len());
    server.kill().await;
    let server = home.start("").await;
    assert!(server.api.take(1).await.token > 1100);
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
