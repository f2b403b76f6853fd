//! A wire's properties, in the form that forwarding needs.

use rtikit::Span;
use scenario::{Buffer, Discipline, Wire};

use super::Waiting;
use crate::timeline::History;

const PS_BITS_PER_BYTE: u64 = 8_000_000_000_000;
/// Below this rate [`Line::time_for`] is exact; see there.
const FIXED_POINT_RATES: u64 = 1 << 48;

/// What the ports with one kind of wire share.
#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct Line {
    /// The picoseconds that a byte takes: the whole part, and the rest in units of 2⁻⁶⁴.
    per_byte: [u64; 2],
    pub(crate) delay: Span,
    limit: Waiting,
    /// Drop-tail, loss-free and unchanging.
    pub(crate) plain: bool,
    /// A packet's time of departure is unknown when it is queued, so the port must hold it.
    pub(super) holds: bool,
    /// What waits beyond this is marked. Set only on a line that is otherwise plain.
    pub(super) threshold: Option<Waiting>,
    pub(super) wire: Wire,
    pub(super) history: Option<History>,
}

impl Line {
    pub(crate) fn new(wire: &Wire, history: Option<&History>) -> Self {
        let rate = wire.rate.0.max(1);
        let fraction = (u128::from(PS_BITS_PER_BYTE % rate) << 64) / u128::from(rate);
        let holds = history.is_some()
            || matches!(wire.queue, Discipline::CoDel { .. })
            || rate >= FIXED_POINT_RATES;
        let steady = !holds && wire.loss == 0.0;
        Self {
            per_byte: [PS_BITS_PER_BYTE / rate, fraction as u64],
            delay: wire.delay,
            limit: limit(wire.buffer),
            plain: steady && wire.queue == Discipline::DropTail,
            threshold: match wire.queue {
                Discipline::Threshold(size) if steady => Some(limit(size)),
                _ => None,
            },
            holds,
            wire: *wire,
            history: history.cloned(),
        }
    }

    /// [`Rate::time_for`](scenario::Rate::time_for) without its division.
    ///
    /// The product falls short of the true time by less than 2⁻⁴⁸ ps, and a true time that is not
    /// whole exceeds a whole one by at least 1 / rate. So both round up to the same picosecond.
    #[inline]
    pub(super) fn time_for(&self, length: u16) -> Span {
        let [whole, fraction] = self.per_byte;
        let part = (u128::from(length) * u128::from(fraction) + u128::from(u64::MAX)) >> 64;
        Span::from_ps(whole * u64::from(length) + part as u64)
    }

    /// Whether the buffer has room for a packet of `length` beside `waiting`.
    #[inline]
    pub(super) fn has_room(&self, waiting: Waiting, length: u16) -> bool {
        waiting.packets < self.limit.packets
            && waiting.bytes + u64::from(length) <= self.limit.bytes
    }
}

/// A size as a bound on both packets and bytes.
pub(super) fn limit(size: Buffer) -> Waiting {
    match size {
        Buffer::Bytes(bytes) => Waiting { packets: u64::MAX, bytes },
        Buffer::Packets(packets) => Waiting { packets: packets.into(), bytes: u64::MAX },
    }
}

#[cfg(test)]
mod tests {
    use kernel::Stream;
    use scenario::Rate;

    use super::*;

    #[test]
    fn transmission_time_equals_the_exact_quotient() {
        let mut random = Stream::new(1, "test", 0);
        let round = [1, 3, 1_500_000, 155_000_000, 2_480_000_000, FIXED_POINT_RATES - 1];
        let drawn: Vec<_> = (0..4800).map(|n| 1 + random.below((2 << (n % 48)) - 1)).collect();
        for rate in round.into_iter().chain(drawn).map(Rate) {
            let line = Line::new(&Wire::new(rate, Span::ZERO, Buffer::Packets(1)), None);
            for length in [20, 31, 40, 1040, 1500, 3 * 31 * 500, u16::MAX] {
                assert_eq!(line.time_for(length), rate.time_for(length.into()), "{rate:?}");
            }
        }
    }
}
