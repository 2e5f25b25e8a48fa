//! The waiters, in a slab threaded with linked lists, so that no operation depends on their number.
//!
//! Nothing here wakes or drops a waker, since either can run code that takes the queue's lock.

use std::task::Waker;

use super::{FIRST_PATIENCE, MOST_PATIENCE};

/// A waiter's place in the slab.
pub(super) type Key = usize;

const NONE: Key = Key::MAX;

/// A slab that has grown past this is freed once it is empty.
const KEPT_NODES: usize = 1024;

/// What a waiter wants.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interest {
    /// To take the thing. One is woken for each release.
    Take,
    /// Only to see a final value. It must not use up the wake-up of a release.
    Watch,
}

#[derive(Clone, Copy)]
enum List {
    /// Takers in order of arrival, asleep or not, except those whose claim has lapsed.
    Line,
    /// Takers that have a waker.
    Asleep,
}

/// The neighbours of a node, or the two ends of a list.
#[derive(Clone, Copy)]
struct Links {
    front: Key,
    back: Key,
}

const UNLINKED: Links = Links {
    front: NONE,
    back: NONE,
};

struct Node {
    /// `Some` while the waiter is asleep.
    waker: Option<Waker>,
    links: [Links; 2],
    interest: Interest,
    in_line: bool,
    /// The polls for which others will stand aside for this waiter's next claim.
    patience: u32,
}

pub(super) struct Queue {
    nodes: Vec<Node>,
    vacant: Vec<Key>,
    ends: [Links; 2],
    /// The polls for which others have stood aside for the present claim.
    pub(super) stood_aside: u32,
}

impl Queue {
    pub(super) fn new() -> Self {
        Self {
            nodes: Vec::new(),
            vacant: Vec::new(),
            ends: [UNLINKED; 2],
            stood_aside: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.nodes.len() == self.vacant.len()
    }

    pub(super) fn has_sleeping_taker(&self) -> bool {
        self.first(List::Asleep).is_some()
    }

    pub(super) fn oldest(&self) -> Option<Key> {
        self.first(List::Line)
    }

    pub(super) fn patience(&self, key: Key) -> u32 {
        self.nodes[key].patience
    }

    pub(super) fn has_lapsed(&self, key: Key) -> bool {
        self.patience(key) > FIRST_PATIENCE
    }

    /// Adds a sleeping waiter.
    pub(super) fn insert(&mut self, interest: Interest, waker: Waker) -> Key {
        let node = Node {
            waker: Some(waker),
            links: [UNLINKED; 2],
            interest,
            in_line: interest == Interest::Take,
            patience: FIRST_PATIENCE,
        };
        let key = if let Some(key) = self.vacant.pop() {
            self.nodes[key] = node;
            key
        } else {
            self.nodes.push(node);
            self.nodes.len() - 1
        };
        if interest == Interest::Take {
            self.push_back(List::Line, key);
            self.push_back(List::Asleep, key);
        }
        key
    }

    /// Puts a waiter back to sleep, ahead of those not yet woken. Gives the waker that it replaced.
    ///
    /// One whose claim lapsed rejoins the line at the back. At the front, a waiter that kept lapsing
    /// would keep everyone else from ever having a claim.
    pub(super) fn sleep_again(&mut self, key: Key, waker: &Waker) -> Option<Waker> {
        let node = &mut self.nodes[key];
        if node.waker.as_ref().is_some_and(|old| old.will_wake(waker)) {
            return None;
        }
        let old = node.waker.replace(waker.clone());
        if old.is_none() && node.interest == Interest::Take {
            if !std::mem::replace(&mut node.in_line, true) {
                self.push_back(List::Line, key);
            }
            self.push_front(List::Asleep, key);
        }
        old
    }

    /// Takes the oldest waiter, which is awake, out of the line: it did not come for its claim.
    pub(super) fn lapse(&mut self, key: Key) {
        let node = &mut self.nodes[key];
        debug_assert!(
            node.waker.is_none(),
            "a sleeper out of line might never be woken"
        );
        node.in_line = false;
        node.patience = (node.patience * 4).min(MOST_PATIENCE);
        self.unlink(List::Line, key);
    }

    /// Removes a waiter, and gives its waker if it was asleep.
    pub(super) fn remove(&mut self, key: Key) -> Option<Waker> {
        let waker = self.rouse(key);
        if self.nodes[key].in_line {
            self.unlink(List::Line, key);
        }
        self.vacant.push(key);
        if self.is_empty() && self.nodes.len() > KEPT_NODES {
            *self = Self::new();
        }
        waker
    }

    /// Marks one taker awake: the oldest if it is asleep, or else the next sleeper.
    pub(super) fn rouse_one(&mut self) -> Option<Waker> {
        let oldest = self.oldest().and_then(|key| self.rouse(key));
        oldest.or_else(|| self.rouse(self.first(List::Asleep)?))
    }

    /// Marks every waiter awake.
    pub(super) fn rouse_all(&mut self) -> Vec<Waker> {
        (0..self.nodes.len())
            .filter_map(|key| self.rouse(key))
            .collect()
    }

    /// Marks a waiter awake, and gives its waker if it was asleep.
    pub(super) fn rouse(&mut self, key: Key) -> Option<Waker> {
        let waker = self.nodes[key].waker.take()?;
        if self.nodes[key].interest == Interest::Take {
            self.unlink(List::Asleep, key);
        }
        Some(waker)
    }

    fn first(&self, list: List) -> Option<Key> {
        Some(self.ends[list as usize].front).filter(|&key| key != NONE)
    }

    fn push_front(&mut self, list: List, key: Key) {
        self.join(list, key, self.ends[list as usize].front);
        self.join(list, NONE, key);
    }

    fn push_back(&mut self, list: List, key: Key) {
        self.join(list, self.ends[list as usize].back, key);
        self.join(list, key, NONE);
    }

    fn unlink(&mut self, list: List, key: Key) {
        let Links { front, back } = self.nodes[key].links[list as usize];
        self.join(list, front, back);
    }

    /// Makes `back` follow `front`, where `NONE` stands for an end of the list.
    fn join(&mut self, list: List, front: Key, back: Key) {
        let list = list as usize;
        match self.nodes.get_mut(front) {
            Some(node) => node.links[list].back = back,
            None => self.ends[list].front = back,
        }
        match self.nodes.get_mut(back) {
            Some(node) => node.links[list].front = front,
            None => self.ends[list].back = front,
        }
    }
}
