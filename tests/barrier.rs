//! Asking Linux for the barrier of residents and tallies, which is a property of the whole process. So this test has
//! no harness, and runs each case in a child of its own.

mod support;

#[cfg(target_os = "linux")]
mod cases {
    use std::alloc::{GlobalAlloc, Layout, System};
    use std::cell::Cell;
    use std::thread;
    use std::time::{Duration, Instant};

    use async_tas::{Mutex, RwLock};

    use crate::support::{BLOCKED, Task, effort, threads};

    /// To move in and to open are the only things for which an uncontended lock allocates.
    struct Counting;

    thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

    thread_local!(static READS_SETTINGS: Cell<bool> = const { Cell::new(false) });

    static SETTINGS: RwLock<usize> = RwLock::new(0);

    // SAFETY: every call is passed on to the system allocator.
    unsafe impl GlobalAlloc for Counting {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            ALLOCATIONS.set(ALLOCATIONS.get() + 1);
            drop(READS_SETTINGS.get().then(|| SETTINGS.try_read()));
            // SAFETY: the caller's promise is the same.
            unsafe { System.alloc(layout) }
        }

        unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
            // SAFETY: as above.
            unsafe { System.dealloc(block, layout) }
        }
    }

    #[global_allocator]
    static ALLOCATOR: Counting = Counting;

    pub const ALL: &[(&str, fn())] = match cfg!(feature = "resident") {
        true => &[
            ("a lone thread moves in, and starts no other", lone_thread),
            ("among threads, another registers and ends", among_threads),
            ("no resident if the barrier is refused", refused),
            ("residents are evicted if it is refused late", refused_late),
            ("an open lock is closed if it is refused late", closed_late),
            ("an allocator may read an open lock", read_by_allocator),
        ],
        false => &[("without the feature it is never called", never_called)],
    };

    /// Has the kernel answer this thread's calls of `membarrier`, and its children's, with `action`.
    fn sandbox(action: u32) {
        let step = |code: u32, skip_if_not: u8, k: u32| libc::sock_filter {
            code: code as u16,
            jt: 0,
            jf: skip_if_not,
            k,
        };
        let mut steps = [
            step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
            step(
                libc::BPF_JMP | libc::BPF_JEQ,
                1,
                libc::SYS_membarrier as u32,
            ),
            step(libc::BPF_RET, 0, action),
            step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
        ];
        let program = libc::sock_fprog {
            len: steps.len() as u16,
            filter: steps.as_mut_ptr(),
        };
        let ([off, on], mode): ([libc::c_ulong; 2], libc::c_ulong) =
            ([0, 1], libc::SECCOMP_MODE_FILTER.into());
        // SAFETY: the kernel only reads the program, which outlives the call.
        unsafe {
            assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, off, off, off), 0);
            assert_eq!(
                libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program),
                0
            );
        }
    }

    fn refuse() {
        sandbox(libc::SECCOMP_RET_ERRNO | libc::EPERM as u32);
    }

    fn eventually(is_so: impl Fn() -> bool) {
        let started = Instant::now();
        while !is_so() {
            assert!(started.elapsed() < BLOCKED);
            thread::sleep(Duration::from_millis(1));
        }
    }

    fn moves_in<G>(take: impl Fn() -> G) -> bool {
        let before = ALLOCATIONS.get();
        (0..10_000).for_each(|_| drop(take()));
        ALLOCATIONS.get() > before
    }

    fn new_mutex_gets_a_resident() -> bool {
        let mutex = Mutex::new(());
        moves_in(|| mutex.try_lock().unwrap())
    }

    /// Only a lock that opens allocates for the streak of the second thread, but for the clock's first use.
    fn opens(lock: &RwLock<usize>) -> bool {
        let read = |lock: &RwLock<usize>| moves_in(|| lock.try_read().unwrap());
        let [_, has_opened] = [&RwLock::new(0), lock].map(|lock| {
            thread::scope(|scope| scope.spawn(|| read(lock)).join().unwrap());
            read(lock)
        });
        has_opened
    }

    fn count_together(mutex: &Mutex<usize>) {
        let before = *mutex.blocking_lock();
        let count = || (0..effort(100_000)).for_each(|_| *mutex.blocking_lock() += 1);
        thread::scope(|scope| {
            scope.spawn(count);
            count();
        });
        assert_eq!(*mutex.blocking_lock(), before + 2 * effort(100_000));
    }

    fn lone_thread() {
        assert!(new_mutex_gets_a_resident());
        assert_eq!(threads(), 1);
    }

    /// The first streak makes no resident, so what it allocates is for the thread.
    fn among_threads() {
        thread::spawn(|| thread::sleep(2 * BLOCKED));
        let mutex = Mutex::new(());
        let before = ALLOCATIONS.get();
        (0..2048).for_each(|_| drop(mutex.try_lock()));
        assert!(ALLOCATIONS.get() > before, "it started no thread");
        eventually(|| threads() == 2);
        assert!(new_mutex_gets_a_resident());
    }

    fn refused() {
        refuse();
        assert!(!new_mutex_gets_a_resident() && !opens(&RwLock::new(0)));
        count_together(&Mutex::new(0));
    }

    fn refused_late() {
        let ([idle, held, busy], lock) = ([0; 3].map(Mutex::new), RwLock::new(0));
        for mutex in [&idle, &held, &busy] {
            assert!(moves_in(|| mutex.try_lock().unwrap()));
        }
        assert!(moves_in(|| lock.try_write().unwrap()));
        let mut guard = held.try_lock().unwrap();
        refuse();

        let waiter = thread::scope(|scope| {
            let rival = scope.spawn(|| {
                let started = Instant::now();
                assert!(idle.try_lock().is_ok());
                assert!(started.elapsed() >= Duration::from_millis(20));
                assert!(lock.try_read().is_ok() && held.try_lock().is_err());
                Task::asleep(held.lock())
            });
            rival.join().unwrap()
        });
        *guard = 1;
        drop(guard);
        assert_eq!(*waiter.wait(), 1);
        count_together(&busy);
        assert!(!new_mutex_gets_a_resident());
    }

    fn closed_late() {
        let lock = RwLock::new(0);
        eventually(|| opens(&lock));
        let reading = lock.try_read().unwrap();
        refuse();
        let started = Instant::now();
        let writer = Task::asleep(lock.write());
        assert!(started.elapsed() >= Duration::from_millis(20));
        drop(reading);
        *writer.wait() += 1;
        assert!(!opens(&RwLock::new(0)));
    }

    /// There are more threads than the first table has seats.
    fn read_by_allocator() {
        eventually(|| opens(&SETTINGS));
        let all_are_seated = std::sync::Barrier::new(40);
        let read = || {
            READS_SETTINGS.set(true);
            (0..3).for_each(|_| drop(SETTINGS.try_read().unwrap()));
            READS_SETTINGS.set(false);
            all_are_seated.wait();
        };
        thread::scope(|scope| (0..40).for_each(|_| _ = scope.spawn(read)));
        assert!(SETTINGS.try_write().is_ok());
    }

    fn never_called() {
        sandbox(libc::SECCOMP_RET_KILL_PROCESS);
        assert!(!new_mutex_gets_a_resident() && !opens(&RwLock::new(0)));
        count_together(&Mutex::new(0));
    }
}

#[cfg(not(target_os = "linux"))]
mod cases {
    pub const ALL: &[(&str, fn())] = &[];
}

fn main() {
    const CASE: &str = "ASYNC_TAS_BARRIER_CASE";
    if std::env::args().any(|argument| argument == "--list") {
        return;
    }
    for &(name, case) in cases::ALL {
        match std::env::var(CASE) {
            Ok(wanted) if wanted == name => case(),
            Ok(_) => {}
            Err(_) => {
                let mut child = std::process::Command::new(std::env::current_exe().unwrap());
                assert!(child.env(CASE, name).status().unwrap().success(), "{name}");
                println!("{name}");
            }
        }
    }
}
