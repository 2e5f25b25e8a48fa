//! The surface of `Notify`.

use std::sync::Arc;

use crate::support::{Task, finish};

on_both! {
    use sync::Notify;

    /// Which of them are ready. Only those that were woken are asked.
    fn ready<F: Future, const N: usize>(tasks: &mut [Task<F>; N]) -> [bool; N] {
        tasks.each_mut().map(|task| task.is_woken() && task.poll().is_some())
    }

    fn permits(notify: &Notify) -> usize {
        (0..9).take_while(|_| Task::new(notify.notified()).poll().is_some()).count()
    }

    #[test]
    fn one_permit_is_kept_while_nobody_waits() {
        static NOTIFY: Notify = Notify::const_new();
        let _unpolled = NOTIFY.notified();
        assert_eq!(permits(&NOTIFY), 0);
        NOTIFY.notify_one();
        NOTIFY.notify_last();
        NOTIFY.notify_waiters();
        assert_eq!(permits(&NOTIFY), 1);
        NOTIFY.notify_waiters();
        assert_eq!(permits(&NOTIFY), 0);
    }

    #[test]
    fn each_notification_is_for_the_oldest_or_the_newest_and_one_more_is_kept() {
        let notify = Arc::new(Notify::default());
        let mut tasks = [(); 4].map(|()| Task::asleep(notify.clone().notified_owned()));
        notify.notify_last();
        assert_eq!(ready(&mut tasks), [false, false, false, true]);
        notify.notify_one();
        assert_eq!(ready(&mut tasks), [true, false, false, false]);
        (0..5).for_each(|_| notify.notify_last());
        assert_eq!((permits(&notify), ready(&mut tasks)), (1, [false, true, true, false]));
    }

    #[test]
    fn waiter_that_is_dropped_passes_its_notification_on_in_the_same_direction() {
        let notify = Notify::new();
        let [first, a, b, c, last] = [(); 5].map(|()| Task::asleep(notify.notified()));
        notify.notify_one();
        notify.notify_last();
        drop((first, last));
        assert_eq!((ready(&mut [a, b, c]), permits(&notify)), ([true, false, true], 0));

        let only = Task::asleep(notify.notified());
        notify.notify_one();
        notify.notify_waiters();
        drop(only);
        assert_eq!(permits(&notify), 1);
    }

    #[test]
    fn all_futures_that_were_made_before_a_broadcast_see_it_and_no_other_does() {
        let notify = Notify::new();
        let mut tasks = [(); 3].map(|()| Task::asleep(notify.notified()));
        let (unpolled, dropped) = (notify.notified(), Task::asleep(notify.notified()));
        notify.notify_one();
        notify.notify_waiters();
        let later = Task::asleep(notify.notified());
        drop(dropped);
        finish(unpolled);
        assert_eq!(ready(&mut tasks), [true; 3]);
        assert_eq!((ready(&mut [later]), permits(&notify)), ([false], 0));
    }

    #[test]
    fn enabled_future_has_a_place_and_its_own_notification() {
        let notify = Notify::new();
        let mut tasks = [(); 3].map(|()| Task::new(notify.notified()));
        assert!(tasks.iter_mut().all(|task| !task.future.as_mut().enable()));
        notify.notify_one();
        notify.notify_one();
        assert_eq!(tasks.each_mut().map(|task| task.future.as_mut().enable()), [true, true, false]);
        assert_eq!(tasks.each_mut().map(|task| task.poll().is_some()), [true, true, false]);

        let [mut done, _, mut last] = tasks;
        assert!(!last.future.as_mut().enable());
        notify.notify_one();
        last.wait();
        assert!(done.poll().is_some() && permits(&notify) == 0);
    }
}

#[tokio::test]
async fn future_that_enable_has_found_ready_is_still_polled_by_select() {
    let notify = async_tas::sync::Notify::new();
    let mut notified = std::pin::pin!(notify.notified());
    notify.notify_one();
    assert!(notified.as_mut().enable());
    let was_polled = futures::select! { () = notified => true, complete => false };
    assert!(was_polled);
}
