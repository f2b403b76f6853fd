//! How wired nodes find routes.

use serde::{Deserialize, Serialize};

/// The `[routing]` section.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Routing {
    /// Where routes come from.
    pub protocol: RoutingProtocol,
    /// What a shortest path minimizes.
    pub metric: Metric,
    /// Spread flows over equal-cost paths, each flow keeping to one.
    pub ecmp: bool,
}

/// Where routes come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum RoutingProtocol {
    /// NIx-vectors: computed on demand and carried in packets.
    #[default]
    Nix,
    /// A next-hop table at every router, computed before the run.
    Tables,
}

/// What a shortest path minimizes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Metric {
    /// The number of links.
    #[default]
    Hops,
    /// The sum of [`Wire::cost`](crate::Wire::cost).
    Cost,
}
