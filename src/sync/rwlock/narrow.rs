//! The methods that narrow a guard to a part of its value, written once for all six guards.

/// A pair of methods that give `$narrow`, a guard over the part `V`, for a guard over `$whole`.
///
/// `$into` makes the new guard from the old one and a pointer to the part.
macro_rules! narrowing {
    (
        $(#[$doc:meta])* $map:ident, $try_map:ident: $whole:ty => $narrow:ty, [$($mut:tt)?],
        |$guard:ident, $part:ident| $into:expr $(, where $($bound:tt)*)?
    ) => {
        $(#[$doc])*
        #[inline]
        pub fn $map<F, V: ?Sized>($($mut)? this: Self, f: F) -> $narrow
        where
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
        pub fn $try_map<F, V: ?Sized>($($mut)? this: Self, f: F) -> Result<$narrow, Self>
        where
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
