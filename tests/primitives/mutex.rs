//! The mutex's surface. One body of tests runs on ours and on tokio's, so the two must agree.

macro_rules! surface {
    ($module:ident, $($source:ident)::+) => {
        mod $module {
            use std::sync::Arc;

            use $($source)::+::{
                MappedMutexGuard, Mutex, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard,
                TryLockError,
            };

            use crate::support::finish;

            #[test]
            fn every_way_to_lock_excludes_the_others() {
                let mutex = Arc::new(Mutex::from(0));
                let bump = |guard: &mut dyn std::ops::DerefMut<Target = i32>| {
                    assert!(mutex.try_lock().is_err() && mutex.clone().try_lock_owned().is_err());
                    **guard += 1;
                };
                bump(&mut finish(mutex.lock()));
                bump(&mut finish(mutex.clone().lock_owned()));
                bump(&mut mutex.try_lock().unwrap());
                bump(&mut mutex.clone().try_lock_owned().unwrap());
                bump(&mut mutex.blocking_lock());
                bump(&mut mutex.clone().blocking_lock_owned());
                let mut mutex = Arc::into_inner(mutex).unwrap();
                *mutex.get_mut() += 1;
                assert_eq!(mutex.into_inner(), 7);
            }

            #[test]
            fn blocking_lock_waits_for_the_holder() {
                static MUTEX: Mutex<u32> = Mutex::const_new(0);
                std::thread::scope(|scope| {
                    for _ in 0..4 {
                        scope.spawn(|| {
                            for _ in 0..50 {
                                let mut guard = MUTEX.blocking_lock();
                                let seen = *guard;
                                std::thread::yield_now();
                                *guard = seen + 1;
                            }
                        });
                    }
                });
                assert_eq!(*MUTEX.blocking_lock(), 200);
            }

            #[test]
            fn mapped_guard_holds_the_lock_until_dropped() {
                let mutex = Mutex::new((0, vec![(1, 2)]));
                let guard = mutex.try_lock().unwrap();
                assert!(std::ptr::eq(MutexGuard::mutex(&guard), &mutex));
                let guard = MutexGuard::try_map(guard, |all| all.1.get_mut(9)).unwrap_err();
                let list = MutexGuard::try_map(guard, |all| Some(&mut all.1)).unwrap();
                let list = MappedMutexGuard::try_map(list, |list| list.get_mut(9)).unwrap_err();
                let pair = MappedMutexGuard::try_map(list, |list| list.get_mut(0)).unwrap();
                let mut second = MappedMutexGuard::map(pair, |pair| &mut pair.1);
                *second = 5;
                assert_eq!(format!("{second} {second:?} {mutex:?}"), "5 5 Mutex { data: <locked> }");
                drop(second);
                let slice = MutexGuard::map(mutex.try_lock().unwrap(), |all| &mut all.1[..]);
                assert_eq!(*slice, [(1, 5)]);
            }

            #[test]
            fn owned_mapped_guard_holds_the_lock_and_the_arc_until_dropped() {
                let mutex = Arc::new(Mutex::new((0, vec![(1, 2)])));
                let guard = mutex.clone().try_lock_owned().unwrap();
                assert!(Arc::ptr_eq(OwnedMutexGuard::mutex(&guard), &mutex));
                let guard = OwnedMutexGuard::try_map(guard, |all| all.1.get_mut(9)).unwrap_err();
                let list = OwnedMutexGuard::try_map(guard, |all| Some(&mut all.1)).unwrap();
                let list = OwnedMappedMutexGuard::try_map(list, |list| list.get_mut(9)).unwrap_err();
                let pair = OwnedMappedMutexGuard::try_map(list, |list| list.get_mut(0)).unwrap();
                let mut second = OwnedMappedMutexGuard::map(pair, |pair| &mut pair.1);
                *second = 5;
                assert_eq!(format!("{second} {second:?} {mutex:?}"), "5 5 Mutex { data: <locked> }");
                drop(second);
                assert_eq!(Arc::strong_count(&mutex), 1);
                let last = OwnedMutexGuard::map(mutex.try_lock_owned().unwrap(), |all| &mut all.1[..]);
                assert_eq!(*last, [(1, 5)]);
            }

            /// This sound program is why `map` cannot ask for a part that is `'static`.
            #[test]
            fn owned_guard_maps_through_a_part_that_borrows() {
                let text = String::from("borrowed");
                let mutex = Arc::new(Mutex::new((0, (1, text.as_str()))));
                let pair = OwnedMutexGuard::map(mutex.try_lock_owned().unwrap(), |all| &mut all.1);
                assert_eq!(*OwnedMappedMutexGuard::map(pair, |pair| &mut pair.0), 1);
            }

            #[test]
            fn value_may_be_unsized() {
                let mutex: Arc<Mutex<[u8]>> = Arc::new(Mutex::new([1, 2]));
                finish(mutex.lock())[0] = 3;
                assert_eq!(format!("{mutex:?}"), "Mutex { data: [3, 2] }");
            }

            #[test]
            fn text_is_the_same() {
                let mutex = Mutex::<String>::default();
                let mut guard = mutex.try_lock().unwrap();
                guard.push('a');
                assert_eq!(format!("{guard:>2} {guard:?}"), " a \"a\"");
                let error: TryLockError = mutex.try_lock().unwrap_err();
                let error: &dyn std::error::Error = &error;
                assert_eq!(format!("{error}, {error:?}"), "operation would block, TryLockError(())");
            }

            #[test]
            fn panic_unlocks_without_poisoning() {
                let mutex = Arc::new(Mutex::new(0));
                let mut guard = mutex.clone().try_lock_owned().unwrap();
                let holder = std::thread::spawn(move || {
                    *guard = 1;
                    drop(OwnedMutexGuard::map(guard, |_| -> &mut u8 { panic!("in a holder") }));
                });
                assert!(holder.join().is_err());
                assert_eq!(*mutex.try_lock().unwrap(), 1);
            }
        }
    };
}

surface!(ours, async_tas);
surface!(tokios, tokio::sync);
