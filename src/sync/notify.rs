//! `Notify`: a wake-up with no message, on the same line as the locks have.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::wait::{Listener, Notifier, Pick, waiter_traits};
use crate::memory::shim::const_fn;
use crate::trace::Site;

/// Wakes tasks, with the interface of `tokio::sync::Notify`, on any executor.
///
/// A notification is used once, and all that its caller did before happens before that. With nobody
/// waiting it is kept as a *permit* for the next to come, and there is at most one permit.
///
/// # Fairness
///
/// A notification for a [parked](crate::Mutex#fairness) future moves on to a live one, and the parked one
/// waits on, first in line. That takes 500 ms or the [skip delay](crate::set_skip_delay), whichever is longer.
/// The skip delay alone is enough if all waiters are on one thread, or on workers that have been idle since.
///
/// A future that has only been [enabled](Notified::enable) is parked until it is
/// polled. Notifications are kept for all who wait, parked or not, and the permit is one more.
///
/// ```
/// use async_tas::sync::Notify;
///
/// static WORK: Notify = Notify::new();
///
/// # #[tokio::main] async fn main() {
/// let worker = tokio::spawn(WORK.notified());
/// WORK.notify_one();
/// worker.await.unwrap();
/// # }
/// ```
pub struct Notify(Notifier);

impl Notify {
    const_fn! {
        /// Makes one with no permit.
        #[must_use]
        pub fn new() -> Self {
            Self(Notifier::new())
        }
    }

    const_fn! {
        /// The same as [`new`](Self::new), under the name that tokio uses.
        #[must_use]
        pub fn const_new() -> Self {
            Self::new()
        }
    }

    /// Waits for a notification. The future sees every later [`notify_waiters`](Self::notify_waiters), but
    /// has a place in line for the other two only once it has been polled or [enabled](Notified::enable).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses its place. A notification that was for it alone goes to another.
    #[inline]
    #[track_caller]
    pub fn notified(&self) -> Notified<'_> {
        Notified::new(self)
    }

    /// Like [`notified`](Self::notified), but the future keeps the `Arc` and so borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// As for `notified`.
    #[inline]
    #[track_caller]
    pub fn notified_owned(self: Arc<Self>) -> OwnedNotified {
        OwnedNotified::new(self)
    }

    /// Notifies the waiter that has waited longest, or stores the permit if all have been notified.
    #[inline]
    pub fn notify_one(&self) {
        self.0.notify(Pick::Oldest);
    }

    /// Like [`notify_one`](Self::notify_one), for the newest waiter. If that one is dropped or parked,
    /// the notification goes to the next newest.
    #[inline]
    pub fn notify_last(&self) {
        self.0.notify(Pick::Newest);
    }

    /// Notifies every future that has been made, polled or not. It stores no permit.
    pub fn notify_waiters(&self) {
        self.0.broadcast();
    }
}

impl Default for Notify {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Notify {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notify").finish_non_exhaustive()
    }
}

macro_rules! notified {
    ($(#[$doc:meta])* $name:ident $(<$life:lifetime>)?, $handle:ty) => {
        $(#[$doc])*
        ///
        /// Once it has been ready, it is so at every poll.
        ///
        /// # Cancel safety
        ///
        /// Dropping it loses its place. A notification that was for it alone goes to another.
        #[must_use = "futures do nothing unless polled"]
        pub struct $name $(<$life>)? {
            notify: $handle,
            listener: Listener,
            /// `enable` does not set it, or `select!` would never poll the future.
            has_ended: bool,
        }

        impl $(<$life>)? $name $(<$life>)? {
            #[inline]
            #[track_caller]
            fn new(notify: $handle) -> Self {
                let listener = Listener::new(&notify.0, Site::caller());
                Self { notify, listener, has_ended: false }
            }

            /// Takes the permit or a place in line, as a first poll would, and says whether the future
            /// is ready. Tasks that do this and then look for work miss no notification between them.
            ///
            /// It leaves no waker, so a poll must follow. Until then the future counts as
            /// [parked](Notify#fairness), and its notification moves on if another waits.
            #[inline]
            pub fn enable(self: Pin<&mut Self>) -> bool {
                let this = self.get_mut();
                this.listener.poll(&this.notify.0, None)
            }
        }

        impl $(<$life>)? Future for $name $(<$life>)? {
            type Output = ();

            #[inline]
            fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
                let this = self.get_mut();
                this.has_ended = this.listener.poll(&this.notify.0, Some(cx.waker()));
                if this.has_ended { Poll::Ready(()) } else { Poll::Pending }
            }
        }

        impl $(<$life>)? Drop for $name $(<$life>)? {
            #[inline]
            fn drop(&mut self) {
                self.listener.leave(&self.notify.0, false);
            }
        }

        waiter_traits!([$($life)?] $name $(<$life>)?, |it| it.has_ended);
    };
}

notified!(
    /// The future of [`Notify::notified`].
    Notified<'a>, &'a Notify
);
notified!(
    /// The future of [`Notify::notified_owned`].
    OwnedNotified, Arc<Notify>
);
