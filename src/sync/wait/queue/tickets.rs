//! An ordered map from tickets to waiters: a ring buffer that is indexed by ticket, and a tree for the rest.
//!
//! Nearly all waiters come in the order of their tickets and leave from the front, which takes constant time.
//! When the ring has too many holes, its oldest entries move to the tree. Each moves at most once, so every
//! operation takes amortized logarithmic time.

use std::collections::BTreeMap;

/// A waiter's age: an older one has a lower ticket.
pub(crate) type Ticket = u64;

/// A larger ring is freed once it is mostly empty. To free a smaller one would only churn the allocator.
const KEPT_SLOTS: usize = 128;
/// A search that meets more holes than this in a row makes sure that no later search meets them again.
const LONGEST_SCAN: u64 = 32;

#[derive(Clone)]
#[repr(C)]
pub(in crate::sync::wait) struct TicketMap<V> {
    /// The ring has the tickets from `start` up to `end`. Unless it is empty, `start` is no hole.
    start: Ticket,
    end: Ticket,
    len: usize,
    /// A removal that leaves fewer entries than this frees the ring.
    shrink_below: usize,
    /// Its length is 0 or a power of two.
    ring: Box<[Option<V>]>,
    /// The tickets below `start`.
    older: BTreeMap<Ticket, Box<V>>,
}

impl<V> Default for TicketMap<V> {
    fn default() -> Self {
        Self {
            start: 0,
            end: 0,
            len: 0,
            shrink_below: 0,
            ring: Box::default(),
            older: BTreeMap::new(),
        }
    }
}

impl<V> TicketMap<V> {
    #[inline]
    pub(in crate::sync::wait) fn len(&self) -> usize {
        self.len
    }

    /// One more than the highest ticket that has ever been inserted.
    #[inline]
    pub(super) fn end(&self) -> Ticket {
        self.end
    }

    #[inline]
    pub(super) fn start(&self) -> Ticket {
        self.start
    }

    #[inline]
    pub(super) fn in_ring(&self) -> usize {
        self.len - self.older.len()
    }

    /// For a ticket from `start` up to `end`.
    #[inline(always)]
    pub(super) fn slot(&mut self, ticket: Ticket) -> &mut Option<V> {
        &mut self.ring[ticket as usize & self.ring.len().wrapping_sub(1)]
    }

    #[inline(always)]
    pub(in crate::sync::wait) fn get_mut(&mut self, ticket: Ticket) -> Option<&mut V> {
        match ticket {
            _ if ticket < self.start => self.get_older(ticket),
            _ if ticket < self.end => self.slot(ticket).as_mut(),
            _ => None,
        }
    }

    #[cold]
    fn get_older(&mut self, ticket: Ticket) -> Option<&mut V> {
        self.older.get_mut(&ticket).map(Box::as_mut)
    }

    #[inline(always)]
    pub(super) fn can_push(&self, ticket: Ticket) -> bool {
        ticket == self.end && ticket - self.start < self.ring.len() as u64
    }

    /// Adds the ticket for which [`can_push`](Self::can_push) is true. The value is built in its slot.
    #[inline(always)]
    pub(super) fn push(&mut self, value: impl FnOnce() -> V) {
        (self.end, self.len) = (self.end + 1, self.len + 1);
        let slot = self.slot(self.end - 1);
        // The slot is a hole, so there is nothing to drop.
        std::mem::forget(slot.replace(value()));
    }

    /// The entry at `start`, unless its removal would free the ring.
    #[inline(always)]
    pub(super) fn front(&mut self) -> Option<&mut V> {
        (self.len > self.shrink_below).then(|| self.slot(self.start).as_mut())?
    }

    /// Removes the [`front`](Self::front), whose destructor has nothing to do.
    #[inline(always)]
    pub(super) fn forget_front(&mut self) {
        std::mem::forget(self.slot(self.start).take());
        self.len -= 1;
        self.advance_start();
    }

    /// Adds a ticket that is not in the map.
    #[inline]
    pub(in crate::sync::wait) fn insert(&mut self, ticket: Ticket, value: V) {
        if self.can_push(ticket) {
            self.push(|| value);
        } else if self.make_room(ticket) {
            self.len += 1;
            *self.slot(ticket) = Some(value);
        } else {
            self.insert_older(ticket, Box::new(value));
        }
    }

    #[cold]
    fn insert_older(&mut self, ticket: Ticket, value: Box<V>) {
        self.len += 1;
        self.older.insert(ticket, value);
    }

    /// Gives the ticket a slot, unless it belongs in the tree.
    #[cold]
    fn make_room(&mut self, ticket: Ticket) -> bool {
        if ticket < self.start {
            return false;
        }
        if self.in_ring() >= self.ring.len() / 2 && ticket - self.start >= self.ring.len() as u64 {
            self.grow();
        }
        self.spill_below((ticket + 1).saturating_sub(self.ring.len() as u64));
        if self.start == self.end {
            self.start = ticket;
        }
        self.end = self.end.max(ticket + 1);
        true
    }

    fn grow(&mut self) {
        let slots = (2 * self.ring.len()).max(2);
        let mut ring: Box<[Option<V>]> = (0..slots).map(|_| None).collect();
        for ticket in self.start..self.end {
            ring[ticket as usize % slots] = self.slot(ticket).take();
        }
        self.ring = ring;
        self.shrink_below = if slots > KEPT_SLOTS { slots / 16 } else { 0 };
    }

    /// Moves the ring's entries below `ticket` to the tree.
    fn spill_below(&mut self, ticket: Ticket) {
        while self.start < self.end.min(ticket) {
            let oldest = self.start;
            let value = self.slot(oldest).take().map(Box::new);
            self.older.extend(value.map(|value| (oldest, value)));
            self.advance_start();
        }
    }

    #[inline(always)]
    fn advance_start(&mut self) {
        self.start += 1;
        while self.start < self.end && self.slot(self.start).is_none() {
            self.start += 1;
        }
    }

    #[inline(always)]
    pub(in crate::sync::wait) fn remove(&mut self, ticket: Ticket) -> Option<V> {
        let value = match ticket {
            _ if ticket < self.start => *self.remove_older(ticket)?,
            _ if ticket < self.end => self.slot(ticket).take()?,
            _ => return None,
        };
        if ticket == self.start {
            self.advance_start();
        }
        self.len -= 1;
        if self.len < self.shrink_below {
            self.free_ring();
        }
        Some(value)
    }

    #[cold]
    fn remove_older(&mut self, ticket: Ticket) -> Option<Box<V>> {
        remove_and_free(&mut self.older, ticket)
    }

    #[cold]
    fn free_ring(&mut self) {
        self.spill_below(self.end);
        (self.ring, self.shrink_below) = (Box::default(), 0);
    }

    /// The oldest entry whose ticket is at least `from`.
    #[inline(always)]
    pub(in crate::sync::wait) fn first_from(&mut self, from: Ticket) -> Option<(Ticket, &mut V)> {
        if from >= self.end {
            return None;
        }
        match from >= self.start && self.slot(from).is_some() {
            true => Some((from, self.slot(from).as_mut()?)),
            false => self.search_up(from),
        }
    }

    #[cold]
    fn search_up(&mut self, from: Ticket) -> Option<(Ticket, &mut V)> {
        let in_tree = self.older.range(from..).next().map(|(&ticket, _)| ticket);
        let found = in_tree.or_else(|| {
            let from = from.max(self.start);
            let found = (from..self.end).find(|&ticket| self.slot(ticket).is_some());
            if found.unwrap_or(self.end) - from > LONGEST_SCAN {
                self.spill_below(from);
            }
            found
        })?;
        Some((found, self.get_mut(found)?))
    }

    /// The newest entry whose ticket is less than `limit`.
    pub(in crate::sync::wait) fn last_before(&mut self, limit: Ticket) -> Option<(Ticket, &mut V)> {
        let mut near = (self.start..limit.min(self.end))
            .rev()
            .take(LONGEST_SCAN as usize);
        let found = near
            .find(|&ticket| self.slot(ticket).is_some())
            .or_else(|| {
                self.spill_below(limit);
                Some(*self.older.range(..limit).next_back()?.0)
            })?;
        Some((found, self.get_mut(found)?))
    }

    /// Oldest first.
    pub(in crate::sync::wait) fn iter_mut(&mut self) -> impl Iterator<Item = (Ticket, &mut V)> {
        let first = self.start as usize & self.ring.len().wrapping_sub(1);
        let (wrapped, rest) = self.ring.split_at_mut(first.min(self.ring.len()));
        let ring = (self.start..self.end).zip(rest.iter_mut().chain(wrapped));
        let older = self
            .older
            .iter_mut()
            .map(|(&ticket, value)| (ticket, &mut **value));
        older.chain(ring.filter_map(|(ticket, slot)| Some((ticket, slot.as_mut()?))))
    }

    #[cfg(test)]
    pub(in crate::sync::wait) fn capacity(&self) -> usize {
        self.ring.len()
    }
}

/// A tree that has been emptied would otherwise keep its root.
pub(super) fn remove_and_free<V>(tree: &mut BTreeMap<Ticket, V>, ticket: Ticket) -> Option<V> {
    let value = tree.remove(&ticket);
    if tree.is_empty() {
        *tree = BTreeMap::new();
    }
    value
}
