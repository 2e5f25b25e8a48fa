//! The read-write lock's surface. One body of tests runs on ours and on tokio's, so the two must agree.

macro_rules! surface {
    ($module:ident, $($source:ident)::+) => {
        mod $module {
            use std::panic::catch_unwind;
            use std::sync::Arc;

            use $($source)::+::{
                Mutex, OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock,
                RwLockMappedWriteGuard, RwLockReadGuard, RwLockWriteGuard, TryLockError,
            };

            use crate::support::{Task, finish};

            /// Whether a reader could get in, and whether a writer could.
            fn admits<T>(lock: &RwLock<T>) -> (bool, bool) {
                let reader = lock.try_read().is_ok();
                (reader, lock.try_write().is_ok())
            }

            const FREE: (bool, bool) = (true, true);
            const READ: (bool, bool) = (true, false);
            const WRITTEN: (bool, bool) = (false, false);

            #[test]
            fn every_way_to_write_excludes_everyone() {
                let lock = Arc::new(RwLock::from(0));
                let bump = |guard: &mut dyn std::ops::DerefMut<Target = i32>| {
                    assert_eq!(admits(&lock), WRITTEN);
                    assert!(lock.clone().try_read_owned().is_err() && lock.clone().try_write_owned().is_err());
                    **guard += 1;
                };
                bump(&mut finish(lock.write()));
                bump(&mut finish(lock.clone().write_owned()));
                bump(&mut lock.try_write().unwrap());
                bump(&mut lock.clone().try_write_owned().unwrap());
                bump(&mut lock.blocking_write());
                let mut lock = Arc::into_inner(lock).unwrap();
                *lock.get_mut() += 1;
                assert_eq!(lock.into_inner(), 6);
            }

            #[test]
            fn every_way_to_read_shares_with_readers_alone() {
                let lock = Arc::new(RwLock::new(7));
                let look = |guard: &dyn std::ops::Deref<Target = i32>| {
                    assert_eq!((**guard, admits(&lock)), (7, READ));
                };
                look(&finish(lock.read()));
                look(&finish(lock.clone().read_owned()));
                look(&lock.try_read().unwrap());
                look(&lock.clone().try_read_owned().unwrap());
                look(&lock.blocking_read());
                assert_eq!(admits(&lock), FREE);
            }

            #[test]
            fn writer_waits_for_the_last_reader_and_readers_for_the_writer() {
                let lock = RwLock::new(0);
                let [first, last] = [(); 2].map(|()| lock.try_read().unwrap());
                let mut writer = Task::asleep(lock.write());
                drop(first);
                assert!(writer.run().is_none());
                drop(last);
                let writing = writer.wait();
                let readers = [(); 50].map(|()| Task::asleep(lock.read()));
                drop(writing);
                assert!(readers.iter().all(Task::is_woken), "all at once");
                drop(readers.map(Task::wait));
            }

            #[test]
            fn readers_are_limited_as_asked() {
                static LOCK: RwLock<u8> = RwLock::const_with_max_readers(0, 2);
                let [first, _second] = [(); 2].map(|()| LOCK.try_read().unwrap());
                assert_eq!(admits(&LOCK), WRITTEN);
                let third = Task::asleep(LOCK.read());
                drop(first);
                drop(third.wait());

                let lone = RwLock::with_max_readers(0, 1);
                let _downgraded = lone.try_write().unwrap().downgrade();
                assert_eq!(admits(&lone), WRITTEN);
                for (readers, allowed) in [(0, false), (u32::MAX >> 3, true), ((u32::MAX >> 3) + 1, false)] {
                    assert_eq!(catch_unwind(|| _ = RwLock::with_max_readers((), readers)).is_ok(), allowed);
                }
            }

            #[test]
            fn downgrade_lets_waiting_readers_in_and_no_writer() {
                let lock = RwLock::const_new(0);
                let mut writing = lock.try_write().unwrap();
                let (reader, mut writer) = (Task::asleep(lock.read()), Task::asleep(lock.write()));
                *writing = 1;
                let reading = writing.downgrade();
                assert_eq!((*reading, *reader.wait()), (1, 1));
                assert!(writer.run().is_none());
                drop(reading);
                drop(writer.wait());
            }

            #[test]
            fn borrowed_guards_hold_the_lock_through_every_mapping() {
                let lock = RwLock::new((0, vec![(1, 2)]));
                let write = || lock.try_write().unwrap();
                let guard = RwLockWriteGuard::try_map(write(), |all| all.1.get_mut(9)).unwrap_err();
                let list = RwLockWriteGuard::try_map(guard, |all| Some(&mut all.1[..])).unwrap();
                let list = RwLockMappedWriteGuard::try_map(list, |list| list.get_mut(9)).unwrap_err();
                let pair = RwLockMappedWriteGuard::try_map(list, |list| list.get_mut(0)).unwrap();
                let mut second = RwLockMappedWriteGuard::map(pair, |pair| &mut pair.1);
                *second = 5;
                assert_eq!((format!("{second} {second:?}"), admits(&lock)), ("5 5".into(), WRITTEN));
                drop(second);
                *RwLockWriteGuard::map(write(), |all| &mut all.0) += 1;
                RwLockWriteGuard::into_mapped(write()).0 += 1;
                assert_eq!(*RwLockWriteGuard::downgrade_map(write(), |all| &all.0), 2);

                let guard = RwLockWriteGuard::try_downgrade_map(write(), |all| all.1.get(9)).unwrap_err();
                assert_eq!(admits(&lock), WRITTEN);
                let list = RwLockWriteGuard::try_downgrade_map(guard, |all| Some(&all.1[..])).unwrap();
                let list = RwLockReadGuard::try_map(list, |list| list.get(9)).unwrap_err();
                let pair = RwLockReadGuard::try_map(list, |list| list.first()).unwrap();
                let second = RwLockReadGuard::map(pair, |pair| &pair.1);
                assert_eq!((format!("{second} {second:?}"), admits(&lock)), ("5 5".into(), READ));
                drop(second);
                assert_eq!(admits(&lock), FREE);
            }

            #[test]
            fn owned_guards_hold_the_lock_and_the_arc_through_every_mapping() {
                let lock = Arc::new(RwLock::new((0, vec![(1, 2)])));
                let write = || lock.clone().try_write_owned().unwrap();
                let guard = OwnedRwLockWriteGuard::try_map(write(), |all| all.1.get_mut(9)).unwrap_err();
                assert!(Arc::ptr_eq(OwnedRwLockWriteGuard::rwlock(&guard), &lock));
                let list = OwnedRwLockWriteGuard::try_map(guard, |all| Some(&mut all.1[..])).unwrap();
                let list = OwnedRwLockMappedWriteGuard::try_map(list, |list| list.get_mut(9)).unwrap_err();
                let pair = OwnedRwLockMappedWriteGuard::try_map(list, |list| list.get_mut(0)).unwrap();
                let mut second = OwnedRwLockMappedWriteGuard::map(pair, |pair| &mut pair.1);
                assert!(Arc::ptr_eq(OwnedRwLockMappedWriteGuard::rwlock(&second), &lock));
                *second = 5;
                assert_eq!((format!("{second} {second:?}"), admits(&lock)), ("5 5".into(), WRITTEN));
                drop(second);
                *OwnedRwLockWriteGuard::map(write(), |all| &mut all.0) += 1;
                OwnedRwLockWriteGuard::into_mapped(write()).0 += 1;
                assert_eq!(*OwnedRwLockWriteGuard::downgrade_map(write(), |all| &all.0), 2);
                assert_eq!(write().downgrade().0, 2);

                let guard = OwnedRwLockWriteGuard::try_downgrade_map(write(), |all| all.1.get(9)).unwrap_err();
                assert_eq!(admits(&lock), WRITTEN);
                let list = OwnedRwLockWriteGuard::try_downgrade_map(guard, |all| Some(&all.1[..])).unwrap();
                let list = OwnedRwLockReadGuard::try_map(list, |list| list.get(9)).unwrap_err();
                let pair = OwnedRwLockReadGuard::try_map(list, |list| list.first()).unwrap();
                let second = OwnedRwLockReadGuard::map(pair, |pair| &pair.1);
                assert!(Arc::ptr_eq(OwnedRwLockReadGuard::rwlock(&second), &lock));
                assert_eq!((admits(&lock), Arc::strong_count(&lock)), (READ, 2));
                drop(lock);
                assert_eq!(format!("{second} {second:?}"), "5 5");
            }

            #[test]
            fn text_is_the_same_and_one_error_serves_both_locks() {
                let lock: Arc<RwLock<[u8]>> = Arc::new(RwLock::new([1, 2]));
                assert_eq!(format!("{lock:?}"), "RwLock { data: [1, 2] }");
                let guard = lock.try_write().unwrap();
                assert_eq!(format!("{lock:?} {guard:?}"), "RwLock { data: <locked> } [1, 2]");
                let mutex = Mutex::new(());
                let _held = mutex.try_lock();
                let _: [TryLockError; 2] = [lock.try_read().unwrap_err(), mutex.try_lock().unwrap_err()];
                assert_eq!(format!("{:>2}", RwLock::<u8>::default().try_write().unwrap()), " 0");
            }

            #[test]
            fn panic_releases_without_poisoning() {
                let lock = Arc::new(RwLock::new(0));
                let mut guard = lock.clone().try_write_owned().unwrap();
                let holder = std::thread::spawn(move || {
                    *guard = 1;
                    drop(OwnedRwLockWriteGuard::downgrade_map(guard, |_| -> &u8 { panic!("in a holder") }));
                });
                assert!(holder.join().is_err());
                assert_eq!(*lock.try_write().unwrap(), 1);
            }
        }
    };
}

surface!(ours, async_tas);
surface!(tokios, tokio::sync);
