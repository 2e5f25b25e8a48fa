//! One leader for each key: a table of once cells, each of which goes when its flight ends.

mod run;
mod table;

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::OnceLock;

use futures_core::FusedFuture;
use run::Run;
use table::Table;

/// Of the concurrent calls for a key, has one do the work and gives the others a clone of its value.
///
/// It is no cache: a *flight* ends with its value, or with its last caller, and the next call for
/// that key begins another. If the call that runs is cancelled, fails or panics, only its own caller
/// sees that, and one of the others takes over. After a cancellation that is the newest, whose own
/// deadline is likely the furthest off. Otherwise it is the oldest.
///
/// Keys are in a sharded hash table. A call locks one shard for a moment as it begins and ends, and
/// never while a flight runs. So a slow flight delays no other key, and may itself start one for
/// another key. One that calls for its own key waits for ever.
///
/// ```
/// use async_tas::SingleFlight;
///
/// static LOOKUPS: SingleFlight<&str, u32> = SingleFlight::new();
///
/// # #[tokio::main] async fn main() {
/// let slow = || async {
///     tokio::task::yield_now().await;
///     1
/// };
/// let both = tokio::join!(LOOKUPS.run("a", slow), LOOKUPS.run("a", || async { 2 }));
/// assert_eq!(both, (1, 1));
/// assert_eq!(LOOKUPS.run("a", || async { 3 }).await, 3);
/// # }
/// ```
pub struct SingleFlight<K, V>(OnceLock<Table<K, V>>);

impl<K, V> SingleFlight<K, V> {
    /// Makes one with no flights. It allocates at its first call.
    #[must_use]
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// The number of flights in progress, without those that were forgotten.
    pub fn len(&self) -> usize {
        self.0.get().map_or(0, Table::len)
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<K: Hash + Eq, V: Clone> SingleFlight<K, V> {
    /// Gives the value of the flight for `key`, and runs `f` to make it if no other caller does.
    ///
    /// The call joins or begins the flight at its first poll.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops the work, if this call is running it, and another takes over.
    #[inline]
    #[track_caller]
    pub fn run<F, Fut>(&self, key: K, f: F) -> impl FusedFuture<Output = V> + fmt::Debug
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = V>,
    {
        Run::<K, V, F, Fut, false>::new(self.0.get_or_init(Table::new), key, f)
    }

    /// Like [`run`](Self::run), for work that can fail.
    ///
    /// An error goes to this caller alone, and the oldest waiter takes over. So while the work keeps
    /// failing, each caller runs it in turn: if that takes 1 s, the last of 1,000 callers gets its error
    /// after 1,000 s. To give one error to all of them, make it the value of [`run`](Self::run):
    ///
    /// ```
    /// use std::io;
    /// use std::sync::Arc;
    ///
    /// let flights = async_tas::SingleFlight::<&str, Result<u32, Arc<io::Error>>>::new();
    /// let load = || async {
    ///     tokio::task::yield_now().await;
    ///     Err(io::Error::other("the backend is down"))
    /// };
    /// let call = || flights.run("a", || async { load().await.map_err(Arc::new) });
    ///
    /// # futures::executor::block_on(async {
    /// let (first, second) = futures::join!(call(), call());
    /// assert!(Arc::ptr_eq(&first.unwrap_err(), &second.unwrap_err()));
    /// # });
    /// ```
    ///
    /// # Cancel safety
    ///
    /// As for `run`.
    #[inline]
    #[track_caller]
    pub fn try_run<E, F, Fut>(
        &self,
        key: K,
        f: F,
    ) -> impl FusedFuture<Output = Result<V, E>> + fmt::Debug
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<V, E>>,
    {
        Run::<K, V, F, Fut, true>::new(self.0.get_or_init(Table::new), key, f)
    }

    /// Has the next call for `key` begin a new flight. The old one goes on for those who are in it.
    pub fn forget<Q: Hash + Eq + ?Sized>(&self, key: &Q)
    where
        K: Borrow<Q>,
    {
        if let Some(table) = self.0.get() {
            table.forget(key);
        }
    }
}

impl<K, V> Default for SingleFlight<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> fmt::Debug for SingleFlight<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SingleFlight")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
