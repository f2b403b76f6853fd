//! The wired simulator's native packet, which with its key fills one cache line.

use std::sync::Arc;

use scenario::NodeId;
use smallvec::SmallVec;

use crate::ospf::Message;

/// IP protocol numbers.
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const OSPF: u8 = 89;

/// The ECN field (RFC 3168 §5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Ecn {
    #[default]
    NotCapable = 0,
    Capable1 = 1,
    Capable0 = 2,
    Experienced = 3,
}

/// An IPv4 packet with its TCP or UDP header.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Packet {
    /// What few packets have. Forwarding never looks inside.
    pub(crate) extra: Option<Arc<Extra>>,
    /// The unspent part of its NIx-vector; 0 if it has none yet.
    pub(crate) route: u64,
    /// The node that takes it next.
    pub(crate) at: NodeId,
    pub(crate) source: u32,
    pub(crate) destination: u32,
    pub(crate) sequence: u32,
    pub(crate) acknowledgment: u32,
    pub(crate) source_port: u16,
    pub(crate) destination_port: u16,
    /// IP's total length.
    pub(crate) length: u16,
    /// TCP's window field, before scaling.
    pub(crate) window: u16,
    /// TCP's control bits as on the wire.
    pub(crate) flags: u8,
    pub(crate) protocol: u8,
    pub(crate) ttl: u8,
    pub(crate) ecn: Ecn,
}

impl Packet {
    /// Sums up the header for the digest, in terms that survive export and import.
    #[inline(always)]
    pub(crate) fn fingerprint(&self) -> u64 {
        let pair = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let rest = pair(self.length.into(), self.flags.into()) | (self.ecn as u64) << 40;
        let ports = u64::from(self.source_port) << 16 | u64::from(self.destination_port) << 48;
        let flow = pair(self.source, self.destination) ^ rest ^ ports;
        flow.wrapping_mul(0xD6E8_FEB8_6659_FD93) ^ pair(self.sequence, self.acknowledgment)
    }
}

/// The parts of a packet that have no fixed size.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Extra {
    /// As on the wire, padded to a multiple of four bytes.
    pub(crate) tcp_options: SmallVec<[u8; 40]>,
    /// Other simulators' items, in the dynamic format.
    pub(crate) baggage: Vec<u8>,
    /// What a packet between two OSPF routers says.
    pub(crate) ospf: Option<Box<Message>>,
}

const _: () = assert!(size_of::<Packet>() == 48);
