//! Makes threads meet inside elections, in this crate's own tests.
//!
//! An election takes nanoseconds, so even a stress test seldom has two callers in one.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::algorithm::fast_lane;
use crate::machine::Register;

thread_local! {
    /// Where this is set, the thread gives up its core after each register store, and counts the
    /// stores that went to Comb's registers.
    pub(crate) static COMB_STORES: RefCell<Option<Arc<AtomicUsize>>> = const { RefCell::new(None) };
}

pub(super) fn after_store(register: Register) {
    COMB_STORES.with_borrow(|count| {
        if let Some(count) = count {
            count.fetch_add(
                usize::from(register >= fast_lane::REGISTERS),
                Ordering::Relaxed,
            );
            std::thread::yield_now();
        }
    });
}
