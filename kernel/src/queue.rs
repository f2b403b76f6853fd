//! The event queue.

use std::collections::BTreeMap;

use rtikit::Moment;

use crate::Key;

/// Events by value, given back in key order. Keys must be distinct.
#[derive(Debug)]
pub struct Queue<B>(BTreeMap<Key, B>);

impl<B> Default for Queue<B> {
    fn default() -> Self {
        Self::new()
    }
}

impl<B> Queue<B> {
    /// An empty queue.
    pub fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// Adds an event.
    pub fn push(&mut self, key: Key, body: B) {
        self.0.insert(key, body);
    }

    /// When the first event is due; [`Moment::NEVER`] if there is none.
    pub fn next_moment(&mut self) -> Moment {
        self.0.first_key_value().map_or(Moment::NEVER, |(key, _)| key.moment())
    }

    /// Takes the first event, if it is due strictly before `bound`.
    pub fn pop_before(&mut self, bound: Moment) -> Option<(Key, B)> {
        if self.next_moment() < bound { self.0.pop_first() } else { None }
    }
}
