//! Random Early Detection (Floyd and Jacobson, 1993, figure 2), counting packets.
//!
//! As in ns-2, nothing is dropped early while fewer than two packets wait. Omitted: byte mode and
//! adaptive RED.

use kernel::Stream;
use rtikit::Span;
use scenario::{Discipline, Wire};

/// An idle link ages the average as if packets of this length found the queue empty.
const TYPICAL_LENGTH: u64 = 500;

/// What RED makes of an arriving packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Accept,
    /// Mark it if it can be marked, else drop it.
    Signal,
    Drop,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Red {
    average: f64,
    /// The paper's count for the next packet: packets since the last signal or the last calm.
    count: u32,
}

impl Red {
    /// Judges a packet that finds `waiting` others, or a link that has been `idle` for a while.
    pub(super) fn judge(
        &mut self,
        wire: &Wire,
        waiting: u64,
        idle: Span,
        random: &mut Stream,
    ) -> Verdict {
        let Discipline::Red { min, max, probability, weight, gentle, ecn } = wire.queue else {
            return Verdict::Accept;
        };
        if idle > Span::ZERO {
            let missed = idle.as_ps() / wire.rate.time_for(TYPICAL_LENGTH).as_ps();
            self.average *= libm::pow(1.0 - weight, missed as f64);
        }
        self.average += weight * (waiting as f64 - self.average);
        let count = f64::from(std::mem::take(&mut self.count));
        let chance = match self.average {
            average if average < min || waiting < 2 => return Verdict::Accept,
            average if average < max => probability * (average - min) / (max - min),
            average if gentle && average < 2.0 * max => {
                probability + (1.0 - probability) * (average - max) / max
            }
            _ => return Verdict::Drop,
        };
        // The chance grows with the count, which spaces signals uniformly (the paper's §7).
        if random.uniform() * (1.0 - count * chance) >= chance {
            self.count = (count + 1.0) as u32;
            return Verdict::Accept;
        }
        self.count = 1;
        if ecn { Verdict::Signal } else { Verdict::Drop }
    }
}

#[cfg(test)]
mod tests {
    use scenario::{Buffer, Rate};

    use super::*;

    fn wire(weight: f64, gentle: bool) -> Wire {
        let queue =
            Discipline::Red { min: 5.0, max: 15.0, probability: 0.1, weight, gentle, ecn: false };
        Wire { queue, ..Wire::new(Rate(4_000_000), Span::ZERO, Buffer::Packets(100)) }
    }

    #[test]
    fn gaps_between_drops_are_uniform_up_to_the_inverse_of_the_chance() {
        for (waiting, gentle, longest) in [(10, false, 19), (21, true, 2), (15, false, 1)] {
            let (wire, mut red) = (wire(1.0, gentle), Red::default());
            let mut random = Stream::new(1, "test", 0);
            let mut accepts =
                || red.judge(&wire, waiting, Span::ZERO, &mut random) == Verdict::Accept;
            while accepts() {}
            let gaps = [(); 5000].map(|()| (1..).find(|_| !accepts()).unwrap());
            assert_eq!(gaps.iter().max(), Some(&longest));
            if waiting == 10 {
                let mean = f64::from(gaps.iter().sum::<u32>()) / 5000.0;
                assert!((mean - 10.0).abs() < 0.3, "{mean}");
            }
        }
    }

    #[test]
    fn an_idle_link_ages_the_average() {
        // Each millisecond is one typical packet.
        let mut red = Red { average: 64.0, count: 0 };
        red.judge(&wire(0.5, false), 0, Span::from_ms(3), &mut Stream::new(1, "test", 0));
        assert_eq!(red.average, 4.0);
    }
}
