//! Why a search or a simulation gave no result.

use std::fmt;
use std::ops::RangeInclusive;

/// Why a search or a simulation gave no result.
///
/// ```
/// use async_tas::algorithm::LogStar;
/// use async_tas::sim::{Error, Explorer};
///
/// let cut_short = Explorer::new(LogStar::new(2), 2).state_limit(10).run();
/// assert!(matches!(cut_short, Err(Error::StateLimit { .. })));
/// ```
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The algorithm broke one of its claims.
    #[non_exhaustive]
    Violation {
        /// What went wrong.
        fault: &'static str,
        /// From the explorer, a shortest execution that shows it, one step an entry. From the
        /// simulator it is empty, since the seed replays the run.
        trace: Vec<String>,
    },
    /// The search met more states than it may keep, so it proved nothing.
    #[non_exhaustive]
    StateLimit {
        /// The most states that it could keep.
        limit: u32,
    },
    /// The callers took all the steps that they were allowed, and some had not finished.
    #[non_exhaustive]
    StepLimit {
        /// The most steps that they could take between them.
        limit: u64,
    },
    /// The adversary went on giving turns in which nobody could step.
    #[non_exhaustive]
    Stalled {
        /// The callers that had not finished.
        unfinished: usize,
    },
    /// A number was outside its range.
    #[non_exhaustive]
    OutOfRange {
        /// What the number stands for.
        what: &'static str,
        /// The number given.
        value: usize,
        /// The numbers that would do.
        allowed: RangeInclusive<usize>,
    },
}

impl Error {
    pub(super) fn unless_within(
        what: &'static str,
        value: usize,
        allowed: RangeInclusive<usize>,
    ) -> Result<(), Self> {
        if allowed.contains(&value) {
            return Ok(());
        }
        Err(Self::OutOfRange {
            what,
            value,
            allowed,
        })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Violation { fault, trace } => {
                f.write_str(fault)?;
                (1..)
                    .zip(trace)
                    .try_for_each(|(number, step)| write!(f, "\n{number:>4}. {step}"))
            }
            Self::StateLimit { limit } => write!(
                f,
                "the search is unfinished after {limit} states: raise `state_limit`, or use fewer \
                 callers or a smaller n"
            ),
            Self::StepLimit { limit } => write!(
                f,
                "the run is unfinished after {limit} steps: raise `step_limit`, or use fewer callers"
            ),
            Self::Stalled { unfinished } => write!(
                f,
                "the adversary gives no step to the {unfinished} callers that are unfinished: it \
                 must come back to each of them"
            ),
            Self::OutOfRange {
                what,
                value,
                allowed,
            } => write!(
                f,
                "{what} is {value}, and must be from {} to {}",
                allowed.start(),
                allowed.end()
            ),
        }
    }
}

/// The same as `Display`, so that `unwrap` and `?` in a test print a trace that can be read.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
