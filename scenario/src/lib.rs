//! Scenario files, topology readers, generators and the cut.

#![forbid(unsafe_code)]

mod error;
mod model;
#[allow(dead_code, unused_imports)]
mod read;
#[allow(dead_code)]
mod text;
#[allow(dead_code)]
mod units;

pub use error::Error;
pub use model::*;
