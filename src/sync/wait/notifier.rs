//! The notifying side of a `Notify`. [`notifications`](super::notifications) says how they are counted.

use std::sync::Arc;

use super::resource::WaitQueue;
use super::shared::Shared;
use super::state::{ResourceKind, State};
use crate::memory::shim::atomic::Ordering::SeqCst;
use crate::memory::shim::{AtomicU64, after_register_store, const_fn};

/// Whether nobody waits, and no change that is under way says otherwise.
#[inline]
fn is_deserted(shared: &Shared) -> bool {
    shared.is_idle() && !shared.notifications.has_waiters()
}

/// Which waiter a notification is for.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::sync) enum Pick {
    Oldest,
    Newest,
}

pub(in crate::sync) struct Notifier {
    queue: WaitQueue,
    generation: AtomicU64,
}

impl Notifier {
    const_fn! {
        pub(in crate::sync) fn new() -> Self {
            Self { queue: WaitQueue::new(), generation: AtomicU64::new(0) }
        }
    }

    #[inline]
    pub(super) fn shared(&self) -> &Arc<Shared> {
        self.queue.open(ResourceKind::Notification)
    }

    #[inline]
    pub(super) fn generation(&self) -> u64 {
        self.generation.load(SeqCst)
    }

    #[inline]
    pub(in crate::sync) fn notify(&self, pick: Pick) {
        let shared = self.shared();
        if !is_deserted(shared) {
            return self.give(shared, Some(pick));
        }
        shared.notifications.store_permit();
        after_register_store();
        if !is_deserted(shared) {
            self.give(shared, None);
        }
    }

    /// With no `pick`, the notification is the permit.
    #[inline(never)]
    fn give(&self, shared: &Arc<Shared>, pick: Option<Pick>) {
        let (generation, notifications) = (self.generation(), &shared.notifications);
        let notify_lone =
            |state: &mut State| notifications.notify_lone(generation, state).map(Some);
        if pick == Some(Pick::Oldest)
            && shared.demanded() == 0
            && shared.try_beside_queue(notify_lone)
        {
            return;
        }
        shared.change(None, move |state, shared, effects| {
            shared.notifications.begin(generation, state, effects);
            state.queue.available += u64::from(pick.is_some());
            state.queue.lifo_grants += u32::from(pick == Some(Pick::Newest));
            shared.notifications.balance(state);
        });
    }

    pub(in crate::sync) fn broadcast(&self) {
        let generation = self.generation.fetch_add(1, SeqCst) + 1;
        after_register_store();
        if let Some(shared) = self.queue.shared().filter(|it| !is_deserted(it)) {
            shared.change(None, move |state, shared, effects| {
                shared.notifications.begin(generation, state, effects);
            });
        }
    }
}
