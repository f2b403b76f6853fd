//! How queue management is run backwards.

use kernel::Stream;
use rtikit::SimTime;

use super::{CoDel, Managed, Red};
use crate::packet::Packet;

/// What one event overwrote. Of the held packets, it has only those that the event took.
#[derive(Debug)]
pub(crate) struct Saved {
    random: Stream,
    red: Red,
    codel: CoDel,
    held: usize,
    held_bytes: u64,
    served: Vec<(SimTime, Packet)>,
}

impl Managed {
    pub(in crate::link) fn prepare_undo(&mut self) -> Box<Saved> {
        self.served = Some(Vec::new());
        let Self { random, red, codel, held_bytes, .. } = *self;
        Box::new(Saved {
            random,
            red,
            codel,
            held: self.held.len(),
            held_bytes,
            served: Vec::new(),
        })
    }

    pub(in crate::link) fn complete_undo(&mut self, mut saved: Box<Saved>) -> Box<Saved> {
        saved.served = self.served.take().unwrap_or_default();
        saved
    }

    pub(in crate::link) fn undo(&mut self, saved: Saved) {
        Saved { random: self.random, red: self.red, codel: self.codel, .. } = saved;
        saved.served.into_iter().rev().for_each(|packet| self.held.push_front(packet));
        self.held.truncate(saved.held);
        self.held_bytes = saved.held_bytes;
    }
}
