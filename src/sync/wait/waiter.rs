//! One caller's side of waiting: try, stand aside or sleep, and leave no wake-up unused.

use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use super::queue::{Interest, Key};
use super::{MOST_PATIENCE, WaitList};

/// A thing that callers wait for.
pub(in crate::sync) trait Resource {
    fn waiters(&self) -> &WaitList;

    /// Whether a caller should try now. False is allowed only if a release or a final value is yet
    /// to come, or came during this call.
    fn is_free(&self) -> bool;
}

/// A wait for the resource behind the reference or `Arc` `H`.
pub(in crate::sync) struct Waiter<H: Deref<Target: Resource>> {
    /// `None` once the wait is over.
    handle: Option<H>,
    /// `Some` while in the wait list.
    key: Option<Key>,
    stood_aside: u32,
}

impl<H: Deref<Target: Resource>> Waiter<H> {
    #[inline]
    pub(in crate::sync) fn new(handle: H) -> Self {
        Self {
            handle: Some(handle),
            key: None,
            stood_aside: 0,
        }
    }

    #[inline]
    pub(in crate::sync) fn is_done(&self) -> bool {
        self.handle.is_none()
    }

    /// Waits until `take` succeeds, and then gives the handle back.
    #[inline]
    pub(in crate::sync) fn poll_take<G>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
    ) -> Poll<(H, G)> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        let unhindered = self.key.is_none() && !handle.waiters().is_claimed();
        let grant = match unhindered.then(|| take(handle)).flatten() {
            Some(grant) => grant,
            None => std::task::ready!(self.contend(cx, take)),
        };
        self.handle
            .take()
            .map_or(Poll::Pending, |handle| Poll::Ready((handle, grant)))
    }

    #[inline(never)]
    fn contend<G>(&mut self, cx: &mut Context<'_>, take: impl Fn(&H) -> Option<G>) -> Poll<G> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        let list = handle.waiters();
        let mut asleep = false;
        loop {
            if handle.is_free() {
                if list.is_claimed()
                    && self.stood_aside < MOST_PATIENCE
                    && list.stand_aside(self.key)
                {
                    self.stood_aside += 1;
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
                if let Some(grant) = take(handle) {
                    self.leave();
                    return Poll::Ready(grant);
                }
            }
            // Having found the thing taken since falling asleep, this caller is sure of a release.
            if asleep {
                return Poll::Pending;
            }
            self.key = Some(list.sleep(self.key, Interest::Take, cx.waker()));
            asleep = true;
        }
    }

    /// Waits until `look` finds a final value, without competing for the resource.
    pub(in crate::sync) fn poll_watch<V>(
        &mut self,
        cx: &mut Context<'_>,
        look: impl Fn(&H) -> Option<V>,
    ) -> Poll<V> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        let found = look(handle).or_else(|| {
            self.key = Some(
                handle
                    .waiters()
                    .sleep(self.key, Interest::Watch, cx.waker()),
            );
            look(handle)
        });
        let Some(value) = found else {
            return Poll::Pending;
        };
        self.leave();
        self.handle = None;
        Poll::Ready(value)
    }

    /// Leaves the list. A wake-up that this caller got but has no use for goes to the next.
    #[inline(never)]
    fn leave(&mut self) {
        if let (Some(handle), Some(key)) = (&self.handle, self.key.take()) {
            if handle.waiters().remove(key) && handle.is_free() {
                handle.waiters().wake_one();
            }
        }
    }
}

impl<H: Deref<Target: Resource>> Drop for Waiter<H> {
    #[inline]
    fn drop(&mut self) {
        if self.key.is_some() {
            self.leave();
        }
    }
}

/// Parks this thread until `poll` is ready.
pub(in crate::sync) fn block_on<T>(mut poll: impl FnMut(&mut Context<'_>) -> Poll<T>) -> T {
    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    thread_local! {
        static WAKER: Waker = Arc::new(Unpark(thread::current())).into();
    }
    // A thread that is exiting may have dropped its own waker already.
    let waker = WAKER
        .try_with(Waker::clone)
        .unwrap_or_else(|_| Arc::new(Unpark(thread::current())).into());
    loop {
        if let Poll::Ready(value) = poll(&mut Context::from_waker(&waker)) {
            return value;
        }
        // A caller that stands aside has woken itself, and `park` would not give up the core.
        thread::yield_now();
        thread::park();
    }
}
