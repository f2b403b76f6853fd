//! What the network's handlers note so that they can be run backwards, and the way back.
//!
//! Handlers that write take a parameter `J`. If it is false, as in conservative runs, nothing here
//! is compiled into them. If it is true they note their writes while an event's record is open, so
//! `true` is always right for a rare handler.

use std::fmt::Write;

use rtikit::SimTime;

use super::{Event, Network, Slot};
use crate::{
    host,
    link::{self, Before, Cause},
    ospf,
};

/// The inverse of one write.
#[derive(Debug)]
pub(crate) enum Undo {
    Host(host::Undo),
    /// With the port's place in [`Network::ports`].
    Port(u32, link::Undo),
    Router(ospf::Saved),
    Lost(Cause),
    Marked,
}

impl Event {
    /// Where it happens.
    #[inline]
    pub(crate) fn slot(&self) -> Slot {
        match *self {
            Self::Packet(ref packet) => packet.at,
            Self::Host(slot, _) | Self::Serve(slot, _) | Self::Alarm(slot) => slot,
        }
    }

    /// What its handler gives the digest.
    pub(crate) fn fingerprint(&self) -> u64 {
        match self {
            Self::Packet(packet) => packet.fingerprint(),
            Self::Host(_, timer) => timer.fingerprint(),
            Self::Serve(_, port) => (*port).into(),
            Self::Alarm(_) => 0,
        }
    }
}

impl Network {
    /// Whether writes must be noted.
    #[inline(always)]
    pub(crate) fn records<const J: bool>(&self) -> bool {
        J && self.history.is_open()
    }

    #[inline(always)]
    pub(crate) fn note<const J: bool>(&mut self, undo: impl FnOnce() -> Undo) {
        if self.records::<J>() {
            self.history.wrote(undo());
        }
    }

    /// Comes before anything is done to the port at `index`.
    #[inline(always)]
    pub(super) fn before_port<const J: bool>(
        &mut self,
        index: u32,
        now: SimTime,
        managed: bool,
    ) -> Option<Before> {
        if !self.records::<J>() {
            return None;
        }
        let note = |undo| self.history.wrote(Undo::Port(index, undo));
        Some(self.ports[index as usize].prepare_undo(now, managed, &mut self.spares, note))
    }

    /// Comes after that.
    #[inline(always)]
    pub(super) fn after_port(&mut self, index: u32, before: Option<Before>, managed: bool) {
        if let Some(before) = before {
            let note = |undo| self.history.wrote(Undo::Port(index, undo));
            self.ports[index as usize].note_changes(before, managed, &mut self.spares, note);
        }
    }

    /// Takes back a write that was made at `now`.
    pub(crate) fn undo(&mut self, now: SimTime, undo: Undo, stack: &mut host::Stack) {
        match undo {
            Undo::Host(undo) => stack.undo(undo),
            Undo::Port(index, undo) => self.ports[index as usize].undo(now, undo, &mut self.spares),
            Undo::Router(saved) => {
                if let Some(ospf) = self.routing.ospf() {
                    ospf.restore(saved);
                }
            }
            Undo::Lost(cause) => self.drops[cause as usize] -= 1,
            Undo::Marked => self.marks -= 1,
        }
    }

    /// Appends all that an event at the node in `slot` may change, for the checking mode.
    pub(crate) fn describe(&mut self, slot: Slot, text: &mut String) {
        let (node, waiting) = (&self.nodes[slot as usize], self.queue.len());
        _ = write!(text, "{node:?}, events: {waiting}, drops: {:?}, ", self.drops);
        _ = write!(text, "marks: {}, ", self.marks);
        for port in &self.ports[node.first_port as usize..][..node.ports as usize] {
            port.describe(&self.spares, text);
        }
        if let Some(ospf) = self.routing.ospf() {
            ospf.describe(node.id(), text);
        }
    }
}
