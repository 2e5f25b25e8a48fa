//! The store of `--etcd`.

use std::collections::BTreeSet;
use std::time::Duration;

use async_tas::remote::Etcd;
use etcd_client::{Client, ConnectOptions, DeleteOptions, Error, GetOptions};
use futures::future::{join_all, select_ok};
use tokio::sync::OnceCell;
use tokio::time::timeout;

use crate::Fallible;
use crate::etcd_members::{self, explain};
use crate::flags::Flags;
use crate::upkeep::Folders;

/// A member that hangs holds up each start for this long.
const TIME_TO_SAY_VERSION: Duration = Duration::from_millis(500);

/// For the requests that a [`Store`](async_tas::remote::Store) does not have.
pub struct Cluster {
    urls: Vec<String>,
    options: ConnectOptions,
    timeout: Duration,
    /// The first to answer.
    member: OnceCell<Client>,
}

pub async fn connect(flags: &Flags) -> Fallible<(Etcd, Cluster)> {
    let urls = etcd_members::urls(&flags.etcd)?;
    let cluster = Cluster {
        options: flags.etcd_login.options(&urls).await?,
        urls,
        timeout: flags.timeout(),
        member: OnceCell::new(),
    };
    let login = Etcd::connect(&cluster.urls, Some(cluster.options.clone()));
    let (login, ()) = tokio::join!(cluster.in_time(login), cluster.warn_of_old_members());
    let etcd = login.map_err(|cause| format!("cannot log in to etcd: {cause}"))?;
    Ok((etcd, cluster))
}

impl Cluster {
    /// A login takes etcd longer than a read.
    async fn in_time<T>(&self, request: impl Future<Output = Result<T, Error>>) -> Fallible<T> {
        let limit = self.timeout.saturating_mul(2);
        match timeout(limit, request).await {
            Ok(reply) => Ok(reply.map_err(|error| explain(&error))?),
            Err(_) => Err(format!("no reply within {limit:?}; --timeout allows longer").into()),
        }
    }

    async fn client(&self, url: &str) -> Result<Client, Error> {
        Client::connect([url], Some(self.options.clone())).await
    }

    async fn warn_of_old_members(&self) {
        let ask = async |url: &String| self.client(url).await?.status().await;
        let asks = self
            .urls
            .iter()
            .map(|url| timeout(TIME_TO_SAY_VERSION, ask(url)));
        let statuses = join_all(asks).await.into_iter().flatten().flatten();
        let warnings = statuses.filter_map(|it| etcd_members::stale_reads(it.version()));
        for warning in BTreeSet::from_iter(warnings) {
            eprintln!("warning: {warning}");
        }
    }

    async fn member(&self, readable: &str) -> Result<Client, Error> {
        let ask = async |url: &String| {
            let mut client = self.client(url).await?;
            client.get(readable, None).await.map(|_| client)
        };
        let first = async || Ok(select_ok(self.urls.iter().map(ask).map(Box::pin)).await?.0);
        self.member.get_or_try_init(first).await.cloned()
    }
}

impl Folders for Cluster {
    async fn within(&self, folder: &str) -> Fallible<BTreeSet<String>> {
        let list = async {
            let client = self.member(folder).await?.kv_client();
            let all = GetOptions::new().with_prefix().with_keys_only();
            let mut client = client.max_decoding_message_size(usize::MAX);
            client.get(folder, Some(all)).await
        };
        let found = self.in_time(list).await?;
        let names = found.kvs().iter().filter_map(|pair| {
            let (name, _) = pair.key_str().ok()?.strip_prefix(folder)?.split_once('/')?;
            Some(name.to_owned())
        });
        Ok(names.collect())
    }

    async fn delete(&self, folder: &str) -> Fallible<()> {
        let all = DeleteOptions::new().with_prefix();
        let delete = async { self.member(folder).await?.delete(folder, Some(all)).await };
        self.in_time(delete).await.map(drop)
    }
}
