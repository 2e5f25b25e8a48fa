//! What the routes need of a pool of names, wherever it is kept.

use std::fmt::{self, Write};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::secret::Secret;

pub const MOST_NAMES: usize = 1 << 20;
/// 30 days.
pub const MOST_TTL_MS: u64 = 30 * 24 * 3_600_000;
/// Past this, a client that reads JSON numbers as doubles could not tell two tokens apart.
pub const MOST_TOKENS: u64 = 1 << 53;

/// No two live leases share a name, and each name's token rises from one lease to the next.
///
/// Any of these futures may be dropped, as when a client disconnects. A dropped grant leaves no
/// lease behind.
pub trait Pool: Send + Sync + 'static {
    /// Leases a low free name. With none free it waits until `deadline`, if there is one.
    fn grant(
        &self,
        ask: &Ask,
        deadline: Option<Instant>,
    ) -> impl Future<Output = Result<Grant, Refusal>> + Send;

    /// Starts the lease's TTL anew.
    fn renew(&self, secret: Secret) -> impl Future<Output = Result<Grant, Refusal>> + Send;

    fn release(&self, secret: Secret) -> impl Future<Output = Result<(), Refusal>> + Send;

    fn list(&self) -> impl Future<Output = Result<Listing, Refusal>> + Send;

    /// Whether the pool can be reached.
    fn check(&self) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// Tidies up before the process exits. The guarantees do not depend on it.
    fn close(&self) -> impl Future<Output = ()> + Send;
}

/// A request for a lease, within the limits.
pub struct Ask {
    pub ttl: Duration,
    pub wait: Duration,
    pub holder: Option<Holder>,
}

/// The reply to a grant or a renewal.
#[derive(Serialize)]
pub struct Grant {
    pub name: usize,
    pub token: u64,
    pub lease: String,
    pub ttl_ms: u64,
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

/// Names that a lease from before a restart may still have.
#[derive(Serialize)]
pub struct HeldBack {
    pub first: usize,
    pub last: usize,
    pub expires_in_ms: u64,
}

pub enum Refusal {
    /// No name is free.
    Taken,
    /// This many requests are waiting already.
    Crowded(usize),
    /// The lease is unknown or over.
    NoSuchLease,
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

/// Logs an event in the life of a lease.
pub fn log(event: &str, name: usize, token: u64, holder: Option<&Holder>) {
    let holder = holder.map(tracing::field::debug);
    tracing::debug!(name, token, holder, "{event}");
}

/// Whole milliseconds, rounded down.
pub fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}
