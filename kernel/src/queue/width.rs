//! Chooses the width of buckets. It affects speed alone.

use crate::Key;

/// About 17 µs.
pub(super) const FIRST_SHIFT: u32 = 24;
/// From 2 ps to about 19 minutes.
const SHIFTS: (i32, i32) = (1, 50);
/// Events between reviews, at least: enough to pay for making a new calendar.
const LEAST_PERIOD: usize = 8192;
/// Large enough to spread a batch's fixed cost, small enough for the first-level cache.
const GOOD_BATCH: usize = 128;

/// What has happened since the last review.
#[derive(Debug, Default)]
pub(super) struct Tuner {
    batches: usize,
    batched: usize,
    late: usize,
    /// Doubles the period after each change, so that wavering between two widths costs little.
    patience: u32,
    /// How many events waited at the last review.
    waiting: usize,
}

impl Tuner {
    pub(super) fn count_batch(&mut self, len: usize) {
        self.batches += 1;
        self.batched += len;
    }

    /// Events sent with no delay are late at any width, so they do not count.
    pub(super) fn count_late(&mut self, key: Key) {
        self.late += usize::from(key.moment().step() == 0);
    }

    fn period(&self, waiting: usize) -> usize {
        LEAST_PERIOD.max(waiting / 4) << self.patience
    }

    pub(super) fn is_due(&self, waiting: usize) -> bool {
        self.batched + self.late >= self.period(waiting)
    }

    pub(super) fn is_flooded(&self) -> bool {
        self.late >= self.period(self.waiting)
    }

    /// A better shift than `shift` for a queue in which so many events wait, if there is one.
    pub(super) fn choose(&mut self, shift: u32, waiting: usize) -> Option<u32> {
        let seen = self.batched + self.late;
        let mean = (seen / self.batches.max(1)).max(1);
        // Larger batches let the near ring reach over a long queue.
        let good = GOOD_BATCH.max(waiting / 256);
        let excess = mean.ilog2() as i32 - good.ilog2() as i32;
        let change = if self.late * 8 > seen && mean >= 8 {
            -excess.max(1)
        } else if excess >= 2 {
            -excess
        } else if excess <= -2 && self.late * 32 < seen || mean < 2 {
            (-excess / 2).max(1)
        } else {
            0
        };
        let better = (shift as i32 + change).clamp(SHIFTS.0, SHIFTS.1) as u32;
        let patience = if better == shift { self.patience.max(1) - 1 } else { self.patience + 1 };
        *self = Self { patience: patience.min(4), waiting, ..Self::default() };
        (better != shift).then_some(better)
    }
}
