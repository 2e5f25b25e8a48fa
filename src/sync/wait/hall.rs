//! What the callers of one object share while some of them wait.
//!
//! No wake-up is lost, because of this invariant: if enough of the thing is free for the oldest
//! sleeper, then someone has a turn, or some thread is about to offer it. Two sides keep it.
//!
//! - A release frees the thing, and then glances at the desk. It makes an offer unless the desk is
//!   idle and shows no sleeper, too little for the oldest, or a turn that is sure to end.
//! - A waiter that sleeps or leaves goes to the desk, and then looks at the thing and offers what is
//!   free. It does that as the clerk, or else after leaving its note.
//!
//! All four accesses are `SeqCst`, so at least one side sees the other. A turn ends only by such a
//! request, or by a tick that gives out others in its place. And a turn with sleepers behind it
//! always has a tick to come, unless the thing was found held: then a release offers as if there
//! were no turns.

use std::sync::{Arc, Weak};
use std::time::Duration;

use super::background::{Background, Job, TICK};
use super::chores::Chores;
use super::desk::{self, Desk};
use super::message::{Call, Look, Notices, Request, Summary};
use super::queue::{LONE_OVERTAKES, Queue};
use super::roster::Ticket;
use crate::memory::shim::atomic::{AtomicI32, Ordering};
use crate::memory::shim::{self, AtomicU64, unmodelled};

/// It knows nothing of its object, which may move or go before the watcher comes.
///
/// What every hand-over writes comes first, here and in the queue, to keep it on few cache lines.
#[repr(C)]
pub(super) struct Hall {
    /// The newest ticket that was called, or 0. The clerk sets this and the next two before any wake-up.
    /// A stale value costs an overtake or a sleep too many, and loses nothing.
    called: AtomicU64,
    overtakes_left: AtomicI32,
    reserved: unmodelled::AtomicU64,
    tickets: unmodelled::AtomicU64,
    desk: Desk<Queue, Request>,
    /// Whether a tick's wake-ups are on their way.
    ticking: unmodelled::AtomicBool,
    #[cfg(all(feature = "tokio", not(target_family = "wasm"), not(async_tas_loom)))]
    clock: super::paused::Clock,
    watcher: &'static Background<Reminder>,
}

type Clerk<'a> = desk::Clerk<'a, Queue, Request>;

impl Hall {
    pub(super) fn new(can_stall: bool) -> Self {
        Self {
            desk: Desk::new(Queue::new(can_stall)),
            called: AtomicU64::new(0),
            overtakes_left: AtomicI32::new(LONE_OVERTAKES),
            reserved: unmodelled::AtomicU64::new(0),
            tickets: unmodelled::AtomicU64::new(0),
            ticking: unmodelled::AtomicBool::new(false),
            #[cfg(all(feature = "tokio", not(target_family = "wasm"), not(async_tas_loom)))]
            clock: Default::default(),
            watcher: watcher(),
        }
    }

    /// `None` while the desk is busy.
    #[inline]
    pub(super) fn glance(&self) -> Option<Summary> {
        self.desk.glance().map(Summary)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.glance().is_some_and(Summary::is_empty)
    }

    #[inline]
    pub(super) fn draw_ticket(&self) -> Ticket {
        Ticket::MIN.saturating_add(self.tickets.fetch_add(1, Ordering::Relaxed))
    }

    /// Whether `ticket` or a newer one has been called, so that it overtakes nobody who is asleep.
    #[inline]
    pub(super) fn has_called(&self, ticket: Ticket) -> bool {
        ticket.get() <= self.called.load(Ordering::Relaxed)
    }

    #[inline]
    fn has_overtakes_left(&self) -> bool {
        self.overtakes_left.load(Ordering::Relaxed) > 0
    }

    #[inline]
    pub(super) fn may_overtake(&self, demand: usize, supply: impl FnOnce() -> usize) -> bool {
        let reserved = self.reserved.load(Ordering::Relaxed);
        self.has_overtakes_left() && (reserved == 0 || supply() as u64 >= reserved + demand as u64)
    }

    #[inline]
    pub(super) fn count_overtake(&self) {
        self.overtakes_left.fetch_sub(1, Ordering::Relaxed);
    }

    // The three requests of an ordinary hand-over each get a copy of the queue's code for that
    // request alone. The others share one.

    #[inline(never)]
    pub(super) fn offer(self: &Arc<Self>, supply: usize, look: Look<'_>) {
        self.change(Request::Offer(supply), Some(look));
    }

    #[inline(never)]
    pub(super) fn join(self: &Arc<Self>, ticket: Ticket, call: Call, look: Look<'_>) {
        self.change(Request::Join(ticket, call), Some(look));
    }

    #[inline(never)]
    pub(super) fn leave(self: &Arc<Self>, ticket: Ticket, look: Look<'_>) {
        // Once the thing is final the queue forgets everyone, and a later request's look does too.
        if !self.has_called(Ticket::MAX) {
            self.change(Request::Leave(ticket), Some(look));
        }
    }

    /// Makes any other request. That of a waiter who takes turns needs a `look`.
    #[inline(never)]
    pub(super) fn tell(self: &Arc<Self>, request: Request, look: Option<Look<'_>>) {
        self.change(request, look);
    }

    /// Makes a request, and offers what `look` finds free after it.
    ///
    /// No waker runs between the two, so one that panics or never returns loses no offer.
    #[inline(always)]
    fn change(self: &Arc<Self>, request: Request, look: Option<Look<'_>>) {
        let mut chores = Chores::default();
        self.submit(request, look, &mut chores);
        #[cfg(all(feature = "tokio", not(target_family = "wasm"), not(async_tas_loom)))]
        super::paused::hold_clock(self);
        self.finish(&mut chores);
    }

    /// The supply that a release must take to the desk, if any.
    ///
    /// While a turn is open, the offer can be left to the look that ends it. The caller may well take
    /// its unit again before that, as it is allowed to, and a waiter would have been woken in vain.
    #[inline]
    pub(super) fn needs_offer(&self, look: impl FnOnce() -> usize) -> Option<usize> {
        let summary = self.glance();
        let can_wait = |it: Summary| it.turn_will_end() && self.has_overtakes_left();
        if summary.is_some_and(|it| !it.has_sleepers() || can_wait(it)) {
            return None;
        }
        // Whoever changes the line after that glance looks too.
        Some(look()).filter(|&supply| supply > 0 && summary.is_none_or(|it| it.wants(supply)))
    }

    #[inline(always)]
    fn submit(&self, request: Request, look: Option<Look<'_>>, chores: &mut Chores) {
        match self.desk.try_enter() {
            Some(clerk) => self.serve(clerk, request, look, chores),
            None => self.submit_at_busy_desk(request, look, chores),
        }
    }

    #[cold]
    fn submit_at_busy_desk(&self, request: Request, look: Option<Look<'_>>, chores: &mut Chores) {
        let is_offer = matches!(request, Request::Offer(_));
        if let Some((clerk, request)) = self.desk.enter(request) {
            return self.serve(clerk, request, look, chores);
        }
        // The clerk who has the note may have no way to look.
        shim::after_register_store();
        if let Some(supply @ 1..) = look.filter(|_| !is_offer).map(|look| look()) {
            self.submit_at_busy_desk(Request::Offer(supply), look, chores);
        }
    }

    #[inline(always)]
    fn serve(
        &self,
        mut clerk: Clerk<'_>,
        request: Request,
        look: Option<Look<'_>>,
        chores: &mut Chores,
    ) {
        shim::after_register_store();
        let summary = clerk.state().apply(request, look, self, chores);
        if let Err(clerk) = clerk.leave(summary.0) {
            self.serve_others(clerk, look, chores);
        }
    }

    #[cold]
    fn serve_others(&self, mut clerk: Clerk<'_>, look: Option<Look<'_>>, chores: &mut Chores) {
        let mut summary = Summary(0);
        loop {
            for request in clerk.collect() {
                shim::after_register_store();
                summary = clerk.state().apply(request, look, self, chores);
            }
            match clerk.leave(summary.0) {
                Ok(()) => return,
                Err(stays) => clerk = stays,
            }
        }
    }

    /// The reminder goes first, so that the watcher comes even if a waker holds this thread up.
    #[inline(always)]
    fn finish(self: &Arc<Self>, chores: &mut Chores) {
        if chores.remind {
            self.watcher.post(Reminder(Arc::downgrade(self)));
        }
        chores.run();
    }
}

impl Notices for Hall {
    #[inline]
    fn called(&self, ticket: Ticket) {
        if !self.has_called(ticket) {
            self.called.store(ticket.get(), Ordering::Relaxed);
        }
    }

    #[inline]
    fn reserve(&self, units: u64) {
        self.reserved.store(units, Ordering::Relaxed);
    }

    #[inline]
    fn allow(&self, overtakes: i32) {
        self.overtakes_left.store(overtakes, Ordering::Relaxed);
    }
}

#[cfg(all(feature = "tokio", not(target_family = "wasm"), not(async_tas_loom)))]
impl super::paused::Urgent for Hall {
    #[inline]
    fn is_urgent(&self) -> bool {
        self.glance().is_none_or(Summary::needs_rescue) || self.ticking.load(Ordering::SeqCst)
    }

    fn hurry(self: &Arc<Self>) {
        self.tell(Request::Hurry, None);
    }

    fn clock(&self) -> &super::paused::Clock {
        &self.clock
    }
}

/// A line's request for one tick.
pub(super) struct Reminder(Weak<Hall>);

impl Job for Reminder {
    const THREAD: &str = "async-tas-watch";
    const DELAY: Duration = TICK;
    /// To start a thread costs about as much as a few idle ticks, but the caller would pay for it.
    const LINGER: u32 = if cfg!(async_tas_loom) { 0 } else { 50 };

    fn run(self) {
        struct Ticking<'a>(&'a Hall);

        impl Drop for Ticking<'_> {
            fn drop(&mut self) {
                self.0.ticking.store(false, Ordering::SeqCst);
            }
        }

        let Some(hall) = self.0.upgrade() else {
            return;
        };
        hall.ticking.store(true, Ordering::SeqCst);
        let _ticking = Ticking(&hall);
        let mut chores = Chores::default();
        hall.submit(Request::Tick, None, &mut chores);
        chores.report_and_wait();
        hall.finish(&mut chores);
    }

    fn give_up(self) {
        if let Some(hall) = self.0.upgrade() {
            hall.tell(Request::Unwatched, None);
        }
    }
}

fn watcher() -> &'static Background<Reminder> {
    #[cfg(all(test, not(async_tas_loom)))]
    if let Some(by_hand) = super::tests::WATCHER.get() {
        return by_hand;
    }
    shim::global!(Background<Reminder> = Background::new())
}
