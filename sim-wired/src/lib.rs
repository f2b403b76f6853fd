//! Wired networks and the host stack.

#![forbid(unsafe_code)]

mod packet;
