//! A pool in this process: [`Names`] decides who gets a name, and a state file outlives a crash.
//!
//! One rule carries the guarantees across a restart: **no client hears of a lease before it is on
//! the disk.** The next server starts the TTL of each lease that it finds anew, which outlasts any
//! renewal that the last one made. So a file that cannot be written stops grants, and nothing else.

mod book;
mod journal;
mod state;

mod clock;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_tas::{Names, OwnedName};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};
use tracing::{info, warn};

use crate::metrics::METRICS;
use crate::pool::{
    self, Ask, Event, Filter, Grant, Listing, Pool, Refusal, Turn, Usage, millis, unix_ms,
};
use crate::secret::{Digest, Salt, Secret};
use book::Book;
use journal::{Batch, Journal};
use state::{Retry, StateFile, Terms};

pub struct Local {
    names: Arc<Names>,
    /// `Names` counts each name's tokens from 1, and this lifts them above every earlier run's.
    token_base: u64,
    book: Mutex<Book>,
    journal: Arc<Journal>,
    /// Tells the task that expires leases of an end that comes before all others.
    sooner: Notify,
}

/// A lease that its client has not been told of. Dropping this takes it back.
struct Unheard<'a>(&'a Local, Digest);

impl Drop for Unheard<'_> {
    fn drop(&mut self) {
        self.0.change(|book, _| book.withdraw(self.1));
    }
}

impl Local {
    pub fn open(
        path: &Path,
        size: usize,
        tokens_above: Option<u64>,
        rest: Duration,
    ) -> Result<Arc<Self>, String> {
        let file = StateFile::open(path, tokens_above, millis(rest))?;
        let state = file.state().clone();
        let journal = Journal::start(file).map_err(|error| format!("no thread: {error}"))?;
        let names = Arc::new(Names::new(size));
        let (mut book, now) = (Book::new(rest, journal.clone()), Instant::now());
        let beyond = state.rows.range(size..).count();
        for (name, row) in state.rows {
            book.restore(&names, name, row, now);
        }
        let Usage { leases, held_back } = book.usage();
        info!("{leases} leases go on, and {held_back} more names are held back");
        if beyond > 0 {
            warn!("{beyond} of those names are beyond --names, and stay until their leases end");
        }
        METRICS.note_token(state.tokens_up_to);
        let pool = Arc::new(Self {
            names,
            token_base: state.tokens_up_to,
            book: Mutex::new(book),
            journal,
            sooner: Notify::new(),
        });
        tokio::spawn(pool.clone().expire_for_ever());
        Ok(pool)
    }

    /// Locks the book, and brings it up to the time that is returned.
    fn read(&self) -> (MutexGuard<'_, Book>, Instant) {
        let mut book = self.book.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        book.expire(now);
        (book, now)
    }

    fn change<T>(&self, change: impl FnOnce(&mut Book, Instant) -> T) -> T {
        let (mut book, now) = self.read();
        let before = book.first_end();
        let result = change(&mut book, now);
        if before.is_none() || book.first_end() < before {
            self.sooner.notify_one();
        }
        result
    }

    /// Every request expires what is due. This does it for a waiter, when no request comes.
    async fn expire_for_ever(self: Arc<Self>) {
        loop {
            let first_end = self.read().0.first_end();
            match first_end {
                Some(end) => drop(timeout_at(end, self.sooner.notified()).await),
                None => self.sooner.notified().await,
            }
        }
    }

    async fn take_name(&self, ask: &Ask, deadline: Option<Instant>) -> Option<OwnedName> {
        drop(self.read());
        let names = self.names.clone();
        let preferred = || self.names.clone().try_acquire_name_owned(ask.prefer?);
        match (preferred(), deadline) {
            (Some(name), _) => Some(name),
            (None, Some(deadline)) => timeout_at(deadline, names.acquire_owned()).await.ok(),
            (None, None) => names.try_acquire_owned(),
        }
    }

    /// The lease that has `ask`'s key, renewed, and the write that must come before its reply.
    fn again(
        &self,
        book: &mut Book,
        ask: &Ask,
        now: Instant,
    ) -> Result<Option<(Grant, Batch)>, Refusal> {
        let Some(key) = &ask.retry else {
            return Ok(None);
        };
        let Some((name, retry)) = book.with_key(key.digest()) else {
            return Ok(None);
        };
        key.check(retry.asked)?;
        let terms = book.renew(name, now).ok_or(Refusal::NoSuchLease)?;
        pool::log(
            Event::GrantedAgain,
            name,
            terms.token,
            terms.holder.as_ref(),
        );
        // The first request may still be waiting for its write.
        Ok(Some((
            reply(name, terms, key.secret(retry.salt), now),
            self.journal.flush(),
        )))
    }

    async fn once_saved(&self, (grant, batch): (Grant, Batch)) -> Result<Grant, Refusal> {
        self.journal.saved(batch).await.map(|()| grant)
    }

    fn terms(&self, name: &OwnedName, ask: &Ask) -> Result<(Terms, Secret), Refusal> {
        let (secret, retry) = match &ask.retry {
            None => (Secret::new()?, None),
            Some(retry) => {
                let (key, asked, salt) = (retry.digest(), retry.asked, Salt::new()?);
                (retry.secret(salt), Some(Retry { key, asked, salt }))
            }
        };
        let terms = Terms {
            token: self.token_base + name.token(),
            ttl_ms: millis(ask.ttl),
            holder: ask.holder.clone(),
            granted_unix_ms: unix_ms(),
            secret: secret.digest(),
            retry,
        };
        Ok((terms, secret))
    }
}

fn reply(name: usize, terms: &Terms, secret: Secret, since: Instant) -> Grant {
    Grant {
        name,
        token: terms.token,
        lease: secret.reveal(),
        ttl_ms: terms.ttl_ms,
        since,
    }
}

impl Pool for Local {
    async fn grant(&self, ask: &Ask, turn: Option<Turn<'_>>) -> Result<Grant, Refusal> {
        let deadline = turn.as_ref().map(|turn| turn.deadline);
        let name = self.take_name(ask, deadline).await.ok_or(Refusal::Taken)?;
        let (terms, secret) = self.terms(&name, ask)?;
        let digest = terms.secret;
        let (pending, is_new) = self.change(|book, now| {
            // A request with the same key may have come first while this one waited.
            Ok(match self.again(book, ask, now)? {
                Some(pending) => (pending, false),
                None => {
                    let grant = reply(name.get(), &terms, secret, now);
                    ((grant, book.grant(name, terms, now)), true)
                }
            })
        })?;
        let unheard = Unheard(self, digest);
        drop(turn);
        let grant = self.once_saved(pending).await?;
        std::mem::forget(unheard);
        if is_new {
            pool::log(Event::Granted, grant.name, grant.token, ask.holder.as_ref());
        }
        Ok(grant)
    }

    async fn recall(&self, ask: &Ask) -> Result<Option<Grant>, Refusal> {
        match self.change(|book, now| self.again(book, ask, now))? {
            Some(pending) => self.once_saved(pending).await.map(Some),
            None => Ok(None),
        }
    }

    async fn renew(&self, secret: Secret) -> Result<Grant, Refusal> {
        let digest = secret.digest();
        let (mut book, now) = self.read();
        let name = book.with_secret(digest).ok_or(Refusal::NoSuchLease)?;
        let terms = book.renew(name, now).ok_or(Refusal::NoSuchLease)?;
        Ok(reply(name, terms, secret, now))
    }

    async fn release(&self, secret: Secret) -> Result<(), Refusal> {
        let digest = secret.digest();
        let batch = self.change(|book, now| book.release(book.with_secret(digest)?, now));
        // If the write fails, the next server only keeps the name for one more TTL.
        let _ = self.journal.saved(batch.ok_or(Refusal::NoSuchLease)?).await;
        Ok(())
    }

    async fn list(&self, _: &Filter) -> Result<Listing, Refusal> {
        let (book, now) = self.read();
        let (leases, held_back) = book.listed(now);
        Ok(Listing {
            names: self.names.capacity(),
            leases,
            held_back,
        })
    }

    fn usage(&self) -> Usage {
        self.read().0.usage()
    }

    async fn check(&self) -> Result<(), Refusal> {
        Ok(())
    }

    async fn check_writes(&self) -> Result<(), Refusal> {
        self.journal.saved(self.journal.flush()).await
    }

    async fn close(&self) {
        drop(self.read());
        // The journal logs a failure.
        let _ = self.check_writes().await;
    }
}
