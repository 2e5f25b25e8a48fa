//! Names whose leases have gone from etcd, too soon or not.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::launchers::Gate;
use crate::site::{Site, assert_full, release, renew, take};
use crate::support::{LONG_MS, Lease, Server, eventually, pause};

/// The version of Debian's etcd, which revokes too soon.
const OLD: &str = "3.4.23";

/// A replica that is told of these versions, one for each member that it knows.
pub async fn replica_told(
    site: &Site,
    versions: &[&'static str],
    flags: &str,
) -> (Server, Vec<Gate>) {
    let mut gates = Vec::new();
    for (url, version) in site.etcd.endpoints().iter().zip(versions) {
        gates.push(Gate::to(url).await);
        gates.last().unwrap().rewrite_replies(OLD, version);
    }
    let urls: Vec<_> = gates.iter().map(|gate| gate.url.clone()).collect();
    (site.replica_at(&urls, flags).await, gates)
}

/// A lease of 8 s that etcd has revoked while no replica ran, and a time before it did.
async fn revoked_unseen(site: &Site) -> (Lease, Instant) {
    let replica = site.replica("--names 1").await;
    let lease = take(&replica, 8000).await;
    replica.kill().await;
    let revoked = Instant::now();
    site.revoke(&lease).await;
    (lease, revoked)
}

/// As it happens in service: the holder renews at one member while the leader stands still, and a
/// rival waits. A race inside etcd decides whether it revokes, so the next test does that by hand.
#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn leader_that_was_paused_gives_no_name_two_holders() {
    const TTL: Duration = Duration::from_secs(5);
    let site = Site::new();
    for round in 0..6 {
        let leader = site.etcd.leader();
        let mut others = site.etcd.endpoints();
        others.remove(leader);
        let flags = format!("--names 1 --pool p{round}");
        let replica = site.replica_at(&others, &flags).await;
        let mut held_until = Instant::now() + TTL;
        let lease = take(&replica, TTL.as_millis() as u64).await;

        site.etcd.pause(leader);
        let woken = Instant::now() + Duration::from_secs(7);
        let wake = async {
            tokio::time::sleep_until(woken.into()).await;
            site.etcd.resume(leader);
        };
        let hold = async {
            while Instant::now() < woken + Duration::from_secs(2) {
                let sent = Instant::now();
                if renew(&replica, &lease).await != 200 {
                    return Instant::now() < held_until;
                }
                held_until = sent + TTL;
                pause(300).await;
            }
            held_until = Instant::now();
            release(&replica, &lease).await;
            false
        };
        let rival = async { (take(&replica, LONG_MS).await, Instant::now()) };
        let ((), was_revoked_too_soon, (next, granted)) = tokio::join!(wake, hold, rival);
        assert!(granted >= held_until && next.token > lease.token);
        if was_revoked_too_soon {
            return println!("etcd revoked a live lease in round {round}");
        }
        site.etcd.wait_until_healthy();
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn name_is_held_for_a_ttl_after_etcd_revokes_its_lease_even_at_a_new_replica() {
    let site = Site::new();
    let (lease, revoked) = revoked_unseen(&site).await;

    let second = site.replica("--names 1").await;
    assert_eq!(renew(&second, &lease).await, 404);
    let is_listed = async || second.api.held_back().await.pop();
    assert!(matches!(
        eventually("the hold", is_listed).await,
        (0, ..=8000)
    ));
    assert!(take(&second, LONG_MS).await.token > lease.token);
    assert!(revoked.elapsed() >= Duration::from_secs(8));
    assert_eq!(second.api.metric("expiries_total").await, 1);
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn lease_from_a_replica_that_left_no_mark_is_held_too() {
    let site = Site::new();
    let replica = site.replica("--names 1").await;
    let lease = take(&replica, LONG_MS).await;
    let mark = format!("leased/0000000/{:016x}", Site::etcd_id(&lease));
    site.delete(&mark).await;
    eventually("the mark to come back", async || {
        site.keys().await.remove(&mark)
    })
    .await;
    site.revoke(&lease).await;
    assert_full(&replica).await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn hold_is_skipped_only_if_every_member_is_known_to_be_later() {
    let site = Site::new();
    for (pool, (versions, is_held)) in [
        (&["3.4.31", "3.5.13", "3.6.10"][..], false),
        (&["3.4.31", "3.4.30", "3.4.31"], true),
        (&["3.5.13", "3.5.13", "3.5.12"], true),
        (&["3.5.13", "3.5.13"], true),
    ]
    .into_iter()
    .enumerate()
    {
        let flags = format!("--names 1 --pool p{pool}");
        let (replica, _gates) = replica_told(&site, versions, &flags).await;
        site.revoke(&take(&replica, LONG_MS).await).await;
        if is_held {
            eventually("the hold", async || replica.api.held_back().await.pop()).await;
            let reply = replica.api.ask(json!({ "wait_ms": 1500 })).await;
            assert_eq!(reply.status, 503, "{versions:?}");
        } else {
            take(&replica, LONG_MS).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn name_rests_after_a_release_and_after_an_expiry() {
    let site = Site::new();
    let flags = "--names 1 --reuse-after-ms 2000";
    let (a, _gates) = replica_told(&site, &["3.5.13"; 3], flags).await;
    let b = site.replica(flags).await;
    let lease = take(&a, LONG_MS).await;
    let sent = Instant::now();
    release(&a, &lease).await;
    take(&b, 2000).await;
    assert!(sent.elapsed() >= Duration::from_secs(2));
    take(&a, LONG_MS).await;
    assert!(sent.elapsed() >= Duration::from_secs(6));
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn hold_ends_though_no_replica_lives_as_long() {
    let site = Site::new();
    let (_, revoked) = revoked_unseen(&site).await;
    eventually("the hold to end", async || {
        let replica = site.replica("--names 1").await;
        let reply = replica.api.ask(json!({ "wait_ms": 4000 })).await;
        (reply.status == 201).then_some(())
    })
    .await;
    assert!(revoked.elapsed() >= Duration::from_secs(8));
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn operator_may_vouch_for_etcd_and_many_graves_are_cleared() {
    let site = Site::new();
    let replica = site.replica("--names 1 --trust-etcd-leases").await;
    site.revoke(&take(&replica, LONG_MS).await).await;
    release(&replica, &take(&replica, LONG_MS).await).await;
    replica.kill().await;
    for id in 1..300 {
        site.put(&format!("leased/0000005/{id:016x}"), "300000 0")
            .await;
    }
    let _replica = site.replica("--trust-etcd-leases").await;
    let has_none = async || {
        site.keys()
            .await
            .keys()
            .all(|key| !key.starts_with("leased/"))
    };
    eventually("the graves to go", async || has_none().await.then_some(())).await;
}
