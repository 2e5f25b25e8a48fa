//! What the guards of both locks share, and the error of trying for one.

use std::{error, fmt};

/// `Deref`, and with `mut` also `DerefMut`, for a guard whose field `part` points into what its lock
/// guards. It also gets `Debug` and `Display`.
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

        $crate::show::format_as_target!([$($generics)*] $guard, $target);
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

/// A pair of methods that give `$narrow`, a guard over the part `V`, for a guard over `$whole`.
///
/// `$into` makes the new guard from the old one and a pointer to the part. The generics are `V` and the
/// closure `F`, in the order of tokio's method, since users can spell them out.
macro_rules! narrowing {
    (
        $(#[$doc:meta])* $map:ident, $try_map:ident<$($generic:ident),*>:
        $whole:ty => $narrow:ty, [$($mut:tt)?],
        |$guard:ident, $part:ident| $into:expr $(, where $($bound:tt)*)?
    ) => {
        $(#[$doc])*
        #[inline]
        pub fn $map<$($generic),*>($($mut)? this: Self, f: F) -> $narrow
        where
            V: ?Sized,
            F: FnOnce(&$($mut)? $whole) -> &$($mut)? V,
            $($($bound)*)?
        {
            let $part = f(&$($mut)? this) as _;
            let $guard = this;
            $into
        }

        #[doc = concat!("Like [`", stringify!($map), "`](Self::", stringify!($map), "), for a part that may be absent.")]
        ///
        /// # Errors
        ///
        /// Gives the guard back if `f` finds no such part.
        #[inline]
        pub fn $try_map<$($generic),*>($($mut)? this: Self, f: F) -> Result<$narrow, Self>
        where
            V: ?Sized,
            F: FnOnce(&$($mut)? $whole) -> Option<&$($mut)? V>,
            $($($bound)*)?
        {
            let Some($part) = f(&$($mut)? this).map(|part| part as _) else {
                return Err(this);
            };
            let $guard = this;
            Ok($into)
        }
    };
}
pub(super) use narrowing;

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
