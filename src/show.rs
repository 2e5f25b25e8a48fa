//! The text of a guard, on the heap and on bare metal alike.

/// `Debug` and `Display` that show the guarded `$target`.
macro_rules! format_as_target {
    ([$($generics:tt)*] $guard:ty, $target:ty) => {
        $crate::show::format_as_target!([$($generics)*] $guard, $target, Debug);
        $crate::show::format_as_target!([$($generics)*] $guard, $target, Display);
    };
    ([$($generics:tt)*] $guard:ty, $target:ty, $format:ident) => {
        impl<$($generics)*> core::fmt::$format for $guard
        where
            $target: core::fmt::$format,
        {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                core::fmt::$format::fmt(&**self, f)
            }
        }
    };
}
pub(crate) use format_as_target;
