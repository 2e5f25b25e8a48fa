//! Producers that are frozen between their claim and their store.

use rand::RngExt;

use super::*;

/// As a producer that was frozen after its claim does when it goes on.
fn fill(Place { block, index }: Place, item: usize) {
    // SAFETY: the test has claimed the slot.
    let slot = unsafe { &Block::<usize>::at(block).slots[index] };
    // SAFETY: as above.
    slot.item
        .with_mut(|slot| unsafe { slot.cast::<usize>().write(item) });
    slot.state.store(READY, SeqCst);
}

#[test]
fn frozen_producer_holds_up_no_other_item() {
    for before in 0..=2 * SLOTS {
        let queue = Queue::new();
        // SAFETY: this thread is the only one.
        let pop_all = || iter::from_fn(|| unsafe { queue.pop() }).collect::<Vec<_>>();
        // SAFETY: as above.
        let ended = || unsafe { queue.ended_pushes() };
        (0..before).for_each(|item| queue.push(item));
        let frozen = queue.claim();
        (before..100).for_each(|item| queue.push(item));
        assert_eq!([ended(), ended()], [100; 2]);
        assert_eq!(pop_all(), Vec::from_iter(0..100));

        queue.push(101);
        fill(frozen, 100);
        assert_eq!(pop_all(), [100, 101]);
        assert_eq!((ended(), queue.describe_tail().1), (102, 102));
    }
}

#[test]
fn pops_and_counts_agree_with_a_list_among_any_frozen_producers() {
    let (queue, mut rng) = (Queue::new(), crate::sync::support::rng());
    let (mut frozen, mut ready, mut ended) = (Vec::new(), std::collections::BTreeSet::new(), 0);
    for item in 0..crate::sync::support::effort(400_000) {
        match rng.random_range(0..400) {
            0 => frozen.push((queue.claim(), item)),
            1 | 2 if !frozen.is_empty() => {
                let (place, item) = frozen.swap_remove(rng.random_range(0..frozen.len()));
                fill(place, item);
                ended += u64::from(ready.insert(item));
            }
            // SAFETY: this thread is the only one.
            3..40 => assert_eq!(unsafe { queue.ended_pushes() }, ended),
            40..210 => {
                queue.push(item);
                ended += u64::from(ready.insert(item));
            }
            // SAFETY: as above.
            _ => assert_eq!(unsafe { queue.pop() }, ready.pop_first()),
        }
    }
    frozen
        .into_iter()
        .for_each(|(place, item)| fill(place, item));
}

/// With a search from the head each time, these would read 10^11 slots.
#[test]
fn pop_and_count_past_a_frozen_producer_do_not_search_what_was_popped_before() {
    crate::sync::support::within_a_minute(|| {
        let queue = Queue::new();
        let frozen = queue.claim();
        for item in 1..300_000 {
            queue.push(item);
            // SAFETY: this thread is the only one.
            let found = unsafe { (queue.ended_pushes(), queue.pop()) };
            assert_eq!(found, (item as u64, Some(item)));
        }
        fill(frozen, 0);
    });
}
