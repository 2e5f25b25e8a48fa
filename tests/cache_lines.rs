//! Counts the cache lines that two readers of a lock both write, which is what keeps reads from scaling.
//!
//! The lock and all that it allocates are in one arena, which is compared before, during and after each read.

#![cfg(target_os = "linux")]

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, UnsafeCell};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use support::BLOCKED;

/// Some processors fetch lines of 64 bytes in pairs.
const LINE: usize = 128;
const LINES: usize = 512;

#[repr(align(128))]
struct Arena(UnsafeCell<[[u8; LINE]; LINES]>);

// SAFETY: each block has one owner, and the arena is copied only while its other users wait.
unsafe impl Sync for Arena {}

#[global_allocator]
static ARENA: Arena = Arena(UnsafeCell::new([[0; LINE]; LINES]));
static USED: AtomicUsize = AtomicUsize::new(0);

thread_local!(static USES_ARENA: Cell<bool> = const { Cell::new(false) });

// SAFETY: the arena's blocks are aligned and never overlap. Other calls go to the system allocator.
unsafe impl GlobalAlloc for Arena {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !USES_ARENA.get() || layout.align() > LINE {
            // SAFETY: the caller's promise is the same.
            return unsafe { System.alloc(layout) };
        }
        // Blocks are packed as tightly as they allow, so a shared line cannot hide behind the allocator.
        let start = |used: usize| used.next_multiple_of(layout.align());
        let end = |used| Some(start(used) + layout.size()).filter(|&end| end <= LINE * LINES);
        let block = |used| self.0.get().cast::<u8>().wrapping_add(start(used));
        (USED.fetch_update(Relaxed, Relaxed, end)).map_or(std::ptr::null_mut(), block)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if block.addr().wrapping_sub(self.0.get().addr()) >= LINE * LINES {
            // SAFETY: it is the system's.
            unsafe { System.dealloc(block, layout) }
        }
    }
}

fn in_arena<T>(work: impl FnOnce() -> T) -> T {
    USES_ARENA.set(true);
    (work(), USES_ARENA.set(false)).0
}

fn copy_of_arena() -> Vec<[u8; LINE]> {
    let lines = ARENA.0.get().cast::<[u8; LINE]>();
    // SAFETY: the lines are in the arena, and no other thread is using it.
    let line = |index| unsafe { lines.add(index).read_volatile() };
    (0..USED.load(Relaxed).div_ceil(LINE)).map(line).collect()
}

/// The lines that change as a task reads, for longer than tokio's budget lasts.
fn lines_written<G>(read: impl AsyncFn() -> G) -> BTreeSet<usize> {
    let (mut written, mut before) = (BTreeSet::new(), copy_of_arena());
    let mut compare = || {
        let now = copy_of_arena();
        written.extend((0..now.len()).filter(|&line| before.get(line) != Some(&now[line])));
        before = now;
    };
    support::current_thread(false).block_on(async {
        for _ in 0..600 {
            let guard = read().await;
            compare();
            drop(guard);
            compare();
        }
    });
    written
}

/// Two threads take turns. Each first reads often, and then has its stores compared.
fn lines_both_write<G>(try_read: impl Fn() + Sync, read: impl AsyncFn() -> G + Sync) -> usize {
    let (turn, together) = (Mutex::new(()), std::sync::Barrier::new(2));
    let reader = || {
        for _ in 0..4 {
            let warm_up = |_turn| in_arena(|| (0..2560).for_each(|_| try_read()));
            turn.lock().map(warm_up).unwrap();
            together.wait();
        }
        turn.lock().map(|_turn| lines_written(&read)).unwrap()
    };
    std::thread::scope(|scope| {
        let other = scope.spawn(reader);
        reader().intersection(&other.join().unwrap()).count()
    })
}

macro_rules! shared_lines {
    ($lock:expr) => {{
        let lock = in_arena(|| Arc::new($lock));
        // Once anyone has waited, a lock has a line of waiters too.
        let held = lock.try_write().unwrap();
        let mut waiter = support::Task::new(lock.read());
        assert!(in_arena(|| waiter.poll()).is_none());
        drop((waiter, held));
        lines_both_write(|| drop(lock.try_read()), async || lock.read().await)
    }};
}

#[test]
fn readers_of_an_open_lock_write_no_line_in_common_and_all_others_do() {
    assert_eq!(shared_lines!(tokio::sync::RwLock::new(0)), 1);
    assert!(shared_lines!(async_tas::RwLock::with_max_readers(0, 1000)) >= 1);
    // The barrier takes a while to get ready, and a machine that is very busy can make a streak too slow.
    let started = Instant::now();
    while USED.load(Relaxed) < LINE * LINES / 2 && started.elapsed() < BLOCKED {
        if shared_lines!(async_tas::RwLock::new(0)) == 0 {
            return;
        }
        std::thread::sleep(BLOCKED / 600);
    }
    panic!("two readers always wrote one line");
}
