//! Rule 1: who is admitted, and how waiters enter and leave the line.

use std::mem;

use super::{Entry, Host, Queue, Ticket};

impl<H: Host> Queue<H> {
    /// Makes rule 1 hold, which is to be done after every change. Gives the least supply that would
    /// change anything, of which the driver must tell.
    #[inline(always)]
    pub(crate) fn settle(&mut self, host: &mut H) -> Option<u64> {
        if self.kept > self.free || self.heirs > 0 {
            self.settle_from_the_back(host);
        }
        while let Some((_, next)) = self.waiting.oldest() {
            let needed = self.kept + next.demand;
            if needed > self.free || self.heirs > 0 || (self.admits_singly && self.kept > 0) {
                let starts_ticks = self.kept == 0 && self.free < self.least;
                return Some(if starts_ticks {
                    needed.min(self.least)
                } else {
                    needed
                });
            }
            self.kept = needed;
            (self.waiting.move_oldest(&mut self.admitted))?.wake(self.ticks.due, host);
        }
        self.least = u64::MAX;
        if self.kept == 0 {
            self.ticks.rest(H::TICK);
        }
        None
    }

    #[cold]
    fn settle_from_the_back(&mut self, host: &mut H) {
        while let Some((ticket, entry)) = self.admitted.pop_newest_if(|_| self.kept > self.free) {
            let entry = self.unadmit(entry);
            self.waiting.insert(ticket, entry);
        }
        while let Some((ticket, entry)) =
            (self.waiting).pop_newest_if(|it| self.heirs > 0 && self.kept + it.demand <= self.free)
        {
            self.heirs -= 1;
            let is_heir = true;
            self.admit(ticket, Entry { is_heir, ..entry }, host);
        }
        self.heirs *= u32::from(self.waiting.len() > 0);
    }

    /// For a waiter that has been taken from among the admitted, and has not been served.
    fn unadmit(&mut self, mut entry: Entry<H>) -> Entry<H> {
        self.kept -= entry.demand;
        self.heirs += u32::from(mem::take(&mut entry.is_heir));
        entry
    }

    pub(super) fn admit(&mut self, ticket: Ticket, mut entry: Entry<H>, host: &mut H) {
        entry.wake(self.ticks.due, host);
        self.kept += entry.demand;
        self.admitted.insert(ticket, entry);
    }

    /// Puts a waiter in the place that its ticket gives it.
    #[inline(always)]
    pub(super) fn insert(&mut self, ticket: Ticket, entry: Entry<H>, host: &mut H) {
        self.owed = self.owed.wrapping_add(entry.demand);
        self.waiting.insert(ticket, entry);
        if self.admitted.has_newer(ticket) {
            self.admit_out_of_turn(ticket, host);
        }
    }

    /// It goes before any that was admitted from the front, and takes nothing from an heir.
    #[cold]
    fn admit_out_of_turn(&mut self, ticket: Ticket, host: &mut H) {
        if self.admitted.newest().is_some_and(|it| it.1.is_heir) {
            let plain = self.admitted.iter_mut().filter(|(_, it)| !it.is_heir);
            let Some((newer, _)) = plain.last().filter(|it| it.0 > ticket) else {
                return;
            };
            if let Some(entry) = self.admitted.remove(newer).map(|it| self.unadmit(it)) {
                self.waiting.insert(newer, entry);
            }
        }
        if let Some(entry) = self.waiting.remove(ticket) {
            self.admit(ticket, entry, host);
        }
    }

    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<Entry<H>> {
        let admitted = self.admitted.remove(ticket).map(|it| self.unadmit(it));
        let entry = admitted.or_else(|| self.waiting.remove(ticket))?;
        self.owed = self.owed.wrapping_sub(entry.demand);
        Some(entry)
    }

    /// Wakes everyone and forgets them, for a thing of which there is now enough for all.
    pub(crate) fn dismiss(&mut self, host: &mut H) {
        self.kept = 0;
        self.admitted.drain(|it| host.discard(None, it.origin));
        self.dismiss_unadmitted(host);
    }

    /// Wakes and forgets a sleeper that is all alone, if its origin `is_plain` enough to be lost.
    #[cfg(feature = "tokio")]
    #[inline(always)]
    pub(crate) fn dismiss_lone(
        &mut self,
        is_plain: impl FnOnce(&H::Origin) -> bool,
        host: &mut H,
    ) -> Option<Ticket> {
        let is_alone = self.len_with_skipped() == 1;
        let (ticket, _) = self.waiting.oldest().filter(|_| is_alone)?;
        let entry = (self.waiting.get_mut(ticket)).filter(|it| is_plain(&it.origin))?;
        entry.wake(0, host);
        self.owed = 0;
        self.waiting.forget(ticket);
        Some(ticket)
    }

    pub(crate) fn dismiss_unadmitted(&mut self, host: &mut H) {
        self.owed = self.kept;
        for list in [&mut self.waiting, &mut self.skipped] {
            list.drain(|mut entry| {
                entry.wake(0, host);
                host.discard(None, entry.origin);
            });
        }
    }
}
