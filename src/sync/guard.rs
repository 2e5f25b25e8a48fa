//! What the guards of both locks share, and the error of trying for one.

use std::{error, fmt};

/// `Debug` and `Display` that show the guarded `$target`.
macro_rules! format_as_target {
    ([$($generics:tt)*] $guard:ty, $target:ty) => {
        $crate::sync::guard::format_as_target!([$($generics)*] $guard, $target, Debug);
        $crate::sync::guard::format_as_target!([$($generics)*] $guard, $target, Display);
    };
    ([$($generics:tt)*] $guard:ty, $target:ty, $format:ident) => {
        impl<$($generics)*> std::fmt::$format for $guard
        where
            $target: std::fmt::$format,
        {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::$format::fmt(&**self, f)
            }
        }
    };
}
pub(super) use format_as_target;

/// `Deref`, and with `mut` also `DerefMut`, for a guard whose field `part` points into what its lock
/// guards. It also gets [`format_as_target`].
macro_rules! deref_to_part {
    ([$($generics:tt)*] $guard:ty, $target:ty) => {
        impl<$($generics)*> std::ops::Deref for $guard {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                // SAFETY: the lock that guards `part` is held.
                unsafe { &*self.part }
            }
        }

        $crate::sync::guard::format_as_target!([$($generics)*] $guard, $target);
    };
    (mut [$($generics:tt)*] $guard:ty, $target:ty) => {
        deref_to_part!([$($generics)*] $guard, $target);

        impl<$($generics)*> std::ops::DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                // SAFETY: the lock that guards `part` is held by this guard alone, which is borrowed
                // exclusively.
                unsafe { &mut *self.part }
            }
        }
    };
}
pub(super) use deref_to_part;

/// The `Debug` text of a lock, given the result of trying for it.
pub(super) fn debug_lock(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    guard: Result<impl fmt::Debug, TryLockError>,
) -> fmt::Result {
    let locked = format_args!("<locked>");
    let data: &dyn fmt::Debug = guard.as_ref().map_or(&locked, |guard| guard);
    f.debug_struct(name).field("data", data).finish()
}

/// The error of [`Mutex::try_lock`](crate::Mutex::try_lock) and of an [`RwLock`](crate::RwLock)'s
/// `try_` methods: someone else has the lock.
///
/// ```
/// let mutex = async_tas::Mutex::new(());
/// let _guard = mutex.try_lock().unwrap();
/// assert_eq!(mutex.try_lock().unwrap_err().to_string(), "operation would block");
/// ```
#[derive(Debug)]
pub struct TryLockError(pub(super) ());

impl fmt::Display for TryLockError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("operation would block")
    }
}

impl error::Error for TryLockError {}
