//! The name pool against a model, and at its edges.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use async_tas::Names;
use rand::RngExt;

use crate::support::{Task, effort, finish, rng};

#[test]
fn all_names_can_be_held_at_once() {
    for n in (0..=70).chain([127, 128, 129, 255, 256, 257, 511, 513, 4097, 8193]) {
        let names = Names::new(n);
        for token in 1..=2 {
            let held: Vec<_> = std::iter::from_fn(|| names.try_acquire()).collect();
            assert!(held.iter().map(|name| name.get()).eq(0..n), "pool of {n}");
            assert!(held.iter().all(|name| name.token() == token));
            Task::asleep(names.acquire());
        }
    }
}

#[test]
fn lowest_or_wanted_free_name_is_granted_with_a_rising_token() {
    let mut rng = rng();
    for n in [1, 9, 100, 700] {
        let names = Names::new(n);
        let (mut free, mut held, mut tokens) =
            (BTreeSet::from_iter(0..n), Vec::new(), HashMap::new());
        for step in 0..20_000 {
            let filling = step / 2500 % 2 == 0;
            if rng.random_bool(0.2) {
                let wanted = rng.random_range(0..n + 2);
                let name = names.try_acquire_name(wanted);
                assert_eq!(name.as_ref().map(|name| name.get()), free.take(&wanted));
                if let Some(name) = name {
                    assert!(tokens.insert(wanted, name.token()) < Some(name.token()));
                    held.push(name);
                }
            } else if held.is_empty() || rng.random_bool(if filling { 0.7 } else { 0.3 }) {
                let name = names.try_acquire();
                assert_eq!(name.as_ref().map(|name| name.get()), free.pop_first());
                if let Some(name) = name {
                    assert!(tokens.insert(name.get(), name.token()) < Some(name.token()));
                    held.push(name);
                }
            } else {
                free.insert(held.swap_remove(rng.random_range(0..held.len())).get());
            }
        }
    }
}

/// At full size, with a linear search, this would take 10^12 probes, and never end.
#[test]
fn last_free_name_of_a_huge_pool_is_found_directly() {
    let (mut rng, names) = (rng(), Names::new(effort(1 << 20)));
    let mut held: Vec<_> = std::iter::from_fn(|| names.try_acquire()).collect();
    assert_eq!(held.len(), names.capacity());
    for _ in 0..effort(100_000) {
        let freed = held.swap_remove(rng.random_range(0..held.len())).get();
        held.push(names.try_acquire().unwrap());
        assert_eq!(held.last().unwrap().get(), freed);
        assert!(names.try_acquire().is_none());
    }
}

#[test]
fn pick_that_no_memory_could_hold_is_refused() {
    let names = Arc::new(Names::new(usize::MAX));
    for name in [usize::MAX - 1, usize::MAX >> 2, usize::MAX >> 7] {
        assert!(names.try_acquire_name(name).is_none());
        assert!(names.clone().try_acquire_name_owned(name).is_none());
    }
    assert_eq!(names.try_acquire_name(1000).unwrap().get(), 1000);
}

#[test]
fn kept_name_is_never_granted_again() {
    let names = Arc::new(Names::new(usize::MAX));
    assert_eq!(finish(names.acquire()).keep(), 0);
    assert_eq!(finish(names.clone().acquire_owned()).keep(), 1);
    assert_eq!(Arc::strong_count(&names), 1);
    let third = names.try_acquire_owned().unwrap();
    assert_eq!(
        format!("{third} {third:?}"),
        "2 OwnedName { name: 2, token: 1 }"
    );
}
