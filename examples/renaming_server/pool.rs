//! What the routes need of a pool of names, wherever it is kept.

use std::collections::BTreeSet;
use std::fmt::{self, Write};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tokio::sync::{MutexGuard, SemaphorePermit};
use tokio::time::Instant;

use crate::metrics::METRICS;
use crate::secret::{RetryKey, Secret};

pub const MOST_NAMES: usize = 1 << 20;
/// 30 days.
pub const MOST_TTL_MS: u64 = 30 * 24 * 3_600_000;
/// Past this, a client that reads JSON numbers as doubles could not tell two tokens apart.
pub const MOST_TOKENS: u64 = 1 << 53;

/// No two live leases share a name, and each name's token rises from one lease to the next.
///
/// Any of these futures may be dropped, as when a client disconnects. A dropped grant leaves no
/// lease behind, unless a retry may have been told of it.
pub trait Pool: Send + Sync + 'static {
    /// Leases the preferred name or a low free one. With none free it waits, if it has a `turn`. No
    /// two live leases have one retry key.
    fn grant(
        &self,
        ask: &Ask,
        turn: Option<Turn<'_>>,
    ) -> impl Future<Output = Result<Grant, Refusal>> + Send;

    /// Starts anew the TTL of the live lease that has `ask`'s retry key, if there is one.
    fn recall(&self, ask: &Ask) -> impl Future<Output = Result<Option<Grant>, Refusal>> + Send;

    /// Starts the lease's TTL anew.
    fn renew(&self, secret: Secret) -> impl Future<Output = Result<Grant, Refusal>> + Send;

    fn release(&self, secret: Secret) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// In any order, and with one name in each hold. It may leave out what `filter` does not admit.
    fn list(&self, filter: &Filter) -> impl Future<Output = Result<Listing, Refusal>> + Send;

    /// It makes no request, and may be a moment old.
    fn usage(&self) -> Usage;

    /// Whether the pool can be reached.
    fn check(&self) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// Whether it could also store a grant.
    fn check_writes(&self) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// Tidies up before the process exits. The guarantees do not depend on it.
    fn close(&self) -> impl Future<Output = ()> + Send;
}

/// The front of the line. Drop it as soon as the request has a name: while anyone is in line, the
/// pool counts as full.
pub struct Turn<'a> {
    pub deadline: Instant,
    pub _place: SemaphorePermit<'a>,
    pub _front: MutexGuard<'a, ()>,
}

/// A request for a lease, within the limits.
pub struct Ask {
    pub ttl: Duration,
    pub wait: Duration,
    pub holder: Option<Holder>,
    pub prefer: Option<usize>,
    pub retry: Option<RetryKey>,
}

/// The reply to a grant or a renewal.
#[derive(Serialize)]
pub struct Grant {
    pub name: usize,
    pub token: u64,
    pub lease: String,
    pub ttl_ms: u64,
    /// The TTL began no sooner than this.
    #[serde(skip)]
    pub since: Instant,
}

pub struct Usage {
    pub leases: usize,
    pub held_back: usize,
}

/// A lease must match one of the holders and one of the names, where any are given.
#[derive(Default)]
pub struct Filter {
    pub holders: BTreeSet<String>,
    pub names: BTreeSet<usize>,
}

impl Filter {
    pub fn admits(&self, name: usize, holder: Option<&Holder>) -> bool {
        (self.names.is_empty() || self.names.contains(&name))
            && (self.holders.is_empty() || holder.is_some_and(|it| self.holders.contains(&it.0)))
    }
}

#[derive(Serialize)]
pub struct Listing {
    pub names: usize,
    pub leases: Vec<Listed>,
    pub held_back: Vec<HeldBack>,
}

#[derive(Serialize)]
pub struct Listed {
    pub name: usize,
    pub token: u64,
    pub holder: Option<Holder>,
    pub ttl_ms: u64,
    pub held_ms: u64,
    pub expires_in_ms: u64,
}

/// Names that have no lease, and are not yet free.
#[derive(Serialize)]
pub struct HeldBack {
    pub first: usize,
    pub last: usize,
    pub expires_in_ms: u64,
}

impl HeldBack {
    pub fn one(name: usize, expires_in_ms: u64) -> Self {
        Self {
            first: name,
            last: name,
            expires_in_ms,
        }
    }
}

pub enum Refusal {
    /// No name is free.
    Taken,
    /// This many requests are waiting already.
    Crowded(usize),
    /// The lease is unknown or over.
    NoSuchLease,
    /// The retry key belongs to a lease that was asked for on other terms.
    KeyReused,
    /// The pool cannot answer, for this cause.
    Unavailable(String),
}

impl Refusal {
    pub fn stopping() -> Self {
        Self::Unavailable("the server is shutting down".into())
    }
}

/// What a client calls itself.
#[derive(Clone, Serialize, Deserialize)]
pub struct Holder(pub String);

/// For logs: quoted, and with nothing that could forge a line or steer a terminal. The `Debug` of
/// `str` would also escape the vowel marks of many scripts.
impl fmt::Debug for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for c in self.0.chars() {
            let steers = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if c.is_control() || steers || matches!(c, '"' | '\\') {
                write!(f, "{}", c.escape_default())?;
            } else {
                f.write_char(c)?;
            }
        }
        f.write_char('"')
    }
}

#[derive(Clone, Copy)]
pub enum Event {
    Granted,
    GrantedAgain,
    Released,
    Expired,
}

/// Logs and counts an event in the life of a lease.
pub fn log(event: Event, name: usize, token: u64, holder: Option<&Holder>) {
    let (event, counter) = match event {
        Event::Granted => ("granted", &METRICS.grants),
        Event::GrantedAgain => ("granted again", &METRICS.retries),
        Event::Released => ("released", &METRICS.releases),
        Event::Expired => ("expired", &METRICS.expiries),
    };
    counter.inc();
    METRICS.note_token(token);
    let holder = holder.map(tracing::field::debug);
    tracing::debug!(name, token, holder, "{event}");
}

pub fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, millis)
}

/// Whole milliseconds, rounded down.
pub fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
