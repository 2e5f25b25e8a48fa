//! How the harts keep in step, with loads and stores.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::SeqCst;

use crate::board::{self, HARTS};

/// How many barriers each hart has reached. Only that hart writes its count.
static REACHED: [AtomicU32; HARTS] = [const { AtomicU32::new(0) }; HARTS];

/// Returns once every hart has made as many calls as this one.
///
/// It sleeps, since under emulation a spinning hart takes the host's time from the one it awaits.
pub fn meet(hart: usize) {
    let count = REACHED[hart].load(SeqCst) + 1;
    REACHED[hart].store(count, SeqCst);
    let all_here = || REACHED.iter().all(|other| other.load(SeqCst) >= count);
    if all_here() {
        (0..HARTS).for_each(board::ring);
    }
    while !all_here() {
        board::sleep(hart);
    }
}

/// How many times each hart has lingered.
static LINGERED: [AtomicU32; HARTS] = [const { AtomicU32::new(0) }; HARTS];

/// Waits a moment for any other hart to get as far, so that what they do next is likely to overlap.
pub fn linger(hart: usize) {
    const SPINS: usize = 200;
    let count = LINGERED[hart].load(SeqCst) + 1;
    LINGERED[hart].store(count, SeqCst);
    for _ in 0..SPINS {
        if (0..HARTS).any(|other| other != hart && LINGERED[other].load(SeqCst) >= count) {
            return;
        }
    }
}
