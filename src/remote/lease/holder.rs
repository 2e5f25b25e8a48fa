//! The holder's side: the renewals of one term.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::clock::{Clock, calendar};
use super::format::{Beat, Seal};
use super::ledger::{Ledger, Token};
use super::tenure::Tenure;
use super::{Lease, Term};
use crate::remote::{Error, Store};
use crate::trace;

/// The share of the TTL that a holder counts on. The rest lets a rival's clock run 5% faster than
/// its own. Both sides rely on it, so it is part of the format.
const fn counted(ttl: Duration) -> Duration {
    Duration::from_micros(ttl.as_millis() as u64 * 950)
}

const RENEWALS_IN_A_TTL: u32 = 3;
/// The pause after a failed renewal is the TTL over this.
const RETRIES_IN_A_TTL: u32 = 24;

/// The winner of a term's election.
pub(super) struct Holder<S> {
    ledger: Ledger<S>,
    clock: Clock,
    token: Token,
    beat: Beat,
}

impl<S: Store + 'static> Holder<S> {
    pub(super) fn new(lease: &Lease<S>, token: Token, name: &str) -> Self {
        Self {
            ledger: lease.ledger.clone(),
            clock: lease.clock,
            token,
            beat: Beat {
                count: 0,
                ttl: lease.ttl,
                written: 0,
                holder: name.to_owned(),
            },
        }
    }

    /// Makes the first renewal, and spawns the rest. `None` if a rival has sealed the term already.
    ///
    /// It gets one try, which counts from before the look at `latest`. A second could not tell whether keys
    /// were deleted during the first, whose own writes would hide that.
    pub(super) async fn begin(mut self) -> Result<Option<Term<S>>, Error> {
        let began = Instant::now();
        // An election whose keys were deleted while this caller stood still has a second winner.
        let latest = self.ledger.latest().await.map_err(Error::interrupted)?;
        if latest >= self.token {
            let sealed = self.ledger.require_seal(self.token, latest).await;
            return sealed.map(|()| None).map_err(Error::interrupted);
        }
        let failure = match self.renew().await {
            Ok(None) => return Ok(None),
            Ok(Some(_)) if Instant::now() < self.end_of(began) => {
                return Ok(Some(self.hold(began)));
            }
            Ok(Some(_)) => self.too_slow(began.elapsed()),
            // As after any failed write, the rival goes on, and it has left something that matters.
            Err(Error::Refused { key, source }) => Error::OutcomeUnknown { key, source },
            Err(error @ Error::OutcomeUnknown { .. }) => error,
            Err(error) => error.interrupted(),
        };
        // If this fails too, the term passes on like a dead holder's.
        let _ = self.ledger.write_seal(self.token, Seal::Released).await;
        Err(failure)
    }

    fn hold(self, began: Instant) -> Term<S> {
        let tenure = Tenure::until(self.end_of(began));
        let (ledger, token) = (self.ledger.clone(), self.token);
        let renewals = tokio::spawn(self.keep(tenure.clone(), began));
        Term::new(ledger, token, tenure, renewals.abort_handle())
    }

    /// Renews until the term is sealed or has run out.
    async fn keep(mut self, tenure: Tenure, mut began: Instant) {
        let ttl = self.beat.ttl;
        loop {
            sleep_until(self.clock.after(began, ttl / RENEWALS_IN_A_TTL)).await;
            let left = tenure.time_left();
            if left.is_zero() {
                return;
            }
            // A request that hangs must leave time for another.
            let failure = match timeout(left / 2, self.renew()).await {
                Ok(Ok(None)) => return tenure.end(),
                Ok(Ok(Some(renewed))) => {
                    began = renewed;
                    tenure.extend(self.end_of(began));
                    continue;
                }
                Ok(Err(error)) => error.recoverable(),
                Err(_) => self.too_slow(left / 2).recoverable(),
            };
            trace::renewal_failed(self.ledger.folder.as_str(), self.token, &failure);
            sleep(ttl / RETRIES_IN_A_TTL).await;
        }
    }

    /// Gives the moment from which the renewal counts, or `None` if the term is sealed.
    async fn renew(&mut self) -> Result<Option<Instant>, Error> {
        let began = Instant::now();
        self.beat.count += 1;
        self.beat.written = calendar();
        self.ledger.write_beat(self.token, &self.beat).await?;
        let seal = self.ledger.seal(self.token).await?;
        Ok(seal.is_none().then_some(began))
    }

    fn end_of(&self, renewal: Instant) -> Instant {
        self.clock.after(renewal, counted(self.beat.ttl))
    }

    fn too_slow(&self, took: Duration) -> Error {
        let ttl = self.beat.ttl;
        let cause = format!("a renewal took {took:?} or more, too long for a TTL of {ttl:?}");
        Error::OutcomeUnknown {
            key: self.ledger.beat_key(self.token),
            source: cause.into(),
        }
    }
}
