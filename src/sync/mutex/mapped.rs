//! The guards that give access to a part of a mutex's value, and the methods that make them.

use std::marker::PhantomData;

use super::guard::{Held, MutexGuard, OwnedMutexGuard};
use crate::sync::guard::{deref_to_part, narrowing};

/// A [`MutexGuard`] narrowed to a part of the value.
///
/// ```
/// use async_tas::{Mutex, MutexGuard};
///
/// let pair = Mutex::new((1, 2));
/// *MutexGuard::map(pair.try_lock().unwrap(), |pair| &mut pair.1) = 5;
/// assert_eq!(pair.into_inner(), (1, 5));
/// ```
///
/// A guard that is mapped to a part that is not `Send` cannot be sent:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// fn check(guard: async_tas::MappedMutexGuard<'_, std::rc::Rc<u8>>) {
///     send(guard);
/// }
/// ```
#[clippy::has_significant_drop]
#[must_use = "the mutex unlocks as soon as its guard is dropped"]
pub struct MappedMutexGuard<'a, T: ?Sized> {
    lock: Held<'a>,
    part: *mut T,
    borrows: PhantomData<&'a mut T>,
}

/// An [`OwnedMutexGuard`] narrowed to a part `U` of the value `T`.
///
/// ```
/// use async_tas::{Mutex, OwnedMutexGuard};
///
/// let pair = std::sync::Arc::new(Mutex::new((1, 2)));
/// let second = OwnedMutexGuard::map(pair.try_lock_owned().unwrap(), |pair| &mut pair.1);
/// assert_eq!(*second, 2);
/// ```
#[clippy::has_significant_drop]
#[must_use = "the mutex unlocks as soon as its guard is dropped"]
pub struct OwnedMappedMutexGuard<T: ?Sized, U: ?Sized = T> {
    /// Never dereferenced, since `part` borrows from it.
    lock: OwnedMutexGuard<T>,
    part: *mut U,
}

// SAFETY: the guard is a `&mut T` and the right to unlock, which any thread may use.
unsafe impl<T: ?Sized + Send> Send for MappedMutexGuard<'_, T> {}
// SAFETY: a shared guard gives out only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for MappedMutexGuard<'_, T> {}
// SAFETY: the guard is a `&mut U` and an `Arc` that may be the last, and so drop the `T`.
unsafe impl<T: ?Sized + Send, U: ?Sized + Send> Send for OwnedMappedMutexGuard<T, U> {}
// SAFETY: a shared guard gives out only `&U`. The other bounds are tokio's.
unsafe impl<T, U> Sync for OwnedMappedMutexGuard<T, U>
where
    T: ?Sized + Send + Sync,
    U: ?Sized + Send + Sync,
{
}

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    narrowing! {
        /// Narrows the guard to a part of the value.
        map, try_map<V, F>: T => MappedMutexGuard<'a, V>, [mut],
        |guard, part| MappedMutexGuard { lock: guard.into_held(), part, borrows: PhantomData }
    }
}

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    narrowing! {
        /// Narrows the guard further.
        map, try_map<V, F>: T => MappedMutexGuard<'a, V>, [mut],
        |guard, part| MappedMutexGuard { lock: guard.lock, part, borrows: PhantomData }
    }
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    narrowing! {
        /// Narrows the guard to a part of the value.
        map, try_map<V, F>: T => OwnedMappedMutexGuard<T, V>, [mut],
        |guard, part| OwnedMappedMutexGuard { lock: guard, part }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedMappedMutexGuard<T, U> {
    narrowing! {
        /// Narrows the guard further.
        ///
        /// # A hazard
        ///
        /// The new guard's type does not mention `U`. If `U` borrows something that `T` does not, and `f`
        /// gives a reference into that, the guard can outlive it and dangle, though no `unsafe` was
        /// written. The same holds for `try_map`, and for tokio's guard. To ask for `U: 'static` would
        /// reject sound programs, so map only to parts that the mutex's value owns or borrows.
        map, try_map<V, F>: U => OwnedMappedMutexGuard<T, V>, [mut],
        |guard, part| OwnedMappedMutexGuard { lock: guard.lock, part }
    }
}

deref_to_part!(mut [T: ?Sized] MappedMutexGuard<'_, T>, T);
deref_to_part!(mut [T: ?Sized, U: ?Sized] OwnedMappedMutexGuard<T, U>, U);
