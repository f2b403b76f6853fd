//! Ports that do more than drop when full: active queue management, random loss and events.
//!
//! Most still know each departure in advance. CoDel decides as a packet leaves, and an event can
//! change the rate or empty the queue, so those ports hold their packets and are woken to send them.

mod undo;

use std::collections::VecDeque;

use kernel::Stream;
use rtikit::{SimTime, Span};
use scenario::Discipline;
pub(super) use undo::Saved;

use super::{
    Cause, Line, Port, Spares, Waiting,
    codel::{CoDel, Head},
    line::limit,
    red::{Red, Verdict},
};
use crate::packet::{Ecn, Packet};

/// Something that a managed port did, for its owner to carry out or count.
#[derive(Debug)]
pub(crate) enum Fate {
    /// The packet reaches the far end at this time.
    Arrives(SimTime, Packet),
    /// A packet is lost at this time, which is later than now if its link is about to fail.
    Lost(SimTime, Cause),
    Marked,
    /// [`Managed::serve`] must be called at this time, after the packets that arrive then.
    Wake(SimTime),
}

/// The further state of such a port.
#[derive(Clone, Debug)]
pub(crate) struct Managed {
    random: Stream,
    red: Red,
    codel: CoDel,
    /// Packets with their times of arrival. A wake-up is pending whenever there are any.
    held: VecDeque<(SimTime, Packet)>,
    held_bytes: u64,
    /// While an event that may be undone runs: the held packets that it has taken.
    served: Option<Vec<(SimTime, Packet)>>,
}

impl Managed {
    pub(crate) fn new(random: Stream) -> Self {
        let (red, codel) = Default::default();
        Self { random, red, codel, held: VecDeque::new(), held_bytes: 0, served: None }
    }

    pub(super) fn held(&self) -> Waiting {
        Waiting { packets: self.held.len() as u64, bytes: self.held_bytes }
    }

    /// Takes a packet that is to leave by `port`.
    pub(crate) fn offer(
        &mut self,
        now: SimTime,
        mut packet: Packet,
        (port, line, spares): (&mut Port, &Line, &mut Spares),
        fates: &mut Vec<Fate>,
    ) {
        if line.history.as_ref().is_some_and(|history| !history.at(now).up) {
            return fates.push(Fate::Lost(now, Cause::LinkDown.of(&packet)));
        }
        let idle = port.free_at <= now && self.held.is_empty();
        let waiting = if line.holds {
            // The first has its turn at this instant if the port is free, and no longer waits.
            let leaving = self.held.front().filter(|_| port.free_at <= now);
            Waiting {
                packets: self.held.len() as u64 - u64::from(leaving.is_some()),
                bytes: self.held_bytes - leaving.map_or(0, |(_, packet)| packet.length.into()),
            }
        } else {
            port.waiting(now, line, spares)
        };
        let idle_for = now.since(port.free_at);
        let verdict = self.red.judge(&line.wire, waiting.packets, idle_for, &mut self.random);
        if !idle && !line.has_room(waiting, packet.length) {
            return fates.push(Fate::Lost(now, Cause::QueueFull.of(&packet)));
        }
        if verdict == Verdict::Drop || verdict == Verdict::Signal && !mark(&mut packet, fates) {
            return fates.push(Fate::Lost(now, Cause::Early.of(&packet)));
        }
        if let Discipline::Threshold(size) = line.wire.queue
            && waiting.exceeds(limit(size))
        {
            mark(&mut packet, fates);
        }
        if line.holds {
            self.held_bytes += u64::from(packet.length);
            self.held.push_back((now, packet));
            if idle {
                self.serve(now, port, line, fates);
            } else if self.held.len() == 1 {
                fates.push(Fate::Wake(port.free_at));
            }
        } else if let Some(done) = port.offer(now, packet.length, line, spares) {
            fates.push(self.propagate(now, done + line.delay, line.wire.loss, packet));
        }
    }

    /// Begins to send the first held packet that survives.
    pub(crate) fn serve(
        &mut self,
        now: SimTime,
        port: &mut Port,
        line: &Line,
        fates: &mut Vec<Fate>,
    ) {
        let state = line.history.as_ref().map(|history| history.at(now));
        let (rate, loss) = state.map_or((line.wire.rate, line.wire.loss), |s| (s.rate, s.loss));
        while let Some((arrived, mut packet)) = self.held.pop_front() {
            if let Some(served) = &mut self.served {
                served.push((arrived, packet.clone()));
            }
            let length = packet.length;
            self.held_bytes -= u64::from(length);
            if state.is_some_and(|state| !state.up) {
                fates.push(Fate::Lost(now, Cause::LinkDown.of(&packet)));
                continue;
            }
            let head = Head { length, sojourn: now.since(arrived), bytes_behind: self.held_bytes };
            if let Discipline::CoDel { target, interval, ecn } = line.wire.queue
                && self.codel.signals(now, head, target, interval)
                && !(ecn && mark(&mut packet, fates))
            {
                fates.push(Fate::Lost(now, Cause::Early.of(&packet)));
                continue;
            }
            let time = rate.time_for(length.into());
            let arrival = now + time + line.delay;
            let failure = line.history.as_ref().and_then(|h| h.failure_within(now, arrival));
            // A failure stops the transmitter, and the wake-up then empties the queue.
            port.occupy(now, length, time.min(failure.map_or(Span::MAX, |at| at.since(now))));
            fates.push(match failure {
                Some(at) => Fate::Lost(at, Cause::LinkDown.of(&packet)),
                None => self.propagate(now, arrival, loss, packet),
            });
            break;
        }
        if !self.held.is_empty() {
            fates.push(Fate::Wake(port.free_at));
        }
    }

    fn propagate(&mut self, now: SimTime, arrival: SimTime, loss: f64, packet: Packet) -> Fate {
        if loss > 0.0 && self.random.uniform() < loss {
            Fate::Lost(now, Cause::RandomLoss.of(&packet))
        } else {
            Fate::Arrives(arrival, packet)
        }
    }
}

/// Sets Congestion Experienced, if the packet's transport understands it (RFC 3168 §5).
fn mark(packet: &mut Packet, fates: &mut Vec<Fate>) -> bool {
    let capable = packet.ecn != Ecn::NotCapable;
    if capable {
        packet.ecn = Ecn::Experienced;
        fates.push(Fate::Marked);
    }
    capable
}
