//! Grants, renewals, releases and expiry within one run.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::{Churn, Home, LONG_MS, Lease, Tenure, check, pause};

#[tokio::test]
async fn lease_is_granted_renewed_listed_and_released() {
    let home = Home::new();
    let server = home.start("--names 2 --default-ttl-ms 250000").await;
    let api = &server.api;
    assert_eq!(api.get("/healthz").await.status, 200);

    let first = api.ask(json!({ "holder": "a" })).await.granted();
    let second = api.take(LONG_MS).await;
    assert_eq!((first.name, first.token, first.ttl_ms), (0, 1, 250_000));
    assert_eq!((second.name, second.token, second.ttl_ms), (1, 1, LONG_MS));
    api.assert_full().await;

    pause(20).await;
    let listed = api.leases().await;
    let (held, left) = (&listed[0]["held_ms"], &listed[0]["expires_in_ms"]);
    let expected = json!({
        "name": 0, "token": 1, "holder": "a", "ttl_ms": 250_000,
        "held_ms": held, "expires_in_ms": left,
    });
    assert_eq!((listed.len(), &listed[0]), (2, &expected));
    let (held, left) = (held.as_u64().unwrap(), left.as_u64().unwrap());
    assert!(held >= 20 && (249_999..=250_000).contains(&(held + left)));

    let renewed = api.renew(&first).await;
    assert_eq!(renewed.status, 200);
    assert_eq!(first, serde_json::from_value(renewed.body).unwrap());
    let listed = &api.leases().await[0];
    let life = listed["held_ms"].as_u64().unwrap() + listed["expires_in_ms"].as_u64().unwrap();
    assert!(life > 250_000, "the renewal did not move the end");

    assert_eq!(api.release(&first).await.status, 204);
    api.release(&first).await.assert_refused(404, "unknown");
    api.renew(&first).await.assert_refused(404, "unknown");
    let third = api.take(LONG_MS).await;
    assert_eq!((third.name, third.token), (0, 2));
}

#[tokio::test]
async fn stalled_holder_is_refused_and_its_successor_has_a_higher_token() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let api = &server.api;
    let sent = Instant::now();
    let stalled = api.take(300).await;
    let next = api.wait().await;
    assert!(sent.elapsed() >= Duration::from_millis(300));
    assert!(next.name == stalled.name && next.token > stalled.token);

    api.renew(&stalled).await.assert_refused(404, "expired");
    api.release(&stalled).await.assert_refused(404, "expired");
    assert_eq!(api.renew(&next).await.status, 200);
}

#[tokio::test]
async fn expired_lease_stays_over_though_nobody_wants_its_name() {
    let home = Home::new();
    let server = home.start("").await;
    let lease = server.api.take(20).await;
    pause(25).await;
    assert_eq!(server.api.renew(&lease).await.status, 404);
    assert!(server.api.leases().await.is_empty());
}

#[tokio::test]
async fn churn_never_overlaps_holders_or_touches_a_kept_lease() {
    let home = Home::new();
    let server = home.start("--names 6").await;
    let kept = server.api.take(LONG_MS).await;
    let mut churn = Churn::start(std::slice::from_ref(&server.api), 16, 60, 8);
    churn.advance(600).await;
    let history = churn.finish().await;
    let names: HashSet<_> = history.iter().map(|tenure| tenure.name).collect();
    assert_eq!(names, (1..6).collect());
    assert_eq!(server.api.renew(&kept).await.status, 200);
}

#[tokio::test]
async fn preferred_name_is_granted_if_it_is_free_and_otherwise_the_lowest() {
    let home = Home::new();
    let server = home.start("--names 100").await;
    for (prefer, name) in [
        (json!(70), 70),
        (json!(70.0), 0),
        (json!(100), 1),
        (json!(1e30), 2),
    ] {
        let body = json!({ "prefer": prefer, "ttl_ms": LONG_MS });
        assert_eq!(server.api.ask(body).await.granted().name, name);
    }
}

#[tokio::test]
async fn name_rests_after_a_release_and_after_an_expiry() {
    let home = Home::new();
    let server = home.start("--names 1 --reuse-after-ms 400").await;
    let api = &server.api;
    let sent = Instant::now();
    api.take(100).await;
    let second = api.wait().await;
    assert!(sent.elapsed() >= Duration::from_millis(500));

    let sent = Instant::now();
    assert_eq!(api.release(&second).await.status, 204);
    let body = json!({ "prefer": 0, "wait_ms": LONG_MS });
    assert!(api.ask(body).await.granted().token > second.token);
    assert!(sent.elapsed() >= Duration::from_millis(400));
}

#[tokio::test]
async fn listing_is_filtered_by_holder_and_by_name() {
    let home = Home::new();
    let server = home.start("--reuse-after-ms 300000").await;
    let api = &server.api;
    for holder in [json!("a"), json!("b c&é"), json!("a"), json!(null)] {
        api.ask(json!({ "holder": holder })).await.granted();
    }
    api.release(&api.take(LONG_MS).await).await;
    for (query, names, holds) in [
        ("", &[0, 1, 2, 3][..], 1),
        ("_=1797000000", &[0, 1, 2, 3], 1),
        ("holder=a", &[0, 2], 0),
        ("holder=b+c%26%C3%A9", &[1], 0),
        ("holder=A", &[], 0),
        ("name=3&name=4", &[3], 1),
        ("holder=a&name=2", &[2], 0),
    ] {
        let listing = api.get(&format!("/leases?{query}")).await.body;
        let listed = listing["leases"].as_array().unwrap().iter();
        assert!(listed.map(|lease| &lease["name"]).eq(names), "{query}");
        assert_eq!(listing["held_back"].as_array().unwrap().len(), holds);
    }
    api.get("/leases?name=a")
        .await
        .assert_code(400, "bad_query");
}

#[test]
fn history_check_finds_overlaps_and_tokens_that_do_not_rise() {
    let start = Instant::now();
    let tenure = |(name, token, from, until)| Tenure {
        name,
        token,
        from: start + Duration::from_secs(from),
        until: start + Duration::from_secs(until),
    };
    let after_first = |second| check([(0, 5, 0, 2), second].map(tenure).into());
    assert_eq!(after_first((0, 6, 2, 3)), Ok(()));
    assert_eq!(after_first((1, 5, 1, 3)), Ok(()));
    assert!(after_first((0, 6, 1, 3)).is_err());
    assert!(after_first((0, 5, 2, 3)).is_err());
    assert!(after_first((0, 4, 2, 3)).is_err());
}

#[tokio::test]
async fn secret_is_url_safe_needed_in_full_and_never_shown_again() {
    let home = Home::new();
    let server = home.start("").await;
    let api = &server.api;
    let lease = api.take(LONG_MS).await;
    assert!(lease.lease.len() >= 32 && lease.lease.bytes().all(|b| b.is_ascii_alphanumeric()));
    for at in [0, lease.lease.len() - 1] {
        let mut near = lease.clone();
        let other = if &near.lease[at..=at] == "0" {
            "1"
        } else {
            "0"
        };
        near.lease.replace_range(at..=at, other);
        assert_eq!(api.release(&near).await.status, 404);
    }
    for text in ["0", "%FF", &"é".repeat(24)] {
        let odd = Lease {
            lease: text.into(),
            ..lease.clone()
        };
        let reply = api.renew(&odd).await;
        reply.assert_refused(404, "unknown");
        reply.assert_code(404, "malformed_lease");
    }
    assert_eq!(api.renew(&lease).await.status, 200);
    let listing = api.get("/leases").await.body.to_string();
    let state = std::fs::read(home.file("state")).unwrap();
    let bytes = hex::decode(&lease.lease).unwrap();
    assert!(!state.windows(bytes.len()).any(|part| part == bytes));
    let state = String::from_utf8_lossy(&state).into_owned();
    assert_eq!(api.release(&lease).await.status, 204);
    assert!(home.log().contains("released name=0 token=1"));
    for shown in [listing, state, home.log()] {
        assert!(!shown.contains(&lease.lease));
    }
}
