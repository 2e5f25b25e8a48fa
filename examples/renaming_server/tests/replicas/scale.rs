//! A pool in which many names are held. `benches/replica.rs` has the times.

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use reqwest::Method;
use serde_json::{Value, json};

use crate::launchers::Gate;
use crate::site::{ROOT, Site, assert_full, release, take};
use crate::support::{LONG_MS, settled};

/// Writes the keys that grants of `names` would leave, all under one etcd lease.
async fn hold(site: &Site, names: impl Iterator<Item = usize>) {
    const ID: u64 = 0xab;
    site.call("lease/grant", json!({ "ID": ID, "TTL": 300 }))
        .await;
    let put = |key: String, value: &str, lease: u64| {
        let (key, value) = (BASE64.encode(format!("{ROOT}{key}")), BASE64.encode(value));
        json!({ "requestPut": { "key": key, "value": value, "lease": lease } })
    };
    let keys = names.flat_map(|name| {
        let generation = format!("names/{name:07}/{:016}", 1);
        [
            put(
                format!("{generation}/election.tas/0"),
                "async-tas/1 word 1\n",
                0,
            ),
            put(format!("{generation}/claims/{ID:016x}"), "", ID),
            put(format!("leased/{name:07}/{ID:016x}"), "300000 0", 0),
        ]
    });
    for writes in Vec::<Value>::from_iter(keys).chunks(128) {
        site.call("kv/txn", json!({ "success": writes })).await;
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn grant_and_listing_by_name_read_little_and_the_lowest_name_goes_first() {
    let site = Site::new();
    hold(&site, (0..3000).filter(|name| ![700, 2999].contains(name))).await;
    let gate = Gate::to(&site.etcd.endpoints()[0]).await;
    let url = std::slice::from_ref(&gate.url);
    let replica = site.replica_at(url, "--names 1048576").await;
    let other = site.replica("--names 1048576").await;
    let mut leases = Vec::new();
    for name in [700, 2999, 3000] {
        leases.push(take(&replica, LONG_MS).await);
        assert_eq!(leases.last().unwrap().name, name);
    }

    // The look at all holds, twice a second, falls into some of these.
    let mut least = usize::MAX;
    for _ in 0..15 {
        release(&other, &leases[1]).await;
        gate.take_replied();
        leases[1] = take(&replica, LONG_MS).await;
        let listing = replica
            .api
            .request(Method::GET, "/leases?name=2999&name=5000");
        let listing = settled(listing).await.body;
        least = least.min(gate.take_replied());
        assert_eq!(leases[1].name, 2999);
        assert_eq!(listing["leases"].as_array().unwrap().len(), 1);
        assert_eq!(listing["leases"][0]["token"], leases[1].token);
    }
    // The keys of the names below it are over a megabyte.
    assert!(least < 50_000, "{least} bytes");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn free_name_is_found_in_a_run_that_has_as_many_marks_as_names() {
    let site = Site::new();
    hold(&site, (0..200).filter(|&name| name != 101)).await;
    // A grave beside a lease, as a replica that heeds no marks leaves.
    site.put(&format!("leased/0000100/{:016x}", 1), "300000 0")
        .await;
    let replica = site.replica("--names 200").await;
    assert_eq!(
        settled(replica.api.asking(&json!({}))).await.granted().name,
        101
    );
    assert_full(&replica).await;
}
