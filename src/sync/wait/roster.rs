//! Waiters in the order of their tickets.
//!
//! Nearly all come in that order and go from the front, which takes constant time here and is several
//! times faster than in a tree. Any other change takes a search, of logarithmic time.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::num::NonZeroU64;

/// A waiter's age: an older one has a lower ticket.
pub(super) type Ticket = NonZeroU64;

/// A row that has grown past this is freed once it is empty.
const KEPT_PLACES: usize = 1024;

pub(super) struct Roster<V> {
    /// In rising order. `None` is a gap, which is never at either end.
    row: VecDeque<(Ticket, Option<V>)>,
    gaps: usize,
    /// Those that belong in the middle of the row.
    strays: BTreeMap<Ticket, V>,
}

impl<V> Default for Roster<V> {
    fn default() -> Self {
        Self {
            row: VecDeque::new(),
            gaps: 0,
            strays: BTreeMap::new(),
        }
    }
}

impl<V> Roster<V> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.row.len() - self.gaps + self.strays.len()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub(super) fn has_older_than(&self, ticket: Ticket) -> bool {
        let stray = self.strays.first_key_value().map(|(&stray, _)| stray);
        self.row.front().is_some_and(|&(oldest, _)| oldest < ticket)
            || stray.is_some_and(|stray| stray < ticket)
    }

    /// Adds a ticket that is not here.
    #[inline(always)]
    pub(super) fn insert(&mut self, ticket: Ticket, value: V) {
        if self.row.back().is_none_or(|&(newest, _)| newest < ticket) {
            self.row.push_back((ticket, Some(value)));
        } else {
            self.insert_older(ticket, value);
        }
    }

    #[cold]
    fn insert_older(&mut self, ticket: Ticket, value: V) {
        if self.row.front().is_some_and(|&(oldest, _)| ticket < oldest) {
            self.row.push_front((ticket, Some(value)));
        } else {
            self.strays.insert(ticket, value);
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<V> {
        match self.row.front() {
            Some(&(oldest, _)) if oldest == ticket => self.pop_row().map(|(_, value)| value),
            _ => self.search_and_remove(ticket),
        }
    }

    #[cold]
    fn search_and_remove(&mut self, ticket: Ticket) -> Option<V> {
        let place = self.row.binary_search_by_key(&ticket, |&(key, _)| key);
        let Some(value) = place.ok().and_then(|place| self.row[place].1.take()) else {
            return self.strays.remove(&ticket);
        };
        self.gaps += 1;
        self.tidy();
        Some(value)
    }

    /// The oldest of all, if that is a stray.
    #[inline(always)]
    fn leading_stray(&self) -> Option<&V> {
        let (&stray, value) = self.strays.first_key_value()?;
        let leads = self.row.front().is_none_or(|&(oldest, _)| stray < oldest);
        leads.then_some(value)
    }

    #[inline(always)]
    pub(super) fn oldest(&self) -> Option<&V> {
        self.leading_stray()
            .or_else(|| self.row.front()?.1.as_ref())
    }

    #[inline(always)]
    pub(super) fn pop_oldest(&mut self) -> Option<(Ticket, V)> {
        match self.leading_stray() {
            Some(_) => self.strays.pop_first(),
            None => self.pop_row(),
        }
    }

    #[inline(always)]
    fn pop_row(&mut self) -> Option<(Ticket, V)> {
        let (ticket, value) = self.row.pop_front()?;
        if self.gaps > 0 || self.row.capacity() > KEPT_PLACES {
            self.tidy();
        }
        Some((ticket, value?))
    }

    /// Keeps the memory in proportion to the waiters, in constant time for each gap.
    fn tidy(&mut self) {
        let before = self.row.len();
        if 2 * self.gaps > before {
            self.row.retain(|(_, value)| value.is_some());
        }
        while let Some((_, None)) = self.row.front() {
            self.row.pop_front();
        }
        while let Some((_, None)) = self.row.back() {
            self.row.pop_back();
        }
        self.gaps -= before - self.row.len();
        if self.row.is_empty() && self.row.capacity() > KEPT_PLACES {
            self.row = VecDeque::new();
        }
    }

    /// Takes everyone out, oldest first.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = (Ticket, V)> + use<V> {
        let mut all = mem::take(self);
        std::iter::from_fn(move || all.pop_oldest())
    }
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::sync::support;

    #[test]
    fn roster_agrees_with_a_tree_and_keeps_few_gaps() {
        let mut rng = support::rng();
        let (mut roster, mut tree) = (Roster::default(), BTreeMap::new());
        for step in 0..200_000 {
            let ticket = Ticket::MIN.saturating_add(step / 50 + rng.random_range(0..60));
            match rng.random_range(0..7) {
                0 => assert_eq!(roster.pop_oldest(), tree.pop_first()),
                1 | 2 => assert_eq!(roster.remove(ticket), tree.remove(&ticket)),
                _ if tree.contains_key(&ticket) => {}
                _ => {
                    roster.insert(ticket, step);
                    tree.insert(ticket, step);
                }
            }
            assert_eq!(roster.len(), tree.len());
            assert_eq!(
                roster.has_older_than(ticket),
                tree.range(..ticket).next().is_some()
            );
            assert_eq!(roster.oldest(), tree.values().next());
            assert!(roster.row.len() <= 2 * tree.len());
        }
        assert!(roster.drain().eq(tree) && roster.is_empty());
    }
}
