//! The map of waiters, against a tree.

use std::collections::BTreeMap;

use rand::RngExt;

use crate::sync::support;
use crate::sync::wait::tickets::{Ticket, TicketMap};

#[test]
fn map_agrees_with_a_tree_and_keeps_few_places() {
    let mut rng = support::rng();
    let (mut map, mut tree) = (TicketMap::default(), BTreeMap::new());
    for step in 0..support::effort(1_000_000) as u64 {
        // It swells and empties in turn.
        let (width, adds) = if step % 5000 < 2500 {
            (600, 20)
        } else {
            (60, 5)
        };
        let ticket = Ticket::MIN.saturating_add(step / 50 + rng.random_range(0..width));
        match rng.random_range(0..adds) {
            0 => assert_eq!(map.pop_oldest(), tree.pop_first()),
            1 => assert_eq!(map.pop_newest_if(|_| true), tree.pop_last()),
            2 | 3 => assert_eq!(map.remove(ticket), tree.remove(&ticket)),
            _ if tree.contains_key(&ticket) => {
                assert_eq!(map.get_mut(ticket), tree.get_mut(&ticket))
            }
            _ => {
                assert_eq!(map.get_mut(ticket), None);
                map.insert(ticket, step);
                tree.insert(ticket, step);
            }
        }
        assert_eq!(map.len(), tree.len());
        assert_eq!(
            map.oldest(),
            tree.first_key_value().map(|(&key, it)| (key, it))
        );
        assert_eq!(
            map.newest(),
            tree.last_key_value().map(|(&key, it)| (key, it))
        );
        assert!(map.capacity() <= 128.max(8 * tree.len() + 8));
        if step % 100 == 0 {
            assert!(
                map.iter_mut()
                    .eq(tree.iter_mut().map(|(&key, it)| (key, it)))
            );
        }
    }
}
