//! Scenario files, topology readers, generators and the cut.

#![forbid(unsafe_code)]

mod error;
mod model;

pub use error::Error;
pub use model::*;
