//! An ordered map from tickets to waiters.
//!
//! Nearly all come in the order of their tickets and go from the front, which takes constant time here
//! and is several times faster than in a tree. Any other change takes at most a logarithmic search.

use std::collections::{BTreeMap, VecDeque};
use std::iter;
use std::mem::ManuallyDrop;
use std::num::NonZeroU64;

/// A waiter's age: an older one has a lower ticket.
pub(crate) type Ticket = NonZeroU64;

/// A row that has grown past this gives its memory back as it empties. A smaller one would only churn.
const KEPT_PLACES: usize = 128;

#[derive(Clone)]
pub(super) struct TicketMap<V> {
    /// In rising order. `None` is a gap, which is never at either end. A value with no destructor
    /// stays in registers as it moves, where another would stall the processor on its copies.
    row: VecDeque<(Ticket, Option<ManuallyDrop<V>>)>,
    gaps: u32,
    /// A removal that leaves the row shorter than this has to tidy it.
    tidy_below: u32,
    is_shrinking: bool,
    /// Those that belong in the middle of the row. Each lies between its ends.
    #[allow(clippy::box_collection, reason = "most maps never have any")]
    strays: Option<Box<BTreeMap<Ticket, ManuallyDrop<V>>>>,
}

impl<V> Default for TicketMap<V> {
    fn default() -> Self {
        Self {
            row: VecDeque::new(),
            gaps: 0,
            tidy_below: 0,
            is_shrinking: false,
            strays: None,
        }
    }
}

impl<V> TicketMap<V> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.row.len() - self.gaps as usize + self.strays.as_ref().map_or(0, |it| it.len())
    }

    #[inline]
    pub(super) fn oldest(&self) -> Option<(Ticket, &V)> {
        let (ticket, value) = self.row.front()?;
        Some((*ticket, value.as_ref()?))
    }

    #[inline]
    pub(super) fn newest(&self) -> Option<(Ticket, &V)> {
        let (ticket, value) = self.row.back()?;
        Some((*ticket, value.as_ref()?))
    }

    /// Adds a ticket that is not here.
    #[inline(always)]
    pub(super) fn insert(&mut self, ticket: Ticket, value: V) {
        let value = ManuallyDrop::new(value);
        let is_older = self.row.back().is_some_and(|&(newest, _)| ticket < newest);
        self.row.push_back((ticket, Some(value)));
        if is_older {
            self.move_last_to_its_place();
        } else if self.row.len() >= KEPT_PLACES && self.row.len().is_power_of_two() {
            self.tidy_below = u32::MAX;
        }
    }

    #[cold]
    fn move_last_to_its_place(&mut self) {
        let Some((ticket, Some(value))) = self.row.pop_back() else {
            return;
        };
        if self.row.front().is_some_and(|&(oldest, _)| ticket < oldest) {
            self.row.push_front((ticket, Some(value)));
        } else if let Some(gap) = self.place_of(ticket) {
            self.row[gap].1 = Some(value);
            self.gaps -= 1;
        } else {
            self.strays.get_or_insert_default().insert(ticket, value);
        }
        self.tidy_below = u32::MAX;
    }

    /// Tickets are mostly consecutive, which spares the search.
    fn place_of(&self, ticket: Ticket) -> Option<usize> {
        let guess = ticket.get().checked_sub(self.row.front()?.0.get())? as usize;
        match self.row.get(guess).or(self.row.back())?.0 {
            found if found == ticket => Some(guess.min(self.row.len() - 1)),
            _ => self.row.binary_search_by_key(&ticket, |&(key, _)| key).ok(),
        }
    }

    pub(super) fn get_mut(&mut self, ticket: Ticket) -> Option<&mut V> {
        match self.place_of(ticket) {
            Some(place) => self.row[place].1.as_deref_mut(),
            None => Some(self.strays.as_mut()?.get_mut(&ticket)?),
        }
    }

    #[inline(always)]
    pub(super) fn pop_oldest(&mut self) -> Option<(Ticket, V)> {
        let (ticket, value) = self.row.pop_front()?;
        if self.row.len() < self.tidy_below as usize {
            self.tidy();
        }
        Some((ticket, ManuallyDrop::into_inner(value?)))
    }

    pub(super) fn pop_newest_if(&mut self, test: impl FnOnce(&V) -> bool) -> Option<(Ticket, V)> {
        let (ticket, _) = self.newest().filter(|(_, value)| test(value))?;
        Some((ticket, self.remove(ticket)?))
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<V> {
        match self.row.front()?.0 == ticket {
            true => self.pop_oldest().map(|(_, value)| value),
            false => self.remove_newer(ticket),
        }
    }

    fn remove_newer(&mut self, ticket: Ticket) -> Option<V> {
        let value = match self.place_of(ticket) {
            Some(place) => self.row[place].1.take().inspect(|_| self.gaps += 1),
            None => self.strays.as_mut()?.remove(&ticket),
        };
        self.tidy();
        value.map(ManuallyDrop::into_inner)
    }

    /// Keeps the ends whole, and the memory in proportion to the waiters, in amortized constant time.
    fn tidy(&mut self) {
        let before = self.row.len();
        if 2 * self.gaps as usize > before {
            self.row.retain(|(_, value)| value.is_some());
        }
        while let Some((_, None)) = self.row.front() {
            self.row.pop_front();
        }
        while let Some((_, None)) = self.row.back() {
            self.row.pop_back();
        }
        self.gaps -= (before - self.row.len()) as u32;
        if let Some(strays) = &mut self.strays {
            let is_first = |stray: &Ticket| self.row.front().is_none_or(|(it, _)| stray < it);
            if let Some(first) = strays.first_entry().filter(|it| is_first(it.key())) {
                self.row.push_front((*first.key(), Some(first.remove())));
            }
            let is_last = |stray: &Ticket| self.row.back().is_none_or(|(it, _)| it < stray);
            if let Some(last) = strays.last_entry().filter(|it| is_last(it.key())) {
                self.row.push_back((*last.key(), Some(last.remove())));
            }
        }
        self.strays.take_if(|strays| strays.is_empty());
        self.is_shrinking |= self.row.capacity() >= KEPT_PLACES;
        if self.is_shrinking && self.row.len() <= self.row.capacity() / 4 {
            self.row.shrink_to(2 * self.row.len());
            self.is_shrinking = self.row.len() > 1;
        }
        self.tidy_below = match self.gaps > 0 || self.strays.is_some() {
            true => u32::MAX,
            false if self.is_shrinking => self.row.capacity() as u32 / 4 + 1,
            false => 0,
        };
    }

    /// Oldest first.
    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (Ticket, &mut V)> {
        let row = self
            .row
            .iter_mut()
            .filter_map(|(ticket, it)| Some((*ticket, it.as_mut()?)));
        let strays = self.strays.iter_mut().flat_map(|strays| strays.iter_mut());
        let (mut row, mut strays) = (
            row.peekable(),
            strays.map(|(key, it)| (*key, it)).peekable(),
        );
        iter::from_fn(move || {
            let next = row.peek()?.0;
            strays
                .next_if(|(stray, _)| *stray < next)
                .or_else(|| row.next())
                .map(|(ticket, value)| (ticket, &mut **value))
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
