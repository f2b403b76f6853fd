//! `[routing]`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, loader::Loader, value::or};

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Routing {
    /// Where routes come from. Default: "nix".
    protocol: Option<Protocol>,
    /// What a shortest path minimizes. Default: "cost" if links have costs, else "hops".
    metric: Option<Metric>,
    /// Spread flows over equal-cost paths, each flow keeping to one. Default: only in a fat tree.
    ecmp: Option<bool>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "RoutingProtocol")]
enum Protocol {
    /// NIx-vectors: computed on demand and carried in packets.
    Nix,
    /// A next-hop table at every router, computed before the run.
    Tables,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Metric {
    /// The number of links.
    Hops,
    /// The sum of the links' costs.
    Cost,
}

impl Routing {
    pub fn resolve(&mut self, loader: &mut Loader) -> Result<(), Error> {
        let has_costs = loader.scenario.routing.metric == crate::Metric::Cost;
        if has_costs && self.metric.is_none() {
            loader.notes.push("links have costs, so routes follow them (routing.metric)".into());
        }
        let routing = &mut loader.scenario.routing;
        routing.protocol = match or(&mut self.protocol, Protocol::Nix) {
            Protocol::Nix => crate::RoutingProtocol::Nix,
            Protocol::Tables => crate::RoutingProtocol::Tables,
        };
        routing.metric =
            match or(&mut self.metric, if has_costs { Metric::Cost } else { Metric::Hops }) {
                Metric::Hops => crate::Metric::Hops,
                Metric::Cost => crate::Metric::Cost,
            };
        routing.ecmp = or(&mut self.ecmp, routing.ecmp);
        Ok(())
    }
}
