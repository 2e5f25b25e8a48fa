//! The once cell: an election picks each initializer.

use std::convert::Infallible;
use std::{error, fmt, mem};

use futures_core::FusedFuture;

use super::init::GetOrInit;
use super::slot::{Claim, Found, Slot};
use super::watch::Wait;
use crate::memory::shim::{const_fn, constant};
use crate::sync::wait::{Waiter, block_on};
use crate::trace::Site;

/// A cell that is written once, with the interface of `tokio::sync::OnceCell`, on any executor.
///
/// One initializer runs at a time. If it is cancelled, fails or panics, only its own caller sees
/// that, and one waiter takes over. Everything that an initializer did happens before the next one
/// starts, and before any caller gets the value.
///
/// ```
/// use async_tas::OnceCell;
///
/// static PORT: OnceCell<u16> = OnceCell::new();
///
/// # #[tokio::main] async fn main() {
/// assert_eq!(*PORT.get_or_init(|| async { 8080 }).await, 8080);
/// assert_eq!(*PORT.get_or_init(|| async { 9090 }).await, 8080);
/// # }
/// ```
pub struct OnceCell<T>(Slot<T>);

impl<T> OnceCell<T> {
    const_fn! {
        /// Makes an empty cell.
        #[inline]
        #[must_use]
        pub fn new() -> Self {
            constant!(Self::new_with(None))
        }
    }

    const_fn! {
        /// The same as [`new`](Self::new), under the name that tokio uses.
        #[inline]
        #[must_use]
        pub fn const_new() -> Self {
            Self::new()
        }
    }

    const_fn! {
        /// Makes a cell that is full if `value` is `Some`.
        #[inline]
        pub fn new_with(value: Option<T>) -> Self {
            Self(Slot::new(value))
        }
    }

    const_fn! {
        /// Makes a full cell.
        #[inline]
        pub fn const_new_with(value: T) -> Self {
            Self::new_with(Some(value))
        }
    }

    /// Whether the cell has its value.
    #[inline]
    pub fn initialized(&self) -> bool {
        self.get().is_some()
    }

    /// The value, if there is one yet.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// The value, if there is one, for changing.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.0.get_mut()
    }

    /// Fills the cell without waiting, even ahead of a caller that waits to run its initializer.
    ///
    /// # Errors
    ///
    /// Gives `value` back if the cell is full, or if another caller is filling it.
    pub fn set(&self, value: T) -> Result<(), SetError<T>> {
        match self.0.try_claim() {
            Some(Found::Vacant(claim)) => {
                claim.fill(value);
                Ok(())
            }
            _ if self.initialized() => Err(SetError::AlreadyInitializedError(value)),
            _ => Err(SetError::InitializingError(value)),
        }
    }

    /// Gives the value, running `f` to make it if no other caller does.
    ///
    /// An initializer that calls this on its own cell waits for ever.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops its initializer, if that is running, and a waiter takes over.
    #[inline]
    #[track_caller]
    pub fn get_or_init<F, Fut>(&self, f: F) -> impl FusedFuture<Output = &T> + fmt::Debug
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = T>,
    {
        GetOrInit::<T, F, Fut, false>::new(&self.0, f)
    }

    /// Like [`get_or_init`](Self::get_or_init), with an initializer that can fail.
    ///
    /// An error goes to this caller alone. The cell stays empty, and a waiter takes over.
    ///
    /// # Cancel safety
    ///
    /// As for `get_or_init`.
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let cell = async_tas::OnceCell::<u8>::new();
    /// assert!(cell.get_or_try_init(|| async { "x".parse() }).await.is_err());
    /// assert_eq!(cell.get_or_try_init(|| async { "7".parse() }).await, Ok(&7));
    /// # });
    /// ```
    #[inline]
    #[track_caller]
    pub fn get_or_try_init<E, F, Fut>(
        &self,
        f: F,
    ) -> impl FusedFuture<Output = Result<&T, E>> + fmt::Debug
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        GetOrInit::<T, F, Fut, true>::new(&self.0, f)
    }

    /// Waits until some other caller has filled the cell.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future has no effect.
    pub fn wait(&self) -> Wait<'_, T> {
        Wait::new(&self.0)
    }

    /// Like [`wait`](Self::wait), but blocks the thread.
    ///
    /// The blocking methods are for plain threads that share the cell with tasks. Inside a task they
    /// stall the executor's thread, and can deadlock it.
    pub fn wait_blocking(&self) -> &T {
        self.get().unwrap_or_else(|| self.wait().block())
    }

    /// Like [`get_or_init`](Self::get_or_init), but [blocks the thread](Self::wait_blocking).
    ///
    /// ```
    /// let cell = async_tas::OnceCell::new();
    /// assert_eq!(cell.get_or_init_blocking(|| 1), &1);
    /// assert_eq!(cell.set_blocking(2), Err(2));
    /// ```
    #[track_caller]
    pub fn get_or_init_blocking(&self, f: impl FnOnce() -> T) -> &T {
        let Ok(value) = self.get_or_try_init_blocking(|| Ok::<T, Infallible>(f()));
        value
    }

    /// Like [`get_or_try_init`](Self::get_or_try_init), but [blocks the thread](Self::wait_blocking).
    ///
    /// # Errors
    ///
    /// That of `f`, if this call ran it.
    #[track_caller]
    pub fn get_or_try_init_blocking<E>(&self, f: impl FnOnce() -> Result<T, E>) -> Result<&T, E> {
        match self.claim_blocking() {
            Found::Full(value) => Ok(value),
            Found::Vacant(claim) => f().map(|value| claim.fill(value)),
        }
    }

    /// Like [`set`](Self::set), but [blocks the thread](Self::wait_blocking) while an initializer runs,
    /// and fills the cell if that does not.
    ///
    /// # Errors
    ///
    /// Gives `value` back if the cell is full.
    #[track_caller]
    pub fn set_blocking(&self, value: T) -> Result<&T, T> {
        match self.claim_blocking() {
            Found::Full(_) => Err(value),
            Found::Vacant(claim) => Ok(claim.fill(value)),
        }
    }

    #[track_caller]
    fn claim_blocking(&self) -> Found<'_, T, Claim<'_, T>> {
        if let Some(value) = self.get() {
            return Found::Full(value);
        }
        let mut waiter = Waiter::new(&self.0, Site::caller());
        block_on(|cx| waiter.poll_take(cx, |&slot| slot.try_claim(), |_, found| found))
    }

    /// Takes the value out, if there is one.
    pub fn into_inner(self) -> Option<T> {
        self.0.into_inner()
    }

    /// Takes the value out, and leaves the cell empty.
    pub fn take(&mut self) -> Option<T> {
        mem::take(self).into_inner()
    }
}

impl<T> Default for OnceCell<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> From<T> for OnceCell<T> {
    fn from(value: T) -> Self {
        Self::const_new_with(value)
    }
}

impl<T: Clone> Clone for OnceCell<T> {
    fn clone(&self) -> Self {
        Self::new_with(self.get().cloned())
    }
}

impl<T: PartialEq> PartialEq for OnceCell<T> {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T: Eq> Eq for OnceCell<T> {}

impl<T: fmt::Debug> fmt::Debug for OnceCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnceCell")
            .field("value", &self.get())
            .finish()
    }
}

/// The error of [`OnceCell::set`], which carries the value that was not stored.
///
/// ```
/// use async_tas::{OnceCell, SetError};
///
/// assert_eq!(OnceCell::from(1).set(2), Err(SetError::AlreadyInitializedError(2)));
/// ```
#[derive(Debug, PartialEq, Eq)]
pub enum SetError<T> {
    /// The cell is full.
    AlreadyInitializedError(T),
    /// Another caller is filling the cell.
    InitializingError(T),
}

impl<T> SetError<T> {
    /// Whether the cell was full.
    pub fn is_already_init_err(&self) -> bool {
        matches!(self, Self::AlreadyInitializedError(_))
    }

    /// Whether another caller was filling the cell.
    pub fn is_initializing_err(&self) -> bool {
        matches!(self, Self::InitializingError(_))
    }
}

impl<T> fmt::Display for SetError<T> {
    /// The text is tokio's, for programs that match on it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AlreadyInitializedError(_) => "AlreadyInitializedError",
            Self::InitializingError(_) => "InitializingError",
        })
    }
}

impl<T: fmt::Debug> error::Error for SetError<T> {}
