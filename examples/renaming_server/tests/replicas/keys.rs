//! What the replicas leave in etcd.

use std::collections::BTreeMap;

use reqwest::Method;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::site::{Site, release, renew, take};
use crate::support::{LONG_MS, Lease, eventually, settled};

/// Never edit this file: replicas must go on reading what version 1 wrote.
const VERSION_1: &str = include_str!("keys-v1.json");

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn version_1_is_read_and_written() {
    let site = Site::new();
    let fixture: BTreeMap<String, String> = serde_json::from_str(VERSION_1).unwrap();
    for (key, value) in &fixture {
        site.put(key, value).await;
    }
    let replica = site.replica("--names 2").await;
    // Name 0 has a claim, and the generation of name 1 is over.
    let lease = take(&replica, LONG_MS).await;
    assert!(lease.name == 1 && lease.token > 41, "{lease:?}");

    let id = Site::etcd_id(&lease);
    let generation = format!("names/0000001/{:016}", lease.token);
    let keys = site.keys().await;
    assert_eq!(keys[&format!("{generation}/claims/{id:016x}")], "");
    let door = &keys[&format!("{generation}/election.tas/0")];
    assert_eq!(door, "async-tas/1 word 1\n");
    let record: Value = serde_json::from_str(&keys[&format!("leases/{id:016x}")]).unwrap();
    let expected = json!({
        "name": 1, "token": lease.token, "lease": lease.lease, "ttl_ms": LONG_MS, "holder": "工人",
        "granted_unix_ms": record["granted_unix_ms"].as_u64().unwrap(),
    });
    assert_eq!(record, expected);
    assert_eq!(keys[&format!("leased/0000001/{id:016x}")], "300000 0");

    // The fixture's record is read, and has no etcd lease behind it.
    let old = Lease {
        lease: format!("{:016x}{}", 0xab, "c".repeat(32)),
        ..lease
    };
    assert_eq!(renew(&replica, &old).await, 404);
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn retry_and_rest_are_written_as_in_version_1() {
    let site = Site::new();
    let replica = site.replica("--reuse-after-ms 300000").await;
    let lease = settled(replica.api.retrying("k", &json!({ "holder": "a" })))
        .await
        .granted();
    let hash = |bytes: &[u8]| hex::encode(Sha256::digest(bytes));
    let retry = format!("retries/{}", hash(b"keyk"));
    let asked = json!({ "asked": hash(br#"[null,"a",null]"#) });
    assert_eq!(site.keys().await[&retry], asked.to_string());

    release(&replica, &lease).await;
    let keys = site.keys().await;
    assert!(!keys.contains_key(&retry));
    let mark = &keys[&format!("leased/0000000/{:016x}", Site::etcd_id(&lease))];
    assert_eq!(mark, "0 0");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn only_the_latest_generation_of_a_name_is_kept() {
    let site = Site::new();
    let replica = site.replica("--names 1").await;
    let mut token = 0;
    for _ in 0..25 {
        let lease = take(&replica, LONG_MS).await;
        assert!(lease.token > token);
        token = lease.token;
        release(&replica, &lease).await;
    }
    let latest = format!("names/0000000/{token:016}/election.tas/");
    let keys = eventually("every lease's keys to go", async || {
        let keys = site.keys().await;
        let tied = |key: &String| key.contains("claims/") || key.starts_with("leases/");
        (!keys.keys().any(tied)).then_some(keys)
    })
    .await;
    let (kept, others): (Vec<_>, Vec<_>) = keys.keys().partition(|key| key.starts_with(&latest));
    assert!(!kept.is_empty() && others == ["format"], "{keys:?}");
    assert_eq!(keys["format"], "1");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn keys_that_are_not_ours_give_an_error_and_no_lease() {
    let site = Site::new();
    let replica = site.replica("--names 1").await;
    let ask = || settled(replica.api.asking(&json!({})));
    site.put("format", "2").await;
    ask().await.assert_refused(503, "gives version 2");
    let health = settled(replica.api.request(Method::GET, "/healthz")).await;
    health.assert_refused(503, "gives version 2");

    site.put("format", "1").await;
    let door = "names/0000000/0000000000000001/election.tas/0";
    for key in [door, "names/0000000/mine"] {
        site.put(key, "hello").await;
        let cause = format!("{key} is not in this server's format");
        ask().await.assert_refused(503, &cause);
    }
    assert_eq!(site.keys().await.len(), 3);
}
