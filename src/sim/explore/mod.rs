//! The explorer: every schedule and every coin, for a few callers.

mod progress;
mod rules;
mod search;
mod state;
mod table;
#[cfg(test)]
mod tests;

use self::rules::Model;
use super::error::Error;
use super::subject::{self, Subject};

/// Visits every state that some schedule and some coins can reach, and checks each.
///
/// | Of | It checks |
/// |---|---|
/// | a test-and-set | never two winners; a winner once every call that started has returned; no winner that started after another call returned, which makes it linearizable |
/// | a group election | a winner once every call that started has returned |
/// | both | from every state, each caller can finish alone; `n` callers stay within the [space](Subject::space) |
///
/// A caller may stand still for ever at any point, so crashes and smaller crowds are covered too.
/// Registers are sequentially consistent.
///
/// ```
/// use async_tas::algorithm::RatRace;
/// use async_tas::sim::Explorer;
///
/// let coverage = Explorer::new(RatRace::new(2), 2).run()?;
/// println!("no fault in {} states", coverage.states);
/// # Ok::<(), async_tas::sim::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "an explorer does nothing until it is run"]
pub struct Explorer<S> {
    subject: S,
    callers: usize,
    state_limit: u32,
}

impl<S: Subject> Explorer<S> {
    /// A search with `callers`, from 1 to 8. Few algorithms fit in memory with more than 3.
    pub fn new(subject: S, callers: usize) -> Self {
        Self {
            subject,
            callers,
            state_limit: 10_000_000,
        }
    }

    /// Sets the most states to keep, which is 10 million at first. Each takes 100 to 200 bytes.
    pub fn state_limit(self, state_limit: u32) -> Self {
        Self {
            state_limit,
            ..self
        }
    }

    /// Searches to the end.
    ///
    /// # Errors
    ///
    /// - [`Error::Violation`], with a shortest trace, if a check fails.
    /// - [`Error::StateLimit`] if there are too many states.
    /// - [`Error::OutOfRange`] if there are no callers or too many. A baseline takes at most its `n`.
    pub fn run(&self) -> Result<Coverage, Error> {
        let model = Model {
            shape: self.subject,
            start: &|caller, coins| self.subject.start(caller, coins),
            callers: self.callers,
            claims: S::CLAIMS,
            progress: S::PROGRESS,
            space: subject::admit(&self.subject, self.callers, state::MOST_CALLERS)?,
        };
        search::run(&model, self.state_limit)
    }
}

/// The size of a search that found no fault.
///
/// ```
/// use async_tas::algorithm::LogStar;
/// use async_tas::sim::Explorer;
///
/// // A lone caller takes 10 steps.
/// let coverage = Explorer::new(LogStar::new(2), 1).run()?;
/// assert_eq!((coverage.states, coverage.transitions), (11, 10));
/// # Ok::<(), async_tas::sim::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coverage {
    /// The states visited. Those that differ only in the callers' ids count once.
    pub states: u64,
    /// The steps tried from them, one for each caller and each way that its coins can fall.
    pub transitions: u64,
}
