//! The memory of a lock's tallies, on which the [machines](crate::algorithm::tally) run.
//!
//! A thread finds its tally by hashing its number into a table of *seats*, and into a further table
//! wherever that seat is another's. A seat is for good, since its thread may be about to use it. Seats
//! are written once, so all readers keep them in their caches.

#![cfg_attr(async_tas_loom, allow(clippy::modulo_one))]

use std::iter;

use crate::algorithm::tally::{
    CLOSED, CLOSING, Census, ENTERED, LEFT, MODE, Mark, OPEN, STRIDE, TALLIES,
};
use crate::hint::seldom;
use crate::machine::{Register, Registers, Word};
use crate::memory::shim::atomic::{AtomicU8, AtomicUsize, Ordering, fence};
use crate::memory::shim::{self, AtomicU64, after_register_store, unmodelled};
use crate::memory::{LazyBox, barrier};
use crate::oneshot::run_plain;

/// Under loom a thread's number differs between executions, so its seat must not depend on that.
const SEATS: usize = if cfg!(async_tas_loom) { 1 } else { 32 };
/// This bounds a lock's memory however threads come and go. The manual states the product.
const TABLES: usize = if cfg!(async_tas_loom) { 2 } else { 12 };

/// Each block has its cache lines to itself, or a neighbour's stores would take them from the readers.
#[repr(C, align(128))]
pub(super) struct Tallies {
    mode: AtomicU8,
    first: Table,
    /// The guards that were dropped by threads with no tally. It is the `LEFT` of tally 0.
    left_elsewhere: AtomicU64,
    /// The sum of `ENTERED` when the lock was last closed. Only a writer touches it.
    entered_before: unmodelled::AtomicU64,
}

struct Table {
    seats: [Seat; SEATS],
    next: LazyBox<Aligned>,
    /// The thread that makes the next table, or 0.
    builder: AtomicUsize,
}

#[repr(align(128))]
struct Aligned(Table);

struct Seat {
    /// A thread's number, or 0.
    owner: AtomicUsize,
    tally: LazyBox<Tally>,
}

#[derive(Default)]
#[repr(align(128))]
struct Tally {
    entered: AtomicU64,
    left: AtomicU64,
}

/// Housekeeping: this shares out memory, and has no say in who holds the lock. A loser writes nothing.
fn claim(owner: &AtomicUsize, thread: usize) -> Result<usize, usize> {
    let take = |owner| (owner == 0).then_some(thread);
    owner.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
}

impl Table {
    fn new() -> Self {
        let seat = |_| Seat {
            owner: AtomicUsize::new(0),
            tally: LazyBox::new(),
        };
        Self {
            seats: std::array::from_fn(seat),
            next: LazyBox::new(),
            builder: AtomicUsize::new(0),
        }
    }

    /// The one seat that `thread` may have in this table, which has `depth` others before it.
    #[inline(always)]
    fn seat(&self, thread: usize, depth: usize) -> &Seat {
        let hash = (thread as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        &self.seats[hash.rotate_left(SEATS.ilog2() * (depth as u32 + 1)) as usize % SEATS]
    }

    #[inline(always)]
    fn tally_of(&self, thread: usize, depth: usize) -> Option<&Tally> {
        let seat = self.seat(thread, depth);
        (seat.owner.load(Ordering::Relaxed) == thread).then(|| seat.tally.get())?
    }
}

impl Tallies {
    pub(super) fn new() -> Self {
        Self {
            mode: AtomicU8::new(CLOSED as u8),
            first: Table::new(),
            left_elsewhere: AtomicU64::new(0),
            entered_before: unmodelled::AtomicU64::new(0),
        }
    }

    #[inline(always)]
    fn tables(&self) -> impl Iterator<Item = &Table> {
        iter::successors(Some(&self.first), |table| Some(&table.next.get()?.0))
    }

    #[inline(always)]
    fn mine(&self) -> Option<Mine<'_>> {
        let thread = shim::this_thread();
        let tally = (self.first.tally_of(thread, 0)).or_else(|| self.later_tally_of(thread))?;
        Some(Mine(self, tally))
    }

    #[cold]
    #[inline(never)]
    fn later_tally_of(&self, thread: usize) -> Option<&Tally> {
        let mut later = self.tables().enumerate().skip(1);
        later.find_map(|(depth, table)| table.tally_of(thread, depth))
    }

    /// Gives this thread a tally for its next read, if it has a seat left. Each allocation is claimed first,
    /// so an allocator that reads this lock does not come back here without end.
    pub(super) fn take_a_seat(&self) {
        let (thread, mut table, mut depth) = (shim::this_thread(), &self.first, 0);
        loop {
            let seat = table.seat(thread, depth);
            match claim(&seat.owner, thread) {
                Ok(_) => {
                    seat.tally.get_or_make(Tally::default);
                    return;
                }
                Err(owner) if owner == thread || depth + 1 == TABLES => return,
                Err(_) => {}
            }
            if claim(&table.builder, thread).is_ok() {
                table.next.get_or_make(|| Aligned(Table::new()));
            }
            let Some(next) = table.next.get() else { return };
            (table, depth) = (&next.0, depth + 1);
        }
    }

    /// A guess, unless the caller keeps writers out.
    #[inline(always)]
    pub(super) fn is_open(&self) -> bool {
        Word::from(self.mode.load(Ordering::Relaxed)) == OPEN
    }

    /// For a counted reader that holds the lock, once the barrier is ready.
    pub(super) fn open(&self) {
        self.store(MODE, OPEN);
    }

    /// `None` if the lock is not open or this thread has no tally. A reader that is refused must leave.
    #[inline(always)]
    pub(super) fn enter(&self) -> Option<bool> {
        self.is_open().then_some(())?;
        Some(run_plain(Mark::ENTER, &self.mine()?))
    }

    /// Says whether the line must be told.
    #[inline(always)]
    pub(super) fn leave(&self) -> bool {
        let is_open = match self.mine() {
            Some(mine) => run_plain(Mark::LEAVE, &mine),
            None => self.leave_with_no_tally(),
        };
        if !is_open {
            seldom();
            fence(Ordering::SeqCst);
        }
        !is_open
    }

    #[cold]
    #[inline(never)]
    fn leave_with_no_tally(&self) -> bool {
        // Counting: there is no one winner among readers.
        self.left_elsewhere.fetch_add(1, Ordering::SeqCst);
        after_register_store();
        self.load(MODE) == OPEN
    }

    #[cold]
    #[inline(never)]
    pub(super) fn count(&self, census: Census) -> Word {
        run_plain(census, self)
    }

    /// For the writer that has closed the lock: the reads that tallies served while it was open.
    pub(super) fn take_reads(&self) -> Word {
        let seats = self.tables().flat_map(|table| &table.seats);
        let entered = (seats.filter_map(|seat| seat.tally.get()))
            .map(|tally| tally.entered.load(Ordering::Relaxed))
            .fold(0, Word::wrapping_add);
        let before = self.entered_before.load(Ordering::Relaxed);
        self.entered_before.store(entered, Ordering::Relaxed);
        entered.wrapping_sub(before)
    }
}

/// All of a lock's registers, which here are sequentially consistent. The tally of seat `n` is number `n + 1`.
impl Registers for Tallies {
    #[inline(always)]
    fn load(&self, register: Register) -> Word {
        let count = match register {
            MODE => return self.mode.load(Ordering::SeqCst).into(),
            TALLIES => return (1 + SEATS * self.tables().count()) as Word,
            ENTERED => None,
            LEFT => Some(&self.left_elsewhere),
            _ => {
                let seat = ((register - ENTERED) / STRIDE - 1) as usize;
                let table = self.tables().nth(seat / SEATS);
                let tally = table.and_then(|table| table.seats[seat % SEATS].tally.get());
                tally.map(|tally| tally.register(register))
            }
        };
        count.map_or(0, |count| count.load(Ordering::SeqCst))
    }

    fn store(&self, register: Register, mode: Word) {
        debug_assert_eq!(register, MODE, "only its thread writes a tally");
        self.mode.store(mode as u8, Ordering::SeqCst);
        match mode {
            CLOSING => barrier::heavy(),
            _ => after_register_store(),
        }
        #[cfg(test)]
        crate::memory::jostle::give_way();
    }
}

impl Tally {
    #[inline(always)]
    fn register(&self, register: Register) -> &AtomicU64 {
        match (register - ENTERED) % STRIDE {
            0 => &self.entered,
            _ => &self.left,
        }
    }
}

/// The registers as one thread's reads see them.
struct Mine<'a>(&'a Tallies, &'a Tally);

/// [`barrier`] orders a store here and the load of `MODE` that follows it against a writer's store to
/// `MODE` and its sums. The store is a release, for the writer that sees the reader leave. The load
/// acquires what the last writer wrote, by way of the opener.
impl Registers for Mine<'_> {
    #[inline(always)]
    fn load(&self, register: Register) -> Word {
        match register {
            MODE => self.0.mode.load(Ordering::Acquire).into(),
            _ => self.1.register(register).load(Ordering::Relaxed),
        }
    }

    #[inline(always)]
    fn store(&self, register: Register, count: Word) {
        self.1.register(register).store(count, Ordering::Release);
        barrier::light();
        #[cfg(test)]
        crate::memory::jostle::give_way();
    }
}
