//! Wired networks and the host stack.

#![forbid(unsafe_code)]

mod exchange;
#[allow(dead_code)]
mod host;
mod packet;

pub use host::Hosts;
