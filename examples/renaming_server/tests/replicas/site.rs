//! A cluster with its replicas, and requests that ride out a change of etcd's leader.
//!
//! On a busy machine etcd may lose its leader at any time, and a replica then answers 503.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use reqwest::Method;
use serde_json::{Value, json};

use crate::launchers::EtcdCluster;
use crate::support::{Api, Home, LONG_MS, Lease, Server, eventually, settled};

pub const ROOT: &str = "async-tas/renaming-server/default/";

pub struct Site {
    pub etcd: EtcdCluster,
    pub home: Home,
}

impl Site {
    pub fn new() -> Self {
        Self {
            etcd: EtcdCluster::start(),
            home: Home::new(),
        }
    }

    pub async fn replica(&self, flags: &str) -> Server {
        self.replica_at(&self.etcd.endpoints(), flags).await
    }

    pub async fn replica_at(&self, urls: &[String], flags: &str) -> Server {
        let flags = format!("--etcd {} {flags}", urls.join(","));
        self.home.start_with(&flags).await
    }

    /// Every key under [`ROOT`], without that, and its value.
    pub async fn keys(&self) -> BTreeMap<String, String> {
        let end = format!("{ROOT}~");
        let range = json!({ "key": BASE64.encode(ROOT), "range_end": BASE64.encode(end) });
        let found = self.call("kv/range", range).await;
        let text = |field: &Value| {
            let bytes = BASE64.decode(field.as_str().unwrap_or_default());
            String::from_utf8(bytes.unwrap()).unwrap()
        };
        let pairs = found["kvs"].as_array().into_iter().flatten();
        let pair = |pair: &Value| {
            (
                text(&pair["key"]).split_off(ROOT.len()),
                text(&pair["value"]),
            )
        };
        pairs.map(pair).collect()
    }

    pub async fn put(&self, key: &str, value: &str) {
        let key = BASE64.encode(format!("{ROOT}{key}"));
        let pair = json!({ "key": key, "value": BASE64.encode(value) });
        self.call("kv/put", pair).await;
    }

    pub async fn delete(&self, key: &str) {
        let key = BASE64.encode(format!("{ROOT}{key}"));
        self.call("kv/deleterange", json!({ "key": key })).await;
    }

    pub fn etcd_id(lease: &Lease) -> u64 {
        u64::from_str_radix(&lease.lease[..16], 16).unwrap() & (u64::MAX >> 1)
    }

    /// As etcd's leader would.
    pub async fn revoke(&self, lease: &Lease) {
        let id = Self::etcd_id(lease).to_string();
        self.call("lease/revoke", json!({ "ID": id })).await;
    }

    pub async fn set_nospace_alarm(&self, action: &str) {
        let alarm = json!({ "action": action, "memberID": "1", "alarm": "NOSPACE" });
        self.call("maintenance/alarm", alarm).await;
    }

    /// Through etcd's JSON gateway, so that no code of the server's takes part.
    pub async fn call(&self, method: &str, body: Value) -> Value {
        let mut urls = self.etcd.endpoints().into_iter().cycle();
        eventually("etcd to answer", async || {
            let member = Api::new(urls.next()?.strip_prefix("http://")?);
            let request = member.request(Method::POST, &format!("/v3/{method}"));
            let response = request.json(&body).send().await.ok()?;
            response.error_for_status().ok()?.json().await.ok()
        })
        .await
    }
}

/// A name that is free, or will be.
pub async fn take(server: &Server, ttl_ms: u64) -> Lease {
    let body = json!({ "ttl_ms": ttl_ms, "wait_ms": LONG_MS, "holder": "工人" });
    settled(server.api.asking(&body)).await.granted()
}

pub async fn renew(server: &Server, lease: &Lease) -> u16 {
    settled(server.api.on(Method::PUT, lease)).await.status
}

pub async fn release(server: &Server, lease: &Lease) {
    // It is 404 if a first try took effect and lost its reply.
    let reply = settled(server.api.on(Method::DELETE, lease)).await;
    assert!(matches!(reply.status, 204 | 404), "{reply:?}");
    assert_eq!(renew(server, lease).await, 404);
}

pub async fn assert_full(server: &Server) {
    let reply = settled(server.api.asking(&json!({}))).await;
    reply.assert_refused(503, "no name is free");
}
