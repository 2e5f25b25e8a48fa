//! What an election asks of a store.

use std::sync::Arc;

use super::error::Cause;

/// Keys that can be read and written, and nothing more.
///
/// An election can have two winners unless the store keeps both of these rules.
///
/// 1. **Requests are linearizable.** A get sees every put that had returned when it began, whoever
///    made it, and never part of a value. Caches and lagging replicas break this, and so does a
///    lifecycle rule that deletes old keys.
/// 2. **A put takes effect at most once.** Never send it again after a timeout, a broken
///    connection or a server error, and turn off retries in every client and proxy on the way. The
///    first copy may still arrive, and undo a later write by someone else.
///
/// A put that fails may take effect at any later time, or never. The election adds timeouts and
/// retries failed gets, so a store needs neither.
///
/// Keys are under 1,000 bytes of `a-z`, `0-9`, `-`, `_`, `.` and `/`. Values are under 64 bytes for
/// [`Tas`](super::Tas) and [`Ranks`](super::Ranks), and under 2 KiB for [`Lease`](super::Lease). A
/// [`OnceCell`](super::OnceCell) writes its user's value and up to 80 bytes more.
///
/// ```
/// use std::{collections::HashMap, convert::Infallible, sync::Mutex};
/// use async_tas::remote::{Store, Tas};
///
/// #[derive(Default)]
/// struct Memory(Mutex<HashMap<String, Vec<u8>>>);
///
/// impl Store for Memory {
///     type Error = Infallible;
///
///     async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Infallible> {
///         Ok(self.0.lock().unwrap().get(key).cloned())
///     }
///
///     async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Infallible> {
///         self.0.lock().unwrap().insert(key.to_owned(), value);
///         Ok(())
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), async_tas::remote::Error> {
/// let tas = Tas::new(Memory::default(), "backup")?;
/// assert!(tas.test_and_set().await?.is_won());
/// # Ok(()) }
/// ```
pub trait Store: Send + Sync {
    /// Why a request failed. It becomes the source of an [`Error`](super::Error).
    type Error: Into<Cause>;

    /// Reads the latest value of `key`, or `None` if it has never been written.
    ///
    /// # Cancel safety
    ///
    /// The future is dropped when it times out, which must leave the store usable.
    fn get(&self, key: &str) -> impl Future<Output = Result<Option<Vec<u8>>, Self::Error>> + Send;

    /// Sets `key` to `value`, whatever it held, and returns once every get will see that.
    ///
    /// # Cancel safety
    ///
    /// The future is dropped when it times out. The write may then still take effect, once.
    fn put(
        &self,
        key: &str,
        value: Vec<u8>,
    ) -> impl Future<Output = Result<(), Self::Error>> + Send;

    /// Whether a put that failed with `error` has not taken effect and never will, because the
    /// store turned it away: for want of permission, say.
    ///
    /// It only chooses between [`Error::Refused`](super::Error::Refused) and a less certain error.
    /// The default is `false`, which is always safe.
    fn is_refusal(&self, error: &Self::Error) -> bool {
        let _ = error;
        false
    }
}

macro_rules! forward {
    ($($pointer:ty),*) => {$(
        impl<S: Store + ?Sized> Store for $pointer {
            type Error = S::Error;

            fn get(
                &self,
                key: &str,
            ) -> impl Future<Output = Result<Option<Vec<u8>>, S::Error>> + Send {
                S::get(self, key)
            }

            fn put(
                &self,
                key: &str,
                value: Vec<u8>,
            ) -> impl Future<Output = Result<(), S::Error>> + Send {
                S::put(self, key, value)
            }

            fn is_refusal(&self, error: &S::Error) -> bool {
                S::is_refusal(self, error)
            }
        }
    )*};
}
forward!(&S, Arc<S>);
