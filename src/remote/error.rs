//! How a remote call fails.

use std::fmt;

pub(super) type Cause = Box<dyn std::error::Error + Send + Sync>;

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
    /// The store could not be read, and the call left no election half done. Call again.
    #[non_exhaustive]
    Unavailable {
        /// The key that could not be read.
        key: String,
        /// The last failure.
        source: Cause,
    },
    /// A write failed, or a read failed after a write, so the call stopped in mid-election.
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
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidPrefix { reason } => write!(f, "invalid prefix: {reason}"),
            Self::Unavailable { key, .. } => write!(
                f,
                "could not read `{key}`; check that the store is reachable, then call again"
            ),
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
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Unavailable { source, .. }
            | Self::OutcomeUnknown { source, .. }
            | Self::Environment { source } => Some(&**source),
            Self::InvalidPrefix { .. } | Self::ForeignValue { .. } => None,
        }
    }
}
