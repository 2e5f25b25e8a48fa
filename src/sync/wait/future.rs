//! What all the named futures that wait have in common.

/// `FusedFuture` and `Debug` for a future, given whether it is done, or whose field `0` has an `is_done` method.
macro_rules! waiter_traits {
    ([$($generics:tt)*] $name:ident $(<$($parameter:tt),*>)?) => {
        $crate::sync::wait::waiter_traits!([$($generics)*] $name $(<$($parameter),*>)?, |it| it.0.is_done());
    };
    ([$($generics:tt)*] $name:ident $(<$($parameter:tt),*>)?, |$it:ident| $is_done:expr) => {
        impl<$($generics)*> futures_core::FusedFuture for $name $(<$($parameter),*>)? {
            fn is_terminated(&self) -> bool {
                let $it = self;
                $is_done
            }
        }

        impl<$($generics)*> std::fmt::Debug for $name $(<$($parameter),*>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("done", &futures_core::FusedFuture::is_terminated(self))
                    .finish_non_exhaustive()
            }
        }
    };
}
pub(in crate::sync) use waiter_traits;

/// Makes a future of a struct whose field `0` is a `Waiter<$handle>`, given the two closures of
/// [`Waiter::poll_take`](super::Waiter::poll_take).
macro_rules! taking_future {
    (
        [$($generics:tt)*] $name:ident $(<$($parameter:tt),*>)?,
        $handle:ty => $output:ty, $take:expr, $hold:expr $(,)?
    ) => {
        impl<$($generics)*> $name $(<$($parameter),*>)? {
            #[inline]
            #[track_caller]
            pub(super) fn new(handle: $handle) -> Self {
                Self($crate::sync::wait::Waiter::new(handle, $crate::trace::Site::caller()))
            }

            #[inline]
            pub(in crate::sync) fn poll_unbudgeted(
                &mut self,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<$output> {
                self.0.poll_take(cx, $take, $hold)
            }

            #[allow(dead_code, reason = "not every call has a blocking form")]
            pub(super) fn block(mut self) -> $output {
                $crate::sync::wait::block_on(|cx| self.poll_unbudgeted(cx))
            }
        }

        impl<$($generics)*> Future for $name $(<$($parameter),*>)? {
            type Output = $output;

            #[inline(always)]
            fn poll(
                mut self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<$output> {
                self.0.poll_budgeted(cx, $take, $hold)
            }
        }

        $crate::sync::wait::waiter_traits!([$($generics)*] $name $(<$($parameter),*>)?);
    };
}
pub(in crate::sync) use taking_future;
