//! The handles that hold room in a channel, and give it back unless they send.

use std::iter::FusedIterator;
use std::mem::ManuallyDrop;

use super::Sender;
use super::chan::Chan;
use super::error::SendError;

/// Room for one message, which goes back to the channel if this is dropped.
///
/// ```
/// let (sender, mut receiver) = async_tas::sync::mpsc::channel(1);
/// let permit = sender.try_reserve().unwrap();
/// assert!(sender.try_send(1).is_err());
/// permit.send(2);
/// assert_eq!(receiver.try_recv(), Ok(2));
/// ```
pub struct Permit<'a, T> {
    pub(super) chan: &'a Chan<T>,
}

impl<T> Permit<'_, T> {
    /// Puts `value` in the channel, even if that has been closed. If the receiver has gone, it is dropped.
    #[inline]
    pub fn send(self, value: T) {
        ManuallyDrop::new(self).chan.deliver(value);
    }

    #[inline]
    pub(super) fn send_if_granted(
        permit: Result<Self, SendError<()>>,
        value: T,
    ) -> Result<(), SendError<T>> {
        let Ok(permit) = permit else {
            return Err(SendError(value));
        };
        permit.send(value);
        Ok(())
    }
}

impl<T> Drop for Permit<'_, T> {
    fn drop(&mut self) {
        self.chan.give_back(1);
    }
}

/// Room for several messages, as one [`Permit`] each. What is left goes back when this is dropped.
pub struct PermitIterator<'a, T> {
    pub(super) chan: &'a Chan<T>,
    pub(super) n: usize,
}

impl<'a, T> Iterator for PermitIterator<'a, T> {
    type Item = Permit<'a, T>;

    fn next(&mut self) -> Option<Permit<'a, T>> {
        self.n = self.n.checked_sub(1)?;
        Some(Permit { chan: self.chan })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.n, Some(self.n))
    }
}

impl<T> ExactSizeIterator for PermitIterator<'_, T> {}
impl<T> FusedIterator for PermitIterator<'_, T> {}

impl<T> Drop for PermitIterator<'_, T> {
    fn drop(&mut self) {
        if self.n > 0 {
            self.chan.give_back(self.n);
        }
    }
}

/// Like [`Permit`], but it keeps its [`Sender`], and so borrows nothing.
pub struct OwnedPermit<T> {
    /// `None` only in a permit that is being used up.
    pub(super) sender: Option<Sender<T>>,
}

impl<T> OwnedPermit<T> {
    #[inline]
    pub(super) fn new(sender: Sender<T>) -> Self {
        Self {
            sender: Some(sender),
        }
    }

    #[inline]
    fn use_up(mut self, action: impl FnOnce(Permit<'_, T>)) -> Sender<T> {
        let sender = self.sender.take().expect("a permit is used up only once");
        action(Permit { chan: &sender.chan });
        sender
    }

    /// Like [`Permit::send`], and gives the sender back.
    #[inline]
    pub fn send(self, value: T) -> Sender<T> {
        self.use_up(|permit| permit.send(value))
    }

    /// Gives the room back to the channel, and the sender to the caller.
    pub fn release(self) -> Sender<T> {
        self.use_up(|permit| drop(permit))
    }

    /// Whether both are for one channel.
    #[must_use]
    pub fn same_channel(&self, other: &Self) -> bool {
        let sender = other.sender.as_ref();
        sender.is_some_and(|sender| self.same_channel_as_sender(sender))
    }

    /// Whether this is for the channel of `sender`.
    #[must_use]
    pub fn same_channel_as_sender(&self, sender: &Sender<T>) -> bool {
        (self.sender.as_ref()).is_some_and(|own| own.same_channel(sender))
    }
}

impl<T> Drop for OwnedPermit<T> {
    fn drop(&mut self) {
        if let Some(sender) = &self.sender {
            sender.chan.give_back(1);
        }
    }
}
