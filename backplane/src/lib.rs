//! The item registry, the dynamic format, the daemon and its client.

#![forbid(unsafe_code)]

pub mod format;
pub mod report;
