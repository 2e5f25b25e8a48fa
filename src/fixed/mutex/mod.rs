//! The lock in fixed memory.

mod chip;
mod error;
mod guard;
#[cfg(any(feature = "embassy-sync", feature = "mutex-traits"))]
mod raw;
#[cfg(feature = "critical-section")]
mod section;
mod tree;

use core::cell::UnsafeCell;
use core::fmt;
use core::marker::PhantomData;

pub use chip::Chip;
use chip::{Masked, Pause};
pub use error::LockError;
pub use guard::MutexGuard;
#[cfg(any(feature = "embassy-sync", feature = "mutex-traits"))]
pub use raw::RawMutex;
#[cfg(feature = "critical-section")]
pub use section::CriticalSectionImpl;
use tree::{Forks, Patience, Tree};

use super::memory::Block;

/// Guards a value among the cores of the [`Chip`] `C` whose numbers are below `N`, with loads and
/// stores alone. It takes `2 N` bytes besides the value.
///
/// | | Waits its turn | Never waits |
/// |---|---|---|
/// | A closure, with this core's interrupts masked | [`with_lock`](Self::with_lock) | [`try_with_lock`](Self::try_with_lock) |
/// | A guard, with interrupts as they were | [`lock`](Self::lock) | [`try_lock`](Self::try_lock) |
///
/// Use the closures for a value that interrupt handlers share. A handler that interrupts a guard's
/// holder is refused with [`LockError::Reentered`], as is any call from inside a hold.
/// A panic releases the lock, and does not poison it.
///
/// ```
/// use async_tas::fixed::{LockError, Mutex};
///
/// # struct Rp2040;
/// # unsafe impl async_tas::fixed::Chip for Rp2040 {
/// #     fn core() -> usize { 0 }
/// #     unsafe fn mask() -> usize { 0 }
/// #     unsafe fn restore(_: usize) {}
/// # }
/// static SAMPLES: Mutex<2, Rp2040, u32> = Mutex::new(0);
///
/// SAMPLES.with_lock(|samples| *samples += 1)?;
///
/// let samples = SAMPLES.lock()?;
/// assert_eq!(*samples, 1);
/// assert_eq!(SAMPLES.lock().unwrap_err(), LockError::Reentered);
/// # Ok::<(), LockError>(())
/// ```
///
/// A lock for no cores does not compile:
///
/// ```compile_fail,E0080
/// # struct Rp2040;
/// static NOBODY: async_tas::fixed::Mutex<0, Rp2040, u32> = async_tas::fixed::Mutex::new(0);
/// ```
pub struct Mutex<const N: usize, C, T: ?Sized> {
    forks: Forks<N>,
    /// Invariant, since a subtype could have another `Chip`.
    chip: PhantomData<fn(C) -> C>,
    value: UnsafeCell<T>,
}

// SAFETY: one core at a time reaches the value.
unsafe impl<const N: usize, C, T: ?Sized + Send> Sync for Mutex<N, C, T> {}

impl<const N: usize, C, T> Mutex<N, C, T> {
    /// Makes a free lock.
    #[must_use]
    pub const fn new(value: T) -> Self {
        const { assert!(N > 0, "a lock needs at least one core") };
        Self {
            forks: Block::ZERO,
            chip: PhantomData,
            value: UnsafeCell::new(value),
        }
    }

    /// Gives the value back.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<const N: usize, C: Chip, T: ?Sized> Mutex<N, C, T> {
    /// Waits for the lock. So long as every caller keeps running and every holder releases, it
    /// gets it, however eager the other cores are.
    ///
    /// Interrupts are masked only for each attempt, and not between them or while it is held. So
    /// this core's own handlers can take the lock ahead of it, any number of times.
    ///
    /// # Errors
    ///
    /// [`Reentered`](LockError::Reentered) or [`OutOfRange`](LockError::OutOfRange).
    #[inline(always)]
    pub fn lock(&self) -> Result<MutexGuard<'_, N, T>, LockError> {
        let masked = Masked::new();
        self.take(Patience::Wait, masked.unmasked_pause())
    }

    /// Takes the lock if it can, and returns even if every other core has stopped for good.
    ///
    /// Of calls that overlap, one gets it if no earlier call or hold is still under way.
    ///
    /// # Errors
    ///
    /// [`Busy`](LockError::Busy), or as for [`lock`](Self::lock).
    #[inline(always)]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, N, T>, LockError> {
        let masked = Masked::new();
        self.take(Patience::Try, masked.unmasked_pause())
    }

    /// Waits for the lock and runs `body`, with this core's interrupts masked from start to end.
    ///
    /// # Errors
    ///
    /// As for [`lock`](Self::lock), and then `body` has not run.
    #[inline(always)]
    pub fn with_lock<R>(&self, body: impl FnOnce(&mut T) -> R) -> Result<R, LockError> {
        self.run(Patience::Wait, body)
    }

    /// Like [`with_lock`](Self::with_lock), but never waits.
    ///
    /// # Errors
    ///
    /// As for [`try_lock`](Self::try_lock), and then `body` has not run.
    #[inline(always)]
    pub fn try_with_lock<R>(&self, body: impl FnOnce(&mut T) -> R) -> Result<R, LockError> {
        self.run(Patience::Try, body)
    }

    /// The value, with no need to lock.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    #[inline(always)]
    fn run<R>(&self, patience: Patience, body: impl FnOnce(&mut T) -> R) -> Result<R, LockError> {
        let masked = Masked::new();
        let mut guard = self.take(patience, masked.masked_pause())?;
        Ok(body(&mut guard))
    }

    #[inline(always)]
    fn take(&self, patience: Patience, pause: Pause<C>) -> Result<MutexGuard<'_, N, T>, LockError> {
        let hold = Tree(&self.forks).take(patience, pause)?;
        // SAFETY: the hold is of this lock's tree.
        Ok(unsafe { MutexGuard::new(&self.value, hold) })
    }
}

impl<const N: usize, C, T: Default> Default for Mutex<N, C, T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<const N: usize, C, T> From<T> for Mutex<N, C, T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// It leaves the value out, and so never takes the lock.
impl<const N: usize, C, T: ?Sized> fmt::Debug for Mutex<N, C, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mutex")
            .field("cores", &N)
            .field("is_locked", &Tree(&self.forks).is_locked())
            .finish_non_exhaustive()
    }
}
