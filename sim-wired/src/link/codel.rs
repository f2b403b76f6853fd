//! Controlled Delay, after the pseudocode of RFC 8289 §5.

use rtikit::{SimTime, Span};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct CoDel {
    /// When the delay will have been above the target for a whole interval.
    first_above_time: Option<SimTime>,
    drop_next: SimTime,
    count: u32,
    last_count: u32,
    dropping: bool,
    /// The longest packet seen, which stands for the link's MTU.
    longest: u16,
}

/// A packet whose turn has come.
#[derive(Clone, Copy, Debug)]
pub(super) struct Head {
    pub(super) length: u16,
    pub(super) sojourn: Span,
    pub(super) bytes_behind: u64,
}

impl CoDel {
    /// Whether to drop or mark `head`. After a drop, the next packet is judged at once.
    pub(super) fn signals(
        &mut self,
        now: SimTime,
        head: Head,
        target: Span,
        interval: Span,
    ) -> bool {
        self.longest = self.longest.max(head.length);
        if head.sojourn < target || head.bytes_behind <= self.longest.into() {
            (self.first_above_time, self.dropping) = (None, false);
            return false;
        }
        if now < *self.first_above_time.get_or_insert(now + interval) {
            return false;
        }
        if !self.dropping {
            // §5.5: soon after a spell of dropping, resume at the rate that ended it.
            let delta = self.count - self.last_count;
            let recent = now.since(self.drop_next) < interval * 16;
            self.count = if delta > 1 && recent { delta } else { 1 };
            (self.dropping, self.last_count, self.drop_next) = (true, self.count, now);
        } else if now >= self.drop_next {
            self.count = self.count.saturating_add(1);
        } else {
            return false;
        }
        let gap = interval.as_ps() as f64 / libm::sqrt(self.count.into());
        self.drop_next = self.drop_next + Span::from_ps(gap as u64);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds at which packets that come up once a millisecond are dropped.
    fn drops(sojourn_ms: impl Fn(u64) -> u64, bytes_behind: u64) -> Vec<u64> {
        let mut codel = CoDel::default();
        let dropped = |&ms: &u64| {
            let head = Head { length: 1000, sojourn: Span::from_ms(sojourn_ms(ms)), bytes_behind };
            let now = SimTime::ZERO + Span::from_ms(ms);
            codel.signals(now, head, Span::from_ms(5), Span::from_ms(100))
        };
        (0..600).filter(dropped).collect()
    }

    #[test]
    fn a_standing_queue_meets_the_inverse_square_root_law() {
        // 100, then + 100/√1, + 100/√2, + 100/√3 and so on, rounded up.
        assert_eq!(drops(|_| 5, 5000), [100, 200, 271, 329, 379, 424, 464, 502, 538, 571]);
    }

    #[test]
    fn a_short_delay_or_a_short_queue_is_left_alone() {
        assert_eq!(drops(|_| 4, 5000), [0_u64; 0]);
        assert_eq!(drops(|_| 50, 1000), [0_u64; 0]);
        assert_eq!(drops(|ms| if ms % 100 == 0 { 4 } else { 50 }, 5000), [0_u64; 0]);
    }

    #[test]
    fn dropping_resumes_near_its_last_rate() {
        // Three drops followed the first, so the second spell begins with a gap of 100/√3.
        let dropped = drops(|ms| if ms == 349 { 0 } else { 50 }, 5000);
        assert_eq!(dropped, [100, 200, 271, 329, 450, 508, 558]);
    }
}
