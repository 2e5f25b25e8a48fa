//! The leases that a listing shows. etcd tells the time left of only one lease at a request, so it is
//! asked only of those that the filter admits.

use std::collections::BTreeSet;

use etcd_client::{Client, GetOptions};
use futures::{StreamExt, TryStreamExt, stream};

use super::layout::{Layout, Record};
use super::lease;
use super::members::{Failure, Members};
use super::reads::bulk;
use crate::pool::{Filter, Listed, MOST_NAMES, Refusal, unix_ms};

/// How many leases etcd is asked about at once.
const AT_ONCE: usize = 32;
/// For more names than this, one read of all records is quicker than two reads for each.
const FEW_NAMES: usize = 16;

/// With the id of its etcd lease.
type Found = (i64, Record);

pub async fn leases(
    etcd: &Members,
    layout: &Layout,
    filter: &Filter,
) -> Result<Vec<Listed>, Refusal> {
    let mut found = match filter.names.len() {
        1..=FEW_NAMES => etcd.read(|it| of_names(it, layout, &filter.names)).await?,
        _ => etcd.call(|client| all(client, layout)).await?,
    };
    found.retain(|(_, record)| filter.admits(record.name, record.holder.as_ref()));
    let listed = stream::iter(found).map(|found| listed(etcd, found));
    let listed: Vec<_> = listed.buffer_unordered(AT_ONCE).try_collect().await?;
    Ok(listed.into_iter().flatten().collect())
}

async fn all(client: Client, layout: &Layout) -> Result<Vec<Found>, Failure> {
    let (prefix, all) = (layout.all_records() + "/", GetOptions::new().with_prefix());
    let found = bulk(&client).get(prefix, Some(all)).await?;
    let pairs = found.kvs().iter();
    pairs
        .map(|pair| Ok((pair.lease(), lease::decode(pair)?)))
        .collect()
}

/// Of a name's keys only the claims are tied to an etcd lease, which leads to the record.
async fn of_names(
    mut client: Client,
    layout: &Layout,
    names: &BTreeSet<usize>,
) -> Result<Vec<Found>, Failure> {
    let mut found = Vec::new();
    for &name in names.range(..MOST_NAMES) {
        let all = GetOptions::new().with_prefix().with_keys_only();
        let keys = client.get(layout.name(name), Some(all)).await?;
        for id in keys.kvs().iter().map(|it| it.lease()).filter(|&id| id != 0) {
            if let Some(pair) = client.get(layout.record(id), None).await?.kvs().first() {
                found.push((id, lease::decode(pair)?));
            }
        }
    }
    Ok(found)
}

/// `None` if the lease has ended since its record was read.
async fn listed(etcd: &Members, (id, record): Found) -> Result<Option<Listed>, Refusal> {
    let ask = |mut client: Client| async move { Ok(client.lease_time_to_live(id, None).await?) };
    let seconds = u64::try_from(etcd.read(ask).await?.ttl());
    Ok(seconds.ok().map(|seconds| Listed {
        name: record.name,
        token: record.token,
        holder: record.holder,
        ttl_ms: record.ttl_ms,
        held_ms: unix_ms().saturating_sub(record.granted_unix_ms),
        // While etcd has no leader, the time left is as good as endless.
        expires_in_ms: seconds.saturating_mul(1000).min(record.ttl_ms),
    }))
}
