//! Simulated time, time management and shared-memory rings.

mod simulator;
mod time;

pub use simulator::{Envelope, Fault, MAX_MESSAGE, PartId, Simulator, Turn};
pub use time::{Moment, SimTime, Span};
