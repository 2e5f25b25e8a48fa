//! One leader at a time: a succession of terms, each with one test-and-set.
//!
//! ```text
//! winner of TAS[t], to renew:
//!     note the time;  BEAT[t] := (a new count, ttl, name);  LATEST := t
//!     if SEAL[t] is clear: held until that time + 95% of ttl
//! rival:
//!     wait until BEAT[t] has not changed for its ttl;  SEAL[t] := set
//!     read BEAT[t] again;  if it has changed, wait one more ttl
//!     enter TAS[t + 1]
//! ```
//!
//! Whoever enters `TAS[t + 1]` knows that term `t` is over for good: `vigil.rs` has the argument. A
//! closed door there passes that knowledge on, and so does a seal that the holder wrote itself.
//! `LATEST` takes no part in that: see `audit.rs`.

mod holder;
mod last_term;
mod rival;
mod term;

mod audit;
mod ledger;
mod tenure;
mod vigil;

pub(super) mod clock;
mod format;

use std::sync::Arc;
use std::time::Duration;

use self::clock::Clock;
use self::format::{LONGEST_NAME, TTLS};
pub use self::last_term::LastTerm;
use self::ledger::Ledger;
use self::rival::{Rival, Standing};
pub use self::term::Term;
use super::driver::{Caller, Driver};
use super::format::Folder;
use super::{Error, Store};
use crate::machine::Coins;

/// One leader at a time, among all the callers on any machine that give one store and prefix.
///
/// [`Term::is_held`] is never true in two places, whatever the store delays or loses, and each term
/// has a higher [token](Term::token) than the last. A term renews itself. It passes to a waiting
/// rival a little over one TTL after its holder dies, and at the rival's next look after a
/// [release](Term::release). One that dies before its first renewal is given the rival's TTL, or 15
/// seconds if that is less.
///
/// Each machine measures only its own time, so clocks need not agree. They must **run at the same
/// rate to within 5%**. A clock that stops breaks that, as Linux's does while the machine is
/// suspended; the token still fences such a holder.
///
/// **Let no lifecycle rule or other clean-up delete its keys by age.** Callers would then get
/// [`Error::KeysLost`], or with all keys gone start again at token 1.
///
/// This value is only an address: making or dropping it sends nothing.
///
/// ```
/// use std::time::Duration;
/// use async_tas::remote::Lease;
///
/// # async fn schedule(_: u64) {}
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), async_tas::remote::Error> {
#[doc = doc_store!()]
/// let lease = Lease::new(store, "scheduler", Duration::from_secs(15))?;
/// let term = lease.acquire("host-a").await?;
/// assert_eq!(lease.holder().await?.as_deref(), Some("host-a"));
/// assert!(lease.try_acquire("host-b").await?.is_none());
///
/// tokio::select! {
///     () = schedule(term.token()) => {}
///     () = term.lost() => println!("another host takes over"),
/// }
/// term.release().await?;
/// assert_eq!(lease.acquire("host-b").await?.token(), 2);
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Lease<S> {
    ledger: Ledger<S>,
    clock: Clock,
    ttl: Duration,
}

impl<S> Clone for Lease<S> {
    fn clone(&self) -> Self {
        Self {
            ledger: self.ledger.clone(),
            ..*self
        }
    }
}

impl<S: Store + 'static> Lease<S> {
    /// Addresses the lease named `prefix` in `store`. It shares no key with any other object.
    ///
    /// `ttl` is how long a term acquired here outlasts its last renewal, rounded up to a
    /// millisecond. Rivals may use different ones. Allow at least 100 of the store's round trips,
    /// and the longest pause that should not cost the holder its term.
    ///
    /// The renewals are a spawned task, so the store may not borrow. Put a shared one in an `Arc`.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidPrefix`], as for [`Tas::new`](super::Tas::new), and [`Error::InvalidTtl`]
    /// unless `ttl` is from 1 ms to 365 days.
    pub fn new(store: S, prefix: &str, ttl: Duration) -> Result<Self, Error> {
        if !TTLS.contains(&ttl) {
            return Err(Error::InvalidTtl { ttl });
        }
        Ok(Self {
            ledger: Ledger {
                driver: Driver::new(Arc::new(store)),
                folder: Folder::of_lease(prefix)?,
            },
            clock: Clock::default(),
            ttl: Duration::from_millis(ttl.as_nanos().div_ceil(1_000_000) as u64),
        })
    }

    /// Waits `timeout` for each request, in place of 10 seconds. Rivals need not agree on it.
    ///
    /// A renewal also gives up when half of the term's time left has gone, and starts anew.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.ledger.driver.timeout = timeout;
        self
    }

    /// Waits until the lease is ours. `holder`, of up to 1,024 bytes, is only a label for
    /// [`holder`](Self::holder): two calls with one label are still rivals.
    ///
    /// While it waits it looks at the store 16 times in each TTL, and at least once a second.
    /// Waiting rivals are in no order.
    ///
    /// # Errors
    ///
    /// [`Error::Unavailable`] if a read fails four times, and [`Error::Interrupted`] if writes keep
    /// failing or are too slow for the TTL. A standby should log those two and call again. Also
    /// [`Error::TooLarge`], [`Error::Refused`], [`Error::ForeignValue`] and [`Error::KeysLost`].
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without its timer.
    ///
    /// # Cancel safety
    ///
    /// Safe to drop at any time. If it had just won a term, the lease passes on as if its holder
    /// had died.
    pub async fn acquire(&self, holder: &str) -> Result<Term<S>, Error> {
        self.acquire_as(holder, Caller::random()?).await
    }

    /// Like [`acquire`](Self::acquire), but gives `None` in place of waiting for a live holder.
    ///
    /// It does wait, for about one TTL, to take over from a holder that seems dead: one whose last
    /// renewal is a TTL old by the two machines' calendars. A wrong calendar can thus cost a wait,
    /// or give `None` for two more TTLs, but never gives two holders.
    ///
    /// # Errors
    ///
    /// Those of [`acquire`](Self::acquire).
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without its timer.
    ///
    /// # Cancel safety
    ///
    /// As for [`acquire`](Self::acquire).
    pub async fn try_acquire(&self, holder: &str) -> Result<Option<Term<S>>, Error> {
        let mut rival = self.rival(holder, Caller::random()?)?;
        Ok(match rival.stand().await? {
            Standing::Won(term) => Some(term),
            Standing::Behind { .. } => None,
        })
    }

    /// The label of the current term's holder, or `None` between terms. It only reads.
    ///
    /// A holder that has died is named until a rival ends its term.
    ///
    /// # Errors
    ///
    /// [`Error::Unavailable`] if a read fails, [`Error::ForeignValue`] if a value is not ours, and
    /// [`Error::KeysLost`].
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without its timer.
    ///
    /// # Cancel safety
    ///
    /// Safe to drop at any time.
    pub async fn holder(&self) -> Result<Option<String>, Error> {
        let term = self.ledger.first_unsealed(0).await?;
        let latest = self.ledger.latest().await?;
        if !self.ledger.is_entered(term, latest).await? {
            return Ok(None);
        }
        let beat = self.ledger.kept_beat(term, latest).await?;
        Ok(beat.map(|beat| beat.holder))
    }

    /// What every key of this lease starts with, and no key of any other object. It ends in `/`.
    ///
    /// Each handover adds a few keys, and renewals add none. Once a term has had token `T`, all
    /// that is under `terms/N/` there may be deleted at any time, for every `N` below `T`. Keep
    /// `latest`, and `seals/`, which has one small key for each term.
    #[must_use]
    pub fn key_prefix(&self) -> &str {
        self.ledger.folder.as_str()
    }

    pub(super) async fn acquire_as(
        &self,
        holder: &str,
        caller: Caller<impl Coins>,
    ) -> Result<Term<S>, Error> {
        let mut rival = self.rival(holder, caller)?;
        loop {
            match rival.stand().await? {
                Standing::Won(term) => return Ok(term),
                Standing::Behind { next_look } => tokio::time::sleep_until(next_look).await,
            }
        }
    }

    fn rival<'a, C: Coins>(
        &'a self,
        holder: &'a str,
        caller: Caller<C>,
    ) -> Result<Rival<'a, S, C>, Error> {
        Error::unless_within("the holder's label", holder.len(), LONGEST_NAME)?;
        Ok(Rival::new(self, holder, caller))
    }

    #[cfg(test)]
    pub(super) fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }
}
