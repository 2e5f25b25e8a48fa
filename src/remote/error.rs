//! How a remote call fails.

use std::fmt;
use std::time::Duration;

pub(super) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// How much of a foreign value an error keeps.
const QUOTED: usize = 64;

/// Why a remote call gave no answer. A caller that gets one has not won, and must not act as if so.
///
/// ```
/// use async_tas::remote::{Error, Tas};
///
#[doc = doc_store!()]
/// let error = Tas::new(&store, "").err().unwrap();
/// assert!(matches!(error, Error::InvalidPrefix { .. }));
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The prefix is empty or too long.
    #[non_exhaustive]
    InvalidPrefix {
        /// What is wrong with it, and what would do.
        reason: &'static str,
    },
    /// The store could not be read. The call has not won, and blocks nobody for long. Call again.
    #[non_exhaustive]
    Unavailable {
        /// The key that could not be read.
        key: String,
        /// The last failure.
        source: Cause,
    },
    /// A write got no clear answer, or any request failed after a write, so the call stopped in
    /// mid-election.
    ///
    /// It now counts as a crashed participant. A new call is safe, but may lose to this one, as
    /// may everyone else's.
    #[non_exhaustive]
    OutcomeUnknown {
        /// The key of the request that failed.
        key: String,
        /// The failure.
        source: Cause,
    },
    /// A key holds something that this format never writes there, or has lost its value.
    #[non_exhaustive]
    ForeignValue {
        /// The key.
        key: String,
        /// The first 64 bytes of its value, or `None` if a key that the call wrote is gone.
        found: Option<Vec<u8>>,
    },
    /// The process has no tokio runtime here, or no randomness. No request was sent.
    #[non_exhaustive]
    Environment {
        /// What is missing.
        source: Cause,
    },
    /// The store [refused](super::Store::is_refusal) a write, so nothing was written to the key.
    /// The call has not won, and its value will not be a cell's. From a [`Tas`](super::Tas) or
    /// [`Ranks`](super::Ranks), it has also left no election half done.
    #[non_exhaustive]
    Refused {
        /// The key that could not be written.
        key: String,
        /// The store's answer.
        source: Cause,
    },
    /// A call on a [`OnceCell`](super::OnceCell) or a [`Lease`](super::Lease) gave up partway. What
    /// it wrote may still take effect. That blocks nobody for long, and it is safe to call again.
    #[non_exhaustive]
    Interrupted {
        /// The key of the last request that failed.
        key: String,
        /// The failure.
        source: Cause,
    },
    /// A cell's value or a holder's name is too long. No request was sent.
    #[non_exhaustive]
    TooLarge {
        /// Which of the two it is.
        what: &'static str,
        /// Its length in bytes.
        length: usize,
        /// The most that would do.
        limit: usize,
    },
    /// A lease's TTL is under a millisecond or over a year.
    #[non_exhaustive]
    InvalidTtl {
        /// The TTL that was given.
        ttl: Duration,
    },
    /// A [`Lease`](super::Lease) has lost keys that it needs, as to a bucket's lifecycle rule. To go
    /// on could give it two holders. [`Lease::revoke`](super::Lease::revoke) mends it.
    #[non_exhaustive]
    KeysLost {
        /// One of the keys that are gone.
        key: String,
        /// The highest token that the keys which are left were seen to show.
        token: u64,
    },
}

impl Error {
    pub(super) fn foreign(key: String, found: Option<&[u8]>) -> Self {
        let found = found.map(|bytes| bytes[..bytes.len().min(QUOTED)].to_vec());
        Self::ForeignValue { key, found }
    }

    pub(super) fn unless_within(
        what: &'static str,
        length: usize,
        limit: usize,
    ) -> Result<(), Self> {
        if length <= limit {
            return Ok(());
        }
        Err(Self::TooLarge {
            what,
            length,
            limit,
        })
    }

    /// Also a request that failed in mid-election. A cell or a lease can go on after any of these.
    pub(super) fn is_failed_write(&self) -> bool {
        matches!(self, Self::OutcomeUnknown { .. } | Self::Refused { .. })
    }

    /// For a call that has left something that matters, which no error may then deny.
    pub(super) fn interrupted(self) -> Self {
        match self {
            Self::Unavailable { key, source } | Self::Refused { key, source } => {
                Self::Interrupted { key, source }
            }
            other => other.recoverable(),
        }
    }

    /// A cell and a lease recover from a failed write, so they never say that an outcome is
    /// unknown.
    pub(super) fn recoverable(self) -> Self {
        match self {
            Self::OutcomeUnknown { key, source } => Self::Interrupted { key, source },
            other => other,
        }
    }
}

/// An adapter's own account of why a read failed, and of the mend. It takes the place of the advice
/// to call again.
#[derive(Debug)]
#[cfg_attr(not(feature = "object-store"), allow(dead_code))]
pub(super) struct Diagnosis {
    pub(super) text: String,
    pub(super) source: Cause,
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Diagnosis {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.source)
    }
}

/// `error`, its source, and so on.
pub(super) fn chain<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |&cause| cause.source())
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidPrefix { reason } => write!(f, "invalid prefix: {reason}"),
            Self::Unavailable { key, source } => {
                match chain(&**source).find_map(|cause| cause.downcast_ref::<Diagnosis>()) {
                    Some(diagnosis) => write!(f, "could not read `{key}`: {diagnosis}"),
                    None => write!(
                        f,
                        "could not read `{key}`; check that the store is reachable and lets this \
                         user read, then call again"
                    ),
                }
            }
            Self::OutcomeUnknown { key, .. } => write!(
                f,
                "the outcome is unknown: a request for `{key}` failed in mid-election; do not act \
                 as the winner, and if nobody else does, hold a new election under a new prefix"
            ),
            Self::ForeignValue {
                key,
                found: Some(found),
            } => write!(
                f,
                "`{key}` holds \"{}\", which format {} of async-tas does not write there; use a \
                 prefix that no other program or format shares",
                found.escape_ascii(),
                super::format::VERSION,
            ),
            Self::ForeignValue { key, found: None } => write!(
                f,
                "`{key}` is gone although this call wrote it; delete no keys of a running \
                 election, and read through no cache or lagging replica"
            ),
            Self::Environment { .. } => f.write_str(
                "could not start an election; call from a tokio runtime, in a process that may \
                 use the system's random source",
            ),
            Self::Refused { key, .. } => write!(
                f,
                "the store refused to write `{key}`, and nothing was written to it; check that \
                 this user may write there, and that the store takes a value of that size"
            ),
            Self::Interrupted { key, .. } => write!(
                f,
                "the call gave up at `{key}`, and what it wrote may still take effect; check the \
                 store, then call again"
            ),
            Self::TooLarge {
                what,
                length,
                limit,
            } => write!(
                f,
                "{what} has {length} bytes, and may have {limit}; keep the data elsewhere, and \
                 give its address"
            ),
            Self::InvalidTtl { ttl } => write!(
                f,
                "the TTL is {ttl:?}, and must be from 1 ms to 365 days; 10 to 60 s suits most stores"
            ),
            Self::KeysLost { key, token } => write!(
                f,
                "`{key}` was deleted, and the lease has had token {token} or higher, so it could \
                 be held twice; turn off what deletes its keys, such as a lifecycle rule, stop its \
                 holder and every standby, and give the highest token to `Lease::revoke`"
            ),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Unavailable { source, .. }
            | Self::OutcomeUnknown { source, .. }
            | Self::Refused { source, .. }
            | Self::Interrupted { source, .. }
            | Self::Environment { source } => Some(&**source),
            Self::InvalidPrefix { .. }
            | Self::ForeignValue { .. }
            | Self::TooLarge { .. }
            | Self::KeysLost { .. }
            | Self::InvalidTtl { .. } => None,
        }
    }
}
