//! Tells keys that were lost from keys that were never written.
//!
//! Both read as missing, and a missing key lets a rival in. So each renewal ends by naming its term
//! in `latest`. That key is the youngest of a lease that is held, and is the last to go when keys are
//! deleted by age.
//!
//! Every check reads its evidence first and the key in question after it, in the reverse of the
//! order in which they are written. Then it reads what would excuse the gap, since the keys of a past
//! term may be deleted at any time.

use super::format::Beat;
use super::ledger::{Ledger, Token};
use crate::algorithm::DOOR;
use crate::remote::{Error, Store};

/// How far ahead to look for a seal where there is no `latest`, which not every release writes.
const AHEAD: [Token; 9] = [1, 2, 4, 8, 16, 64, 256, 1024, 4096];

impl<S: Store> Ledger<S> {
    /// Whether anyone has entered `term`, which was just seen unsealed. `latest` is a term that is
    /// known to have had a beat, or 0.
    pub(super) async fn is_entered(&self, term: Token, latest: Token) -> Result<bool, Error> {
        if latest > term {
            return self.require_seal(term, latest).await.map(|()| true);
        }
        // The search for `term` may have leapt over a gap, to a seal from before the keys were deleted.
        if (1..term - 1).contains(&latest) {
            self.require_seal(latest, term - 1).await?;
        }
        let was_won = latest == term || self.beat(term).await?.is_some();
        if self.driver.is_closed(&self.election(term)).await? {
            return Ok(true);
        }
        let later = match (was_won, latest) {
            (true, _) => Some(term),
            (false, 0) => self.term_after(term).await?,
            (false, _) => None,
        };
        match later {
            Some(later) => self.require_seal(term, later).await.map(|()| true),
            None => Ok(false),
        }
    }

    /// For one who finds `term` open although `known`, which is no earlier, has been entered. That
    /// is in order only if `term` has ended meanwhile.
    pub(super) async fn require_seal(&self, term: Token, known: Token) -> Result<(), Error> {
        if self.seal(term).await?.is_some() {
            return Ok(());
        }
        let key = match known > term {
            true => self.seal_key(term),
            false => self.election(term).key(DOOR),
        };
        Err(Error::KeysLost { key, token: known })
    }

    /// The beat of `term`. With it gone, nobody could tell how long its holder may go on.
    pub(super) async fn kept_beat(
        &self,
        term: Token,
        latest: Token,
    ) -> Result<Option<Beat>, Error> {
        let beat = self.beat(term).await?;
        let next = term.saturating_add(1);
        if beat.is_some()
            || latest < term
            || self.driver.is_closed(&self.election(next)).await?
            || self.seal(next).await?.is_some()
        {
            return Ok(beat);
        }
        let key = self.beat_key(term);
        Err(Error::KeysLost { key, token: latest })
    }

    /// A later term that has left a trace. It may miss one.
    async fn term_after(&self, term: Token) -> Result<Option<Token>, Error> {
        for later in AHEAD.map(|stride| term.saturating_add(stride)) {
            if self.seal(later).await?.is_some() {
                return Ok(Some(later));
            }
        }
        let next = term.saturating_add(1);
        Ok(self.beat(next).await?.map(|_| next))
    }
}
