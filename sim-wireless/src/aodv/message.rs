//! AODV's messages (RFC 3561 §5). They never leave their network, so they have no wire form.

use rtikit::Span;

use crate::StationId;

/// An RREQ (§5.1), with the time to live of its IP header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub(super) ttl: u8,
    pub(super) hops: u8,
    pub(super) id: u32,
    pub(super) destination: StationId,
    pub(super) destination_sequence: Option<u32>,
    pub(super) origin: StationId,
    pub(super) origin_sequence: u32,
}

/// An RREP (§5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reply {
    pub(super) hops: u8,
    pub(super) destination: StationId,
    pub(super) sequence: u32,
    pub(super) origin: StationId,
    pub(super) lifetime: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Request(Request),
    Reply(Reply),
    /// An RREP about its sender, with this sequence number (§6.9).
    Hello(u32),
    /// An RERR (§5.3): destinations that can no longer be reached, with their sequence numbers.
    Error(Vec<(StationId, Option<u32>)>),
}

impl Message {
    /// With its UDP and IP headers.
    pub(crate) fn length(&self) -> u16 {
        28 + match self {
            Self::Request(_) => 24,
            Self::Reply(_) | Self::Hello(_) => 20,
            Self::Error(lost) => 4 + 8 * lost.len() as u16,
        }
    }
}
