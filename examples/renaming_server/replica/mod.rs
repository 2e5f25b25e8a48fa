//! A pool that several servers share through etcd.
//!
//! etcd keeps the time and the copies. Who gets a name is decided by [`async_tas::remote::Tas`],
//! with one election for each generation of each name; `contest` has the argument. A replica keeps
//! nothing that matters, so any replica can renew any lease.

mod census;
mod contest;
mod graves;
mod layout;
mod lease;
mod listing;
mod members;
mod reads;
mod retries;
mod survey;
mod versions;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_tas::OnceCell;
use etcd_client::{Client, Compare, CompareOp, Txn, TxnOp};
use tokio::time::{Instant, sleep_until, timeout};

use crate::flags::Flags;
use crate::pool::{Ask, Filter, Grant, Listing, Pool, Refusal, Turn, Usage};
use crate::secret::Secret;
use contest::Contest;
use graves::Graves;
use layout::{Layout, VERSION};
use members::{Failure, Members};
use versions::Versions;

/// How many names one read surveys, and how many if it must survey them all.
const PAGE: usize = 32;
const LONG_PAGE: usize = 128;
/// How often the waiter at the front of the line looks for a free name.
const LOOK_EVERY: Duration = Duration::from_millis(100);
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
    graves: Graves,
}

/// A name's entry in [`Replica::bids`].
struct Bid<'a>(&'a Replica, usize);

impl Drop for Bid<'_> {
    fn drop(&mut self) {
        self.0.bids().remove(&self.1);
    }
}

impl Replica {
    pub async fn open(flags: &Flags) -> Result<Arc<Self>, String> {
        let replica = Arc::new(Self {
            members: Arc::new(Members::new(&flags.etcd, &flags.etcd_login).await?),
            layout: Layout::new(flags.pool()),
            size: flags.names,
            format_checked: OnceCell::new(),
            bids: Mutex::default(),
            revocations: lease::Revocations::default(),
            graves: Graves::new(flags.rest(), flags.trust_etcd_leases),
        });
        tokio::spawn(replica.clone().keep_house(flags.trust_etcd_leases));
        Ok(replica)
    }

    async fn keep_house(self: Arc<Self>, trusts_etcd: bool) {
        let tend = self.graves.tend_for_ever(&self.members, &self.layout);
        // A grave that is seen before the first look would be doubted for good.
        let (mut versions, verdict) = (Versions::new(trusts_etcd), &self.graves.etcd_keeps_leases);
        versions.look(&self.members, verdict).await;
        tokio::join!(tend, versions.watch_for_ever(&self.members, verdict));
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
                None => self.create_format(client.clone()).await?,
            }
        }
    }

    /// It changes nothing once the key exists, but etcd still refuses it for want of space or of
    /// permission.
    async fn create_format(&self, mut client: Client) -> Result<(), Failure> {
        let key = self.layout.format();
        let absent = Compare::version(&*key, CompareOp::Equal, 0);
        let write = TxnOp::put(key, VERSION, None);
        client
            .txn(Txn::new().when([absent]).and_then([write]))
            .await?;
        Ok(())
    }

    /// The preferred name if that is free, and otherwise the lowest.
    async fn take_free_name(&self, ask: &Ask) -> Result<Option<Grant>, Refusal> {
        let preferred = ask.prefer.filter(|&name| name < self.size);
        let mut runs = Vec::from_iter(preferred.map(|name| name..name + 1));
        runs.push(0..self.size);
        let grant = self.sweep(ask, runs, PAGE).await?;
        if grant.is_some() || self.size <= PAGE {
            return Ok(grant);
        }
        // A grave can hide a free name from a census, which must not cause a refusal.
        let has_graves = |client| census::has_graves(client, &self.layout);
        let length = match self.members.read(has_graves).await? {
            true => LONG_PAGE,
            false => self.size,
        };
        let run = |start: usize| start..self.size.min(start + length);
        let runs = (0..self.size).step_by(length).map(run);
        self.sweep(ask, runs.collect(), LONG_PAGE).await
    }

    /// Bids for each free name of `runs` in turn, until one is won. A run that is longer than `page` is
    /// split by a census.
    async fn sweep(
        &self,
        ask: &Ask,
        runs: Vec<Range<usize>>,
        page: usize,
    ) -> Result<Option<Grant>, Refusal> {
        let etcd = self.etcd().await?;
        let mut stack = Vec::from_iter(runs.into_iter().rev());
        while let Some(names) = stack.pop() {
            if names.len() > page {
                let count = |client| census::parts_with_room(client, &self.layout, names.clone());
                stack.extend(etcd.read(count).await?.into_iter().rev());
                continue;
            }
            let heeds_marks = self.graves.hold_names();
            let survey =
                |client| survey::open_elections(client, &self.layout, names.clone(), heeds_marks);
            let open = etcd.read(survey).await?;
            let Some(generation) = open.into_iter().find(|open| self.bids().insert(open.name))
            else {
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
            if let Some(grant) = self.recall(ask).await? {
                return Ok(Some(grant));
            }
            stack.extend(Some(generation.name + 1..names.end).filter(|rest| !rest.is_empty()));
        }
        Ok(None)
    }
}

impl Pool for Replica {
    async fn grant(&self, ask: &Ask, turn: Option<Turn<'_>>) -> Result<Grant, Refusal> {
        // A bid may be lost, so the turn is kept to the end.
        let deadline = turn.as_ref().map(|turn| turn.deadline);
        loop {
            // The deadline cuts no election short, since that could leave it with no winner.
            if let Some(grant) = self.take_free_name(ask).await? {
                return Ok(grant);
            }
            let now = Instant::now();
            let deadline = deadline.filter(|&end| now < end).ok_or(Refusal::Taken)?;
            sleep_until(deadline.min(now + LOOK_EVERY)).await;
            if let Some(grant) = self.recall(ask).await? {
                return Ok(grant);
            }
        }
    }

    async fn recall(&self, ask: &Ask) -> Result<Option<Grant>, Refusal> {
        let Some(key) = &ask.retry else {
            return Ok(None);
        };
        let recall = |client| retries::recall(client, &self.layout, key);
        self.etcd().await?.read(recall).await
    }

    async fn renew(&self, secret: Secret) -> Result<Grant, Refusal> {
        let renew = |client| lease::renew(client, &self.layout, secret);
        self.etcd().await?.read(renew).await
    }

    async fn release(&self, secret: Secret) -> Result<(), Refusal> {
        let rests = !self.graves.rest.is_zero();
        let release = |client| lease::release(client, &self.layout, secret, rests);
        // Of two releases at once, the one that answered first might find the lease gone.
        let etcd = self.etcd().await?;
        etcd.find_one(&self.layout).await?;
        etcd.call(release).await
    }

    async fn list(&self, filter: &Filter) -> Result<Listing, Refusal> {
        Ok(Listing {
            names: self.size,
            leases: listing::leases(self.etcd().await?, &self.layout, filter).await?,
            held_back: self.graves.listed(),
        })
    }

    fn usage(&self) -> Usage {
        self.graves.usage()
    }

    async fn check(&self) -> Result<(), Refusal> {
        self.members.read(|client| self.check_format(client)).await
    }

    async fn check_writes(&self) -> Result<(), Refusal> {
        self.check().await?;
        self.members.call(|client| self.create_format(client)).await
    }

    async fn close(&self) {
        let _ = timeout(CLOSE_WITHIN, self.revocations.closed()).await;
    }
}
