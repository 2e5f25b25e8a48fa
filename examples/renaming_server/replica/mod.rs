//! A pool that several servers share through etcd.
//!
//! etcd keeps the time and the copies. Who gets a name is decided by [`async_tas::remote::Tas`],
//! with one election for each generation of each name; `contest` has the argument. A replica keeps
//! nothing that matters, so any replica can renew any lease.

mod contest;
mod layout;
mod lease;
mod members;
mod survey;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_tas::OnceCell;
use etcd_client::{Client, Compare, CompareOp, GetOptions, Txn, TxnOp};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep_until, timeout};

use crate::pool::{Ask, Grant, Listed, Listing, Pool, Refusal};
use crate::secret::Secret;
use contest::Contest;
use layout::{Layout, Record, VERSION};
use members::{Failure, Members, bulk};

/// How many names one read surveys.
const PAGE: usize = 128;
/// How often the waiter at the front of the line looks for a free name.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// How many leases a listing asks etcd about at once.
const LIST_AT_ONCE: usize = 32;
/// How long a shutdown waits for abandoned leases to be revoked.
const CLOSE_WITHIN: Duration = Duration::from_secs(2);

pub struct Replica {
    members: Arc<Members>,
    layout: Layout,
    size: usize,
    /// Set once the pool is known to be in our format.
    format_checked: OnceCell<()>,
    /// The names that this replica's requests are bidding for. They do not bid against each other.
    bids: Mutex<BTreeSet<usize>>,
    revocations: lease::Revocations,
}

/// A name's entry in [`Replica::bids`].
struct Bid<'a>(&'a Replica, usize);

impl Drop for Bid<'_> {
    fn drop(&mut self) {
        self.0.bids().remove(&self.1);
    }
}

impl Replica {
    pub async fn open(urls: &[String], pool: &str, size: usize) -> Result<Self, String> {
        Ok(Self {
            members: Arc::new(Members::new(urls).await?),
            layout: Layout::new(pool),
            size,
            format_checked: OnceCell::new(),
            bids: Mutex::default(),
            revocations: lease::Revocations::default(),
        })
    }

    fn bids(&self) -> MutexGuard<'_, BTreeSet<usize>> {
        self.bids.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The way to etcd, for a pool that is in our format.
    async fn etcd(&self) -> Result<&Members, Refusal> {
        // Not `get_or_try_init`: in an outage, requests would take turns at timing out.
        if !self.format_checked.initialized() {
            self.check().await?;
            let _ = self.format_checked.set(());
        }
        Ok(&self.members)
    }

    /// Reads the pool's version, which the first replica writes.
    async fn check_format(&self, mut client: Client) -> Result<(), Failure> {
        let key = self.layout.format();
        loop {
            match client.get(&*key, None).await?.kvs().first() {
                Some(found) if found.value() == VERSION.as_bytes() => return Ok(()),
                Some(found) => {
                    return Err(Failure::Final(Refusal::Unavailable(format!(
                        "the etcd key {key} gives version {}, and this server reads {VERSION}; \
                         run the release that wrote it, or give another --pool",
                        found.value().escape_ascii()
                    ))));
                }
                None => {
                    let absent = Compare::version(&*key, CompareOp::Equal, 0);
                    let write = TxnOp::put(&*key, VERSION, None);
                    let create = Txn::new().when([absent]).and_then([write]);
                    client.txn(create).await?;
                }
            }
        }
    }

    /// Bids for each free name in turn, from the lowest, until one is won.
    async fn sweep(&self, ask: &Ask) -> Result<Option<Grant>, Refusal> {
        let etcd = self.etcd().await?;
        let mut next = 0;
        while next < self.size {
            let names = next..self.size.min(next + PAGE);
            let survey = |client| survey::open_elections(client, &self.layout, names.clone());
            let open = etcd.call(survey).await?;
            let Some(generation) = open.into_iter().find(|open| self.bids().insert(open.name))
            else {
                next = names.end;
                continue;
            };
            let _bid = Bid(self, generation.name);
            let contest = Contest {
                members: &self.members,
                revocations: &self.revocations,
                layout: &self.layout,
                generation,
                ask,
            };
            if let Some(grant) = etcd.call(|client| contest.run(client)).await? {
                return Ok(Some(grant));
            }
            next = generation.name + 1;
        }
        Ok(None)
    }

    async fn records(&self, client: Client) -> Result<Vec<(i64, Record)>, Failure> {
        let all = Some(GetOptions::new().with_prefix());
        let found = bulk(&client).get(self.layout.records(), all).await?;
        let pairs = found.kvs().iter();
        pairs
            .map(|pair| Ok((pair.lease(), lease::decode(pair)?)))
            .collect()
    }

    /// `None` if the lease has ended since its record was read.
    async fn listed(&self, (id, record): (i64, Record)) -> Result<Option<Listed>, Refusal> {
        let ask =
            |mut client: Client| async move { Ok(client.lease_time_to_live(id, None).await?) };
        let seconds = u64::try_from(self.members.call(ask).await?.ttl());
        Ok(seconds.ok().map(|seconds| Listed {
            name: record.name,
            token: record.token,
            holder: record.holder,
            ttl_ms: record.ttl_ms,
            held_ms: contest::unix_ms().saturating_sub(record.granted_unix_ms),
            // While etcd has no leader, the time left is as good as endless.
            expires_in_ms: seconds.saturating_mul(1000).min(record.ttl_ms),
        }))
    }
}

impl Pool for Replica {
    async fn grant(&self, ask: &Ask, deadline: Option<Instant>) -> Result<Grant, Refusal> {
        loop {
            // The deadline cuts no election short, since that could leave it with no winner.
            if let Some(grant) = self.sweep(ask).await? {
                return Ok(grant);
            }
            let now = Instant::now();
            let deadline = deadline.filter(|&end| now < end).ok_or(Refusal::Taken)?;
            sleep_until(deadline.min(now + LOOK_EVERY)).await;
        }
    }

    async fn renew(&self, secret: Secret) -> Result<Grant, Refusal> {
        let renew = |client| lease::renew(client, &self.layout, secret);
        self.etcd().await?.call(renew).await
    }

    async fn release(&self, secret: Secret) -> Result<(), Refusal> {
        let release = |client| lease::release(client, &self.layout, secret);
        self.etcd().await?.call(release).await
    }

    async fn list(&self) -> Result<Listing, Refusal> {
        let etcd = self.etcd().await?;
        let records = etcd.call(|client| self.records(client)).await?;
        let listed = stream::iter(records).map(|record| self.listed(record));
        let listed: Vec<_> = listed.buffer_unordered(LIST_AT_ONCE).try_collect().await?;
        Ok(Listing {
            names: self.size,
            leases: listed.into_iter().flatten().collect(),
            held_back: Vec::new(),
        })
    }

    async fn check(&self) -> Result<(), Refusal> {
        self.members.call(|client| self.check_format(client)).await
    }

    async fn close(&self) {
        let _ = timeout(CLOSE_WITHIN, self.revocations.closed()).await;
    }
}
