//! The host stack: TCP, UDP and the traffic that they carry, over any lower layer.
//!
//! The stack does no I/O. Its caller hands it packets and timers, and it answers through
//! [`Below`]. Each flow has two *ends*, found by node and port; only the ends on this stack's
//! nodes have state, so the other end may belong to another simulator. Payload is all zeros and is
//! not carried. A packet for which there is no end is counted, and not answered.

mod journal;
mod simulator;
mod tcp;
#[cfg(test)]
mod tests;
mod udp;

use std::fmt::{Debug, Write};

use backplane::report::{FlowResult, Report};
pub(crate) use journal::Undo;
use rtikit::SimTime;
use scenario::{FIRST_PORT, Flow, NodeId, Scenario, Transport, address_of, node_at};
pub use simulator::Hosts;

use crate::packet::{Packet, TCP, UDP};
use crate::trace::{Sample, Subject};

/// The most that IP allows: generated networks can have paths longer than the usual 64 hops.
const TTL: u8 = 255;

/// What the stack needs from whatever runs it.
pub(crate) trait Below {
    /// Whether events may be rolled back, so that [`note`](Self::note) must be called.
    const JOURNALED: bool = false;

    /// Sends a packet from node `packet.at`. `end` is below [`Stack::ends`], and all packets with
    /// one `end` have one source and one destination.
    fn send(&mut self, end: u32, packet: Packet);

    /// Asks for [`Stack::timer`] to be called at `at`, on the node that is running.
    fn wake(&mut self, at: SimTime, timer: Timer);

    /// Keeps the inverse of a write, for [`Stack::undo`].
    fn note(&mut self, _undo: Undo) {}
}

/// Says which of a node's flow ends asked to be woken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Timer {
    port: u16,
}

impl Timer {
    /// Its content for the digest.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.port.into()
    }

    /// The port of the flow end that set it.
    pub(crate) fn port(&self) -> u16 {
        self.port
    }
}

/// Where a flow end's state is.
#[derive(Clone, Copy, Debug, Default)]
enum Slot {
    #[default]
    Unused,
    Sender(u32),
    Receiver(u32),
    Source(u32),
    Sink(u32),
}

/// A node's share of [`Stack::slots`].
#[derive(Clone, Copy, Debug, Default)]
struct Host {
    first: u32,
    ports: u32,
    /// A copy of its first slot. Most hosts have no other, and this spares them a cache miss.
    slot: Slot,
}

/// What a flow end puts in every header.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Socket {
    peer: u32,
    port: u16,
    peer_port: u16,
}

/// The rare things that are counted for the whole stack.
#[derive(Clone, Copy)]
enum Count {
    Stray,
    Timeout,
    FastRetransmit,
    EcnReduction,
    Reset,
}

const COUNTERS: [&str; 5] = [
    "host.stray_packets",
    "tcp.timeouts",
    "tcp.fast_retransmits",
    "tcp.ecn_reductions",
    "tcp.resets",
];

/// The flow ends of some nodes.
#[derive(Debug, Default)]
pub(crate) struct Stack {
    hosts: Vec<Host>,
    slots: Vec<Slot>,
    profiles: Vec<tcp::Profile>,
    senders: Vec<tcp::Sender>,
    receivers: Vec<tcp::Receiver>,
    sources: Vec<udp::Source>,
    sinks: Vec<udp::Sink>,
    counts: [u64; COUNTERS.len()],
    /// Each end's flow, node and port, in flow order.
    roster: Vec<(u32, NodeId, u16)>,
}

/// A handler's surroundings.
struct Io<'a, B> {
    now: SimTime,
    node: NodeId,
    end: u32,
    index: u32,
    counts: &'a mut [u64; COUNTERS.len()],
    below: &'a mut B,
}

impl<B: Below> Io<'_, B> {
    /// A packet from this node with the addresses and ports of `socket`.
    #[inline]
    fn packet(&self, socket: Socket, protocol: u8, length: u16) -> Packet {
        Packet {
            at: self.node,
            source: address_of(self.node),
            destination: socket.peer,
            source_port: socket.port,
            destination_port: socket.peer_port,
            length,
            protocol,
            ttl: TTL,
            ..Packet::default()
        }
    }

    #[inline]
    fn send(&mut self, packet: Packet) {
        self.below.send(self.end, packet);
    }

    #[inline]
    fn wake(&mut self, at: SimTime, socket: Socket) {
        self.below.wake(at, Timer { port: socket.port });
    }

    #[inline]
    fn note(&mut self, position: u32, word: u64, reverse: fn(&mut Stack, Undo)) {
        if B::JOURNALED {
            self.below.note(Undo { reverse, index: self.index, position, word });
        }
    }

    #[cold]
    fn count(&mut self, what: Count) {
        self.counts[what as usize] += 1;
        self.note(what as u32, 0, |stack, undo| stack.counts[undo.position as usize] -= 1);
    }
}

impl Slot {
    #[inline]
    fn index(self) -> u32 {
        match self {
            Self::Unused => 0,
            Self::Sender(at) | Self::Receiver(at) | Self::Source(at) | Self::Sink(at) => at,
        }
    }
}

impl Stack {
    /// The stack of the nodes for which `hosts` holds.
    pub(crate) fn new(scenario: &Scenario, hosts: impl Fn(NodeId) -> bool) -> Self {
        let hosts = &hosts;
        let ends = || {
            scenario.flows.iter().zip(0..).flat_map(move |(flow, number)| {
                let ends = [flow.from, flow.to].into_iter().enumerate();
                ends.filter(move |&(_, node)| hosts(node)).map(move |end| (flow, number, end))
            })
        };
        let mut stack = Self {
            hosts: vec![Host::default(); ends().map(|end| end.2.1 + 1).max().unwrap_or(0) as usize],
            profiles: scenario.tcp.iter().map(tcp::Profile::new).collect(),
            ..Self::default()
        };
        let mut connections = [0; 2];
        for (flow, _, (side, node)) in ends() {
            let host = &mut stack.hosts[node as usize];
            host.ports = host.ports.max(u32::from(flow.ports[side] - FIRST_PORT) + 1);
            connections[side] += usize::from(matches!(flow.transport, Transport::Tcp { .. }));
        }
        let mut total = 0;
        for host in &mut stack.hosts {
            host.first = total;
            total += host.ports;
        }
        stack.slots = vec![Slot::Unused; total as usize];
        stack.roster.reserve_exact(total as usize);
        stack.senders.reserve_exact(connections[0]);
        stack.receivers.reserve_exact(connections[1]);
        for (flow, number, (side, node)) in ends() {
            let slot = stack.open(scenario.seed, flow, number, side);
            let (host, port) = (&mut stack.hosts[node as usize], flow.ports[side]);
            stack.slots[host.first as usize + usize::from(port - FIRST_PORT)] = slot;
            host.slot = stack.slots[host.first as usize];
            stack.roster.push((number, node, port));
        }
        stack
    }

    fn open(&mut self, seed: u64, flow: &Flow, number: u32, side: usize) -> Slot {
        fn append<T>(list: &mut Vec<T>, end: T) -> u32 {
            list.push(end);
            list.len() as u32 - 1
        }
        let peer = address_of([flow.to, flow.from][side]);
        let socket = Socket { peer, port: flow.ports[side], peer_port: flow.ports[1 - side] };
        match (flow.transport, side) {
            (Transport::Tcp { settings }, 0) => {
                let sender =
                    tcp::Sender::new(flow, socket, settings, &self.profiles[settings as usize]);
                Slot::Sender(append(&mut self.senders, sender))
            }
            (Transport::Tcp { settings }, _) => {
                let receiver = tcp::Receiver::new(flow, socket, settings);
                Slot::Receiver(append(&mut self.receivers, receiver))
            }
            (Transport::Udp { rate, payload, on_off }, 0) => {
                let stream = kernel::Stream::new(seed, "on-off", number.into());
                let source = udp::Source::new(flow, socket, rate, payload, on_off, stream);
                Slot::Source(append(&mut self.sources, source))
            }
            (Transport::Udp { .. }, _) => Slot::Sink(append(&mut self.sinks, udp::Sink::new(flow))),
        }
    }

    /// How many flow ends there are.
    pub(crate) fn ends(&self) -> usize {
        self.slots.len()
    }

    /// The timers that start the flows, in flow order.
    pub(crate) fn first_timers(&self, mut wake: impl FnMut(NodeId, SimTime, Timer)) {
        for &(_, node, port) in &self.roster {
            let start = match self.find(node, port).1 {
                Slot::Sender(at) => self.senders[at as usize].start(),
                Slot::Source(at) => self.sources[at as usize].start(),
                _ => continue,
            };
            wake(node, start, Timer { port });
        }
    }

    #[inline]
    fn find(&self, node: NodeId, port: u16) -> (u32, Slot) {
        let offset = u32::from(port).wrapping_sub(FIRST_PORT.into());
        match self.hosts.get(node as usize) {
            Some(host) if offset == 0 => (host.first, host.slot),
            Some(host) if offset < host.ports => {
                (host.first + offset, self.slots[(host.first + offset) as usize])
            }
            _ => (0, Slot::Unused),
        }
    }

    /// Asks for what finds a node's flow ends to be brought into the cache.
    #[inline]
    pub(crate) fn prefetch_host(&self, node: NodeId) {
        self.hosts.get(node as usize).into_iter().for_each(kernel::prefetch);
    }

    /// Likewise for a TCP end's state. Gives the end's number.
    #[inline]
    pub(crate) fn prefetch_end(&self, node: NodeId, port: u16) -> u32 {
        let (end, slot) = self.find(node, port);
        match slot {
            Slot::Sender(at) => self.senders[at as usize].prefetch(),
            Slot::Receiver(at) => self.receivers[at as usize].prefetch(),
            _ => {}
        }
        end
    }

    /// Takes a packet that has reached node `packet.at`.
    #[inline]
    pub(crate) fn receive(&mut self, now: SimTime, packet: Packet, below: &mut impl Below) {
        let (end, slot) = self.find(packet.at, packet.destination_port);
        let counts = &mut self.counts;
        let io = &mut Io { now, node: packet.at, end, index: slot.index(), counts, below };
        match (slot, packet.protocol) {
            _ if node_at(packet.destination) != packet.at => io.count(Count::Stray),
            (Slot::Sender(at), TCP) => {
                self.senders[at as usize].receive(&packet, &self.profiles, io);
            }
            (Slot::Receiver(at), TCP) => {
                self.receivers[at as usize].receive(&packet, &self.profiles, io);
            }
            (Slot::Sink(at), UDP) => self.sinks[at as usize].receive(&packet, io),
            _ => io.count(Count::Stray),
        }
    }

    /// Takes a timer of `node` that has come due.
    pub(crate) fn timer(
        &mut self,
        now: SimTime,
        node: NodeId,
        timer: Timer,
        below: &mut impl Below,
    ) {
        let (end, slot) = self.find(node, timer.port);
        let io = &mut Io { now, node, end, index: slot.index(), counts: &mut self.counts, below };
        match slot {
            Slot::Sender(at) => self.senders[at as usize].timer(&self.profiles, io),
            Slot::Receiver(at) => self.receivers[at as usize].timer(io),
            Slot::Source(at) => self.sources[at as usize].timer(io),
            Slot::Sink(_) | Slot::Unused => {}
        }
    }

    /// Takes back a write. A node's writes must be taken back in the reverse of their order.
    pub(crate) fn undo(&mut self, undo: Undo) {
        (undo.reverse)(self, undo);
    }

    /// What kind of flow end is at a port, and its state.
    fn end(&self, node: NodeId, port: u16) -> (&'static str, &dyn Debug) {
        match self.find(node, port).1 {
            Slot::Sender(at) => ("TCP sender", &self.senders[at as usize]),
            Slot::Receiver(at) => ("TCP receiver", &self.receivers[at as usize]),
            Slot::Source(at) => ("UDP source", &self.sources[at as usize]),
            Slot::Sink(at) => ("UDP sink", &self.sinks[at as usize]),
            Slot::Unused => ("closed port", &()),
        }
    }

    /// What kind of flow end is at a port, for the checking mode.
    pub(crate) fn role(&self, node: NodeId, port: u16) -> &'static str {
        self.end(node, port).0
    }

    /// Appends all that an event for a port may change, for the checking mode.
    pub(crate) fn describe(&self, node: NodeId, port: u16, text: &mut String) {
        _ = write!(text, "{:?}, counts: {:?}, ", self.end(node, port).1, self.counts);
    }

    /// The state of a traced flow end.
    pub(crate) fn sample(&self, node: NodeId, subject: Subject) -> Sample {
        let mut result = FlowResult::default();
        if let Subject::Sender(port) | Subject::Receiver(port) = subject {
            match self.find(node, port).1 {
                Slot::Sender(at) => return self.senders[at as usize].sample(),
                Slot::Receiver(at) => self.receivers[at as usize].report(&mut result),
                Slot::Sink(at) => self.sinks[at as usize].report(&mut result),
                Slot::Source(_) | Slot::Unused => {}
            }
        }
        [result.delivered_bytes, 0, 0, 0]
    }

    /// Adds what each end knows of its flow, and the counters that are not zero.
    pub(crate) fn report(&self, report: &mut Report) {
        let first = report.flows.len();
        for &(flow, node, port) in &self.roster {
            // The two ends of a flow share a result when both are here.
            if report.flows[first..].last().is_none_or(|last| last.flow != flow) {
                report.flows.push(FlowResult { flow, ..FlowResult::default() });
            }
            let Some(result) = report.flows.last_mut() else { continue };
            match self.find(node, port).1 {
                Slot::Sender(at) => self.senders[at as usize].report(result),
                Slot::Receiver(at) => self.receivers[at as usize].report(result),
                Slot::Sink(at) => self.sinks[at as usize].report(result),
                Slot::Source(_) | Slot::Unused => {}
            }
        }
        for (name, count) in COUNTERS.into_iter().zip(self.counts).filter(|pair| pair.1 > 0) {
            *report.counters.entry(name.to_owned()).or_default() += count;
        }
    }
}
