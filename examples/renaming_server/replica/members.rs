//! The connections to etcd: one to each member, tried in turn.
//!
//! A client that balanced its requests over all members would keep sending to a dead one, and a
//! renewal must make all of its requests to the same one.

use std::error::Error;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use etcd_client::{Client, ConnectOptions, KvClient};
use tracing::warn;

use crate::pool::Refusal;

/// What one member gets for one task, be that a read or a whole election.
const TIMEOUT: Duration = Duration::from_secs(5);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Pings find a connection whose other end vanished. etcd forbids more than one in 5 s.
const PING_EVERY: Duration = Duration::from_secs(10);

pub enum Failure {
    /// Another member may do better.
    Member(String),
    /// Every member would say the same.
    Final(Refusal),
}

impl Failure {
    pub fn foreign(key: &[u8]) -> Self {
        Self::Final(Refusal::Unavailable(format!(
            "the etcd key {} is not in this server's format; give another --pool",
            key.escape_ascii()
        )))
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Final(refusal)
    }
}

impl From<etcd_client::Error> for Failure {
    fn from(error: etcd_client::Error) -> Self {
        Self::Member(match error {
            etcd_client::Error::GRpcStatus(status) => status.message().into(),
            other => other.to_string(),
        })
    }
}

impl From<async_tas::remote::Error> for Failure {
    fn from(error: async_tas::remote::Error) -> Self {
        match (&error, error.source()) {
            (async_tas::remote::Error::ForeignValue { key, .. }, _) => {
                Self::foreign(key.as_bytes())
            }
            (_, Some(source)) => Self::Member(format!("an election broke off: {source}")),
            (_, None) => Self::Member(error.to_string()),
        }
    }
}

pub struct Members {
    clients: Vec<(String, Client)>,
    /// The one that answered last.
    preferred: AtomicUsize,
}

impl Members {
    /// Checks the URLs. Connections are made when they are needed, so etcd may be down just now.
    pub async fn new(urls: &[String]) -> Result<Self, String> {
        let options = ConnectOptions::new()
            .with_connect_timeout(CONNECT_TIMEOUT)
            .with_keep_alive(PING_EVERY, TIMEOUT)
            .with_keep_alive_while_idle(false)
            // A member that is cut off then refuses at once.
            .with_require_leader(true);
        let mut clients = Vec::new();
        for url in urls.iter().map(|url| url.trim()) {
            let address = url.strip_prefix("http://").unwrap_or(url);
            if address.contains("://") || address.contains('@') {
                return Err("--etcd takes http://HOST:PORT, with no TLS, user or password".into());
            }
            let client = Client::connect([url], Some(options.clone())).await;
            let client = client.map_err(|error| format!("bad --etcd URL {url:?}: {error}"))?;
            clients.push((url.to_owned(), client));
        }
        Ok(Self {
            clients,
            preferred: AtomicUsize::new(0),
        })
    }

    /// Runs `task` on one member after another, until one gives an answer.
    ///
    /// A run that fails may still take effect later. So a task that takes part in an election must
    /// be a new contender each time.
    pub async fn call<T, F>(&self, task: impl Fn(Client) -> F) -> Result<T, Refusal>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let count = self.clients.len();
        let first = self.preferred.load(Ordering::Relaxed);
        let mut causes = Vec::new();
        for index in (first..first + count).map(|index| index % count) {
            let (url, client) = &self.clients[index];
            let answer = match tokio::time::timeout(TIMEOUT, task(client.clone())).await {
                Ok(Ok(value)) => Ok(value),
                Ok(Err(Failure::Final(refusal))) => Err(refusal),
                Ok(Err(Failure::Member(cause))) => {
                    causes.push(format!("{url}: {cause}"));
                    continue;
                }
                Err(_) => {
                    causes.push(format!("{url}: no answer within {TIMEOUT:?}"));
                    continue;
                }
            };
            if self.preferred.swap(index, Ordering::Relaxed) != index && !causes.is_empty() {
                warn!("turning to {url} ({})", causes.join("; "));
            }
            return answer;
        }
        let cause = format!("etcd is unavailable ({})", causes.join("; "));
        warn!("{cause}");
        Err(Refusal::Unavailable(cause))
    }
}

/// For reads of many keys, which can pass gRPC's default limit of 4 MiB.
pub fn bulk(client: &Client) -> KvClient {
    client.kv_client().max_decoding_message_size(usize::MAX)
}
