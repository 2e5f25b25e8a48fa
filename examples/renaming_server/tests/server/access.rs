//! The bearer token, and what operators can see.

use std::fs;

use reqwest::Method;
use serde_json::json;

use crate::support::{Home, LONG_MS, Reply, pause};

const TOKEN: &str = "s3cret-t0ken";

#[tokio::test]
async fn every_route_but_the_probes_needs_the_token() {
    let home = Home::new();
    fs::write(home.file("token"), format!("\u{feff}{TOKEN}\r\n")).unwrap();
    let server = home.start("--auth-token-file token").await;
    let api = &server.api;
    let granted = api
        .asking(&json!({}))
        .header("authorization", format!("bearer  {TOKEN}"));
    let lease = Reply::to(granted).await.granted();

    let path = format!("/leases/{}", lease.lease);
    for (method, path, status) in [
        (Method::GET, "/leases", 200),
        (Method::HEAD, "/leases/", 200),
        (Method::POST, "/leases/", 201),
        (Method::GET, "/metrics", 200),
        (Method::PUT, &path, 200),
        (Method::DELETE, &path, 204),
    ] {
        let request = || api.request(method.clone(), path);
        for wrong in [
            request(),
            request().bearer_auth(""),
            request().bearer_auth(&TOKEN[1..]),
            request().bearer_auth(format!("{TOKEN}x")),
            request().header("authorization", format!("Basic {TOKEN}")),
        ] {
            let reply = Reply::to(wrong).await;
            assert!(reply.status == 401 && reply.headers["www-authenticate"] == "Bearer");
            assert!(reply.body["code"] == "unauthorized" || method == Method::HEAD);
        }
        let reply = request().bearer_auth(TOKEN).send().await.unwrap();
        assert_eq!(reply.status(), status);
    }
    for probe in ["/healthz", "/readyz"] {
        assert_eq!(api.get(probe).await.status, 200);
    }
    assert!(!home.log().contains(TOKEN) && !server.hint.contains(TOKEN));
}

#[tokio::test]
async fn token_in_quotes_or_after_a_name_is_warned_of_and_still_taken_whole() {
    for (content, warning) in [
        ("\"s3cret\"", Some("its quotes")),
        ("'s3cret'", Some("its quotes")),
        ("TOKEN=s3cret", Some("`NAME=`")),
        ("API_TOKEN='s3cret=='", Some("`NAME=`")),
        ("s3cretAB==", None),
    ] {
        let home = Home::new();
        fs::write(home.file("token"), format!("{content}\n")).unwrap();
        let server = home.start("--auth-token-file token").await;
        let request = server.api.asking(&json!({})).bearer_auth(content);
        Reply::to(request).await.granted();
        let log = home.log();
        assert_eq!(log.contains("WARN"), warning.is_some(), "{log}");
        assert!(log.contains(warning.unwrap_or_default()) && !log.contains("s3cret"));
    }
}

#[tokio::test]
async fn highest_token_outlasts_its_lease_and_a_restart_and_serves_for_a_recovery() {
    let home = Home::new();
    let server = home.start("--names 2").await;
    assert_eq!(server.api.metric("highest_token").await, 0);
    let _low = server.api.take(LONG_MS).await;
    let mut highest = 0;
    for _ in 0..3 {
        let lease = server.api.take(LONG_MS).await;
        highest = lease.token;
        assert_eq!(server.api.metric("highest_token").await, highest);
        server.api.release(&lease).await;
    }
    server.kill().await;
    let server = home.start("--names 2").await;
    assert_eq!(server.api.metric("highest_token").await, highest);
    server.kill().await;

    fs::remove_file(home.file("state")).unwrap();
    home.assert_refused("--state state", "renaming_highest_token")
        .await;
    let server = home.start(&format!("--tokens-above {highest}")).await;
    assert!(server.api.take(LONG_MS).await.token > highest);
}

/// The servers listen in a network of their own, which has only loopback.
#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs unshare: run .ci/servers"]
async fn listening_beyond_loopback_without_a_token_is_warned_of() {
    for (flags, is_warned) in [
        ("--listen 0.0.0.0:0", true),
        ("--listen 0.0.0.0:0 --auth-token-file token", false),
    ] {
        let home = Home::new();
        fs::write(home.file("token"), TOKEN).unwrap();
        let mut command = home.command(&["unshare", "--map-root-user", "--net"], flags);
        assert!(
            home.try_start(&mut command).await.is_some(),
            "{}",
            home.log()
        );
        assert_eq!(home.log().contains("give --auth-token-file"), is_warned);
    }
}

#[tokio::test]
async fn metrics_count_what_happened() {
    let home = Home::new();
    let server = home.start("--names 3 --reuse-after-ms 300000").await;
    let api = &server.api;
    let retry = || Reply::to(api.retrying("k", &json!({ "ttl_ms": LONG_MS })));
    let kept = retry().await.granted();
    retry().await.granted();
    api.renew(&kept).await;
    api.release(&api.take(LONG_MS).await).await;
    api.take(1).await;
    pause(5).await;
    api.assert_full().await;
    assert!(!home.log().contains("WARN"));
    for (name, value) in [
        ("grants_total", 3),
        ("retries_total", 1),
        ("renewals_total", 1),
        ("releases_total", 1),
        ("expiries_total", 1),
        (r#"refusals_total{code="no_free_name"}"#, 1),
        ("grant_seconds_count", 4),
        ("names", 3),
        ("leases", 1),
        ("held_back", 2),
    ] {
        assert_eq!(api.metric(name).await, value, "{name}");
    }
}
