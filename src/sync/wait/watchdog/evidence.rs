//! Whether a silent head is parked, or only waits for a thread that is busy.
//!
//! A witness's laps show that its own thread has polled all that it could. They show nothing of other threads,
//! and a tokio worker keeps the task that it woke last where no other worker can steal it. So beyond the head's
//! own task, a skip waits until each worker of the head's runtime has been seen to move on.
//!
//! A lock that has been skipped is acquired later, but a notification that has moved is gone. That needs all
//! waiters to be on one thread, or on workers that have all been idle since, or else a long silence.

use super::home::{Home, Scope, Threads};
use super::policy::Evidence;
use super::runtime::Workers;
use crate::sync::wait::queue::Time;

/// A worker that stays longer in one poll is taken to be blocked. The manual states this, and the next.
pub(super) const LONGEST_POLL: Time = 1_000_000;
/// The silence after which a notification moves with no other evidence.
pub(super) const NOTIFICATION_SILENCE: Time = if cfg!(async_tas_loom) { 0 } else { 500_000 };

/// The workers of the head's runtime that have not moved on since some time after its wake-up.
#[derive(Default)]
pub(super) struct Observation(Option<(Time, u32, Workers)>);

impl Observation {
    pub(super) fn evidence(
        &mut self,
        (head, since): (Home, Time),
        now: Time,
        (is_notification, waiters): (bool, Threads),
    ) -> Evidence<Scope> {
        let evidence = |witnesses: Scope, skipped, silence| Evidence {
            witnesses,
            skipped,
            silence,
            needs_witness: witnesses.is_at_most_one_task(),
        };
        let thread = Scope::thread_of(head);
        let is_one_thread = waiters.are_all(head.thread());
        let may_move_early = is_one_thread || waiters.are_all_workers();
        if is_notification && (now >= since + NOTIFICATION_SILENCE || !may_move_early) {
            return evidence(Scope::ALL, Scope::ALL, NOTIFICATION_SILENCE);
        } else if !head.is_worker() {
            let scope = if is_notification { thread } else { Scope::ALL };
            return evidence(scope, scope, 0);
        }
        self.0
            .take_if(|&mut (began, thread, _)| began < since || thread != head.thread());
        if self.0.is_none() {
            let workers = Workers::observe(head.thread(), is_notification);
            self.0 = workers.map(|workers| (now, head.thread(), workers));
        }
        let has_moved_on = self.0.as_mut().and_then(|(began, thread, workers)| {
            let gives_up = !is_notification && now >= *began + LONGEST_POLL;
            workers.have_moved_on(*thread, gives_up).then_some(*began)
        });
        match has_moved_on {
            None if is_notification && !is_one_thread => evidence(Scope::NOBODY, Scope::NOBODY, 0),
            None => evidence(Scope::task_of(head), Scope::task_of(head), 0),
            Some(began) if is_notification => evidence(Scope::ALL, thread, now - began),
            Some(_) => evidence(Scope::ALL, Scope::ALL, 0),
        }
    }
}
