//! The packets that wait for their time, inward and outward: all that the runtime sees of a guest.

use std::collections::BTreeMap;

use kernel::Key;
use rtikit::{Envelope, Fault, Moment, SimTime, Simulator, Span, Turn};

use super::boundary::Exit;

/// The memory that packets sent for later may take.
const MOST_HELD: usize = 256 << 20;
/// What a held packet takes besides its body, roughly.
const OVERHEAD: usize = 128;
const MOST_SPARE: usize = 64;

pub(super) struct Arrival {
    /// On the simulator's own clock.
    pub(super) moment: Moment,
    pub(super) envelope: Envelope,
    pub(super) body: Vec<u8>,
}

pub(super) struct Outgoing {
    pub(super) moment: Moment,
    pub(super) exit: Exit,
    /// Its IP length.
    pub(super) length: u16,
    pub(super) body: Vec<u8>,
}

pub(super) struct Mail {
    /// The simulator's own next event.
    pub(super) next: Moment,
    tick: u64,
    arrivals: BTreeMap<(Moment, Key), Arrival>,
    /// By time, and then in the order sent.
    outgoing: BTreeMap<(Moment, u64), Outgoing>,
    sent: u64,
    held: usize,
    spare: Vec<Vec<u8>>,
}

impl Mail {
    pub(super) fn new(resolution: Span) -> Self {
        Self {
            next: Moment::NEVER,
            tick: resolution.as_ps().max(1),
            arrivals: BTreeMap::new(),
            outgoing: BTreeMap::new(),
            sent: 0,
            held: 0,
            spare: Vec::new(),
        }
    }

    /// The first tick of the simulator's clock at or after `time`.
    pub(super) fn round_up(&self, time: SimTime) -> SimTime {
        SimTime::from_ps(time.as_ps().div_ceil(self.tick).saturating_mul(self.tick))
    }

    pub(super) fn buffer(&mut self) -> Vec<u8> {
        self.spare.pop().unwrap_or_default()
    }

    pub(super) fn recycle(&mut self, mut buffer: Vec<u8>) {
        if self.spare.len() < MOST_SPARE {
            buffer.clear();
            self.spare.push(buffer);
        }
    }

    pub(super) fn first_arrival(&self) -> Moment {
        self.arrivals.first_key_value().map_or(Moment::NEVER, |(&(moment, _), _)| moment)
    }

    /// The first thing for which the simulator must be woken.
    pub(super) fn first_for_simulator(&self) -> Moment {
        self.next.min(self.first_arrival())
    }

    pub(super) fn pop_arrival(&mut self, limit: Moment) -> Option<Arrival> {
        self.arrivals.first_entry().filter(|first| first.key().0 < limit).map(|it| it.remove())
    }

    pub(super) fn push_outgoing(&mut self, packet: Outgoing) -> Result<(), String> {
        self.held += packet.body.len() + OVERHEAD;
        if self.held > MOST_HELD {
            let most = MOST_HELD >> 20;
            return Err(format!("it sent over {most} MiB of packets ahead of their time"));
        }
        self.sent += 1;
        self.outgoing.insert((packet.moment, self.sent), packet);
        Ok(())
    }

    /// Takes the first packet, unless the simulator could still send an earlier one.
    pub(super) fn pop_outgoing(&mut self, limit: Moment) -> Option<Outgoing> {
        let unrun = self.first_for_simulator();
        let first =
            self.outgoing.first_entry().filter(|it| it.key().0 < limit && it.key().0 <= unrun);
        first.map(|it| it.remove()).inspect(|it| self.held -= it.body.len() + OVERHEAD)
    }
}

impl Simulator for Mail {
    fn next_moment(&mut self) -> Moment {
        let outgoing = self.outgoing.first_key_value().map(|(&(moment, _), _)| moment);
        self.first_for_simulator().min(outgoing.unwrap_or(Moment::NEVER))
    }

    fn advance(&mut self, _: &mut Turn) -> Result<(), Fault> {
        Err(Fault("a third party takes its turns by asking for them".to_owned()))
    }

    fn import(&mut self, envelope: Envelope, bytes: &[u8]) -> Result<(), Fault> {
        let moment = envelope.moment.max(Moment::at(self.round_up(envelope.moment.time())));
        let mut body = self.buffer();
        body.extend_from_slice(bytes);
        self.arrivals.insert((moment, envelope.into()), Arrival { moment, envelope, body });
        Ok(())
    }
}
