//! What a federate that is written in Rust is sent: the whole scenario and plan.

use std::sync::Arc;

use rtikit::Fault;

use crate::{Error, Plan, Scenario};

/// The bytes for [`open_share`], which only the same release of this crate can read.
pub fn share(scenario: &Scenario, plan: &Plan) -> Result<Vec<u8>, Error> {
    postcard::to_stdvec(&(scenario, plan)).map_err(Error::new)
}

/// The inverse of [`share`].
pub fn open_share(share: &[u8]) -> Result<(Arc<Scenario>, Arc<Plan>), Fault> {
    postcard::from_bytes(share)
        .map_err(|error| Fault(format!("its share of the scenario is unreadable: {error}")))
}
