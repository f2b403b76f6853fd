//! A first-in, first-out port that keeps times rather than packets.
//!
//! A packet's departure is known as soon as it is queued, so its arrival at the next node is
//! scheduled at once (ROSSNet §3.3). While the waiting packets are of one length, the time at which
//! the port falls free also says how many they are. Only a queue of mixed lengths needs a list.
//!
//! A packet gives up its place in the buffer at the very instant at which its turn comes. Such ties
//! are no rarity, since acknowledgments clock TCP's segments out at exactly the bottleneck's pace.

mod undo;

use std::collections::VecDeque;

use rtikit::{SimTime, Span};
pub(crate) use undo::{Before, Undo};

use super::{Line, Managed, Waiting};

/// The [`Port::length`] that says that the waiting packets are in [`Spare::list`].
const MIXED: u16 = 0;
const NO_SPARE: u32 = u32::MAX;

/// The sending end of one direction of a link.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub(crate) struct Port {
    /// When it will have sent all that it has accepted.
    pub(super) free_at: SimTime,
    /// These three include the packets that still wait.
    packets: u64,
    bytes: u64,
    busy: Span,
    /// Where packets go, in the owner's terms.
    pub(crate) peer: u32,
    /// Which of the owner's lines this port has.
    pub(crate) line: u32,
    spare: u32,
    /// At least as many as the packets that wait: the port learns of departures only on demand.
    queued: u16,
    /// The length of each waiting packet, or [`MIXED`].
    length: u16,
}

/// What few ports need.
#[derive(Clone, Debug, Default)]
pub(crate) struct Spare {
    /// When each waiting packet's turn comes, and its length.
    list: VecDeque<(SimTime, u16)>,
    list_bytes: u64,
    pub(crate) drops: u64,
    pub(crate) managed: Option<Box<Managed>>,
}

/// The [`Spare`]s of a part's ports, each made when first needed.
#[derive(Debug, Default)]
pub(crate) struct Spares(Vec<Spare>);

impl Spares {
    pub(crate) fn of(&mut self, port: &mut Port) -> &mut Spare {
        if port.spare == NO_SPARE {
            port.spare = self.0.len() as u32;
            self.0.push(Spare::default());
        }
        &mut self.0[port.spare as usize]
    }

    pub(crate) fn drops(&self, port: &Port) -> u64 {
        self.0.get(port.spare as usize).map_or(0, |spare| spare.drops)
    }
}

impl Port {
    pub(crate) fn new(peer: u32, line: u32) -> Self {
        let (free_at, busy) = (SimTime::ZERO, Span::ZERO);
        Self {
            free_at,
            packets: 0,
            bytes: 0,
            busy,
            peer,
            line,
            spare: NO_SPARE,
            queued: 0,
            length: 0,
        }
    }

    /// Its first and last fields can lie in two cache lines.
    #[inline]
    pub(crate) fn prefetch(&self) {
        kernel::prefetch(&self.free_at);
        kernel::prefetch(&self.length);
    }

    /// Queues a packet if there is room, and says when its last bit will have been sent.
    #[inline(always)]
    pub(crate) fn offer(
        &mut self,
        now: SimTime,
        length: u16,
        line: &Line,
        spares: &mut Spares,
    ) -> Option<SimTime> {
        if self.free_at <= now {
            (self.queued, self.length) = (0, length);
        } else if self.length == length
            && self.queued < u16::MAX
            && line.has_room(self.uniform(), length)
        {
            self.queued += 1;
        } else if !self.squeeze_in(now, length, line, spares) {
            return None;
        }
        Some(self.occupy(now, length, line.time_for(length)))
    }

    /// Whether a packet would be marked now; `None` if the line does more than mark and drop when full.
    #[inline(always)]
    pub(crate) fn signals(
        &mut self,
        now: SimTime,
        line: &Line,
        spares: &mut Spares,
    ) -> Option<bool> {
        if line.plain {
            return Some(false);
        }
        line.threshold.map(|threshold| self.waiting(now, line, spares).exceeds(threshold))
    }

    /// Books the transmitter for a packet, after all earlier ones.
    #[inline(always)]
    pub(super) fn occupy(&mut self, now: SimTime, length: u16, time: Span) -> SimTime {
        self.packets += 1;
        self.bytes += u64::from(length);
        self.busy = self.busy + time;
        self.free_at = self.free_at.max(now) + time;
        self.free_at
    }

    #[inline(always)]
    fn uniform(&self) -> Waiting {
        let packets = u64::from(self.queued);
        Waiting { packets, bytes: packets * u64::from(self.length) }
    }

    /// Takes a place in the buffer of a busy port, when it takes an exact count to tell if one is free.
    #[inline(never)]
    fn squeeze_in(&mut self, now: SimTime, length: u16, line: &Line, spares: &mut Spares) -> bool {
        let waiting = self.waiting(now, line, spares);
        if !line.has_room(waiting, length) {
            return false;
        }
        if waiting.packets == 0 {
            (self.queued, self.length) = (1, length);
        } else if self.length == length && self.queued < u16::MAX {
            self.queued += 1;
        } else {
            let spare = spares.of(self);
            if self.length != MIXED {
                let each = line.time_for(self.length).as_ps();
                let turn = |back| SimTime::from_ps(self.free_at.as_ps() - back * each);
                spare.list.clear();
                spare.list.extend((1..=waiting.packets).rev().map(|n| (turn(n), self.length)));
                (spare.list_bytes, self.length) = (waiting.bytes, MIXED);
            }
            spare.list.push_back((self.free_at, length));
            spare.list_bytes += u64::from(length);
        }
        true
    }

    /// Exactly what waits at `now`, which is no earlier than any time given before.
    #[inline]
    pub(super) fn waiting(&mut self, now: SimTime, line: &Line, spares: &mut Spares) -> Waiting {
        if self.free_at <= now {
            return Waiting::default();
        }
        if self.length != MIXED {
            let fit = (self.free_at.since(now).as_ps() - 1) / line.time_for(self.length).as_ps();
            self.queued = fit.min(self.queued.into()) as u16;
            return self.uniform();
        }
        let spare = spares.of(self);
        while let Some(&(turn, length)) = spare.list.front()
            && turn <= now
        {
            spare.list.pop_front();
            spare.list_bytes -= u64::from(length);
        }
        Waiting { packets: spare.list.len() as u64, bytes: spare.list_bytes }
    }

    /// The packets and bytes that wait just before `now`, the bytes that it has begun to send, and
    /// its drops. It changes nothing, since an optimistic part may yet run an earlier event.
    pub(crate) fn sample(&self, now: SimTime, line: &Line, spares: &Spares) -> [u64; 4] {
        let spare = spares.0.get(self.spare as usize);
        let last = SimTime::from_ps(now.as_ps().saturating_sub(1));
        let waiting = match spare {
            _ if line.holds => {
                spare.and_then(|it| it.managed.as_ref()).map(|it| it.held()).unwrap_or_default()
            }
            Some(spare) if self.length == MIXED && self.free_at > last => {
                let gone = spare.list.iter().take_while(|&&(turn, _)| turn <= last);
                let bytes = spare.list_bytes - gone.clone().map(|it| u64::from(it.1)).sum::<u64>();
                Waiting { packets: (spare.list.len() - gone.count()) as u64, bytes }
            }
            _ => { *self }.waiting(last, line, &mut Spares::default()),
        };
        let sent = self.bytes - if line.holds { 0 } else { waiting.bytes };
        [waiting.packets, waiting.bytes, sent, spares.drops(self)]
    }

    /// The packets that it began to send before `end`, their bytes, and the time spent sending.
    pub(crate) fn sent(&mut self, end: SimTime, line: &Line, spares: &mut Spares) -> [u64; 3] {
        let last = SimTime::from_ps(end.as_ps().saturating_sub(1));
        let unsent = if line.holds { Waiting::default() } else { self.waiting(last, line, spares) };
        let busy = self.busy.as_ps().saturating_sub(self.free_at.since(end).as_ps());
        [self.packets - unsent.packets, self.bytes - unsent.bytes, busy]
    }
}

#[cfg(test)]
mod tests {
    use kernel::Stream;
    use scenario::{Buffer, Rate, Wire};

    use super::*;

    /// A line on which a byte takes one picosecond.
    fn line(buffer: Buffer) -> Line {
        Line::new(&Wire::new(Rate(8_000_000_000_000), Span::ZERO, buffer), None)
    }

    fn departures(buffer: Buffer, arrivals: &[(u64, u16)]) -> Vec<Option<u64>> {
        let (line, mut port, mut spares) = (line(buffer), Port::new(0, 0), Spares::default());
        let offer = |&(ps, length)| port.offer(SimTime::from_ps(ps), length, &line, &mut spares);
        arrivals.iter().map(offer).map(|done| done.map(SimTime::as_ps)).collect()
    }

    #[test]
    fn the_rossnet_papers_example_drops_its_fourth_packet() {
        let arrivals = [100, 200, 300, 300].map(|time| (time, 200));
        // Its buffer of two packets counts the one being sent.
        for buffer in [Buffer::Packets(1), Buffer::Bytes(200)] {
            assert_eq!(departures(buffer, &arrivals), [Some(300), Some(500), Some(700), None]);
        }
    }

    #[test]
    fn the_packet_being_sent_takes_no_room() {
        let burst = [(0, 50); 4];
        assert_eq!(departures(Buffer::Packets(2), &burst), [Some(50), Some(100), Some(150), None]);
        assert_eq!(departures(Buffer::Bytes(0), &burst), [Some(50), None, None, None]);
    }

    #[test]
    fn a_buffer_can_hold_more_than_a_short_count() {
        let done = departures(Buffer::Packets(70_000), &vec![(0, 20); 70_002]);
        assert_eq!(done[70_000..], [Some(70_001 * 20), None]);
    }

    #[test]
    fn agrees_with_a_list_of_every_packet() {
        for seed in 0..300 {
            let mut random = Stream::new(seed, "test", 0);
            let in_bytes = seed % 2 == 0;
            let room = random.below(if in_bytes { 600 } else { 8 });
            let (mut now, mut length) = (0, 40);
            let arrivals = [(); 300].map(|()| {
                now += 20 * random.below(4 + seed % 5);
                if random.below(1 + seed % 7) == 0 {
                    length = 20 * (1 + random.below(5) as u16);
                }
                (now, length)
            });
            // Each accepted packet's arrival, start and length.
            let mut accepted: Vec<[u64; 3]> = Vec::new();
            let expected = arrivals.map(|(now, length)| {
                let length = u64::from(length);
                let start = accepted.last().map_or(now, |last| now.max(last[1] + last[2]));
                let size = |length| if in_bytes { length } else { 1 };
                let waiting = accepted.iter().filter(|p| p[1] > now);
                let used: u64 = waiting.map(|p| size(p[2])).sum();
                (start == now || used + size(length) <= room).then(|| {
                    accepted.push([now, start, length]);
                    start + length
                })
            });
            let buffer = if in_bytes { Buffer::Bytes(room) } else { Buffer::Packets(room as u32) };
            assert_eq!(departures(buffer, &arrivals), expected, "seed {seed}");
        }
    }
}
