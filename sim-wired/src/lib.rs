//! Wired networks and the host stack.

#![forbid(unsafe_code)]

mod exchange;
mod packet;
