//! The operator's side: who holds a lease, and ending a term whose holder is dead.

use std::time::{Duration, SystemTime};

use super::Lease;
use super::format::{Beat, Seal};
use crate::remote::{Error, Store};

/// What the store says of the newest term of a [`Lease`].
#[derive(Clone, Debug)]
pub struct LastTerm {
    token: u64,
    is_released: bool,
    beat: Option<Beat>,
}

impl LastTerm {
    /// No [`Term`](super::Term) has had a higher token.
    #[must_use]
    pub fn token(&self) -> u64 {
        self.token
    }

    /// Whether it was released or [revoked](Lease::revoke), so that the next can start at once.
    #[must_use]
    pub fn is_released(&self) -> bool {
        self.is_released
    }

    /// The label of its holder, who may have died. `None` before the first renewal.
    #[must_use]
    pub fn holder(&self) -> Option<&str> {
        Some(&self.beat.as_ref()?.holder)
    }

    /// The TTL that its holder gave. `None` before the first renewal.
    #[must_use]
    pub fn ttl(&self) -> Option<Duration> {
        Some(self.beat.as_ref()?.ttl)
    }

    /// The time of its last renewal, by its holder's calendar. `None` before the first.
    #[must_use]
    pub fn renewed(&self) -> Option<SystemTime> {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(self.beat.as_ref()?.written))
    }
}

impl<S: Store + 'static> Lease<S> {
    /// The newest term, held or not. `None` if there has been none. It only reads.
    ///
    /// # Errors
    ///
    /// Those of [`holder`](Self::holder).
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without its timer.
    ///
    /// # Cancel safety
    ///
    /// Safe to drop at any time.
    pub async fn last_term(&self) -> Result<Option<LastTerm>, Error> {
        let ledger = &self.ledger;
        let open = ledger.first_unsealed(0).await?;
        let latest = ledger.latest().await?;
        let token = open - u64::from(!ledger.is_entered(open, latest).await?);
        if token == 0 {
            return Ok(None);
        }
        let is_released = ledger.seal(token).await? == Some(Seal::Released);
        let beat = match is_released {
            true => ledger.beat(token).await?,
            false => ledger.kept_beat(token, latest).await?,
        };
        Ok(Some(LastTerm {
            token,
            is_released,
            beat,
        }))
    }

    /// Releases the term that has `token`, on your word that **its holder has stopped**. Rivals then
    /// need not wait out its TTL.
    ///
    /// A holder that lives goes on until its next renewal, beside the next one. This gives `false`
    /// and writes nothing unless `token` is that of the [last term](Self::last_term), so it never
    /// ends one that began since you looked.
    ///
    /// It also mends a lease that gives [`Error::KeysLost`], and then takes your word for the token too.
    /// First stop the holder **and every standby**, since one that was waiting already may take over.
    /// Give the highest token that was ever given: it makes one write for each term up to that, and
    /// tokens go on from there.
    ///
    /// # Errors
    ///
    /// [`Error::Interrupted`] or [`Error::Refused`] if a write fails, and [`Error::KeysLost`] if keys
    /// are lost and a higher token is known. Also the other errors of [`holder`](Self::holder).
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without its timer.
    ///
    /// # Cancel safety
    ///
    /// Safe to drop at any time, and to call again.
    pub async fn revoke(&self, token: u64) -> Result<bool, Error> {
        let first = match self.last_term().await {
            Ok(Some(last)) if last.token == token => token,
            Ok(_) => return Ok(false),
            Err(Error::KeysLost { token: known, .. }) if known <= token => 1,
            Err(error) => return Err(error),
        };
        // The oldest seals were the first to go, so the loss stays in sight until the last write.
        for term in (first..=token).rev() {
            let written = self.ledger.write_seal(term, Seal::Released).await;
            written.map_err(Error::recoverable)?;
        }
        Ok(true)
    }
}
