//! IEEE 802.11 networks below the transport layer
