//! The loom switch: the standard primitives, or loom's under `--cfg async_tas_loom`.

pub(crate) type Micros = u64;

#[cfg(not(async_tas_loom))]
mod chosen {
    pub(crate) use std::sync::{Mutex, MutexGuard, atomic};
    use std::time::{Duration, Instant};

    pub(crate) use super::unmodelled::AtomicU64;
    use crate::memory::LazyBox;
    pub(crate) use crate::memory::process::spawn;

    /// The time since the first call. Bare WebAssembly has no clock, so there it stands still.
    pub(crate) fn now() -> super::Micros {
        static START: LazyBox<Instant> = LazyBox::new();
        match cfg!(all(target_family = "wasm", target_os = "unknown")) {
            true => 0,
            false => START.get_or_make(Instant::now).elapsed().as_micros() as u64,
        }
    }

    pub(crate) fn has_come(deadline: super::Micros, now: super::Micros) -> bool {
        deadline <= now
    }

    /// Sleeps for that long, or until the thread is unparked.
    pub(crate) fn park(micros: super::Micros) {
        std::thread::park_timeout(Duration::from_micros(micros));
    }

    /// A reference to one value for the whole process.
    macro_rules! global {
        ($type:ty = $value:expr) => {{
            static GLOBAL: $type = $value;
            &GLOBAL
        }};
    }
    pub(crate) use global;

    /// `std::cell::UnsafeCell` with the interface of loom's.
    #[derive(Debug)]
    pub(crate) struct UnsafeCell<T: ?Sized>(std::cell::UnsafeCell<T>);

    impl<T> UnsafeCell<T> {
        pub(crate) const fn new(value: T) -> Self {
            Self(std::cell::UnsafeCell::new(value))
        }

        pub(crate) fn into_inner(self) -> T {
            self.0.into_inner()
        }
    }

    impl<T: ?Sized> UnsafeCell<T> {
        #[inline(always)]
        pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
            read(self.0.get())
        }

        #[inline(always)]
        pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
            write(self.0.get())
        }
    }

    /// A `SeqCst` store already orders itself before later `SeqCst` loads.
    #[inline(always)]
    pub(crate) fn after_register_store() {}

    /// For a caller that will try again until another thread has moved on.
    #[cfg(feature = "tokio")]
    pub(crate) use std::hint::spin_loop;

    /// A number other than 0 that no other live thread has. A thread may get that of one that has ended.
    #[inline(always)]
    pub(crate) fn this_thread() -> usize {
        // A thread-local of another crate is often reached by a call, which a resident would feel.
        #[cfg(all(target_arch = "x86_64", target_os = "linux", not(miri)))]
        if cfg!(target_pointer_width = "64") {
            let block: u64;
            // SAFETY: the ABI has `fs` point at the thread's control block, which starts with its
            // own address.
            unsafe {
                std::arch::asm!("mov {}, fs:0", out(reg) block, options(pure, readonly, nostack, preserves_flags));
            }
            return block as usize;
        }
        thread_local!(static ANCHOR: u8 = const { 0 });
        ANCHOR.with(|anchor| std::ptr::from_ref(anchor).addr())
    }

    /// 64 bits that differ from call to call, from keys that the operating system chose.
    pub(crate) fn entropy() -> u64 {
        std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
    }

    /// A `const fn`, except under loom, whose primitives cannot be made in one.
    macro_rules! const_fn {
        ($(#[$meta:meta])* $vis:vis fn $($rest:tt)*) => { $(#[$meta])* $vis const fn $($rest)* };
    }
    pub(crate) use const_fn;

    /// A `const` block, except under loom. A value that is built field by field and then moved
    /// stalls the processor on its own narrow stores, and a constant does not.
    macro_rules! constant {
        ($value:expr) => {
            const { $value }
        };
    }
    pub(crate) use constant;
}

#[cfg(async_tas_loom)]
mod chosen {
    pub(crate) use loom::cell::UnsafeCell;
    pub(crate) use loom::hint::spin_loop;
    pub(crate) use loom::sync::atomic::{self, AtomicU64};
    pub(crate) use loom::sync::{Mutex, MutexGuard};

    pub(crate) fn now() -> super::Micros {
        0
    }

    /// No time passes, so a tick can come at any moment.
    pub(crate) fn has_come(_: u64, _: u64) -> bool {
        loom::thread::yield_now();
        true
    }

    pub(crate) fn park(_: u64) {}

    pub(crate) fn spawn(_: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
        match THREADS.get() {
            Threads::Run => drop(loom::thread::spawn(|| {
                IS_BACKGROUND.with(|it| it.set(true));
                work();
            })),
            Threads::NeverRun => {}
            Threads::AreRefused => return Err(std::io::ErrorKind::Unsupported.into()),
        }
        Ok(())
    }

    /// What becomes of the threads that this crate starts in a model.
    #[derive(Clone, Copy, Debug)]
    pub enum Threads {
        /// Each is one of the model's threads.
        Run,
        /// The model is far smaller, and the watcher cannot make up for a lost wake-up.
        NeverRun,
        /// None can be started.
        AreRefused,
    }

    impl Threads {
        /// Applies to the models that the calling test runs.
        pub fn choose(self) {
            THREADS.set(self);
        }
    }

    thread_local!(static THREADS: std::cell::Cell<Threads> = const { std::cell::Cell::new(Threads::NeverRun) });

    loom::thread_local!(static IS_BACKGROUND: std::cell::Cell<bool> = Default::default());

    pub(crate) fn is_background_thread() -> bool {
        IS_BACKGROUND.with(std::cell::Cell::get)
    }

    /// One value for each execution. A thread of this crate may outlive the model's first, and loom's statics with
    /// it. So the value is leaked, and such a thread gets the one that the model's own threads saw last.
    macro_rules! global {
        ($type:ty = $value:expr) => {{
            loom::lazy_static!(static ref GLOBAL: &'static $type = Box::leak(Box::new($value)););
            thread_local!(static LAST: std::cell::Cell<Option<&'static $type>> = Default::default());
            let last = LAST.get().filter(|_| $crate::memory::shim::is_background_thread());
            let global = last.unwrap_or_else(|| *GLOBAL);
            LAST.set(Some(global));
            global
        }};
    }
    pub(crate) use global;

    /// loom treats `SeqCst` loads and stores as acquire and release, but does model fences.
    pub(crate) fn after_register_store() {
        atomic::fence(atomic::Ordering::SeqCst);
    }

    pub(crate) fn this_thread() -> usize {
        static THREADS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(1);
        loom::thread_local!(static NUMBER: usize = THREADS.fetch_add(1, atomic::Ordering::Relaxed));
        NUMBER.with(|&number| number)
    }

    /// The same series in every execution, as loom requires.
    pub(crate) fn entropy() -> u64 {
        use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
        loom::thread_local!(static CALLS: std::cell::Cell<u64> = Default::default());
        let calls = CALLS.with(|calls| calls.replace(calls.get() + 1));
        // The id differs between executions, but its text does not.
        let thread = format!("{:?}", loom::thread::current().id());
        BuildHasherDefault::<DefaultHasher>::new().hash_one((thread, calls))
    }

    macro_rules! const_fn {
        ($($function:tt)*) => { $($function)* };
    }
    pub(crate) use const_fn;

    macro_rules! constant {
        ($value:expr) => {
            $value
        };
    }
    pub(crate) use constant;
}

#[cfg(async_tas_loom)]
pub use chosen::Threads;
pub(crate) use chosen::*;

/// The ordering of a register store that a `SeqCst` read-modify-write follows at once.
///
/// On x86 that is a locked instruction, which no earlier store and no later load can cross. The
/// compiler cannot move them across it either, so the store needs no fence of its own. Rust's
/// memory model does not say so, and neither loom nor Miri can check it.
pub(crate) const BEFORE_LOCKED: atomic::Ordering = match cfg!(all(
    any(target_arch = "x86", target_arch = "x86_64"),
    not(miri)
)) {
    true => atomic::Ordering::Release,
    false => atomic::Ordering::SeqCst,
};

/// Atomics that loom need not see, because no model depends on their order.
pub(crate) mod unmodelled {
    #[cfg(target_has_atomic = "64")]
    pub(crate) use std::sync::atomic::AtomicU64;
    pub(crate) use std::sync::atomic::{
        AtomicBool, AtomicI32, AtomicU8, AtomicU16, AtomicU32, AtomicUsize,
    };

    #[cfg(not(target_has_atomic = "64"))]
    pub(crate) use portable_atomic::AtomicU64;
}
