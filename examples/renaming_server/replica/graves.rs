//! Holds a name back after its lease has gone from etcd.
//!
//! Each grant leaves a *mark*, which is tied to no etcd lease and so outlives it. A release removes
//! the mark. A mark whose lease has gone in any other way is a *grave*, and its name is not bid for
//! until a replica has waited long enough to remove it.
//!
//! Each replica counts on its own clock, from when it first saw the grave. The holder's last
//! renewal was sent before then, so one TTL later the holder's own count has run out. Now and then
//! the count is written into the grave, so that a restart does not start it anew.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use etcd_client::{Client, Compare, CompareOp, GetOptions, KeyValue, Txn, TxnOp, TxnOpResponse};
use tokio::time::{Instant, sleep};

use super::layout::{Layout, Mark, Stay, VERSION};
use super::lease;
use super::members::{Failure, Members};
use super::reads::read_together;
use crate::metrics::METRICS;
use crate::pool::{HeldBack, Refusal, Usage, millis};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// A look reads every lease's keys, so a large pool is looked at less often.
const PAUSE_FOR_EACH_LEASE: Duration = Duration::from_micros(100);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);
/// A count is written four times in all, but no more or less often than this.
const NOTE_EVERY: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(60));
/// etcd takes 128 operations in a transaction, and each change here is two.
const CHANGES_AT_ONCE: usize = 60;

#[derive(Clone, Copy)]
struct Grave {
    stay: Stay,
    /// The revision of the mark that said so, and when this replica first read that.
    revision: i64,
    seen: Instant,
    /// Whether etcd may have revoked the lease too soon. An upgrade since then does not undo that.
    is_doubted: bool,
}

#[derive(Default)]
struct Seen {
    leases: usize,
    graves: HashMap<Mark, Grave>,
}

pub struct Graves {
    /// How long a name is held back after every lease.
    pub rest: Duration,
    /// Whether etcd is known to revoke no lease before its time.
    pub etcd_keeps_leases: AtomicBool,
    seen: Mutex<Seen>,
}

impl Graves {
    pub fn new(rest: Duration, etcd_keeps_leases: bool) -> Self {
        Self {
            rest,
            etcd_keeps_leases: etcd_keeps_leases.into(),
            seen: Mutex::default(),
        }
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn doubts_etcd(&self) -> bool {
        !self.etcd_keeps_leases.load(Ordering::Relaxed)
    }

    /// Whether a grave can have any time left.
    pub fn hold_names(&self) -> bool {
        !self.rest.is_zero()
            || self.doubts_etcd()
            || self.seen().graves.values().any(|it| it.is_doubted)
    }

    fn whole_time(&self, grave: &Grave) -> Duration {
        self.rest
            + Duration::from_millis(if grave.is_doubted {
                grave.stay.ttl_ms
            } else {
                0
            })
    }

    fn time_left(&self, grave: &Grave) -> Duration {
        self.whole_time(grave).saturating_sub(grave.waited())
    }

    /// As of the last look.
    pub fn listed(&self) -> Vec<HeldBack> {
        let mut left_by_name = HashMap::new();
        for (mark, grave) in &self.seen().graves {
            let left = left_by_name.entry(mark.name).or_insert(0);
            *left = millis(self.time_left(grave)).max(*left);
        }
        let held = left_by_name.into_iter().filter(|&(_, ms)| ms > 0);
        held.map(|(name, ms)| HeldBack::one(name, ms)).collect()
    }

    /// As of the last look.
    pub fn usage(&self) -> Usage {
        let held_back = self.listed().len();
        let leases = self.seen().leases;
        Usage { leases, held_back }
    }

    pub async fn tend_for_ever(&self, members: &Members, layout: &Layout) {
        loop {
            let pause = match self.tend(members, layout).await {
                Ok(()) => LOOK_EVERY.max(PAUSE_FOR_EACH_LEASE * self.seen().leases as u32),
                Err(_) => PAUSE_AFTER_FAILURE,
            };
            sleep(pause).await;
        }
    }

    async fn tend(&self, members: &Members, layout: &Layout) -> Result<(), Refusal> {
        // So a member that hangs is found out between requests too.
        members.find_one(layout).await?;
        for id in members.call(|client| self.look(client, layout)).await? {
            members.call(|client| adopt(client, layout, id)).await?;
        }
        let graves: Vec<_> = self.seen().graves.clone().into_iter().collect();
        let (over, running): (Vec<_>, Vec<_>) = graves
            .into_iter()
            .partition(|(_, it)| self.time_left(it).is_zero());
        // Removals go first and apart, since etcd takes no put while it is out of space.
        for graves in over.chunks(CHANGES_AT_ONCE) {
            let remove = |key, _: &Grave| TxnOp::delete(key, None);
            let removed = members
                .call(|client| change(client, layout, graves, remove))
                .await?;
            METRICS
                .expiries
                .inc_by(removed.iter().filter(|it| it.stay.ttl_ms > 0).count() as u64);
        }
        let is_due = |(_, grave): &(Mark, Grave)| {
            grave.seen.elapsed() > (self.whole_time(grave) / 4).clamp(NOTE_EVERY.0, NOTE_EVERY.1)
        };
        let due: Vec<_> = running.into_iter().filter(is_due).collect();
        for graves in due.chunks(CHANGES_AT_ONCE) {
            let note = |key, grave: &Grave| {
                let waited_ms = millis(grave.waited());
                TxnOp::put(
                    key,
                    Stay {
                        waited_ms,
                        ..grave.stay
                    }
                    .encode(),
                    None,
                )
            };
            members
                .call(|client| change(client, layout, graves, note))
                .await?;
        }
        Ok(())
    }

    /// Brings the graves up to date, and gives the etcd leases that have no mark.
    async fn look(&self, client: Client, layout: &Layout) -> Result<Vec<i64>, Failure> {
        let all = GetOptions::new().with_prefix();
        let reads = [
            (layout.format(), None),
            (layout.all_marks(), Some(all.clone())),
            (layout.all_records(), Some(all.with_keys_only())),
        ];
        let [format, marks, records] = read_together(&client, reads).await?;
        if format.first().map(KeyValue::value) != Some(VERSION.as_bytes()) {
            return Ok(Vec::new());
        }
        let mut unmarked: HashSet<_> = records
            .iter()
            .filter_map(|it| layout.parse_record(it.key()))
            .collect();
        let mut seen = self.seen();
        seen.leases = unmarked.len();
        let marks = marks
            .iter()
            .filter_map(|pair| Some((layout.parse_mark(pair.key())?, pair)));
        let dead = marks.filter(|(mark, _)| !unmarked.remove(&mark.id));
        let graves = dead.map(|(mark, pair)| (mark, self.grave(pair, seen.graves.get(&mark))));
        seen.graves = graves.collect();
        Ok(unmarked.into_iter().collect())
    }

    fn grave(&self, mark: &KeyValue, known: Option<&Grave>) -> Grave {
        let mut stay = Stay::decode(mark.value());
        match known {
            Some(&known) if known.revision == mark.mod_revision() => return known,
            // Another replica's note may be behind our own count.
            Some(known) => stay.waited_ms = stay.waited_ms.max(millis(known.waited())),
            None => {}
        }
        Grave {
            stay,
            revision: mark.mod_revision(),
            seen: Instant::now(),
            is_doubted: known.map_or(self.doubts_etcd(), |known| known.is_doubted),
        }
    }
}

impl Grave {
    fn waited(&self) -> Duration {
        Duration::from_millis(self.stay.waited_ms).saturating_add(self.seen.elapsed())
    }
}

/// Makes `write` to each grave that no other replica has changed, and gives those.
async fn change(
    mut client: Client,
    layout: &Layout,
    graves: &[(Mark, Grave)],
    write: impl Fn(String, &Grave) -> TxnOp,
) -> Result<Vec<Grave>, Failure> {
    let changes = graves.iter().map(|(mark, grave)| {
        let key = layout.mark(*mark);
        let is_same = Compare::mod_revision(&*key, CompareOp::Equal, grave.revision);
        TxnOp::txn(Txn::new().when([is_same]).and_then([write(key, grave)]))
    });
    let replies = client
        .txn(Txn::new().and_then(changes.collect::<Vec<_>>()))
        .await?;
    let pairs = graves.iter().zip(replies.op_responses());
    let changed =
        pairs.filter(|(_, reply)| matches!(reply, TxnOpResponse::Txn(it) if it.succeeded()));
    Ok(changed.map(|(&(_, grave), _)| grave).collect())
}

/// Marks a lease from a release of this server that left no marks.
async fn adopt(mut client: Client, layout: &Layout, id: i64) -> Result<(), Failure> {
    let key = layout.record(id);
    let found = client.get(&*key, None).await?;
    // The routes report a record that is not ours.
    let Some(Ok(record)) = found.kvs().first().map(lease::decode) else {
        return Ok(());
    };
    let mark = layout.mark(Mark {
        name: record.name,
        id,
    });
    let conditions = [
        Compare::version(key, CompareOp::Greater, 0),
        Compare::version(&*mark, CompareOp::Equal, 0),
    ];
    let write = TxnOp::put(mark, Stay::of(record.ttl_ms).encode(), None);
    client
        .txn(Txn::new().when(conditions).and_then([write]))
        .await?;
    Ok(())
}
