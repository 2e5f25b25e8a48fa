//! What `GET /leases` shows: the query's choice, in order.

use axum::http::StatusCode;

use super::Problem;
use crate::pool::{Filter, HeldBack, Listing};

/// Neighbours that are held back for about as long share one entry.
const GRAIN_MS: u64 = 50;

/// Other parameters are ignored, since clients add them to get past caches.
pub fn parse(query: &str) -> Result<Filter, Problem> {
    let mut filter = Filter::default();
    for (key, value) in form_urlencoded::parse(query.as_bytes()) {
        match &*key {
            "holder" => filter.holders.insert(value.into_owned()),
            "name" => filter.names.insert(value.trim().parse().map_err(|_| {
                let cause = format!("name must be a whole number, not {value:?}");
                Problem::new(StatusCode::BAD_REQUEST, "bad_query", cause)
            })?),
            _ => continue,
        };
    }
    Ok(filter)
}

pub fn apply(filter: &Filter, mut listing: Listing) -> Listing {
    let Listing {
        leases, held_back, ..
    } = &mut listing;
    leases.retain(|lease| filter.admits(lease.name, lease.holder.as_ref()));
    leases.sort_unstable_by_key(|lease| lease.name);
    held_back.retain(|hold| filter.admits(hold.first, None));
    held_back.sort_unstable_by_key(|hold| hold.first);
    held_back.dedup_by(absorb);
    listing
}

fn absorb(next: &mut HeldBack, run: &mut HeldBack) -> bool {
    let joins =
        run.last + 1 == next.first && run.expires_in_ms / GRAIN_MS == next.expires_in_ms / GRAIN_MS;
    if joins {
        run.last = next.last;
        run.expires_in_ms = run.expires_in_ms.max(next.expires_in_ms);
    }
    joins
}
