//! Retries, preferred names, readiness and logins, at replicas.

use futures::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::launchers::{Gate, PASSWORD, SecureEtcd};
use crate::site::{Site, release, renew, take};
use crate::support::{Home, LONG_MS, Reply, eventually, pause, settled};

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn tries_with_one_key_share_one_lease_at_any_replicas() {
    let site = Site::new();
    let replicas = join_all([(); 3].map(|()| site.replica("--names 30"))).await;
    let body = json!({ "ttl_ms": LONG_MS, "wait_ms": LONG_MS });
    let mut last = None;
    for round in 0..10 {
        let tries = replicas.iter().cycle().take(5);
        let tries = tries.map(|replica| settled(replica.api.retrying(&round.to_string(), &body)));
        let leases: Vec<_> = join_all(tries)
            .await
            .into_iter()
            .map(Reply::granted)
            .collect();
        assert!(leases.iter().all(|lease| *lease == leases[0]), "{leases:?}");
        assert_eq!(renew(&replicas[0], &leases[0]).await, 200);
        last = leases.into_iter().next();
    }
    let (api, last) = (&replicas[1].api, last.unwrap());
    assert_eq!(api.leases().await.len(), 10);
    let changed = settled(api.retrying("9", &json!({ "holder": "b" }))).await;
    changed.assert_code(422, "key_reused");

    release(&replicas[0], &last).await;
    assert_ne!(
        settled(api.retrying("9", &body)).await.granted().lease,
        last.lease
    );
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn lease_that_a_retry_has_got_outlives_the_request_that_made_it() {
    let site = Site::new();
    let gate = Gate::to(&site.etcd.endpoints()[0]).await;
    let slow = site
        .replica_at(std::slice::from_ref(&gate.url), "--names 1")
        .await;
    let other = site.replica("--names 1").await;
    settled(slow.api.request(Method::GET, "/readyz")).await;
    let body = json!({ "ttl_ms": LONG_MS });
    // The first request with this in it writes the record, and the second reads it back.
    let held = gate.hold("/leases/", 1);
    let first = tokio::spawn(Reply::if_any(slow.api.retrying("k", &body)));
    let held = held.await.unwrap();

    let lease = settled(other.api.retrying("k", &body)).await.granted();
    first.abort();
    pause(200).await;
    held.deliver();
    // It revokes what it has abandoned before it exits.
    assert!(slow.stop(rustix::process::Signal::TERM).await.success());
    assert_eq!(renew(&other, &lease).await, 200);
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn preferred_name_is_granted_if_it_is_free_and_the_listing_filters() {
    let site = Site::new();
    let replica = site.replica("--names 300").await;
    let api = &replica.api;
    for (prefer, name) in [(200, 200), (200, 0), (300, 1)] {
        let body = json!({ "prefer": prefer, "ttl_ms": LONG_MS, "holder": name.to_string() });
        assert_eq!(settled(api.asking(&body)).await.granted().name, name);
    }
    let listing = settled(api.request(Method::GET, "/leases?holder=200")).await;
    let leases = listing.body["leases"].as_array().unwrap();
    assert!(leases.len() == 1 && leases[0]["name"] == 200);
    api.wait_for_metric("leases", |it| it == 3).await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn nospace_alarm_makes_a_replica_unready_and_stops_only_grants() {
    let site = Site::new();
    let replica = site.replica("").await;
    let api = &replica.api;
    let (kept, released) = (take(&replica, LONG_MS).await, take(&replica, LONG_MS).await);
    let probe = |path| settled(api.request(Method::GET, path));
    assert_eq!(probe("/readyz").await.status, 200);

    site.set_nospace_alarm("ACTIVATE").await;
    let unready = async || Some(api.get("/readyz").await).filter(|it| it.says("space exceeded"));
    eventually("the alarm", unready)
        .await
        .assert_code(503, "unavailable");
    api.ask(json!({}))
        .await
        .assert_refused(503, "space exceeded");
    assert_eq!(probe("/healthz").await.status, 200);
    assert_eq!(renew(&replica, &kept).await, 200);
    release(&replica, &released).await;

    site.set_nospace_alarm("DEACTIVATE").await;
    assert_eq!(probe("/readyz").await.status, 200);
    assert_eq!(take(&replica, LONG_MS).await.name, released.name);
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn replica_logs_in_over_tls_and_outlasts_its_token() {
    let (etcd, home) = (SecureEtcd::start(), Home::new());
    let start = async |user: &str, password: &str| {
        std::fs::write(home.file("password"), password).unwrap();
        let [ca, cert, key] = ["ca.pem", "client.pem", "client.key"].map(|it| etcd.file(it));
        let (url, ca, cert, key) = (
            etcd.https_url(),
            ca.display(),
            cert.display(),
            key.display(),
        );
        let tls = format!("--etcd {url} --etcd-ca {ca} --etcd-cert {cert} --etcd-key {key}");
        let login = format!("--etcd-user {user} --etcd-password-file password");
        home.start_with(&format!("{tls} {login}")).await
    };
    let replica = start("writer", PASSWORD).await;
    let lease = take(&replica, LONG_MS).await;
    // A replica that runs keeps using its token, which prolongs it.
    replica.signal(rustix::process::Signal::STOP);
    pause(4000).await;
    replica.signal(rustix::process::Signal::CONT);
    assert_eq!(replica.api.renew(&lease).await.status, 200);
    assert_eq!(replica.api.release(&lease).await.status, 204);

    for (user, password, cause) in [
        ("reader", PASSWORD, "permission denied"),
        ("writer", "wrong", "invalid user ID or password"),
    ] {
        let replica = start(user, password).await;
        replica.api.get("/readyz").await.assert_refused(503, cause);
    }
    assert!(!home.log().contains(PASSWORD));
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn replica_outlasts_a_change_of_etcds_roles() {
    let (etcd, home) = (SecureEtcd::start_with_jwt(), Home::new());
    std::fs::write(home.file("password"), PASSWORD).unwrap();
    let login = "--etcd-user writer --etcd-password-file password";
    let replica = home
        .start_with(&format!("--etcd {} {login}", etcd.http_url()))
        .await;
    let lease = take(&replica, LONG_MS).await;
    etcd.add_a_role();
    assert_eq!(replica.api.renew(&lease).await.status, 200);
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn try_that_breaks_off_before_its_lease_is_known_blocks_no_name() {
    let site = Site::new();
    let gate = Gate::to(&site.etcd.endpoints()[0]).await;
    let replica = site
        .replica_at(std::slice::from_ref(&gate.url), "--names 1")
        .await;
    settled(replica.api.request(Method::GET, "/readyz")).await;
    let body = json!({ "ttl_ms": LONG_MS, "wait_ms": LONG_MS });
    let held = gate.hold("/leases/", 0);
    let cut = async { drop(held.await) };
    let (first, ()) = tokio::join!(Reply::to(replica.api.retrying("k", &body)), cut);
    first.assert_code(503, "unavailable");
    settled(replica.api.retrying("k", &body)).await.granted();
}
