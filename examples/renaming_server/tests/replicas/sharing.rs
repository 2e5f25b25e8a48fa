//! Healthy replicas on a healthy cluster.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use futures::future::join_all;
use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::site::{Site, assert_full, release, renew, take};
use crate::support::{Churn, LONG_MS, eventually, pause, settled};

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn lease_from_one_replica_is_renewed_listed_and_released_at_another() {
    let site = Site::new();
    let a = site.replica("--names 1").await;
    let b = site.replica("--names 1").await;
    let lease = take(&a, LONG_MS - 999).await;
    assert_eq!((lease.name, lease.ttl_ms), (0, LONG_MS));
    assert_full(&b).await;
    assert!(a.stop(Signal::TERM).await.success());

    let renewed = settled(b.api.on(Method::PUT, &lease)).await;
    assert_eq!(lease, serde_json::from_value(renewed.body).unwrap());
    let listing = settled(b.api.request(Method::GET, "/leases")).await.body;
    let (held, left) = ("held_ms", "expires_in_ms");
    let listed = &listing["leases"][0];
    let expected = json!({ "names": 1, "held_back": [], "leases": [{
        "name": 0, "token": lease.token, "holder": "工人", "ttl_ms": LONG_MS,
        held: listed[held], left: listed[left],
    }]});
    assert_eq!(listing, expected);
    assert!((1..=LONG_MS).contains(&listed[left].as_u64().unwrap()));

    // This has the right etcd lease id, which is no secret.
    let mut forged = lease.clone();
    forged.lease.replace_range(16.., &"0".repeat(32));
    assert_eq!(renew(&b, &forged).await, 404);
    let stolen = settled(b.api.on(Method::DELETE, &forged)).await;
    stolen.assert_refused(404, "unknown");
    assert_full(&b).await;

    let other_pool = site.replica("--names 1 --pool other").await;
    assert_eq!(take(&other_pool, LONG_MS).await.name, 0);
    assert_eq!(renew(&other_pool, &lease).await, 404);

    release(&b, &lease).await;
    assert!(take(&b, LONG_MS).await.token > lease.token);
    let log = site.home.log();
    assert!(log.contains("granted") && !log.contains(&lease.lease[16..]));
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn lease_lasts_a_ttl_from_its_renewal_and_then_passes_on() {
    let site = Site::new();
    let a = site.replica("--names 1").await;
    let b = site.replica("--names 1").await;
    let (stalled, renewed) = eventually("a renewal in time", async || {
        let lease = take(&a, 3000).await;
        pause(1500).await;
        let sent = Instant::now();
        (renew(&b, &lease).await == 200).then_some((lease, sent))
    })
    .await;
    let next = take(&a, LONG_MS).await;
    assert!(renewed.elapsed() >= Duration::from_millis(stalled.ttl_ms));
    assert!(next.token > stalled.token);
    release(&b, &stalled).await;
    assert_eq!(renew(&b, &next).await, 200);
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn racing_replicas_fill_a_pool_of_several_pages_exactly() {
    const NAMES: usize = 135;
    let site = Site::new();
    let flags = format!("--names {NAMES}");
    let replicas = join_all([(); 3].map(|()| site.replica(&flags))).await;
    let lanes = replicas.iter().cycle().take(9).map(async |replica| {
        let mut names = Vec::new();
        for _ in 0..NAMES / 9 {
            names.push(take(replica, LONG_MS).await.name);
        }
        names
    });
    let mut names = join_all(lanes).await.concat();
    names.sort_unstable();
    assert_eq!(names, Vec::from_iter(0..NAMES));
    assert_full(&replicas[0]).await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn churn_at_three_replicas_never_overlaps_holders_or_touches_a_kept_lease() {
    let site = Site::new();
    let replicas = join_all([(); 3].map(|()| site.replica("--names 4"))).await;
    let kept = take(&replicas[0], LONG_MS).await;
    let apis: Vec<_> = replicas.iter().map(|replica| replica.api.clone()).collect();
    let mut churn = Churn::start(&apis, 9, 2000, 40);
    churn.advance(150).await;
    let history = churn.finish().await;
    let names: HashSet<_> = history.iter().map(|tenure| tenure.name).collect();
    assert_eq!(names, (0..4).filter(|&name| name != kept.name).collect());
    assert_eq!(renew(&replicas[1], &kept).await, 200);
}
