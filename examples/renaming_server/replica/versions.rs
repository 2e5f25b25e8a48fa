//! Finds out whether etcd may revoke a lease before its time, and warns of one that reads stale data.
//!
//! Before 3.4.31 and 3.5.13, a leader that was paused revokes, when it wakes, the leases that its
//! successor has been renewing. Any member may come to lead, so all must be known to be later.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use etcd_client::Client;
use tokio::time::sleep;
use tracing::{info, warn};

use super::members::Members;
use crate::etcd_members::{Fix, stale_reads};

const LOOK_EVERY: Duration = Duration::from_secs(10);

const KEEPS_LEASES: Fix = Fix(&[[3, 4, 31], [3, 5, 13]]);

/// The cluster's members, and the id and version of the one that answers.
async fn ask(mut client: Client) -> Option<(Vec<u64>, u64, String)> {
    let status = client.status().await.ok()?;
    let list = client.member_list().await.ok()?;
    let ids = list.members().iter().map(|member| member.id()).collect();
    Some((
        ids,
        status.header()?.member_id(),
        status.version().to_owned(),
    ))
}

/// What each member has said. One that is down is taken to be what it was.
pub struct Versions {
    /// Whether the operator vouches for the leases.
    is_trusted: bool,
    by_member: HashMap<u64, String>,
    has_warned: bool,
}

impl Versions {
    pub fn new(is_trusted: bool) -> Self {
        Self {
            is_trusted,
            by_member: HashMap::new(),
            has_warned: false,
        }
    }

    /// Sets `verdict` to whether every member is known to keep its leases.
    pub async fn look(&mut self, members: &Members, verdict: &AtomicBool) {
        let mut cluster = Vec::new();
        for (ids, id, version) in members.ask_each(ask).await {
            cluster.extend(ids);
            let is_news = !self.by_member.values().any(|known| *known == version);
            if let Some(warning) = stale_reads(&version).filter(|_| is_news) {
                warn!("{warning}");
            }
            self.by_member.insert(id, version);
        }
        if !cluster.is_empty() && !self.is_trusted {
            let is_later = |id| {
                self.by_member
                    .get(id)
                    .is_some_and(|it| KEEPS_LEASES.is_in(it))
            };
            verdict.store(cluster.iter().all(is_later), Ordering::Relaxed);
        }
        let doubts = !verdict.load(Ordering::Relaxed);
        if doubts && !self.has_warned {
            info!(
                "not every etcd member has said that it is 3.4.31, 3.5.13 or later, so a name \
                 whose lease ends without a release is held back for one more TTL; if all are, \
                 --trust-etcd-leases spares that"
            );
        }
        self.has_warned = doubts;
    }

    pub async fn watch_for_ever(mut self, members: &Members, verdict: &AtomicBool) {
        loop {
            sleep(LOOK_EVERY).await;
            self.look(members, verdict).await;
        }
    }
}
