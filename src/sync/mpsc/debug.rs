//! The `Debug` text of a channel's handles. It is tokio's, for programs that compare it.

use std::fmt::{Debug, Formatter, Result};

use super::chan::Chan;
use super::{OwnedPermit, Permit, PermitIterator, Receiver, Sender, WeakSender};

/// Is shown as a struct with this name and these fields.
struct Struct<'a>(&'a str, &'a [(&'a str, &'a dyn Debug)]);

impl Debug for Struct<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let mut text = f.debug_struct(self.0);
        for (name, value) in self.1 {
            text.field(name, value);
        }
        text.finish()
    }
}

/// A channel, as the end with this name shows it.
struct End<'a, T>(&'a str, &'a Chan<T>);

impl<T> Debug for End<'_, T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let Self(name, chan) = self;
        let ((block, sent), free) = (chan.messages.describe_tail(), chan.spare_room());
        let tail: [(_, &dyn Debug); 2] = [("block_tail", &block), ("tail_position", &sent)];
        let permits: [(_, &dyn Debug); 1] = [("permits", &free)];
        let room: [(_, &dyn Debug); 2] = [
            ("semaphore", &Struct("Semaphore", &permits)),
            ("bound", &chan.room.capacity),
        ];
        let fields: [(_, &dyn Debug); 5] = [
            ("tx", &Struct("Tx", &tail)),
            ("semaphore", &Struct("Semaphore", &room)),
            ("rx_waker", &Struct("AtomicWaker", &[])),
            ("tx_count", &chan.senders()),
            ("rx_fields", &"..."),
        ];
        Struct(name, &[("inner", &Struct("Chan", &fields))]).fmt(f)
    }
}

impl<T> Debug for Sender<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Struct("Sender", &[("chan", &End("Tx", &self.chan))]).fmt(f)
    }
}

impl<T> Debug for WeakSender<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Struct("WeakSender", &[]).fmt(f)
    }
}

impl<T> Debug for Receiver<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Struct("Receiver", &[("chan", &End("Rx", self.outlet.chan()))]).fmt(f)
    }
}

impl<T> Debug for Permit<'_, T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Struct("Permit", &[("chan", &End("Tx", self.chan))]).fmt(f)
    }
}

impl<T> Debug for PermitIterator<'_, T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let chan = End("Tx", self.chan);
        Struct("PermitIterator", &[("chan", &chan), ("capacity", &self.n)]).fmt(f)
    }
}

impl<T> Debug for OwnedPermit<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let chan = self.sender.as_ref().map(|sender| End("Tx", &sender.chan));
        Struct("OwnedPermit", &[("chan", &chan)]).fmt(f)
    }
}
