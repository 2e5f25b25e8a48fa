//! Replicas, clients and etcd members that stall or die, most of them in mid-election.

use futures::future::join_all;
use reqwest::Method;
use serde_json::json;
use tokio::task::JoinHandle;

use crate::launchers::{Gate, Held};
use crate::site::{Site, assert_full, release, renew, take};
use crate::support::{Churn, LONG_MS, Reply, Server, eventually, settled};

const ELECTION: &str = "/election.tas/";
type Answer = JoinHandle<reqwest::Result<Reply>>;

/// Asks `replica` for a name, and stops it at a request to etcd.
async fn stop_at(
    (replica, gate): (&Server, &Gate),
    (key_part, let_through): (&'static str, usize),
    ttl_ms: u64,
) -> (Held, Answer) {
    eventually("a request to hold", async || {
        let held = gate.hold(key_part, let_through);
        let request = replica.api.asking(&json!({ "ttl_ms": ttl_ms }));
        let mut answer = tokio::spawn(Reply::if_any(request));
        tokio::select! {
            held = held => Some((held.unwrap(), answer)),
            early = &mut answer => {
                assert_eq!(early.unwrap().unwrap().status, 503);
                None
            }
        }
    })
    .await
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn replica_killed_at_any_step_of_a_grant_costs_its_name_only_for_a_time() {
    let site = Site::new();
    let gate = Gate::to(&site.etcd.endpoints()[0]).await;
    let survivor = site.replica("--names 1").await;
    let steps = (0..7).map(|step| (ELECTION, step));
    let mut token = 0;
    for step in steps.chain([("/claims/", 0), ("/leases/", 0), ("/leases/", 1)]) {
        let url = std::slice::from_ref(&gate.url);
        let doomed = site.replica_at(url, "--names 1").await;
        let (held, answer) = stop_at((&doomed, &gate), step, 2000).await;
        doomed.kill().await;
        held.deliver();
        assert!(!answer.await.unwrap().is_ok_and(|reply| reply.status == 201));

        let lease = take(&survivor, LONG_MS).await;
        assert!(lease.token > token, "at {step:?}");
        token = lease.token;
        assert_full(&survivor).await;
        release(&survivor, &lease).await;
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn rival_that_comes_at_any_step_of_an_election_leaves_one_winner() {
    let site = Site::new();
    let gate = Gate::to(&site.etcd.endpoints()[0]).await;
    let url = std::slice::from_ref(&gate.url);
    let slow = site.replica_at(url, "--names 1").await;
    let rival = site.replica("--names 1").await;
    for step in 0..7 {
        let winner = eventually("a race that etcd sits through", async || {
            let (held, first) = stop_at((&slow, &gate), (ELECTION, step), LONG_MS).await;
            let second = rival.api.ask(json!({ "ttl_ms": LONG_MS })).await;
            held.deliver();
            let replies = [first.await.unwrap().unwrap(), second];
            let won = replies.into_iter().filter(|reply| reply.status == 201);
            let mut leases: Vec<_> = won.map(Reply::granted).collect();
            assert!(leases.len() <= 1, "at step {step}: {leases:?}");
            leases.pop()
        })
        .await;
        release(&rival, &winner).await;
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn contender_that_wins_a_deleted_generation_grants_nothing() {
    let site = Site::new();
    let gate = Gate::to(&site.etcd.endpoints()[0]).await;
    let url = std::slice::from_ref(&gate.url);
    let slow = site.replica_at(url, "--names 1").await;
    let fast = site.replica("--names 1").await;
    eventually("the slow replica to end its election", async || {
        let (held, answer) = stop_at((&slow, &gate), ("/claims/", 0), LONG_MS).await;
        let first = take(&fast, LONG_MS).await;
        release(&fast, &first).await;
        let second = take(&fast, LONG_MS).await;
        let stale = format!("names/0000000/{:016}{ELECTION}", first.token);
        let has_stale = async || site.keys().await.keys().any(|key| key.starts_with(&stale));
        assert!(!has_stale().await);

        held.deliver();
        let reply = answer.await.unwrap().unwrap();
        assert_eq!(reply.status, 503, "{reply:?}");
        let ran_again = reply.says("no name is free") && has_stale().await;
        release(&fast, &second).await;
        ran_again.then_some(())
    })
    .await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn grant_that_loses_its_client_and_its_connection_leaves_no_lease() {
    let site = Site::new();
    let gate = Gate::to(&site.etcd.endpoints()[0]).await;
    let url = std::slice::from_ref(&gate.url);
    let replica = site.replica_at(url, "--names 1").await;
    for step in [(ELECTION, 4), ("/leases/", 1)] {
        let (held, answer) = stop_at((&replica, &gate), step, LONG_MS).await;
        answer.abort();
        assert!(answer.await.is_err());
        // The held request is lost, so its election cannot end before the disconnect is seen.
        drop(held);
        let lease = take(&replica, LONG_MS).await;
        release(&replica, &lease).await;
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn leader_killed_in_mid_election_loses_no_lease_and_no_name() {
    let mut site = Site::new();
    let other = site.replica("--names 2").await;
    let kept = take(&other, LONG_MS).await;
    for step in [(ELECTION, 2), (ELECTION, 5), ("/leases/", 1)] {
        let mut urls = site.etcd.endpoints();
        urls.rotate_left(site.etcd.leader());
        let gate = Gate::to(&urls[0]).await;
        urls[0] = gate.url.clone();
        let replica = site.replica_at(&urls, "--names 2").await;
        let (held, answer) = stop_at((&replica, &gate), step, 20_000).await;
        site.etcd.kill_leader();
        held.deliver();

        let lease = match answer.await.unwrap().unwrap() {
            reply if reply.status == 503 => take(&other, LONG_MS).await,
            reply => reply.granted(),
        };
        assert_ne!(lease.name, kept.name);
        assert_eq!(renew(&replica, &kept).await, 200);
        release(&other, &lease).await;
        site.etcd.restart();
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn churn_through_the_deaths_of_replicas_and_leaders_never_overlaps_holders() {
    let mut site = Site::new();
    let mut replicas = join_all([(); 3].map(|()| site.replica("--names 5"))).await;
    let apis = |all: &[Server]| Vec::from_iter(all.iter().map(|server| server.api.clone()));
    let mut churn = Churn::start(&apis(&replicas), 9, 2000, 40);
    for _ in 0..3 {
        churn.advance(30).await;
        let doomed = replicas.remove(0);
        churn.turn_to(&apis(&replicas));
        doomed.kill().await;
        replicas.push(site.replica("--names 5").await);
        churn.turn_to(&apis(&replicas));
        churn.advance(30).await;
        site.etcd.kill_leader();
        churn.advance(30).await;
        site.etcd.restart();
    }
    churn.finish().await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn without_etcd_every_route_answers_503_until_it_is_back() {
    let mut site = Site::new();
    let old = site.replica("--names 2").await;
    let kept = take(&old, LONG_MS).await;
    // First no quorum, then no member at all.
    for dead in [0..2, 2..3] {
        dead.for_each(|member| site.etcd.kill(member));
        let new = site.replica("--names 2").await;
        let requests = [&old.api, &new.api].map(|api| {
            [
                api.asking(&json!({ "wait_ms": 100 })),
                api.on(Method::PUT, &kept),
                api.on(Method::DELETE, &kept),
                api.request(Method::GET, "/leases"),
                api.request(Method::GET, "/healthz"),
            ]
        });
        for reply in join_all(requests.into_iter().flatten().map(Reply::to)).await {
            reply.assert_refused(503, "etcd is unavailable");
        }
    }
    site.etcd.restart();
    let health = settled(old.api.request(Method::GET, "/healthz")).await;
    assert_eq!(health.status, 200);
    assert_eq!(renew(&old, &kept).await, 200);
    assert_ne!(take(&old, LONG_MS).await.name, kept.name);
    assert_full(&old).await;
}
