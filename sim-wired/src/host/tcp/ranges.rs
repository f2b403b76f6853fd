//! Sets of sequence numbers: a receiver's out-of-order data, and a sender's scoreboard.

use super::seq::Seq;
use crate::host::journal::{Word, word};
use crate::host::{Below, Io, Stack};

/// From `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Range {
    pub(super) start: Seq,
    pub(super) end: Seq,
}

word!(
    Range => |range| u64::from(range.start.0) << 32 | u64::from(range.end.0),
    |word| Range { start: Seq((word >> 32) as u32), end: Seq(word as u32) }
);

/// A flow end with a [`Ranges`], which a rollback must be able to find.
pub(super) trait Owner {
    fn ranges(stack: &mut Stack, index: u32) -> &mut Ranges;
}

/// Ranges in order, with a gap between each two. All lie within one window.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Ranges(Vec<Range>);

impl Ranges {
    #[inline]
    pub(super) fn as_slice(&self) -> &[Range] {
        &self.0
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds `new`, and says whether any of it was missing.
    pub(super) fn insert<O: Owner>(&mut self, mut new: Range, io: &mut Io<impl Below>) -> bool {
        let first = self.0.partition_point(|range| range.end.before(new.start));
        let beyond = self.0.partition_point(|range| !new.end.before(range.start));
        if first == beyond {
            self.0.insert(first, new);
            io.note(first as u32, 0, |stack, undo| {
                O::ranges(stack, undo.index).0.remove(undo.position as usize);
            });
            return true;
        }
        new.start = new.start.earlier(self.0[first].start);
        new.end = new.end.later(self.0[beyond - 1].end);
        if new == self.0[first] {
            return false;
        }
        self.remove::<O>(first + 1..beyond, io);
        self.replace::<O>(first, new, io);
        true
    }

    /// Forgets all that comes before `edge`.
    pub(super) fn discard_before<O: Owner>(&mut self, edge: Seq, io: &mut Io<impl Below>) {
        self.remove::<O>(0..self.0.partition_point(|range| !edge.before(range.end)), io);
        if let Some(&Range { end, .. }) = self.0.first().filter(|first| first.start.before(edge)) {
            self.replace::<O>(0, Range { start: edge, end }, io);
        }
    }

    /// How much of `start..end` is not in the set.
    #[inline]
    pub(super) fn missing(&self, start: Seq, end: Seq) -> u32 {
        if self.is_empty() {
            return end - start;
        }
        let from = self.0.partition_point(|range| range.end.before(start));
        let inside = self.0[from..].iter().take_while(|range| range.start.before(end));
        let held = inside.map(|range| range.end.earlier(end) - range.start.later(start));
        (end - start) - held.sum::<u32>()
    }

    /// The first gap within `start..end`.
    pub(super) fn gap(&self, mut start: Seq, end: Seq) -> Option<Range> {
        let from = self.0.partition_point(|range| !start.before(range.end));
        let mut above = self.0[from..].iter().peekable();
        if let Some(range) = above.next_if(|range| !start.before(range.start)) {
            start = range.end;
        }
        let end = above.next().map_or(end, |range| range.start.earlier(end));
        start.before(end).then_some(Range { start, end })
    }

    fn replace<O: Owner>(&mut self, position: usize, new: Range, io: &mut Io<impl Below>) {
        let old = std::mem::replace(&mut self.0[position], new);
        io.note(position as u32, old.to_word(), |stack, undo| {
            O::ranges(stack, undo.index).0[undo.position as usize] = Word::from_word(undo.word);
        });
    }

    fn remove<O: Owner>(&mut self, positions: std::ops::Range<usize>, io: &mut Io<impl Below>) {
        let position = positions.start as u32;
        for old in self.0.drain(positions) {
            io.note(position, old.to_word(), |stack, undo| {
                let ranges = &mut O::ranges(stack, undo.index).0;
                ranges.insert(undo.position as usize, Word::from_word(undo.word));
            });
        }
    }
}
