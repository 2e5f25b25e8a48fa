//! The map of waiters, against a tree.

use std::collections::BTreeMap;

use rand::RngExt;

use crate::sync::support;
use crate::sync::wait::queue::TicketMap;

#[test]
fn map_agrees_with_a_tree_and_keeps_few_slots() {
    let mut rng = support::rng();
    let (mut map, mut tree, mut next) = (TicketMap::default(), BTreeMap::new(), 0_u64);
    for step in 0..support::effort(2_000_000) as u64 {
        // It swells and empties in turn.
        let adds = if step % 10_000 < 4000 { 24 } else { 7 };
        let span = 1 << rng.random_range(0..12);
        let any = next.saturating_sub(rng.random_range(0..span));
        let entry = |(&ticket, &value): (&u64, &u64)| (ticket, value);
        let found = |(ticket, value): (u64, &mut u64)| (ticket, *value);
        let chosen = match rng.random_range(0..adds) {
            0 | 1 => (
                map.first_from(0).map(found),
                tree.first_key_value().map(entry),
            ),
            2 => (
                map.first_from(any).map(found),
                tree.range(any..).next().map(entry),
            ),
            3 => (
                map.last_before(any).map(found),
                tree.range(..any).next_back().map(entry),
            ),
            4 => (
                map.get_mut(any).map(|it| (any, *it)),
                tree.get_key_value(&any).map(entry),
            ),
            kind => {
                next += rng.random_range(1..=1 + u64::from(kind == 6));
                let ticket = if kind == 5 && !tree.contains_key(&any) {
                    any
                } else {
                    next
                };
                map.insert(ticket, step);
                tree.insert(ticket, step);
                (None, None)
            }
        };
        assert_eq!(chosen.0, chosen.1);
        if let Some((ticket, _)) = chosen.0 {
            assert_eq!(
                (map.remove(ticket), map.remove(ticket)),
                (tree.remove(&ticket), None)
            );
        }
        assert_eq!(map.len(), tree.len());
        assert!(map.capacity() <= 128.max(16 * tree.len() + 16));
        if step % 100 == 0 {
            assert!(map.iter_mut().map(found).eq(tree.iter().map(entry)));
        }
    }
}
