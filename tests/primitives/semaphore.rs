//! The semaphore's surface. One body of tests runs on ours and on tokio's, so the two must agree.

macro_rules! surface {
    ($module:ident, $($source:ident)::+) => {
        mod $module {
            use std::panic::{AssertUnwindSafe, catch_unwind};
            use std::sync::Arc;

            use $($source)::+::{AcquireError, OwnedSemaphorePermit, Semaphore, SemaphorePermit, TryAcquireError};

            use crate::support::{Task, finish};

            fn panics(action: impl FnOnce()) -> bool {
                catch_unwind(AssertUnwindSafe(action)).is_err()
            }

            #[test]
            fn every_way_to_acquire_takes_its_permits_until_dropped() {
                let semaphore = Arc::new(Semaphore::new(100));
                let owned = || semaphore.clone();
                let borrowed: [SemaphorePermit<'_>; 6] = [
                    finish(semaphore.acquire()).unwrap(),
                    finish(semaphore.acquire_many(2)).unwrap(),
                    semaphore.try_acquire().unwrap(),
                    semaphore.try_acquire_many(3).unwrap(),
                    semaphore.blocking_acquire().unwrap(),
                    semaphore.blocking_acquire_many(4).unwrap(),
                ];
                let kept: [OwnedSemaphorePermit; 6] = [
                    finish(owned().acquire_owned()).unwrap(),
                    finish(owned().acquire_many_owned(2)).unwrap(),
                    owned().try_acquire_owned().unwrap(),
                    owned().try_acquire_many_owned(3).unwrap(),
                    owned().blocking_acquire_owned().unwrap(),
                    owned().blocking_acquire_many_owned(4).unwrap(),
                ];
                assert_eq!(borrowed.each_ref().map(|it| it.num_permits()), [1, 2, 1, 3, 1, 4]);
                assert_eq!(kept.each_ref().map(|it| it.num_permits()), [1, 2, 1, 3, 1, 4]);
                assert!(std::ptr::eq(borrowed[0].semaphore(), &*semaphore));
                assert!(Arc::ptr_eq(kept[0].semaphore(), &semaphore));
                assert_eq!(semaphore.try_acquire_many(77).unwrap_err(), TryAcquireError::NoPermits);
                assert_eq!(semaphore.available_permits(), 76);
                drop((borrowed, kept));
                assert_eq!((semaphore.available_permits(), Arc::strong_count(&semaphore)), (100, 1));
            }

            #[test]
            fn permits_are_split_merged_and_forgotten() {
                macro_rules! check {
                    ($take:expr) => {
                        let [semaphore, other] = [(); 2].map(|()| Arc::new(Semaphore::new(5)));
                        let mut permits = $take(&semaphore, 4);
                        assert!(permits.split(5).is_none());
                        let mut part = permits.split(3).unwrap();
                        part.split(1).unwrap().forget();
                        permits.merge(part);
                        assert_eq!((permits.num_permits(), semaphore.available_permits()), (3, 1));
                        assert!(panics(|| permits.merge($take(&other, 1))));
                        drop(permits);
                        assert_eq!((semaphore.available_permits(), other.available_permits()), (4, 5));
                    };
                }
                fn borrow(semaphore: &Arc<Semaphore>, n: u32) -> SemaphorePermit<'_> {
                    semaphore.try_acquire_many(n).unwrap()
                }
                check!(borrow);
                check!(|it: &Arc<Semaphore>, n| it.clone().try_acquire_many_owned(n).unwrap());
            }

            #[test]
            fn added_permits_wake_as_many_as_they_serve() {
                static SEMAPHORE: Semaphore = Semaphore::const_new(0);
                let [two, three] = [2, 3].map(|n| Task::asleep(SEMAPHORE.acquire_many(n)));
                assert_eq!(finish(SEMAPHORE.acquire_many(0)).unwrap().num_permits(), 0);
                SEMAPHORE.add_permits(6);
                assert!(two.is_woken() && three.is_woken());
                let _held = [two.wait(), three.wait()];
                assert_eq!([0, 9, 9].map(|n| SEMAPHORE.forget_permits(n)), [0, 1, 0]);
            }

            #[test]
            fn close_fails_waiters_and_later_calls_and_leaves_holders_alone() {
                let semaphore = Semaphore::new(2);
                let held = semaphore.try_acquire_many(2).unwrap();
                let waiters = [1, 2, 9].map(|n| Task::asleep(semaphore.acquire_many(n)));
                assert!(!semaphore.is_closed());
                semaphore.close();
                assert!(waiters.iter().all(Task::is_woken));
                assert!(waiters.map(Task::wait).iter().all(Result::is_err));
                drop(held);
                assert_eq!((semaphore.forget_permits(1), semaphore.available_permits()), (1, 1));
                assert!(semaphore.is_closed() && finish(semaphore.acquire_many(0)).is_err());
                assert_eq!(semaphore.try_acquire().unwrap_err(), TryAcquireError::Closed);
            }

            #[test]
            fn count_is_limited() {
                assert_eq!(Semaphore::MAX_PERMITS, usize::MAX >> 3);
                assert!(panics(|| _ = Semaphore::new(Semaphore::MAX_PERMITS + 1)));
                let full = Semaphore::new(Semaphore::MAX_PERMITS - 1);
                full.add_permits(1);
                assert!(panics(|| full.add_permits(usize::MAX)) && panics(|| full.add_permits(1)));
                assert!(!full.is_closed());
            }

            #[test]
            fn text_is_the_same() {
                let semaphore = Arc::new(Semaphore::new(3));
                let permits = (semaphore.try_acquire().unwrap(), semaphore.clone().try_acquire_owned().unwrap());
                let inner = "Semaphore { ll_sem: Semaphore { permits: 1 } }";
                assert_eq!(
                    format!("{permits:?}"),
                    format!("(SemaphorePermit {{ sem: {inner}, permits: 1 }}, OwnedSemaphorePermit {{ sem: {inner}, permits: 1 }})")
                );
                semaphore.close();
                let closed: AcquireError = finish(semaphore.acquire()).unwrap_err();
                let errors: [&dyn std::error::Error; 3] = [&closed, &TryAcquireError::Closed, &TryAcquireError::NoPermits];
                assert_eq!(
                    errors.map(|error| format!("{error}, {error:?}")),
                    ["semaphore closed, AcquireError(())", "semaphore closed, Closed", "no permits available, NoPermits"]
                );
            }
        }
    };
}

surface!(ours, async_tas);
surface!(tokios, tokio::sync);
