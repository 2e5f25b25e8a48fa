//! One caller's side of waiting: try, stand aside or sleep, and leave no wake-up unused.

use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

use super::queue::{Interest, Key};
use super::{MOST_PATIENCE, WaitList};

/// Before it sleeps, a caller may pause this many times. Each pause leaves the cache line to a
/// holder on another core, which makes short critical sections many times faster than if both
/// cores fought for it. Under loom a pause would only multiply the executions.
const PAUSES: u32 = if cfg!(async_tas_loom) { 0 } else { 4 };
/// About 3 µs on the machine of `docs/performance.md`: near the cost of sleeping and being woken.
const PAUSE_SPINS: u32 = 128;
/// The looks after each pause. A holder that relocks in a loop leaves the thing free for only a
/// part of the time, so one look would often miss it.
const LOOKS: u32 = 4;
const SPINS_BETWEEN_LOOKS: u32 = 2;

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

    /// Waits until `take` succeeds, and has `hold` make a value that will release what was taken.
    #[inline]
    pub(in crate::sync) fn poll_take<G, O>(
        &mut self,
        cx: &mut Context<'_>,
        take: impl Fn(&H) -> Option<G>,
        hold: impl FnOnce(H, G) -> O,
    ) -> Poll<O>
    where
        H: Clone,
    {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        let unhindered = self.key.is_none() && !handle.waiters().is_claimed();
        if let Some(grant) = unhindered.then(|| take(handle)).flatten() {
            return self
                .handle
                .take()
                .map_or(Poll::Pending, |handle| Poll::Ready(hold(handle, grant)));
        }
        let grant = std::task::ready!(self.contend(cx, take));
        // Leaving runs wakers' code, which may panic, so the grant gets its owner first.
        let held = self.handle.clone().map(|handle| hold(handle, grant));
        self.leave();
        self.handle = None;
        held.map_or(Poll::Pending, Poll::Ready)
    }

    #[inline(never)]
    fn contend<G>(&mut self, cx: &mut Context<'_>, take: impl Fn(&H) -> Option<G>) -> Poll<G> {
        let Some(handle) = &self.handle else {
            return Poll::Pending;
        };
        let list = handle.waiters();
        let mut looks_left = u32::from(list.pausing_pays()) * PAUSES * LOOKS;
        // A caller with no key has just tried, unless it is here to stand aside.
        let mut look = looks_left == 0 || self.key.is_some() || list.is_claimed();
        let mut asleep = false;
        loop {
            if look && handle.is_free() {
                let patient = self.stood_aside < MOST_PATIENCE;
                if patient && list.is_claimed() && list.stand_aside(self.key) {
                    self.stood_aside += 1;
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
                if let Some(grant) = take(handle) {
                    if asleep {
                        list.note_sleep(true);
                    }
                    return Poll::Ready(grant);
                }
            }
            look = true;
            if asleep {
                // This caller has found the thing taken since it fell asleep, so a release is due.
                list.note_sleep(false);
                return Poll::Pending;
            } else if looks_left > 0 {
                let spins = match looks_left % LOOKS {
                    0 => PAUSE_SPINS,
                    _ => SPINS_BETWEEN_LOOKS,
                };
                looks_left -= 1;
                (0..spins).for_each(|_| std::hint::spin_loop());
            } else {
                self.key = Some(list.sleep(self.key, Interest::Take, cx.waker()));
                asleep = true;
            }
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
