//! The memory of a lock's residents, on which the [machines](crate::algorithm::resident) run.

use std::ptr;

use crate::algorithm::resident::{INSIDE, NOTICE, SERVED, TERM};
use crate::hint::seldom;
use crate::machine::{Machine, Register, Registers, Word};
use crate::memory::shim::atomic::{AtomicBool, Ordering};
use crate::memory::shim::{AtomicU64, after_register_store, const_fn};
use crate::memory::{Node, Ring, barrier};
use crate::oneshot::run_plain;

/// A lock that has this many gives no more, which bounds its memory however threads come and go.
pub(super) const MOST_ROOMS: usize = 256;

/// The selected one is let, and the lock's holder is their keeper. None goes before the lock does,
/// since a thread may be about to use a room that was let long ago.
pub(super) struct Rooms(Ring<Cells>);

struct Cells {
    owner: usize,
    inside: AtomicBool,
    notice: AtomicBool,
    served: AtomicU64,
    term: AtomicU64,
}

/// One thread's room at one lock.
#[derive(Clone, Copy)]
pub(super) struct Room<'a> {
    ring: &'a Ring<Cells>,
    cells: &'a Node<Cells>,
}

impl Rooms {
    const_fn! {
        #[inline]
        pub(super) fn new() -> Self {
            Self(Ring::new())
        }
    }

    /// The room that is let.
    #[inline(always)]
    pub(super) fn occupied(&self) -> Option<Room<'_>> {
        let ring = barrier::EXISTS.then_some(&self.0)?;
        ring.selected().map(|cells| Room { ring, cells })
    }

    /// Finds the room of `owner`, or makes it.
    ///
    /// # Safety
    ///
    /// The caller has won the lock's current round.
    pub(super) unsafe fn of(&self, owner: usize) -> Option<Room<'_>> {
        let ring = &self.0;
        let empty = || Cells {
            owner,
            inside: AtomicBool::new(false),
            notice: AtomicBool::new(false),
            served: AtomicU64::new(0),
            term: AtomicU64::new(0),
        };
        // SAFETY: the winner is the keeper.
        let cells = unsafe {
            let found = ring.nodes().find(|cells| cells.owner == owner);
            found.or_else(|| (ring.nodes().count() < MOST_ROOMS).then(|| ring.add(empty())))
        }?;
        Some(Room { ring, cells })
    }
}

impl Room<'_> {
    #[inline(always)]
    pub(super) fn is_owned_by(self, thread: usize) -> bool {
        self.cells.owner == thread
    }

    #[inline(always)]
    pub(super) fn run<M: Machine<Shape = ()>>(self, machine: M) -> M::Output {
        run_plain(machine, &self)
    }
}

impl PartialEq for Room<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        ptr::eq(self.cells, other.cells)
    }
}

/// These registers are sequentially consistent, but for a store to `INSIDE` and the load of `NOTICE`
/// that follows it. [`barrier`] orders those two against a rival's store to `NOTICE` and its load of
/// `INSIDE`. To lower the flag is a release, which hands the guarded data to whoever sees it down.
impl Registers for Room<'_> {
    #[inline(always)]
    fn load(&self, register: Register) -> Word {
        let cells = self.cells;
        match register {
            INSIDE => seldom_set(cells.inside.load(Ordering::SeqCst)),
            NOTICE => seldom_set(cells.notice.load(Ordering::Acquire)),
            SERVED => cells.served.load(Ordering::SeqCst),
            _ => cells.term.load(Ordering::SeqCst),
        }
    }

    #[inline(always)]
    fn store(&self, register: Register, value: Word) {
        let (cells, is_set) = (self.cells, value != 0);
        match register {
            INSIDE => cells.inside.store(is_set, Ordering::Release),
            NOTICE => cells.notice.store(is_set, Ordering::SeqCst),
            SERVED => cells.served.store(value, Ordering::SeqCst),
            TERM => cells.term.store(value, Ordering::SeqCst),
            // SAFETY: only the winner of a round writes `LET`, and a room is from its own ring.
            _ => unsafe { self.ring.select(is_set.then_some(cells)) },
        }
        match register {
            INSIDE => barrier::light(),
            NOTICE if is_set => barrier::heavy(),
            _ => after_register_store(),
        }
        #[cfg(test)]
        crate::memory::jostle::give_way();
    }
}

/// A resident finds both flags clear, and that is to be the straight path.
#[inline(always)]
fn seldom_set(flag: bool) -> Word {
    if flag {
        seldom();
        return 1;
    }
    0
}
