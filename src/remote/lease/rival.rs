//! The rival's side: watch the current term, end it if its holder is silent, and stand for the
//! next.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::clock::calendar;
use super::format::Seal;
use super::holder::Holder;
use super::ledger::Token;
use super::vigil::Vigil;
use super::{Lease, Term};
use crate::machine::Coins;
use crate::remote::driver::{Caller, Tries};
use crate::remote::{Error, Store};

/// A look is two reads, and the pause between two looks adds to a handover.
const LOOKS_IN_A_TTL: u32 = 16;
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// A term's winner has until then to write its first beat, which says what its own TTL is.
const LONGEST_GRACE: Duration = Duration::from_secs(15);

/// How far a rival gets without waiting for a live holder.
pub(super) enum Standing<S> {
    Won(Term<S>),
    Behind { next_look: Instant },
}

/// What came of one look at the store.
enum Look<S> {
    Won(Term<S>),
    /// Something has changed, so look again at once.
    Again,
    Wait {
        until: Instant,
        /// Whether the term that is waited for has a holder who seems to be alive.
        seems_held: bool,
    },
}

/// One call of `acquire` or `try_acquire`.
pub(super) struct Rival<'a, S, C> {
    lease: &'a Lease<S>,
    name: &'a str,
    caller: Caller<C>,
    /// The last term that is known to be sealed, and since when. Term 0 stands before the first.
    sealed: (Token, Instant),
    watched: Option<(Token, Vigil)>,
    /// The last term that is known to have had a beat.
    latest: Token,
}

impl<'a, S: Store + 'static, C: Coins> Rival<'a, S, C> {
    pub(super) fn new(lease: &'a Lease<S>, name: &'a str, caller: Caller<C>) -> Self {
        Self {
            lease,
            name,
            caller,
            sealed: (0, Instant::now()),
            watched: None,
            latest: 0,
        }
    }

    /// Goes on until it has won a term, or has found a holder who seems alive.
    pub(super) async fn stand(&mut self) -> Result<Standing<S>, Error> {
        let mut tries = Tries::default();
        loop {
            match self.look().await {
                Ok(Look::Won(term)) => return Ok(Standing::Won(term)),
                Ok(Look::Again) => {}
                Ok(Look::Wait { until, seems_held }) if seems_held => {
                    return Ok(Standing::Behind { next_look: until });
                }
                Ok(Look::Wait { until, .. }) => {
                    tries = Tries::default();
                    sleep_until(until).await;
                }
                // Whatever became of that write, the next look starts from what the store holds.
                Err(error) if error.is_failed_write() => {
                    tries.pause_after(error.recoverable()).await?;
                }
                Err(error) => return Err(error),
            }
        }
    }

    async fn look(&mut self) -> Result<Look<S>, Error> {
        let ledger = &self.lease.ledger;
        let term = ledger.first_unsealed(self.sealed.0).await?;
        if term - 1 != self.sealed.0 {
            self.sealed = (term - 1, Instant::now());
        }
        if self.watched.as_ref().is_some_and(|it| it.0 == term) {
            return self.watch(term).await;
        }
        self.latest = self.latest.max(ledger.latest().await?);
        if ledger.is_entered(term, self.latest).await? {
            return self.watch(term).await;
        }
        match self.last_term_ends_at().await? {
            Some(end) if Instant::now() < end => Ok(Look::Wait {
                until: self.next_look(end),
                seems_held: false,
            }),
            _ => self.enter(term).await,
        }
    }

    /// Seals `term` if its holder has been silent for long enough.
    async fn watch(&mut self, term: Token) -> Result<Look<S>, Error> {
        let Lease { ledger, clock, ttl } = self.lease;
        // A rival that was itself held up must not blame the holder for that time.
        let asked = Instant::now();
        let vigil = self.read_beat(term).await?;
        let silent = vigil.silent_at(*clock, LONGEST_GRACE.min(*ttl));
        if asked >= silent {
            ledger.write_seal(term, Seal::Forced).await?;
            self.sealed = (term, Instant::now());
            return Ok(Look::Again);
        }
        let seems_held = vigil.beat.as_ref().is_some_and(|beat| {
            vigil.saw_life || Duration::from_millis(calendar().abs_diff(beat.written)) < beat.ttl
        });
        Ok(Look::Wait {
            until: self.next_look(silent),
            seems_held,
        })
    }

    /// When the last sealed term is surely over. `None` if its holder says that it is.
    async fn last_term_ends_at(&mut self) -> Result<Option<Instant>, Error> {
        let (lease, (term, sealed)) = (self.lease, self.sealed);
        if term == 0 || lease.ledger.seal(term).await? == Some(Seal::Released) {
            return Ok(None);
        }
        let vigil = self.read_beat(term).await?;
        Ok(Some(vigil.over_at(lease.clock, sealed)))
    }

    async fn enter(&mut self, term: Token) -> Result<Look<S>, Error> {
        let ledger = &self.lease.ledger;
        // After a failed write the caller may enter one election twice, and must be a new caller.
        self.caller.id = self.caller.id.wrapping_add(1);
        let election = ledger.election(term);
        match ledger.driver.run(&election, &mut self.caller).await {
            Ok(finish) if finish.outcome.is_won() => {
                let holder = Holder::new(self.lease, term, self.name);
                Ok(holder.begin().await?.map_or(Look::Again, Look::Won))
            }
            Ok(_) => Ok(Look::Again),
            // The keys of a past term may be deleted at any time.
            Err(Error::ForeignValue { found: None, .. }) if ledger.seal(term).await?.is_some() => {
                Ok(Look::Again)
            }
            Err(error) => Err(error),
        }
    }

    async fn read_beat(&mut self, term: Token) -> Result<&Vigil, Error> {
        let beat = self.lease.ledger.kept_beat(term, self.latest).await?;
        let now = Instant::now();
        if beat.is_some() {
            self.latest = self.latest.max(term);
        }
        let vigil = match self.watched.take() {
            Some((watched, mut vigil)) if watched == term => {
                vigil.see(beat, now);
                vigil
            }
            _ => Vigil::new(beat, now),
        };
        Ok(&self.watched.insert((term, vigil)).1)
    }

    fn next_look(&self, latest: Instant) -> Instant {
        let beat = self.watched.as_ref().and_then(|it| it.1.beat.as_ref());
        let ttl = beat.map_or(self.lease.ttl, |beat| beat.ttl.min(self.lease.ttl));
        latest.min(Instant::now() + LONGEST_PAUSE.min(ttl / LOOKS_IN_A_TTL))
    }
}
