//! The connections to etcd: one to each member, tried in turn.
//!
//! A client that balanced its requests over all members would keep sending to a dead one, and a
//! renewal must make all of its requests to the same one.

use std::error::Error;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use etcd_client::{Client, ConnectOptions};
use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use tokio::time::{sleep, timeout};
use tracing::{error, warn};

use super::layout::Layout;
use crate::etcd_login::EtcdLogin;
use crate::etcd_members::{self, explain};
use crate::pool::Refusal;

/// What one member gets for one task, be that a read or a whole election.
const TIMEOUT: Duration = Duration::from_secs(5);
/// How long a read waits for one member before it also goes to the next, as in `remote::Etcd`.
const HEDGE: Duration = Duration::from_millis(500);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Pings find a connection whose other end vanished. etcd forbids more than one in 5 s.
const PING_EVERY: Duration = Duration::from_secs(10);

/// What etcd says to a JWT from before a change of users or roles. The client logs in again by
/// itself only when a token has expired.
const STALE_LOGIN: [&str; 2] = ["revision of auth store is old", "revision in header is old"];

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
        Self::Member(explain(&error))
    }
}

impl From<async_tas::remote::Error> for Failure {
    fn from(error: async_tas::remote::Error) -> Self {
        match (&error, error.source()) {
            (async_tas::remote::Error::ForeignValue { key, .. }, _) => {
                Self::foreign(key.as_bytes())
            }
            (_, Some(source)) => {
                let cause = source.downcast_ref().map_or(source.to_string(), explain);
                Self::Member(format!("an election broke off: {cause}"))
            }
            (_, None) => Self::Member(error.to_string()),
        }
    }
}

struct Member {
    url: String,
    options: ConnectOptions,
    /// Made when first needed, since a login needs the member to be up.
    client: OnceLock<Client>,
}

impl Member {
    async fn client(&self) -> Result<Client, etcd_client::Error> {
        if let Some(client) = self.client.get() {
            return Ok(client.clone());
        }
        // Requests that come together all try, or in an outage they would take turns at timing out.
        let client = Client::connect([&self.url], Some(self.options.clone())).await?;
        Ok(self.client.get_or_init(|| client).clone())
    }

    async fn run<T, F>(&self, task: impl Fn(Client) -> F) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let client = self.client().await?;
        match task(client.clone()).await {
            Err(Failure::Member(cause)) if STALE_LOGIN.iter().any(|it| cause.contains(it)) => {
                client.refresh_token().await?;
                task(client).await
            }
            answer => answer,
        }
    }
}

pub struct Members {
    all: Vec<Member>,
    /// The one that answered last.
    preferred: AtomicUsize,
}

impl Members {
    /// Checks the URLs. Connections are made when they are needed, so etcd may be down just now.
    pub async fn new(urls: &[String], login: &EtcdLogin) -> Result<Self, String> {
        let urls = etcd_members::urls(urls)?;
        if urls.iter().any(|url| url.contains('@')) {
            let form = "--etcd takes http://HOST:PORT or https://HOST:PORT";
            return Err(format!("{form}; give a user with --etcd-user"));
        }
        let options = login
            .options(&urls)
            .await?
            .with_connect_timeout(CONNECT_TIMEOUT)
            .with_keep_alive(PING_EVERY, TIMEOUT)
            .with_keep_alive_while_idle(false)
            // A member that is cut off then refuses at once.
            .with_require_leader(true);
        let member = |url| Member {
            url,
            options: options.clone(),
            client: OnceLock::new(),
        };
        Ok(Self {
            all: urls.into_iter().map(member).collect(),
            preferred: AtomicUsize::new(0),
        })
    }

    /// Runs `task` on all members at once, and gives the answers that come in time.
    pub async fn ask_each<T, F>(&self, task: impl Fn(Client) -> F) -> Vec<T>
    where
        F: Future<Output = Option<T>>,
    {
        let task = &task;
        let answers = self.all.iter().map(|member| {
            timeout(
                TIMEOUT,
                async move { task(member.client().await.ok()?).await },
            )
        });
        join_all(answers)
            .await
            .into_iter()
            .flatten()
            .flatten()
            .collect()
    }

    /// Runs `task` on one member after another, until one gives an answer.
    ///
    /// A run that fails may still take effect later. So a task that takes part in an election must
    /// be a new contender each time.
    pub async fn call<T, F>(&self, task: impl Fn(Client) -> F) -> Result<T, Refusal>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        self.in_turn(task, None).await
    }

    /// Like [`call`](Self::call), but does not wait out a member that hangs. It is for a short task
    /// that may run on several at once, and it steers the calls that follow.
    pub async fn read<T, F>(&self, task: impl Fn(Client) -> F) -> Result<T, Refusal>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        self.in_turn(task, Some(HEDGE)).await
    }

    /// Steers the calls that follow to a member that answers.
    pub async fn find_one(&self, layout: &Layout) -> Result<(), Refusal> {
        let get = |mut client: Client| async move { Ok(client.get(layout.format(), None).await?) };
        self.read(get).await.map(drop)
    }

    /// Turns to the next member whenever one fails, or none has answered for the time of `hedge`.
    async fn in_turn<T, F>(
        &self,
        task: impl Fn(Client) -> F,
        hedge: Option<Duration>,
    ) -> Result<T, Refusal>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let (count, task) = (self.all.len(), &task);
        let first = self.preferred.load(Ordering::Relaxed);
        let mut unasked = (first..first + count).map(|index| index % count);
        let mut asking = FuturesUnordered::new();
        let mut causes = Vec::new();
        loop {
            asking.extend(unasked.next().map(|index| async move {
                (index, timeout(TIMEOUT, self.all[index].run(task)).await)
            }));
            let may_hedge = hedge.is_some() && unasked.len() > 0;
            let (index, reply) = tokio::select! {
                biased;
                reply = asking.next() => match reply {
                    Some(reply) => reply,
                    None => break,
                },
                () = sleep(hedge.unwrap_or_default()), if may_hedge => continue,
            };
            let url = &self.all[index].url;
            let answer = match reply {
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
            // A late answer from the first member must not undo a turn away from it.
            if index != first && self.preferred.swap(index, Ordering::Relaxed) != index {
                if causes.is_empty() {
                    causes.push(format!("{}: slow to answer", self.all[first].url));
                }
                warn!("turning to {url} ({})", causes.join("; "));
            }
            return answer;
        }
        let cause = format!("etcd is unavailable ({})", causes.join("; "));
        error!("{cause}");
        Err(Refusal::Unavailable(cause))
    }
}
