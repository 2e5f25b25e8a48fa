//! Access to the value of a lock that is held.

use core::cell::UnsafeCell;
use core::ops::{Deref, DerefMut};

use super::tree::Hold;
use crate::show::format_as_target;

/// Access to the value of a [`Mutex`](super::Mutex), which is released when this is dropped.
///
/// It leaves interrupts as they are, so guards may be dropped in any order. It stays on its core:
///
/// ```compile_fail,E0277
/// fn send<T: Send>() {}
/// send::<async_tas::fixed::MutexGuard<'static, 2, u8>>();
/// ```
#[must_use = "the lock is released at once if the guard is not kept"]
#[clippy::has_significant_drop]
pub struct MutexGuard<'a, const N: usize, T: ?Sized> {
    value: &'a UnsafeCell<T>,
    _hold: Hold<'a, N>,
}

// SAFETY: a shared guard gives only `&T`.
unsafe impl<const N: usize, T: ?Sized + Sync> Sync for MutexGuard<'_, N, T> {}

impl<'a, const N: usize, T: ?Sized> MutexGuard<'a, N, T> {
    /// # Safety
    ///
    /// `hold` is of the lock that guards `value`.
    #[inline(always)]
    pub(super) const unsafe fn new(value: &'a UnsafeCell<T>, hold: Hold<'a, N>) -> Self {
        Self { value, _hold: hold }
    }
}

impl<const N: usize, T: ?Sized> Deref for MutexGuard<'_, N, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: a lock has one hold at a time, and this guard has it.
        unsafe { &*self.value.get() }
    }
}

impl<const N: usize, T: ?Sized> DerefMut for MutexGuard<'_, N, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as for `deref`, and the guard is borrowed exclusively.
        unsafe { &mut *self.value.get() }
    }
}

format_as_target!([const N: usize, T: ?Sized] MutexGuard<'_, N, T>, T);
