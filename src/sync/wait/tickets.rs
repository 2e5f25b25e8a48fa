//! An ordered map from tickets to waiters.
//!
//! Nearly all come in the order of their tickets and go from the front, which takes constant time here
//! and is several times faster than in a tree. Any other change takes at most a logarithmic search.

use std::collections::{BTreeMap, VecDeque};
use std::iter;
use std::mem::{self, ManuallyDrop};
use std::num::NonZeroU64;

/// A waiter's age: an older one has a lower ticket.
pub(crate) type Ticket = NonZeroU64;

/// A row that has grown past this gives its memory back as it empties. A smaller one would only churn.
const KEPT_PLACES: usize = 128;

/// `None` is a gap. To fill one needs no code for dropping what was there.
type Slot<V> = Option<ManuallyDrop<V>>;
type Place<V> = (Ticket, Slot<V>);

#[derive(Clone)]
#[repr(C)]
pub(super) struct TicketMap<V> {
    /// The oldest, which is often the only one. It is a gap only in an empty map.
    first: Place<V>,
    /// No ticket here is higher.
    highest: Ticket,
    len: usize,
    /// A removal that leaves fewer than this has to tidy up.
    tidy_below: usize,
    /// Others, in rising order. It does not end with a gap.
    row: VecDeque<Place<V>>,
    /// Those that came late, and have no place in the row.
    #[allow(clippy::box_collection, reason = "most maps never have any")]
    strays: Option<Box<BTreeMap<Ticket, Slot<V>>>>,
    is_shrinking: bool,
}

impl<V> Default for TicketMap<V> {
    fn default() -> Self {
        Self {
            first: (Ticket::MIN, None),
            highest: Ticket::MIN,
            len: 0,
            tidy_below: 0,
            row: VecDeque::new(),
            strays: None,
            is_shrinking: false,
        }
    }
}

#[inline]
fn filled<V>((ticket, value): &Place<V>) -> Option<(Ticket, &V)> {
    Some((*ticket, value.as_deref()?))
}

impl<V> TicketMap<V> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn oldest(&self) -> Option<(Ticket, &V)> {
        filled(&self.first)
    }

    pub(super) fn newest(&self) -> Option<(Ticket, &V)> {
        let stray = self.strays.as_ref().and_then(|it| it.last_key_value());
        let stray = stray.and_then(|(ticket, value)| Some((*ticket, value.as_deref()?)));
        let all = [self.oldest(), self.row.back().and_then(filled), stray];
        all.into_iter().flatten().max_by_key(|it| it.0)
    }

    #[inline]
    pub(super) fn has_newer(&self, ticket: Ticket) -> bool {
        ticket < self.highest && self.newest().is_some_and(|it| ticket < it.0)
    }

    /// Adds a ticket that is not here.
    #[inline]
    pub(super) fn insert(&mut self, ticket: Ticket, value: V) {
        *self.add(ticket) = Some(ManuallyDrop::new(value));
    }

    /// Gives the gap that the caller must fill. A value that is built there does not pass through the stack.
    #[inline]
    fn add(&mut self, ticket: Ticket) -> &mut Slot<V> {
        self.len += 1;
        if self.len == 1 {
            (self.first.0, self.highest) = (ticket, ticket);
            &mut self.first.1
        } else if self.highest < ticket && self.row.len() < self.row.capacity() {
            self.highest = ticket;
            self.add_at(self.row.len(), ticket)
        } else {
            self.add_anywhere(ticket)
        }
    }

    #[inline]
    fn add_at(&mut self, index: usize, ticket: Ticket) -> &mut Slot<V> {
        match index < self.row.len() {
            true => self.row.push_front((ticket, None)),
            false => self.row.push_back((ticket, None)),
        }
        &mut self.row[index].1
    }

    #[cold]
    fn add_anywhere(&mut self, ticket: Ticket) -> &mut Slot<V> {
        (self.highest, self.tidy_below) = (self.highest.max(ticket), usize::MAX);
        if ticket < self.first.0 {
            let (second, value) = mem::replace(&mut self.first, (ticket, None));
            *self.add_anywhere(second) = value;
            &mut self.first.1
        } else if self.row.back().is_none_or(|it| it.0 < ticket) {
            self.add_at(self.row.len(), ticket)
        } else if ticket < self.row[0].0 {
            self.add_at(0, ticket)
        } else if let Some(index) = self.index_of(ticket) {
            &mut self.row[index].1
        } else {
            self.strays
                .get_or_insert_default()
                .entry(ticket)
                .or_default()
        }
    }

    /// Tickets are mostly consecutive, which spares the search.
    fn index_of(&self, ticket: Ticket) -> Option<usize> {
        let guess = ticket.get().checked_sub(self.row.front()?.0.get())?;
        let guess = guess.min(self.row.len() as u64 - 1) as usize;
        match self.row[guess].0 == ticket {
            true => Some(guess),
            false => self.row.binary_search_by_key(&ticket, |it| it.0).ok(),
        }
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, ticket: Ticket) -> Option<&mut V> {
        match self.first.0 == ticket {
            true => self.first.1.as_deref_mut(),
            false => self.slot_of_newer(ticket)?.as_deref_mut(),
        }
    }

    fn slot_of_newer(&mut self, ticket: Ticket) -> Option<&mut Slot<V>> {
        match self.index_of(ticket).filter(|&it| self.row[it].1.is_some()) {
            Some(index) => Some(&mut self.row[index].1),
            None => self.strays.as_mut()?.get_mut(&ticket),
        }
    }

    /// Moves the oldest to `other`, and gives it there.
    #[inline(always)]
    pub(super) fn move_oldest<'a>(&mut self, other: &'a mut Self) -> Option<&'a mut V> {
        self.first.1.as_ref()?;
        let slot = other.add(self.first.0);
        *slot = self.first.1.take();
        self.close_gap(self.first.0);
        slot.as_deref_mut()
    }

    /// Removes a value whose destructor has nothing left to do.
    #[inline]
    pub(super) fn forget(&mut self, ticket: Ticket) {
        match self.first.0 == ticket && self.len > 0 {
            true => {
                self.first.1 = None;
                self.close_gap(ticket);
            }
            false => mem::forget(self.remove(ticket)),
        }
    }

    pub(super) fn pop_oldest(&mut self) -> Option<(Ticket, V)> {
        let ticket = self.first.0;
        Some((ticket, self.remove(ticket)?))
    }

    pub(super) fn pop_newest_if(&mut self, test: impl FnOnce(&V) -> bool) -> Option<(Ticket, V)> {
        let (ticket, _) = self.newest().filter(|(_, value)| test(value))?;
        Some((ticket, self.remove(ticket)?))
    }

    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<V> {
        let value = match self.first.0 == ticket {
            true => self.first.1.take()?,
            false => self.slot_of_newer(ticket)?.take()?,
        };
        self.close_gap(ticket);
        Some(ManuallyDrop::into_inner(value))
    }

    #[inline]
    fn close_gap(&mut self, ticket: Ticket) {
        self.len -= 1;
        if self.len < self.tidy_below || ticket != self.first.0 {
            self.tidy(ticket);
        } else if let Some(next) = self.row.front_mut() {
            self.first = (next.0, next.1.take());
            self.row.pop_front();
        }
    }

    /// Fills `first`, and keeps the memory in proportion to the waiters, in amortized constant time.
    fn tidy(&mut self, gone: Ticket) {
        if let Some(strays) = &mut self.strays {
            strays.remove(&gone);
        }
        if self.row.len() > 2 * self.len {
            self.row.retain(|(_, value)| value.is_some());
        }
        while let Some((_, None)) = self.row.front() {
            self.row.pop_front();
        }
        while let Some((_, None)) = self.row.back() {
            self.row.pop_back();
        }
        if self.first.1.is_none() {
            let stray = self.strays.as_mut().and_then(|it| it.first_entry());
            let stray = stray.filter(|it| self.row.front().is_none_or(|next| *it.key() < next.0));
            let stray = stray.map(|it| it.remove_entry());
            self.first = stray
                .or_else(|| self.row.pop_front())
                .unwrap_or((Ticket::MIN, None));
        }
        self.strays.take_if(|strays| strays.is_empty());
        self.is_shrinking |= self.row.capacity() >= KEPT_PLACES;
        if self.is_shrinking && self.row.len() <= self.row.capacity() / 4 {
            self.row.shrink_to(2 * self.row.len());
            self.is_shrinking = !self.row.is_empty();
        }
        self.tidy_below = match self.strays.is_some() || self.row.len() >= self.len.max(1) {
            true => usize::MAX,
            false if self.is_shrinking => self.row.capacity() / 4 + 2,
            false => 0,
        };
    }

    /// Oldest first.
    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (Ticket, &mut V)> {
        let row = iter::once(&mut self.first).chain(&mut self.row);
        let mut row = (row.filter_map(|(ticket, it)| Some((*ticket, it.as_mut()?)))).peekable();
        let strays = self.strays.iter_mut().flat_map(|strays| strays.iter_mut());
        let mut strays =
            (strays.filter_map(|(ticket, it)| Some((*ticket, it.as_mut()?)))).peekable();
        iter::from_fn(move || {
            let stray = strays.next_if(|(stray, _)| row.peek().is_none_or(|(it, _)| stray < it));
            let (ticket, value) = stray.or_else(|| row.next())?;
            Some((ticket, &mut **value))
        })
    }

    /// Takes everyone out, oldest first.
    pub(super) fn drain(&mut self, mut each: impl FnMut(V)) {
        while let Some((_, value)) = self.pop_oldest() {
            each(value);
        }
    }

    #[cfg(test)]
    pub(super) fn capacity(&self) -> usize {
        self.row.capacity()
    }
}

impl<V> Drop for TicketMap<V> {
    fn drop(&mut self) {
        self.drain(drop);
    }
}
