//! When the state file is written, and what it then promises.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::warn;

use super::files::StateFile;
use super::holds::Holds;
use super::promise::Promise;
use super::{Book, Local, read};

/// How often the promise is cut back to what is in use.
const TIDY_EVERY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub enum Why {
    /// A grant needs this. One write serves all the grants that were waiting for it.
    Cover(Promise),
    /// Less may be promised now, and holds have run down.
    Tidy,
    /// No lease will be renewed again, so each becomes a hold with its exact end.
    Close,
}

impl Local {
    /// # Cancel safety
    ///
    /// A write that has begun runs to its end, and keeps the file to itself until then.
    pub(super) async fn save(&self, why: Why) -> io::Result<()> {
        let mut file = self.file.clone().lock_owned().await;
        let (book, holds, token_base) = (self.book.clone(), self.holds.clone(), self.token_base);
        tokio::task::spawn_blocking(move || save(why, &mut file, &book, &holds, token_base)).await?
    }

    pub(super) async fn tidy_for_ever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(TIDY_EVERY).await;
            if let Err(error) = self.save(Why::Tidy).await {
                warn!("cannot write the state file: {error}");
            }
        }
    }
}

fn save(
    why: Why,
    file: &mut StateFile,
    shared: &Mutex<Book>,
    holds: &Holds,
    token_base: u64,
) -> io::Result<()> {
    let (mut book, _) = read(shared);
    match why {
        _ if book.closed => return Ok(()),
        Why::Cover(need) if book.promised.covers(need) => return Ok(()),
        Why::Cover(_) => {}
        Why::Tidy => {
            let leases = book.leases.iter();
            let needs = leases.map(|lease| Promise::of(lease.name.get(), lease.token, lease.ttl));
            let in_use = needs.fold(book.lately, Promise::or);
            let least = Promise::no_leases(book.wanted.tokens).grown(in_use, token_base);
            book.wanted = book.wanted.and(least);
            book.lately = Promise::no_leases(book.lately.tokens);
            if book.wanted == book.promised && !file.has_holds {
                return Ok(());
            }
        }
        Why::Close => {
            book.closed = true;
            let ends = book.leases.iter().map(|l| (l.name.get(), l.end));
            let (last, holds) = (Promise::no_leases(book.lately.tokens), holds.with(ends));
            drop(book);
            return file.save(last, &holds);
        }
    }
    // Until the write is known to have worked, a crash could leave either promise.
    let next = book.wanted;
    book.promised = book.promised.and(next);
    drop(book);
    file.save(next, holds)?;
    read(shared).0.promised = next;
    Ok(())
}
