//! The turn protocol of a split stack: Xu and others, "Split Protocol Stack Network Simulations
//! Using the Dynamic Simulation Backplane", section 3.
//!
//! Each side's variables are the note beside the ring that it writes:
//!
//! | Ring | Variables |
//! |---|---|
//! | S2M | NERCount, NERTime |
//! | M2S | TAGCount, TAGTime, SmallestM2S |
//!
//! The slave may run while the counts are equal, and the master while they differ. Unlike the
//! paper's, a grant is an exclusive bound and covers all that the master cannot affect, and the
//! master makes one only when the slave has an event before any of its own.

use crate::Moment;
use crate::shm::{Corrupt, Note};
use crate::wire::moment;

const OUT_OF_TURN: Corrupt = Corrupt("it took a turn of its split stack out of order");

fn note(count: u64, time: Moment, smallest: Moment) -> Note {
    let steps = u64::from(time.step()) | u64::from(smallest.step()) << 8;
    [count, time.time().as_ps(), smallest.time().as_ps(), steps]
}

/// One side's own copy of the variables that it needs.
#[derive(Debug)]
pub(super) struct Half {
    /// The index of the link to the other side.
    pub(super) link: usize,
    tag_count: u64,
    smallest_m2s: Moment,
}

impl Half {
    /// Both counts start at zero, so the slave speaks first.
    pub(super) fn new(link: usize) -> Self {
        Self { link, tag_count: 0, smallest_m2s: Moment::NEVER }
    }

    /// Either side: a message due at `due` has passed through M2S.
    #[inline]
    pub(super) fn passed_up(&mut self, due: Moment) {
        self.smallest_m2s = self.smallest_m2s.min(due);
    }

    /// The slave asks to run its next event.
    #[inline]
    pub(super) fn request(&self, ner_time: Moment) -> Note {
        note(self.tag_count + 1, ner_time, Moment::NEVER)
    }

    /// The master reads a request, and learns the slave's first pending event.
    #[inline]
    pub(super) fn requested(&self, [ner_count, time, _, steps]: Note) -> Result<Moment, Corrupt> {
        if ner_count != self.tag_count + 1 {
            return Err(OUT_OF_TURN);
        }
        Ok(moment(time, steps).min(self.smallest_m2s))
    }

    /// The master lets the slave run all that is before `tag_time`.
    #[inline]
    pub(super) fn grant(&mut self, tag_time: Moment) -> Note {
        self.tag_count += 1;
        note(self.tag_count, tag_time, std::mem::replace(&mut self.smallest_m2s, Moment::NEVER))
    }

    /// The slave reads a grant, having emptied M2S, and learns its bound.
    #[inline]
    pub(super) fn granted(&mut self, grant: Note) -> Result<Moment, Corrupt> {
        let [tag_count, time, smallest, steps] = grant;
        self.tag_count += 1;
        if tag_count != self.tag_count {
            return Err(OUT_OF_TURN);
        }
        if moment(smallest, steps >> 8) != std::mem::replace(&mut self.smallest_m2s, Moment::NEVER)
        {
            return Err(Corrupt("its grant does not match the messages that it sent"));
        }
        Ok(moment(time, steps))
    }
}
