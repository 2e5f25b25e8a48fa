//! What an operator does to a lease: `--status`, `--prune` and `--revoke`.

use std::collections::BTreeSet;
use std::time::SystemTime;

use async_tas::remote::{Lease, Store};
use humantime::{format_duration, format_rfc3339_seconds};

use crate::Fallible;

/// The last second that has four digits in its year. `humantime` can show no later one.
const YEAR_9999_ENDS: u64 = 253_402_300_799;

/// The keys of a store, as folders. Each path ends in `/`.
pub trait Folders {
    /// The names of the folders that are directly in `folder`.
    async fn within(&self, folder: &str) -> Fallible<BTreeSet<String>>;

    /// With all that is in it.
    async fn delete(&self, folder: &str) -> Fallible<()>;
}

pub async fn status(lease: &Lease<impl Store + 'static>) -> Fallible<()> {
    let Some(term) = lease.last_term().await? else {
        println!("state: never held\nkeys: {}", lease.key_prefix());
        return Ok(());
    };
    let state = if term.is_released() { "free" } else { "taken" };
    println!("state: {state}\ntoken: {}", term.token());
    if let Some((holder, ttl)) = term.holder().zip(term.ttl()) {
        let (holder, ttl) = (holder.escape_debug(), format_duration(ttl));
        println!("holder: {holder}\nttl: {ttl}");
    }
    let can_be_shown = |time: &SystemTime| {
        let since = time.duration_since(SystemTime::UNIX_EPOCH);
        since.is_ok_and(|since| since.as_secs() <= YEAR_9999_ENDS)
    };
    if let Some(time) = term.renewed().filter(can_be_shown) {
        println!("renewed: {}", format_rfc3339_seconds(time));
    }
    println!("keys: {}", lease.key_prefix());
    Ok(())
}

/// Deletes the elections and beats of all terms but the last.
pub async fn prune(lease: &Lease<impl Store + 'static>, store: impl Folders) -> Fallible<()> {
    let last = last_token(lease).await?;
    let terms = format!("{}terms/", lease.key_prefix());
    let found = store.within(&terms).await.map_err(|cause| {
        format!(
            "cannot list `{terms}`: {cause}; on a server that has no listing, delete its folders \
             whose numbers are below {last}, and nothing else"
        )
    })?;
    let is_past = |name: &&String| name.parse().is_ok_and(|term: u64| term < last);
    let past: Vec<_> = found.iter().filter(is_past).collect();
    for term in &past {
        store.delete(&format!("{terms}{term}/")).await?;
    }
    println!("past terms pruned: {}", past.len());
    Ok(())
}

pub async fn revoke(lease: &Lease<impl Store + 'static>, token: u64) -> Fallible<()> {
    if lease.revoke(token).await? {
        println!("revoked: {token}");
        return Ok(());
    }
    let last = last_token(lease).await?;
    Err(format!("nothing was revoked, since the last token is {last}; see --status").into())
}

async fn last_token(lease: &Lease<impl Store + 'static>) -> Fallible<u64> {
    let never = "this job's lease has never been held; check the job's name and the store";
    Ok(lease.last_term().await?.ok_or(never)?.token())
}
