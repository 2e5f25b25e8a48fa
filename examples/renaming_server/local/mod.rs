//! A pool in this process: [`Names`] decides who gets a name, and a state file outlives a crash.
//!
//! One rule carries the guarantees across a restart: **no client hears of a lease that the files
//! do not cover.** The next server gives only tokens above those that the state file set aside,
//! and holds back each name until its lease must be over. So a file that cannot be written stops
//! the grants that would need it, and nothing else.

mod clock;
mod files;
mod format;
mod holds;
mod leases;
mod promise;
mod saving;

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_tas::{Names, OwnedName};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};
use tracing::{error, info};

use crate::pool::{Ask, Grant, Listing, Pool, Refusal};
use crate::secret::Secret;
use files::{Records, StateFile};
use holds::Holds;
use leases::{Lease, Leases};
use promise::Promise;
use saving::Why;

pub struct Local {
    names: Arc<Names>,
    /// `Names` counts each name's tokens from 1, and this lifts them above every earlier run's.
    token_base: u64,
    holds: Arc<Holds>,
    book: Arc<Mutex<Book>>,
    file: Arc<tokio::sync::Mutex<StateFile>>,
    /// A name's record is written only under the lock on `book`.
    records: Arc<Records>,
    /// Tells the task that expires leases of one that ends before all others.
    sooner: Notify,
}

struct Book {
    leases: Leases,
    /// What the state file surely says. It covers every live lease.
    promised: Promise,
    /// What the next save will say. It covers `promised`.
    wanted: Promise,
    /// Covers what was asked since the last tidying.
    lately: Promise,
    closed: bool,
}

/// Locks the book, and brings it up to the time that is returned.
fn read(book: &Mutex<Book>) -> (MutexGuard<'_, Book>, Duration) {
    let mut book = book.lock().unwrap_or_else(PoisonError::into_inner);
    let now = clock::now();
    book.leases.expire(now);
    (book, now)
}

impl Local {
    pub fn open(path: &Path, size: usize, tokens_above: u64) -> Result<Arc<Self>, String> {
        let (file, inherited) = StateFile::open(path, tokens_above)?;
        let names = Arc::new(Names::new(size));
        inherited.holds.enforce(&names);
        let held = inherited.holds.listed();
        if let Some(longest) = held.iter().map(|hold| hold.expires_in_ms).max() {
            let count: usize = held.iter().map(|hold| hold.last + 1 - hold.first).sum();
            info!(
                "holding back {count} names for up to {longest} ms: earlier leases may still run"
            );
        }
        let promised = Promise::no_leases(inherited.tokens_up_to);
        let pool = Arc::new(Self {
            names,
            token_base: inherited.tokens_up_to,
            holds: Arc::new(inherited.holds),
            book: Arc::new(Mutex::new(Book {
                leases: Leases::default(),
                promised,
                wanted: promised,
                lately: promised,
                closed: false,
            })),
            records: file.records(),
            file: Arc::new(file.into()),
            sooner: Notify::new(),
        });
        tokio::spawn(pool.clone().expire_for_ever());
        tokio::spawn(pool.clone().tidy_for_ever());
        Ok(pool)
    }

    /// Every request expires what is due. This does it for a waiter, when no request comes.
    async fn expire_for_ever(self: Arc<Self>) {
        loop {
            let first_end = read(&self.book).0.leases.first_end();
            match first_end {
                Some(end) => tokio::select! {
                    () = clock::sleep_until(end) => {}
                    () = self.sooner.notified() => {}
                },
                None => self.sooner.notified().await,
            }
        }
    }

    async fn take_name(&self, deadline: Option<Instant>) -> Option<OwnedName> {
        drop(read(&self.book));
        let names = self.names.clone();
        match deadline {
            Some(deadline) => timeout_at(deadline, names.acquire_owned()).await.ok(),
            None => names.try_acquire_owned(),
        }
    }
}

fn disk_failed(error: io::Error) -> Refusal {
    let cause = format!("the server cannot write its state: {error}");
    error!("{cause}");
    Refusal::Unavailable(cause)
}

impl Pool for Local {
    async fn grant(&self, ask: &Ask, deadline: Option<Instant>) -> Result<Grant, Refusal> {
        let name = self.take_name(deadline).await.ok_or(Refusal::Taken)?;
        let secret = Secret::new()?;
        let token = self.token_base + name.token();
        let need = Promise::of(name.get(), token, ask.ttl);
        loop {
            {
                let (mut book, now) = read(&self.book);
                if book.closed {
                    return Err(Refusal::stopping());
                }
                book.lately = book.lately.or(need);
                if book.promised.covers(need) {
                    let end = now + ask.ttl;
                    self.records.set(name.get(), end).map_err(disk_failed)?;
                    let lease = Lease {
                        name,
                        token,
                        holder: ask.holder.clone(),
                        ttl: ask.ttl,
                        granted: now,
                        end,
                    };
                    lease.log("granted");
                    let reply = lease.reply(secret);
                    if book.leases.first_end().is_none_or(|first| end < first) {
                        self.sooner.notify_one();
                    }
                    book.leases.insert(secret, lease);
                    return Ok(reply);
                }
                book.wanted = book.wanted.grown(need, self.token_base);
            }
            self.save(Why::Cover(need)).await.map_err(disk_failed)?;
        }
    }

    async fn renew(&self, secret: Secret) -> Result<Grant, Refusal> {
        let (mut book, now) = read(&self.book);
        if book.closed {
            return Err(Refusal::stopping());
        }
        let lease = book.leases.get(secret).ok_or(Refusal::NoSuchLease)?;
        let (reply, end) = (lease.reply(secret), now + lease.ttl);
        self.records.set(reply.name, end).map_err(disk_failed)?;
        book.leases.extend(secret, end);
        Ok(reply)
    }

    async fn release(&self, secret: Secret) -> Result<(), Refusal> {
        let (mut book, _) = read(&self.book);
        let lease = book.leases.remove(secret).ok_or(Refusal::NoSuchLease)?;
        // If this fails, the next server only holds the name back for longer than it need.
        let _ = self.records.set(lease.name.get(), Duration::ZERO);
        lease.log("released");
        Ok(())
    }

    async fn list(&self) -> Result<Listing, Refusal> {
        let held_back = self.holds.listed();
        let (book, now) = read(&self.book);
        Ok(Listing {
            names: self.names.capacity(),
            leases: book.leases.iter().map(|lease| lease.listed(now)).collect(),
            held_back,
        })
    }

    async fn check(&self) -> Result<(), Refusal> {
        Ok(())
    }

    async fn close(&self) {
        if let Err(error) = self.save(Why::Close).await {
            error!("cannot write the last state, so the one before it stands: {error}");
        }
    }
}
