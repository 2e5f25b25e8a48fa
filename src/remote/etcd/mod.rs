//! The store on etcd.

mod members;

use std::fmt;
use std::sync::Arc;

use etcd_client::{Client, ConnectOptions, Error, GetOptions, KvClient};
use tokio::sync::OnceCell;

use self::members::Members;
use super::Store;
use super::error::chain;

/// `etcd-client` deals requests among its endpoints at random, the dead ones too. With two of five
/// members down, this many tries all miss once in 10^12 requests.
const CONNECT_TRIES: usize = 32;

/// The gRPC codes that etcd gives only before it applies a put: `InvalidArgument`,
/// `PermissionDenied` and `Unauthenticated`. `ResourceExhausted` is not one, since the put that
/// raises the NOSPACE alarm is applied.
const REFUSALS: [i32; 3] = [3, 7, 16];

/// A [`Store`] on an etcd cluster, with linearizable reads. Clones share their connections.
///
/// Elections carry on while a minority of the members is down or hangs. A write goes to the member
/// that last answered a read, and is never repeated once it may have taken effect.
/// When a login's token expires, it logs in again.
///
/// **Run etcd 3.4.42, 3.5.28, 3.6.9 or later.** An earlier member that was paused can answer a
/// linearizable read with stale data, which can give two winners.
///
/// ```no_run
/// use async_tas::remote::{Etcd, Tas};
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let members = ["http://etcd-a:2379", "http://etcd-b:2379", "http://etcd-c:2379"];
/// let login = etcd_client::ConnectOptions::new().with_user("cron", std::env::var("PASSWORD")?);
/// let tas = Tas::new(Etcd::connect(members, Some(login)).await?, "jobs/backup-17")?;
/// if tas.test_and_set().await?.is_won() {
///     println!("this replica runs the backup");
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Etcd(Arc<Members<Member>>);

enum Member {
    /// A client of the user's, which may stand for several members.
    Given(Box<Client>),
    /// Connected when first asked, since logging in to a member that hangs would hang.
    Own {
        endpoint: String,
        options: Box<ConnectOptions>,
        client: OnceCell<Box<Client>>,
    },
}

impl Etcd {
    /// Keeps a connection of its own to each member.
    ///
    /// The arguments are those of [`Client::connect`]. `https` needs the feature `etcd-tls`. With
    /// no options it then trusts the system's roots; with options, it trusts what
    /// `ConnectOptions::with_tls` says. With a user, this returns once one member has accepted the
    /// password. Without one it sends nothing.
    ///
    /// # Errors
    ///
    /// If there is no endpoint, one is malformed, or the login fails.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has its timer.
    ///
    /// # Cancel safety
    ///
    /// Safe to drop at any time. It has no time limit but those of `options`.
    pub async fn connect<E: AsRef<str>>(
        endpoints: impl AsRef<[E]>,
        options: Option<ConnectOptions>,
    ) -> Result<Self, Error> {
        let endpoints = endpoints.as_ref().iter().map(|it| spelled(it.as_ref()));
        let mut members = Vec::new();
        for endpoint in endpoints.collect::<Vec<_>>() {
            // With no user this only parses the endpoint.
            Client::connect([&endpoint], None)
                .await
                .map_err(|error| with_tls_advice(&endpoint, error))?;
            let options = options.clone().unwrap_or_else(|| defaults(&endpoint));
            members.push(Member::Own {
                endpoint,
                options: Box::new(options),
                client: OnceCell::new(),
            });
        }
        if members.is_empty() {
            return Err(Error::InvalidArgs("give at least one endpoint".into()));
        }
        let members = Members::new(members);
        members.read(Member::client, is_refusal).await?;
        // Without a user, that was no answer from the member.
        members.doubt();
        Ok(Self(Arc::new(members)))
    }

    /// Uses the endpoints, credentials and connections of `client`.
    ///
    /// **Prefer [`connect`](Self::connect) for more than one endpoint.** A client deals its
    /// requests among them at random and does not say which they are. So this passes over a member
    /// that is down, but sends writes to one that hangs, and each such write costs its call.
    #[must_use]
    pub fn new(client: &Client) -> Self {
        let member = Member::Given(Box::new(client.clone()));
        Self(Arc::new(Members::new(vec![member])))
    }

    async fn read(&self, key: &str, options: GetOptions) -> Result<Option<Vec<u8>>, Error> {
        let options = &options;
        // A range request is linearizable unless its options ask for a serializable one.
        let get = |mut kv: KvClient| async move { kv.get(key, Some(options.clone())).await };
        let mut reply = self.0.read(|it| it.send(get), is_refusal).await?;
        Ok(reply.take_kvs().pop().map(|pair| pair.into_key_value().1))
    }
}

/// `etcd-client` takes `HTTP://` for the name of a host.
fn spelled(endpoint: &str) -> String {
    match endpoint.split_once("://") {
        Some((scheme, rest)) => format!("{}://{rest}", scheme.to_ascii_lowercase()),
        None => endpoint.to_owned(),
    }
}

#[cfg_attr(not(feature = "etcd-tls"), allow(unused_variables))]
fn defaults(endpoint: &str) -> ConnectOptions {
    #[cfg(feature = "etcd-tls")]
    if endpoint.starts_with("https://") {
        return ConnectOptions::new().with_tls(etcd_client::TlsOptions::new().with_native_roots());
    }
    ConnectOptions::new()
}

fn with_tls_advice(endpoint: &str, error: Error) -> Error {
    match error {
        Error::InvalidArgs(_) if endpoint.starts_with("https://") => {
            Error::InvalidArgs("https needs the feature `etcd-tls` of async-tas".into())
        }
        other => other,
    }
}

impl Member {
    async fn client(&self) -> Result<&Client, Error> {
        match self {
            Self::Given(client) => Ok(client),
            Self::Own {
                endpoint,
                options,
                client,
            } => {
                let connect = || async {
                    let client = Client::connect([endpoint], Some(*options.clone())).await;
                    client.map(Box::new)
                };
                Ok(client.get_or_try_init(connect).await?)
            }
        }
    }

    /// It repeats only a request that etcd never got, or turned away.
    async fn send<T, F>(&self, request: impl Fn(KvClient) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let client = self.client().await?;
        let mut connects = match self {
            Self::Given(_) => 1..CONNECT_TRIES,
            Self::Own { .. } => 0..0,
        };
        let mut has_logged_in = false;
        loop {
            let error = match request(client.kv_client()).await {
                Err(error) if is_stale_login(&error) && !has_logged_in => {
                    let login = client.refresh_token().await;
                    has_logged_in = login.is_ok();
                    let Err(error) = login else { continue };
                    error
                }
                Err(error) => error,
                Ok(reply) => return Ok(reply),
            };
            if !was_never_sent(&error) || connects.next().is_none() {
                return Err(error);
            }
        }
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
    let mut causes = chain(status).skip(1);
    causes.any(|cause| matches!(&*cause.to_string(), "tcp connect error" | "dns error"))
}

/// Whether a token has expired, or is a JWT from before a change of users or roles. The words for
/// that differ by version.
fn is_stale_login(error: &Error) -> bool {
    let words = [
        "invalid auth token",
        "revision in header is old",
        "revision of auth store is old",
    ];
    matches!(error, Error::GRpcStatus(it) if words.iter().any(|end| it.message().ends_with(end)))
}

fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::GRpcStatus(status) if REFUSALS.contains(&status.code().into()))
}

impl Store for Etcd {
    type Error = Error;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        self.read(key, GetOptions::new()).await
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Error> {
        let value = value.as_slice();
        let put = |mut kv: KvClient| async move { kv.put(key, value, None).await.map(drop) };
        let mut others = 1..self.0.len();
        loop {
            if !self.0.has_chosen() {
                self.read(key, GetOptions::new().with_count_only()).await?;
            }
            match self.0.write(|member| member.send(put)).await {
                Err(error) if was_never_sent(&error) && others.next().is_some() => {}
                reply => return reply,
            }
        }
    }

    fn is_refusal(&self, error: &Error) -> bool {
        is_refusal(error)
    }
}

impl fmt::Debug for Etcd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Etcd").finish_non_exhaustive()
    }
}
