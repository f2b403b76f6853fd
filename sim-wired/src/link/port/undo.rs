//! How a port is run backwards.
//!
//! Its counters are run backwards. The time at which it falls free and its count of waiting packets
//! are overwritten, so they go into the event's record, with each packet that enters or leaves a list.

use std::fmt::Write;

use rtikit::{SimTime, Span};

use super::{MIXED, Port, Spares};
use crate::link::managed::Saved;

/// The inverse of one change to a port.
#[derive(Debug)]
pub(crate) enum Undo {
    /// It was offered a packet, and sent so many `bytes`.
    Offered {
        free_at: SimTime,
        queued: u16,
        length: u16,
        bytes: u16,
    },
    /// The first of its list had had its turn.
    Left(SimTime, u16),
    /// Its list grew from this length.
    Listed(usize),
    Dropped(u64),
    /// Its queue management before the event; `None` if there was none yet.
    Managed(Option<Box<Saved>>),
}

/// What [`Port::note_changes`] compares with. It lives only while a handler runs.
pub(crate) struct Before {
    free_at: SimTime,
    bytes: u64,
    queued: u16,
    length: u16,
    listed: usize,
    managed: Option<Box<Saved>>,
}

impl Port {
    /// Comes before anything is done to the port at `now`.
    #[inline(always)]
    pub(crate) fn prepare_undo(
        &self,
        now: SimTime,
        managed: bool,
        spares: &mut Spares,
        mut note: impl FnMut(Undo),
    ) -> Before {
        let Self { free_at, bytes, queued, length, .. } = *self;
        let mut before = Before { free_at, bytes, queued, length, listed: 0, managed: None };
        if (length == MIXED || managed)
            && let Some(spare) = spares.0.get_mut(self.spare as usize)
        {
            // The handler would drop these unseen. After this it can only add to the list.
            while length == MIXED
                && let Some(&(turn, length)) = spare.list.front().filter(|first| first.0 <= now)
            {
                spare.list.pop_front();
                spare.list_bytes -= u64::from(length);
                note(Undo::Left(turn, length));
            }
            before.listed = if length == MIXED { spare.list.len() } else { 0 };
            before.managed = spare.managed.as_mut().map(|managed| managed.prepare_undo());
        }
        before
    }

    /// Comes after it has been offered one packet, or woken once.
    #[inline(always)]
    pub(crate) fn note_changes(
        &self,
        before: Before,
        managed: bool,
        spares: &mut Spares,
        mut note: impl FnMut(Undo),
    ) {
        let Before { free_at, queued, length, listed, .. } = before;
        note(Undo::Offered { free_at, queued, length, bytes: (self.bytes - before.bytes) as u16 });
        if (self.length == MIXED || managed)
            && let Some(spare) = spares.0.get_mut(self.spare as usize)
        {
            if self.length == MIXED && spare.list.len() > listed {
                note(Undo::Listed(listed));
            }
            if let Some(managed) = &mut spare.managed {
                note(Undo::Managed(before.managed.map(|saved| managed.complete_undo(saved))));
            }
        }
    }

    /// Takes back a change that was made at `now`.
    pub(crate) fn undo(&mut self, now: SimTime, undo: Undo, spares: &mut Spares) {
        match undo {
            Undo::Offered { free_at, queued, length, bytes } => {
                if bytes > 0 {
                    let time = self.free_at.since(free_at.max(now));
                    self.packets -= 1;
                    self.bytes -= u64::from(bytes);
                    self.busy = Span::from_ps(self.busy.as_ps() - time.as_ps());
                }
                (self.free_at, self.queued, self.length) = (free_at, queued, length);
            }
            Undo::Left(turn, length) => {
                let spare = spares.of(self);
                spare.list.push_front((turn, length));
                spare.list_bytes += u64::from(length);
            }
            Undo::Listed(before) => {
                let spare = spares.of(self);
                let added = spare.list.drain(before..).map(|(_, length)| u64::from(length));
                spare.list_bytes -= added.sum::<u64>();
            }
            Undo::Dropped(packets) => spares.of(self).drops -= packets,
            Undo::Managed(saved) => match (saved, &mut spares.of(self).managed) {
                (Some(saved), Some(managed)) => managed.undo(*saved),
                (_, managed) => *managed = None,
            },
        }
    }

    /// Appends all of its state that has a meaning, for the checking mode.
    pub(crate) fn describe(&self, spares: &Spares, text: &mut String) {
        let spare = spares.0.get(self.spare as usize);
        let list = spare.filter(|spare| self.length == MIXED && !spare.list.is_empty());
        _ = write!(
            text,
            "{:?}, list: {:?}, drops: {}, managed: {:?}, ",
            Self { spare: 0, ..*self },
            list.map(|spare| (spare.list_bytes, &spare.list)),
            spares.drops(self),
            spare.and_then(|spare| spare.managed.as_ref()),
        );
    }
}
