//! The physical layer: where stations are, how strongly they hear each other, and what they decode.
//!
//! Omitted: propagation delay, fast fading, antenna patterns, rate adaptation, and interference
//! between networks.

mod errors;
mod gains;
mod medium;
mod mobility;
mod phy;

pub(crate) use medium::{Listener, Medium, Reception};
pub(crate) use phy::{Mode, Timing};

/// The ratio that `db` decibels stand for; milliwatts, if they are dBm.
fn linear(db: f64) -> f64 {
    libm::exp10(db / 10.0)
}
