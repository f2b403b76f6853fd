//! Fetching what the next events will need, in networks too large for the cache.
//!
//! An event reads its node, and only then knows its port or its connection, so left alone its cache
//! misses come one after another. Reading the nodes of many events, and then all their ports, lets
//! the misses overlap. Nothing here writes, so nothing here can change a result.

use std::hint::black_box;

use scenario::{address_of, node_at};

use super::{Event, Network};
use crate::{host::Stack, routing::nix};

/// About where nodes, ports and connections outgrow the second-level cache.
const LARGE: usize = 8192;

impl Network {
    /// How many events [`warm`](Self::warm) looks at.
    pub(crate) const WARM: usize = 32;

    pub(crate) fn is_large(&self) -> bool {
        self.nodes.len() >= LARGE
    }

    #[inline(never)]
    pub(crate) fn warm(&self, stack: &Stack) {
        let (mut packets, mut count, mut sum) = ([None; Self::WARM], 0, 0);
        for event in (0..Self::WARM).map_while(|distance| self.queue.upcoming(distance)) {
            if let Event::Packet(packet) = event {
                let node = &self.nodes[packet.at as usize];
                (packets[count], count) = (Some((packet, node)), count + 1);
                sum ^= u64::from(node.ports);
            }
        }
        let (mut arrived, mut count) = ([(0, 0); Self::WARM], 0);
        for (packet, node) in packets.into_iter().flatten() {
            let here = packet.destination == address_of(node.id());
            let number = nix::take(&mut { packet.route }, node.width).unwrap_or(0);
            sum ^=
                self.ports.get((node.first_port + number) as usize).map_or(0, |port| port.touch());
            arrived[count] = (node_at(packet.destination), packet.destination_port);
            count += usize::from(here);
        }
        let arrived = &arrived[..count];
        arrived.iter().for_each(|&(node, _)| sum ^= stack.touch_host(node));
        for &(node, port) in arrived {
            let (end, state) = stack.touch_end(node, port);
            sum ^= state ^ self.routing.touch(end);
        }
        black_box(sum);
    }
}
