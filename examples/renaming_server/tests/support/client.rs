//! The HTTP client.

use std::time::Duration;

use reqwest::header::HeaderMap;
use reqwest::{Client, Method, RequestBuilder};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::task::{JoinHandle, JoinSet};

use super::{LONG_MS, PATIENCE, eventually};

#[derive(Clone)]
pub struct Api {
    client: Client,
    pub address: String,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// Null if there was none.
    pub body: Value,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lease {
    pub name: usize,
    pub token: u64,
    pub lease: String,
    pub ttl_ms: u64,
}

impl Api {
    pub fn new(address: &str) -> Self {
        let client = Client::builder().no_proxy().timeout(PATIENCE);
        Self {
            client: client.build().unwrap(),
            address: address.into(),
        }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let url = format!("http://{}{path}", self.address);
        self.client.request(method, url)
    }

    pub fn asking(&self, body: &Value) -> RequestBuilder {
        self.request(Method::POST, "/leases").json(body)
    }

    pub fn on(&self, method: Method, lease: &Lease) -> RequestBuilder {
        self.request(method, &format!("/leases/{}", lease.lease))
    }

    pub fn retrying(&self, key: &str, body: &Value) -> RequestBuilder {
        self.asking(body).header("Idempotency-Key", key)
    }

    pub async fn ask(&self, body: Value) -> Reply {
        Reply::to(self.asking(&body)).await
    }

    /// A name that must be free now.
    pub async fn take(&self, ttl_ms: u64) -> Lease {
        self.ask(json!({ "ttl_ms": ttl_ms })).await.granted()
    }

    /// A name that must come free, for as long as the test runs.
    pub async fn wait(&self) -> Lease {
        let body = json!({ "ttl_ms": LONG_MS, "wait_ms": LONG_MS });
        self.ask(body).await.granted()
    }

    pub async fn assert_full(&self) {
        let reply = self.ask(json!({})).await;
        reply.assert_refused(503, "no name is free");
    }

    pub async fn renew(&self, lease: &Lease) -> Reply {
        Reply::to(self.on(Method::PUT, lease)).await
    }

    pub async fn release(&self, lease: &Lease) -> Reply {
        Reply::to(self.on(Method::DELETE, lease)).await
    }

    pub async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub async fn leases(&self) -> Vec<Value> {
        let reply = settled(self.request(Method::GET, "/leases")).await;
        assert_eq!(reply.status, 200, "{reply:?}");
        reply.body["leases"].as_array().unwrap().clone()
    }

    /// The names that are held back, each with the milliseconds that are left.
    pub async fn held_back(&self) -> Vec<(u64, u64)> {
        let listing = settled(self.request(Method::GET, "/leases")).await.body;
        let each = |hold: &Value| {
            let [first, last, ms] =
                ["first", "last", "expires_in_ms"].map(|it| hold[it].as_u64().unwrap());
            (first..=last).map(move |name| (name, ms))
        };
        listing["held_back"]
            .as_array()
            .unwrap()
            .iter()
            .flat_map(each)
            .collect()
    }

    /// The value of one line of `/metrics`, or 0 if there is none.
    pub async fn metric(&self, name: &str) -> u64 {
        let reply = self.request(Method::GET, "/metrics").send().await.unwrap();
        let kind = reply.headers()["content-type"].to_str().unwrap().to_owned();
        let text = reply.text().await.unwrap();
        assert!(kind.starts_with("application/openmetrics-text") && text.ends_with("# EOF\n"));
        let value = text
            .lines()
            .find_map(|line| line.strip_prefix(&format!("renaming_{name} ")));
        value.map_or(0, |value| value.parse().unwrap())
    }

    pub async fn wait_for_metric(&self, name: &str, is_right: impl Fn(u64) -> bool) {
        eventually(name, async || {
            is_right(self.metric(name).await).then_some(())
        })
        .await;
    }

    /// A request that is surely waiting, on a full server with `--max-waiters 1`.
    ///
    /// Two are sent, and the refusal of one shows that the other is in line.
    pub async fn waiter(&self) -> JoinHandle<Reply> {
        let mut both = JoinSet::new();
        for _ in 0..2 {
            let body = json!({ "ttl_ms": LONG_MS, "wait_ms": LONG_MS });
            both.spawn(Reply::to(self.asking(&body)));
        }
        let refused = both.join_next().await.unwrap().unwrap();
        refused.assert_refused(429, "limit of 1 waiters");
        tokio::spawn(async move { both.join_next().await.unwrap().unwrap() })
    }
}

impl Reply {
    pub async fn to(request: RequestBuilder) -> Self {
        Self::if_any(request).await.unwrap()
    }

    /// For a server that may be dead.
    pub async fn if_any(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let bytes = response.bytes().await?;
        let mut body = Value::Null;
        if !bytes.is_empty() {
            assert_eq!(headers["content-type"], "application/json");
            body = serde_json::from_slice(&bytes).unwrap();
        }
        Ok(Self {
            status,
            headers,
            body,
        })
    }

    #[track_caller]
    pub fn granted(mut self) -> Lease {
        assert_eq!(self.status, 201, "{self:?}");
        let waited = self.body.as_object_mut().unwrap().remove("waited_ms");
        assert!(waited.unwrap().is_u64());
        serde_json::from_value(self.body).unwrap()
    }

    pub fn says(&self, cause: &str) -> bool {
        let said = self.body["error"].as_str();
        said.is_some_and(|said| said.contains(cause))
    }

    /// The wait that a client may add to its count.
    pub fn waited(&self) -> Duration {
        Duration::from_millis(self.body["waited_ms"].as_u64().unwrap())
    }

    #[track_caller]
    pub fn assert_code(&self, status: u16, code: &str) {
        assert!(
            self.status == status && self.body["code"] == code,
            "{self:?}"
        );
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, cause: &str) {
        assert_eq!(self.status, status, "expected {cause:?}: {self:?}");
        assert!(self.says(cause), "expected {cause:?}: {self:?}");
        assert!(self.body["code"].is_string());
        let passing = matches!(status, 429 | 503);
        assert_eq!(self.headers.contains_key("retry-after"), passing);
    }
}

/// Repeats a request until etcd is available to it.
pub async fn settled(request: RequestBuilder) -> Reply {
    eventually("etcd to be available", async || {
        let reply = Reply::to(request.try_clone()?).await;
        (!reply.says("etcd is unavailable")).then_some(reply)
    })
    .await
}
