//! One thing that one caller holds at a time: rounds to say who, a line for those who wait, and a
//! way round the rounds for a [resident](crate::algorithm::resident).
//!
//! The lock remembers which way it was taken. A winner vacates the room before it holds, and nobody
//! wins while the resident is inside. So a hold is the resident's just if a room is let.

mod rooms;
mod streak;

#[cfg(all(
    test,
    feature = "resident",
    any(target_os = "linux", windows),
    not(async_tas_loom)
))]
mod tests;

use rooms::{Room, Rooms};
use streak::Streak;
#[cfg(any(test, async_tas_loom))]
pub use streak::admit_residents_at_once;
pub(super) use streak::{Threshold, short_name};

use super::rounds::Rounds;
use super::wait::WaitQueue;
use crate::algorithm::resident::{Enter, Entry, Leave, Letting, Pass};
use crate::memory::barrier;
use crate::memory::shim::atomic::{Ordering, fence};
use crate::memory::shim::{self, const_fn};

pub(super) struct RawLock {
    rounds: Rounds,
    rooms: Rooms,
    streak: Streak,
    pub(super) queue: WaitQueue,
}

impl RawLock {
    const_fn! {
        #[inline]
        pub(super) fn new() -> Self {
            Self {
                rounds: Rounds::new(),
                rooms: Rooms::new(),
                streak: Streak::new(),
                queue: WaitQueue::new(),
            }
        }
    }

    /// False only if the lock was held or being won at some time during this call. `available` is that
    /// of the line's resource, here and below.
    #[inline(always)]
    pub(super) fn try_lock(&self, available: impl Fn() -> usize) -> bool {
        let is_mine = |room: &Room<'_>| room.is_owned_by(shim::this_thread());
        let Some(room) = self.rooms.occupied().filter(is_mine) else {
            return self.elect();
        };
        match room.run(Enter::Look) {
            Entry::Holds => {
                self.streak.count();
                true
            }
            Entry::Evicted => self.elect_from(room, available),
            Entry::Occupied => self.elect(),
        }
    }

    /// Not inlined into users' code: the unrolled fast lane is a few hundred bytes.
    #[inline(never)]
    fn elect(&self) -> bool {
        // The gate that a lone caller goes through has no call in it, and so saves no registers.
        let is_vacant = move || self.rooms.occupied().is_none();
        self.rounds.try_win_if(is_vacant) || (!is_vacant() && self.elect_past(None))
    }

    /// For a resident that has found a notice, and whose flag is still up.
    #[cold]
    #[inline(never)]
    fn elect_from(&self, room: Room<'_>, available: impl Fn() -> usize) -> bool {
        let has_won = self.elect_past(Some(room));
        if Self::leave(room) && !has_won {
            self.queue.released(available);
        }
        has_won
    }

    /// Runs the election past any resident, unless the caller is that resident and this its `own` room.
    #[cold]
    #[inline(never)]
    fn elect_past(&self, own: Option<Room<'_>>) -> bool {
        let has_won = self.rounds.try_win_if(move || self.may_pass(own));
        if has_won {
            if let Some(room) = self.rooms.occupied() {
                room.run(Letting::VACATE);
                self.streak.end_residence();
            }
        }
        has_won
    }

    #[inline(always)]
    fn may_pass(&self, own: Option<Room<'_>>) -> bool {
        #[cold]
        #[inline(never)]
        fn evict(room: Room<'_>) -> bool {
            room.run(Pass::RIVAL)
        }
        let in_the_way = self.rooms.occupied().filter(|&room| Some(room) != own);
        in_the_way.is_none_or(evict)
    }

    /// False only if the lock is held or being won. A resident may hold it even so.
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.rounds.is_open()
    }

    /// Whether the lock is free, which evicts any resident. If so, whoever takes it next sees all
    /// `SeqCst` stores before this call.
    #[inline]
    pub(super) fn is_free(&self) -> bool {
        self.is_open() && self.may_pass(None)
    }

    /// For a waiter's look: 1 if the lock may be free, and 0 only if a release is yet to see the line.
    #[inline]
    pub(super) fn available(&self) -> usize {
        let is_clear = |room: Room<'_>| room.run(Pass::LOOK);
        usize::from(self.is_open() && self.rooms.occupied().is_none_or(is_clear))
    }

    /// # Safety
    ///
    /// The caller holds the lock, and gives it up.
    #[inline(always)]
    pub(super) unsafe fn unlock(&self, available: impl Fn() -> usize) {
        match self.rooms.occupied() {
            Some(room) if !Self::leave(room) => return,
            Some(_) => {}
            // SAFETY: with no room let, holding the lock is having won the current round.
            None => unsafe { self.open_next() },
        }
        self.queue.released(available);
    }

    /// Says whether the line must be told.
    #[inline(always)]
    fn leave(room: Room<'_>) -> bool {
        let has_notice = room.run(Leave::Lower);
        if has_notice {
            fence(Ordering::SeqCst);
        }
        has_notice
    }

    /// # Safety
    ///
    /// The caller has won the current round, and gives it up.
    #[inline(never)]
    unsafe fn open_next(&self) {
        if barrier::EXISTS && self.streak.earns_residence(shim::this_thread()) {
            // SAFETY: promised by the caller.
            return unsafe { self.admit_and_open_next() };
        }
        // SAFETY: promised by the caller.
        unsafe { self.rounds.open_next() };
    }

    /// Makes this thread the resident, unless someone waits or there is no barrier to evict it with.
    ///
    /// # Safety
    ///
    /// As for `open_next`.
    #[cold]
    #[inline(never)]
    unsafe fn admit_and_open_next(&self) {
        let (is_wanted, is_ready) = (self.queue.is_empty(), barrier::is_ready());
        if is_wanted && is_ready {
            // SAFETY: promised by the caller.
            if let Some(room) = unsafe { self.rooms.of(shim::this_thread()) } {
                room.run(Letting::ADMIT);
                self.streak.restart();
            }
        }
        // SAFETY: promised by the caller.
        unsafe { self.rounds.open_next() };
        if is_wanted && !is_ready {
            barrier::ask();
        }
    }
}
