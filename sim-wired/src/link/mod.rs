//! Links: a queue and a transmitter at each end.
//!
//! Omitted: link-layer framing (a packet occupies the link for its IP length), any limit on the
//! size of a packet, flow control, priorities and fair queueing.

mod codel;
mod line;
mod managed;
mod port;
mod red;

pub(crate) use line::Line;
pub(crate) use managed::{Fate, Managed};
pub(crate) use port::{Before, Port, Spares, Undo};

use crate::packet::{OSPF, Packet};

/// Why a packet was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    QueueFull,
    /// RED or CoDel chose it.
    Early,
    RandomLoss,
    LinkDown,
    NoRoute,
    Expired,
    /// An OSPF packet, lost in any way. The other causes count only traffic.
    Control,
}

impl Cause {
    /// The counters' names, in the order of the variants.
    pub(crate) const COUNTERS: [&str; 7] = [
        "drops.queue_full",
        "drops.aqm",
        "drops.random_loss",
        "drops.link_down",
        "drops.no_route",
        "drops.ttl",
        "drops.ospf",
    ];

    /// What the loss of `packet` for this cause counts as.
    pub(crate) fn of(self, packet: &Packet) -> Self {
        if packet.protocol == OSPF { Self::Control } else { self }
    }
}

/// What waits in a queue, not counting the packet being sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Waiting {
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
}

impl Waiting {
    #[inline]
    fn exceeds(self, limit: Self) -> bool {
        self.packets > limit.packets || self.bytes > limit.bytes
    }
}
