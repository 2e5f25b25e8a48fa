//! One-shot renaming: a row of elections, and a caller's rank is the one that it wins.
//!
//! A caller enters an election only once it knows that the door before it is closed. So the closed
//! doors are always the first few, and a search can skip them. Each closed door has one winner, so
//! `k` callers close exactly `k`.

use std::time::Duration;

use super::driver::{Caller, Driver};
use super::format::Folder;
use super::{Error, Store};
use crate::machine::Coins;

/// Gives each worker of one job a different small number, for good.
///
/// `k` calls get exactly the ranks from 0 to `k - 1`, and nobody has to know `k`. A call that
/// [crashes](super#when-not-to-use-it) can leave a gap, but no rank is ever given twice.
///
/// The first caller makes 7 requests, and one that comes after `k` others have finished makes about
/// 2 log₂ `k` more. Of `k` that start together, the last may have to enter all `k` elections.
///
/// ```
/// use async_tas::remote::Ranks;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), async_tas::remote::Error> {
#[doc = doc_store!()]
/// let ranks = Ranks::new(&store, "jobs/train-4")?;
/// assert_eq!(ranks.claim().await?, 0);
/// assert_eq!(ranks.claim().await?, 1);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Ranks<S> {
    driver: Driver<S>,
    folder: Folder,
}

impl<S: Store> Ranks<S> {
    /// Addresses the ranks named `prefix` in `store`. They share no key with any [`Tas`](super::Tas).
    ///
    /// # Errors
    ///
    /// [`Error::InvalidPrefix`], as for [`Tas::new`](super::Tas::new).
    pub fn new(store: S, prefix: &str) -> Result<Self, Error> {
        Ok(Self {
            driver: Driver::new(store),
            folder: Folder::of_ranks(prefix)?,
        })
    }

    /// Waits `timeout` for each request, in place of 10 seconds. Workers need not agree on it.
    ///
    /// A read is tried four times, and a write once.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.driver.timeout = timeout;
        self
    }

    /// Takes a rank that no other call gets.
    ///
    /// # Errors
    ///
    /// Those of [`Tas::test_and_set`](super::Tas::test_and_set). It is safe to call again after any
    /// of them, but after [`Error::OutcomeUnknown`] one rank may go to nobody.
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without its timer.
    ///
    /// # Cancel safety
    ///
    /// A dropped call may use up one rank. Other calls still finish, with different ranks.
    pub async fn claim(&self) -> Result<usize, Error> {
        self.claim_as(Caller::random()?).await
    }

    /// What every key of these ranks starts with, and no other key of this crate's. It ends in `/`.
    ///
    /// Use it to [delete the keys](super#deleting-keys).
    #[must_use]
    pub fn key_prefix(&self) -> &str {
        self.folder.as_str()
    }

    pub(super) async fn claim_as(&self, mut caller: Caller<impl Coins>) -> Result<usize, Error> {
        let mut rank = 0;
        loop {
            let election = self.folder.rank(rank);
            let finish = self.driver.run(&election, &mut caller).await?;
            if finish.outcome.is_won() {
                return Ok(rank);
            }
            // Whoever was in time for this election is at the front, and has nothing to skip.
            let was_late = finish.steps == 1;
            rank = if was_late {
                self.open_after(rank).await?
            } else {
                self.ahead(rank, 1)?
            };
        }
    }

    /// A rank above `closed` that was seen open, and whose predecessor was seen closed.
    async fn open_after(&self, mut closed: usize) -> Result<usize, Error> {
        let mut stride = 1;
        let mut open = self.ahead(closed, stride)?;
        while self.is_closed(open).await? {
            closed = open;
            stride = stride.saturating_mul(2);
            open = self.ahead(closed, stride)?;
        }
        while open - closed > 1 {
            let middle = closed + (open - closed) / 2;
            if self.is_closed(middle).await? {
                closed = middle;
            } else {
                open = middle;
            }
        }
        Ok(open)
    }

    async fn is_closed(&self, rank: usize) -> Result<bool, Error> {
        self.driver.is_closed(&self.folder.rank(rank)).await
    }

    fn ahead(&self, rank: usize, by: usize) -> Result<usize, Error> {
        rank.checked_add(by).ok_or_else(|| Error::Unavailable {
            key: self.key_prefix().to_owned(),
            source: "every rank reads as taken; the store must tell keys apart".into(),
        })
    }
}
