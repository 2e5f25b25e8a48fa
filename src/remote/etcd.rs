//! The store on etcd.

use std::error::Error as _;
use std::fmt;

use etcd_client::{Client, Error, KvClient};

use super::Store;

/// `etcd-client` deals requests among its endpoints at random, the dead ones too. With two of five
/// members down, this many tries all miss once in 10^12 requests.
const CONNECT_TRIES: usize = 32;

/// A [`Store`] on an etcd cluster, with linearizable reads. Clones share the client's connections.
///
/// Any client will do, since `etcd-client` repeats a request only when etcd has turned it away for
/// an expired token. A request that found no connection to one member goes to another, so
/// elections carry on while a minority is down. One that may have been sent is not repeated.
///
/// ```no_run
/// use async_tas::remote::{Etcd, Tas};
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let client = etcd_client::Client::connect(["http://127.0.0.1:2379"], None).await?;
/// let tas = Tas::new(Etcd::new(&client), "jobs/backup-17")?;
/// if tas.test_and_set().await?.is_won() {
///     println!("this replica runs the backup");
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Etcd(KvClient);

impl Etcd {
    /// Uses the endpoints, credentials and connections of `client`.
    #[must_use]
    pub fn new(client: &Client) -> Self {
        Self(client.kv_client())
    }

    async fn send<T, F>(&self, request: impl Fn(KvClient) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        for _ in 1..CONNECT_TRIES {
            match request(self.0.clone()).await {
                Err(error) if was_never_sent(&error) => {}
                reply => return reply,
            }
        }
        request(self.0.clone()).await
    }
}

/// Whether the request failed for want of a connection, so that no byte of it left this process.
///
/// Only errors made in this process have a source, so no reply of a server can pass for one.
/// hyper's connector keeps its error type private, which leaves its text. If that changes, such
/// requests fail and are not repeated.
fn was_never_sent(error: &Error) -> bool {
    let Error::GRpcStatus(status) = error else {
        return false;
    };
    std::iter::successors(status.source(), |&cause| cause.source())
        .any(|cause| matches!(&*cause.to_string(), "tcp connect error" | "dns error"))
}

impl Store for Etcd {
    type Error = Error;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        // A range request is linearizable unless its options ask for a serializable one.
        let get = |mut kv: KvClient| async move { kv.get(key, None).await };
        let found = self.send(get).await?.take_kvs().pop();
        Ok(found.map(|pair| pair.into_key_value().1))
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Error> {
        let value = value.as_slice();
        let put = |mut kv: KvClient| async move { kv.put(key, value, None).await };
        self.send(put).await.map(drop)
    }
}

impl fmt::Debug for Etcd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Etcd").finish_non_exhaustive()
    }
}
