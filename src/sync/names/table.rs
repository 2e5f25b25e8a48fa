//! One succession of elections for each name, and a search that finds the lowest free one.
//!
//! Names come in segments that double in size and are allocated on first use. A segment's
//! [`Census`] rules out only names that are held. A name is won by its test-and-set.
//!
//! A caller moves past a name only while some other holder or caller is at it. So if at most `k`
//! are present, at most `k - i` are ever at name `i` or beyond, and every name that a search finds
//! is below `k`. A caller that picks name `m` has passed none, so the count then starts at `m`.

use std::array;

use super::census::Census;
use crate::memory::LazyBox;
use crate::memory::shim::UnsafeCell;
use crate::sync::rounds::Rounds;

/// The first segment has 2^3 names and no census: to read its doors is cheaper than to keep one.
const FIRST_BITS: u32 = 3;
const SEGMENTS: usize = (usize::BITS - FIRST_BITS + 1) as usize;

pub(super) struct Table {
    capacity: usize,
    segments: [LazyBox<Segment>; SEGMENTS],
}

/// A name that has been won, and must be given to [`Table::release`] at most once.
#[derive(Clone, Copy)]
pub(super) struct Grant {
    pub(super) name: usize,
    pub(super) token: u64,
}

struct Segment {
    entries: Box<[Entry]>,
    /// `None` just in the first.
    census: Option<Census>,
}

struct Entry {
    rounds: Rounds,
    grants: UnsafeCell<u64>,
}

// SAFETY: only the winner of the current round touches `grants`.
unsafe impl Sync for Entry {}

impl Entry {
    /// A look at the door is cheaper than the call.
    #[inline(always)]
    fn try_win(&self) -> bool {
        self.rounds.is_open() && self.rounds.try_win()
    }
}

impl Segment {
    /// `entries` is empty, and may have room for `len` already.
    fn new(mut entries: Vec<Entry>, len: usize, counted: bool) -> Self {
        let entry = |_| Entry {
            rounds: Rounds::new(),
            grants: UnsafeCell::new(0),
        };
        entries.reserve_exact(len);
        entries.extend((0..len).map(entry));
        Self {
            entries: entries.into(),
            census: counted.then(|| Census::new(len)),
        }
    }

    /// Counts entry `index` as held. The segment's first name is `start`.
    ///
    /// # Safety
    ///
    /// The caller has just won that entry's round.
    #[inline(always)]
    unsafe fn grant(&self, start: usize, index: usize) -> Grant {
        if let Some(census) = &self.census {
            census.enter(index);
        }
        // SAFETY: only the round's winner touches it.
        let token = self.entries[index].grants.with_mut(|grants| unsafe {
            *grants += 1;
            *grants
        });
        Grant {
            name: start + index,
            token,
        }
    }

    /// The entries that are not counted as held, or whose doors are open if there is no census.
    ///
    /// The census runs ahead of a door. If no door were open, a waiter would wake itself in vain for
    /// as long as the thread between the two was held up.
    fn free(&self) -> usize {
        let is_open = |&index: &usize| self.entries[index].rounds.is_open();
        match &self.census {
            Some(census) if census.find(&|index| is_open(&index)).is_none() => 0,
            Some(census) => census.free(),
            None => (0..self.entries.len()).filter(is_open).count(),
        }
    }
}

#[inline]
const fn segment_of(name: usize) -> usize {
    (usize::BITS - (name >> FIRST_BITS).leading_zeros()) as usize
}

/// The first name of a segment.
#[inline]
const fn start_of(segment: usize) -> usize {
    if segment == 0 {
        0
    } else {
        1 << (segment as u32 + FIRST_BITS - 1)
    }
}

impl Table {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            capacity,
            segments: array::from_fn(|_| LazyBox::new()),
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    /// The number of names in the segment that begins at `start`.
    #[inline]
    fn len_at(&self, start: usize) -> usize {
        start.max(1 << FIRST_BITS).min(self.capacity - start)
    }

    /// How many names are free. It leaves out only those that were held or being won at some time
    /// during the call.
    pub(super) fn free(&self) -> usize {
        (0..SEGMENTS)
            .map(start_of)
            .zip(&self.segments)
            .take_while(|&(start, _)| start < self.capacity)
            .map(|(start, segment)| segment.get().map_or(self.len_at(start), Segment::free))
            .sum()
    }

    /// How many names the last segment has, if nobody has ever held one of them.
    #[inline]
    pub(super) fn untouched(&self) -> usize {
        let last = segment_of(self.capacity.saturating_sub(1));
        (self.segments[last].get()).map_or(self.len_at(start_of(last)), |_| 0)
    }

    /// `None` only if each name was held or being won at some time during the call.
    #[inline(never)]
    pub(super) fn try_win(&self) -> Option<Grant> {
        let first = self.segment(0)?;
        let Some(index) = first.entries.iter().position(Entry::try_win) else {
            return self.try_win_beyond_first();
        };
        // SAFETY: this caller has just won the entry's round.
        Some(unsafe { first.grant(0, index) })
    }

    /// Out of line, so that a pool with few holders does not pay for setting up a search.
    #[inline(never)]
    fn try_win_beyond_first(&self) -> Option<Grant> {
        for number in 1..SEGMENTS {
            let segment = self.segment(number)?;
            let probe = |index: usize| segment.entries[index].try_win();
            if let Some(index) = segment.census.as_ref()?.find(&probe) {
                // SAFETY: this caller has just won the entry's round.
                return Some(unsafe { segment.grant(start_of(number), index) });
            }
        }
        None
    }

    /// `None` only if there is no such name or no memory for it, or it was held or being won during
    /// the call.
    pub(super) fn try_win_name(&self, name: usize) -> Option<Grant> {
        if name >= self.capacity {
            return None;
        }
        let (number, start) = (segment_of(name), start_of(segment_of(name)));
        let segment = self.segments[number].get().or_else(|| {
            // One pick can ask for more memory than there is, where a search needs that many holders.
            let mut entries = Vec::new();
            entries.try_reserve_exact(self.len_at(start)).ok()?;
            self.make(number, entries)
        })?;
        let index = name - start;
        let is_won = segment.entries[index].try_win();
        // SAFETY: this caller has just won the entry's round.
        is_won.then(|| unsafe { segment.grant(start, index) })
    }

    /// `None` if it would have no names.
    #[inline]
    fn segment(&self, number: usize) -> Option<&Segment> {
        self.segments[number]
            .get()
            .or_else(|| self.make(number, Vec::new()))
    }

    #[cold]
    fn make(&self, number: usize, entries: Vec<Entry>) -> Option<&Segment> {
        let start = start_of(number);
        let make = || Segment::new(entries, self.len_at(start), start > 0);
        (start < self.capacity).then(|| self.segments[number].get_or_make(make))
    }

    /// # Safety
    ///
    /// `grant` came from this table, and has not been released.
    #[inline]
    pub(super) unsafe fn release(&self, grant: Grant) {
        let number = segment_of(grant.name);
        let Some(segment) = self.segments[number].get() else {
            return;
        };
        let index = grant.name - start_of(number);
        if let Some(census) = &segment.census {
            census.strike_out(index);
        }
        // SAFETY: a grant that has not been released is a win of the entry's current round.
        unsafe { segment.entries[index].rounds.open_next() }
    }
}

#[cfg(all(test, not(async_tas_loom)))]
mod tests {
    use super::*;

    #[test]
    fn name_that_is_won_but_not_yet_in_the_census_calls_no_waiter() {
        let table = Table::new(9);
        (0..8).for_each(|name| assert_eq!(table.try_win().unwrap().name, name));
        assert_eq!(table.free(), 1);
        assert!(table.segment(1).unwrap().entries[0].try_win());
        assert_eq!(table.free(), 0);
    }
}
