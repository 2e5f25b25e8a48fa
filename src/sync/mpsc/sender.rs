//! The sending ends of a bounded channel.

use std::sync::Arc;
#[cfg(not(target_family = "wasm"))]
use std::time::Duration;

use super::chan::Chan;
use super::error::{SendError, TrySendError};
use super::future::{Closed, Owned, Reserve, ReserveMany, ReserveOwned, SendMessage, Several};
use super::room::Refused;
#[cfg(not(target_family = "wasm"))]
use super::timeout::SendTimeout;
use super::{OwnedPermit, Permit, PermitIterator};
use crate::sync::wait::Resource;

/// A sending end of a [`channel`](super::channel). Clone it for more.
///
/// # Fairness
///
/// Calls that wait for room are served as those of a [`Semaphore`](crate::Semaphore#fairness) are: in the
/// order in which they began to wait, and past any that is parked.
pub struct Sender<T> {
    pub(super) chan: Arc<Chan<T>>,
}

impl<T> Sender<T> {
    /// Waits for room, and puts `value` in the channel. Gives it back if the channel is closed first.
    ///
    /// # Cancel safety
    ///
    /// To drop the future drops `value`, which has not been sent. To keep the value,
    /// [`reserve`](Self::reserve) room first.
    #[inline]
    #[track_caller]
    pub fn send(&self, value: T) -> SendMessage<'_, T> {
        SendMessage::new(self.reserve(), value)
    }

    /// Like [`send`](Self::send), but gives `value` back if there is no room within `timeout` of the
    /// first poll. That poll panics outside a tokio runtime with a timer, as tokio's `timeout` does.
    ///
    /// # Cancel safety
    ///
    /// As for `send`.
    #[cfg(not(target_family = "wasm"))]
    #[track_caller]
    pub fn send_timeout(&self, value: T, timeout: Duration) -> SendTimeout<'_, T> {
        SendTimeout::new(self.reserve(), value, timeout)
    }

    /// Like [`send`](Self::send), but blocks the thread, as
    /// [`Mutex::blocking_lock`](crate::Mutex::blocking_lock) does.
    ///
    /// # Errors
    ///
    /// If the channel is closed.
    #[track_caller]
    pub fn blocking_send(&self, value: T) -> Result<(), SendError<T>> {
        Permit::send_if_granted(self.reserve().block(), value)
    }

    /// Sends `message` if there is room for it and for all who wait. A parked waiter keeps such calls
    /// out for 100 ms, or for a longer [skip delay](crate::set_skip_delay).
    ///
    /// # Errors
    ///
    /// `Full` if there is not, and `Closed` if the channel is.
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.try_for(1, message)
            .map(|message| self.chan.deliver(message))
    }

    /// Waits for room, and keeps it for one message. Fails if the channel is closed first.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses only its place in line.
    #[inline]
    #[track_caller]
    pub fn reserve(&self) -> Reserve<'_, T> {
        Reserve::new(&self.chan)
    }

    /// Waits until there is room for `n` messages at once, and keeps it. Fails if the channel is closed
    /// first, or if `n` is more than it ever holds.
    ///
    /// # Cancel safety
    ///
    /// As for [`reserve`](Self::reserve). It keeps no room before it has all.
    #[inline]
    #[track_caller]
    pub fn reserve_many(&self, n: usize) -> ReserveMany<'_, T> {
        ReserveMany::new(Several(&self.chan, n))
    }

    /// Like [`reserve`](Self::reserve), but the permit keeps the sender and so borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses its place in line, and drops the sender.
    #[inline]
    #[track_caller]
    pub fn reserve_owned(self) -> ReserveOwned<T> {
        ReserveOwned::new(Owned(self))
    }

    /// Keeps room for one message, where [`try_send`](Self::try_send) would send one.
    ///
    /// # Errors
    ///
    /// As for `try_send`.
    #[inline]
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        self.try_for(1, ()).map(|()| Permit { chan: &self.chan })
    }

    /// Keeps room for `n` messages if there is so much.
    ///
    /// # Errors
    ///
    /// As for [`try_send`](Self::try_send), and `Full` if `n` is more than the channel ever holds.
    pub fn try_reserve_many(&self, n: usize) -> Result<PermitIterator<'_, T>, TrySendError<()>> {
        if n > self.max_capacity() {
            return Err(TrySendError::Full(()));
        }
        let chan = &self.chan;
        self.try_for(n, ()).map(|()| PermitIterator { chan, n })
    }

    /// Like [`try_reserve`](Self::try_reserve), but the permit keeps the sender.
    ///
    /// # Errors
    ///
    /// As for [`try_send`](Self::try_send). The error has the sender.
    pub fn try_reserve_owned(self) -> Result<OwnedPermit<T>, TrySendError<Self>> {
        match self.try_for(1, ()) {
            Ok(()) => Ok(OwnedPermit::new(self)),
            Err(TrySendError::Full(())) => Err(TrySendError::Full(self)),
            Err(TrySendError::Closed(())) => Err(TrySendError::Closed(self)),
        }
    }

    #[inline]
    fn try_for<V>(&self, n: usize, value: V) -> Result<V, TrySendError<V>> {
        match self.chan.try_take(n, || self.chan.room.take(n)) {
            Some(Ok(())) => Ok(value),
            Some(Err(Refused)) => Err(TrySendError::Closed(value)),
            None => Err(TrySendError::Full(value)),
        }
    }

    /// Waits until the receiver has closed the channel, or has been dropped.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses nothing.
    #[track_caller]
    pub fn closed(&self) -> Closed<'_, T> {
        Closed::new(&self.chan)
    }

    /// Whether the receiver has closed the channel, or has been dropped.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.chan.room.is_closed()
    }

    /// Whether both send to one receiver.
    #[must_use]
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.chan, &other.chan)
    }

    /// The room that no message or permit has, and that no waiter needs.
    #[must_use]
    pub fn capacity(&self) -> usize {
        self.chan.spare_room()
    }

    /// The most messages that the channel holds.
    #[must_use]
    pub fn max_capacity(&self) -> usize {
        self.chan.room.capacity
    }

    /// Makes a handle that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender::new(&self.chan)
    }

    /// The number of senders, with those inside owned permits.
    #[must_use]
    pub fn strong_count(&self) -> usize {
        self.chan.senders()
    }

    /// The number of weak senders.
    #[must_use]
    pub fn weak_count(&self) -> usize {
        self.chan.weak_senders()
    }
}

impl<T> Clone for Sender<T> {
    #[inline]
    fn clone(&self) -> Self {
        let chan = Arc::clone(&self.chan);
        chan.add_sender();
        Self { chan }
    }
}

impl<T> Drop for Sender<T> {
    #[inline]
    fn drop(&mut self) {
        self.chan.remove_sender();
    }
}

/// A handle that can become a [`Sender`] while there is another, and does not keep the channel open.
///
/// ```
/// let (sender, _receiver) = async_tas::sync::mpsc::channel::<u8>(1);
/// let weak = sender.downgrade();
/// assert!(weak.upgrade().is_some());
/// drop(sender);
/// assert!(weak.upgrade().is_none());
/// ```
pub struct WeakSender<T> {
    chan: Arc<Chan<T>>,
}

impl<T> WeakSender<T> {
    fn new(chan: &Arc<Chan<T>>) -> Self {
        let chan = Arc::clone(chan);
        chan.add_weak_sender();
        Self { chan }
    }

    /// Makes a sender, unless the last one has gone.
    #[must_use]
    pub fn upgrade(&self) -> Option<Sender<T>> {
        let chan = Arc::clone(&self.chan);
        chan.try_add_sender().then(|| Sender { chan })
    }

    /// The number of senders, with those inside owned permits.
    #[must_use]
    pub fn strong_count(&self) -> usize {
        self.chan.senders()
    }

    /// The number of weak senders.
    #[must_use]
    pub fn weak_count(&self) -> usize {
        self.chan.weak_senders()
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self::new(&self.chan)
    }
}

impl<T> Drop for WeakSender<T> {
    fn drop(&mut self) {
        self.chan.remove_weak_sender();
    }
}
