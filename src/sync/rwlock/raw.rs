//! A lock that writers elect for, with a count of readers beside it.
//!
//! A reader joins the count and then reads the door. A writer closes the door by winning, and then
//! reads the count. All four accesses are `SeqCst`, so at least one sees the other, and backs out. To
//! back out is a release like any other, since a waiter's look may have seen the attempt.
//!
//! A writer may be the resident, who closes no door and has no fence. So a counted reader evicts it as a
//! rival does, after it has joined the count. A resident that reads no notice thus shares the lock
//! only with readers who came before its admission, and it sees those in the count.
//!
//! After a streak of reads a counted reader opens the lock, and later readers keep
//! [tallies](crate::algorithm::tally) in place of the count until a writer closes it.
//!
//! For the line, a reader needs one unit and a writer all of them.

use super::streak::Streak;
use super::tallies::Tallies;
use crate::algorithm::tally::Census;
use crate::memory::shim::atomic::{AtomicU32, Ordering::SeqCst};
use crate::memory::shim::{self, after_register_store, const_fn, constant};
use crate::memory::{LazyBox, barrier};
use crate::sync::lock::RawLock;
use crate::sync::wait::WaitQueue;

/// The same limit as tokio's. Tallies cannot keep to a limit, so a lock with a lower one never opens.
pub(super) const MAX_READERS: u32 = u32::MAX >> 3;

/// It stands in the count for all readers that tallies may have, from before the lock opens until it has
/// drained. So a lock that is closed costs no further look.
const TALLIES: u32 = 1 << 31;

pub(super) struct RawRwLock {
    tallies: LazyBox<Tallies>,
    writers: RawLock,
    /// The counted readers, and [`TALLIES`]. To change it is counting: there is no one winner among readers.
    count: AtomicU32,
    pub(super) streak: Streak,
    pub(super) max_readers: u32,
}

/// How a reader came in, and so must leave.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Way {
    Counted,
    Tallied,
}

impl RawRwLock {
    const_fn! {
        #[inline]
        pub(super) fn new() -> Self {
            constant!(Self {
                tallies: LazyBox::new(),
                writers: RawLock::new(),
                count: AtomicU32::new(0),
                streak: Streak::new(),
                max_readers: MAX_READERS,
            })
        }
    }

    #[inline]
    pub(super) fn queue(&self) -> &WaitQueue {
        &self.writers.queue
    }

    #[inline(always)]
    fn count(&self) -> u32 {
        self.count.load(SeqCst)
    }

    /// `None` only if no reader was inside by a tally when the lock had this `count`.
    #[inline(always)]
    fn tallies(&self, count: u32) -> Option<&Tallies> {
        (barrier::EXISTS && count >= TALLIES).then(|| self.tallies.get())?
    }

    /// For a look, which may miss readers while the lock is open.
    #[inline(always)]
    fn readers(&self) -> u32 {
        let count = self.count();
        let Some(tallies) = self.tallies(count) else {
            return count;
        };
        (count - TALLIES) + tallies.count(Census::LOOK).min(MAX_READERS.into()) as u32
    }

    #[inline]
    pub(super) fn available(&self) -> usize {
        match self.writers.available() {
            0 => 0,
            _ => self.max_readers.saturating_sub(self.readers()) as usize,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.tallies(self.count()).is_some_and(Tallies::is_open)
    }

    /// While the lock is reader-biased, a reader's place would be memory that all readers write.
    pub(super) fn keeps_place(&self, demand: usize) -> bool {
        demand > 1 || !self.is_open()
    }

    #[inline(always)]
    pub(super) fn try_read(&self) -> Option<Way> {
        let count = self.count();
        if let Some(holds) = self.join_if_plain(count) {
            return holds.then(|| self.note_read()).map(|()| Way::Counted);
        }
        match self.tallies(count).and_then(Tallies::enter) {
            Some(true) => Some(Way::Tallied),
            entry => self.join_at_last(entry.is_some()),
        }
    }

    /// For a guard that has no room to say how it came in.
    #[inline]
    pub(super) fn try_read_counted(&self) -> Option<()> {
        let holds = self.join_if_plain(self.count());
        holds.unwrap_or_else(|| self.join()).then_some(())
    }

    /// One comparison rules out tallies, a full lock and its last place.
    #[inline(always)]
    fn join_if_plain(&self, count: u32) -> Option<bool> {
        (count + 1 < self.max_readers).then(|| self.join_from(count, false))?
    }

    /// Makes the caller a counted reader, and says whether it holds the lock.
    #[inline(never)]
    fn join(&self) -> bool {
        loop {
            let count = self.count();
            let Some(room @ 1..) = self.max_readers.checked_sub(count & !TALLIES) else {
                return false;
            };
            if let Some(holds) = self.join_from(count, room == 1) {
                return holds;
            }
        }
    }

    /// `None` if that is no longer the `count`.
    #[inline(always)]
    fn join_from(&self, count: u32, is_last_place: bool) -> Option<bool> {
        if !self.writers.is_open() {
            return Some(false);
        }
        (self.count)
            .compare_exchange(count, count + 1, SeqCst, SeqCst)
            .ok()?;
        after_register_store();
        // A writer that has downgraded since the count was read may have taken the last place too.
        let fits = || !is_last_place || self.count() & !TALLIES <= self.max_readers;
        let holds = self.writers.is_free() && fits();
        if !holds {
            self.back_out_of_reading();
        }
        Some(holds)
    }

    #[cold]
    #[inline(never)]
    fn join_at_last(&self, must_leave: bool) -> Option<Way> {
        if must_leave {
            self.end_reading(Way::Tallied);
        }
        self.join().then_some(())?;
        match self.tallies(self.count()).filter(|it| it.is_open()) {
            Some(tallies) => tallies.take_a_seat(),
            None => self.note_read(),
        }
        Some(Way::Counted)
    }

    /// For a counted reader that holds the lock, as is the next.
    #[inline(always)]
    fn note_read(&self) {
        if barrier::EXISTS && self.streak.is_sample() {
            self.open_if_earned();
        }
    }

    #[cold]
    #[inline(never)]
    fn open_if_earned(&self) {
        let millis = || (shim::now() / 1000) as u32;
        let may_open = self.max_readers == MAX_READERS && self.queue().is_content();
        if !(may_open && self.streak.earns_opening(shim::this_thread(), millis)) {
            return;
        }
        if !barrier::is_ready() {
            return barrier::ask();
        }
        let tallies = self.tallies.get_or_make(Tallies::new);
        self.count.fetch_or(TALLIES, SeqCst);
        tallies.open();
    }

    #[cold]
    #[inline(never)]
    fn back_out_of_reading(&self) {
        self.end_reading(Way::Counted);
    }

    #[inline(always)]
    pub(super) fn end_reading(&self, way: Way) {
        if way == Way::Counted {
            self.count.fetch_sub(1, SeqCst);
            after_register_store();
        } else if !self.tallies.get().is_some_and(Tallies::leave) {
            return;
        }
        self.queue().released(|| self.available());
    }

    /// For the writer that holds the lock, and is to stay as a counted reader.
    #[inline]
    pub(super) fn count_the_writer(&self) {
        self.count.fetch_add(1, SeqCst);
    }

    #[inline(always)]
    pub(super) fn try_write(&self) -> Option<()> {
        let may_be_free = self.count() == 0 || self.may_have_no_reader();
        (may_be_free && self.writers.try_lock(|| self.available())).then_some(())?;
        self.streak.end();
        // SAFETY: this caller has just taken the writers' lock.
        (self.count() == 0 || unsafe { self.close_or_back_out() }).then_some(())
    }

    #[cold]
    #[inline(never)]
    fn may_have_no_reader(&self) -> bool {
        self.readers() == 0
    }

    /// Says whether there is no reader, so that the caller still holds the lock.
    ///
    /// # Safety
    ///
    /// The caller has taken the writers' lock.
    #[cold]
    #[inline(never)]
    unsafe fn close_or_back_out(&self) -> bool {
        let count = self.count();
        let holds = count & !TALLIES == 0 && self.tallies(count).is_none_or(|it| self.close(it));
        if !holds {
            // SAFETY: promised by the caller.
            unsafe { self.end_writing() };
        }
        holds
    }

    /// For the writer that has won, and then found no counted reader. Says whether the lock has drained.
    fn close(&self, tallies: &Tallies) -> bool {
        let was_open = tallies.is_open();
        let has_drained = tallies.count(Census::CLOSE) == 0;
        if was_open {
            self.streak.threshold.settle(tallies.take_reads());
        }
        if has_drained {
            self.count.fetch_and(!TALLIES, SeqCst);
        }
        has_drained
    }

    /// # Safety
    ///
    /// The caller holds the writers' lock, and gives it up.
    #[inline]
    pub(super) unsafe fn end_writing(&self) {
        // SAFETY: promised by the caller.
        unsafe { self.writers.unlock(|| self.available()) };
    }
}
