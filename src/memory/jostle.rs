//! Makes threads meet inside elections, in this crate's own tests.
//!
//! An election takes nanoseconds, so even a stress test seldom has two callers in one.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::algorithm::fast_lane;
use crate::machine::Register;

thread_local! {
    /// Where this is set, the thread gives up its core after each register store, and counts the
    /// stores that went to Comb's registers.
    pub(crate) static COMB_STORES: RefCell<Option<Arc<AtomicUsize>>> = const { RefCell::new(None) };
    /// The barriers that this thread has made.
    pub(crate) static BARRIERS: Cell<usize> = const { Cell::new(0) };
    /// A planted fault: where this is set, the thread makes no barrier.
    pub(crate) static OMITS_BARRIER: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn after_store(register: Register) {
    COMB_STORES.with_borrow(|count| {
        if let Some(count) = count.as_ref().filter(|_| register >= fast_lane::REGISTERS) {
            count.fetch_add(1, Ordering::Relaxed);
        }
    });
    give_way();
}

pub(crate) fn give_way() {
    if COMB_STORES.with_borrow(Option::is_some) {
        std::thread::yield_now();
    }
}

/// Counts a barrier, and says whether to leave it out.
pub(super) fn omits_barrier() -> bool {
    BARRIERS.set(BARRIERS.get() + 1);
    OMITS_BARRIER.get()
}
