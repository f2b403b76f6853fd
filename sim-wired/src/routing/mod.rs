//! Which port a packet leaves by.
//!
//! The next hop is a pure function of the node, the destination, the flow and the topology index:
//! of the ports that lie on a shortest path, the first, or with ECMP the one that a hash of the
//! flow and the node picks. Vectors, tables and kept searches only remember that function's values,
//! so no result depends on which of them a part happens to have.

pub(crate) mod dump;
mod homes;
pub(crate) mod nix;
mod paths;
mod regions;
mod search;
pub(crate) mod spf;
mod tables;

use std::sync::Arc;

use backplane::report::Report;
pub(crate) use homes::{Homes, Lead};
use kernel::mix;
pub(crate) use paths::Paths;
use rtikit::{Fault, PartId, SimTime};
use scenario::{Metric, NodeId, Plan, RoutingProtocol, Scenario, node_at};
use tables::Tables;

use crate::{
    graph::{Graph, Way},
    ospf::Ospf,
    packet::Packet,
    timeline::Timeline,
};

/// The whole network at all times; every part has the same.
#[derive(Debug)]
pub(crate) struct Atlas {
    pub(crate) scenario: Arc<Scenario>,
    pub(crate) graph: Graph,
    pub(crate) timeline: Timeline,
}

impl Atlas {
    pub(crate) fn new(scenario: Arc<Scenario>) -> Self {
        let graph = Graph::new(&scenario.topology);
        Self { timeline: Timeline::new(&scenario, &graph), graph, scenario }
    }

    /// The node that wired routes to `node` end at: itself, or its wireless network's station 0.
    #[inline]
    pub(crate) fn entrance(&self, node: NodeId) -> NodeId {
        let networks = &self.scenario.wireless;
        let place = networks.partition_point(|network| network.nodes.end <= node);
        networks.get(place).map_or(node, |network| network.nodes.start.min(node))
    }

    /// The entrance of a packet's destination, if that is the address of a node.
    #[inline]
    fn goal(&self, packet: &Packet) -> Option<NodeId> {
        let node = node_at(packet.destination);
        self.graph.nodes().contains(&node).then(|| self.entrance(node))
    }

    fn weigh(&self, cost: u32) -> u32 {
        match self.scenario.routing.metric {
            Metric::Hops => scenario::Wire::UNIT_COST,
            Metric::Cost => cost.max(1),
        }
    }

    /// What `way` adds to the length of a path before any event.
    fn first_weight(&self, way: Way) -> u32 {
        self.weigh(way.wire(&self.scenario.topology).cost)
    }

    /// Whether `way` works at `time`, and what it then adds to the length of a path.
    pub(crate) fn state(&self, way: Way, time: SimTime) -> (bool, u32) {
        let changed = self.timeline.history(way).map(|history| history.at(time));
        changed.map_or_else(|| (true, self.first_weight(way)), |s| (s.up, self.weigh(s.cost)))
    }

    /// What `way` adds to the length of a path under a topology index, unless it is down.
    pub(crate) fn weight(&self, way: Way, index: u32) -> Option<u32> {
        match self.timeline.changed(way, index) {
            None => Some(self.first_weight(way)),
            Some(state) => state.up.then(|| self.weigh(state.cost)),
        }
    }
}

/// One step of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hop {
    pub(crate) node: NodeId,
    pub(crate) port: u32,
}

/// How a flow chooses among equally good ports.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spread(Option<u64>);

impl Spread {
    pub(crate) const FIRST: Self = Self(None);

    #[inline]
    fn of(scenario: &Scenario, packet: &Packet) -> Self {
        if !scenario.routing.ecmp {
            return Self::FIRST;
        }
        let addresses = u64::from(packet.source) << 32 | u64::from(packet.destination);
        let ports = u64::from(packet.source_port) << 16 | u64::from(packet.destination_port);
        Self(Some(mix(mix(scenario.seed ^ addresses) ^ ports << 8 ^ u64::from(packet.protocol))))
    }

    /// One of `ties`, which are in port order. Hashing the node in keeps the choices of successive
    /// nodes independent; otherwise some paths of a fat tree would never be used.
    #[inline]
    pub(crate) fn choose<T: Copy>(self, node: NodeId, ties: &[T]) -> T {
        let draw = self.0.map_or(0, |flow| mix(flow.wrapping_add(node.into())) >> 32);
        ties[((draw * ties.len() as u64) >> 32) as usize]
    }
}

#[derive(Debug)]
enum Method {
    /// With each local flow end's vector, 0 until it is needed.
    Nix(Vec<u64>),
    Tables(Tables),
    Ospf(Box<Ospf>),
}

/// One part's routing.
#[derive(Debug)]
pub(crate) struct Routing {
    pub(crate) paths: Paths,
    method: Method,
    /// Whether packets carry vectors that cannot go stale, which [`nix::take`] alone can read.
    pub(crate) by_vector_alone: bool,
}

impl Routing {
    /// For a part whose nodes have so many flow ends.
    pub(crate) fn new(
        atlas: &Atlas,
        plan: &Plan,
        part: PartId,
        ends: usize,
    ) -> Result<Self, Fault> {
        let is_own = |node: NodeId| plan.lower[node as usize] == part;
        let method = match atlas.scenario.routing.protocol {
            RoutingProtocol::Nix => Method::Nix(vec![0; ends]),
            RoutingProtocol::Tables => Method::Tables(Tables::new(atlas, is_own)?),
            RoutingProtocol::Ospf => Method::Ospf(Box::new(Ospf::new(atlas, plan, is_own)?)),
        };
        let by_vector_alone = matches!(method, Method::Nix(_)) && atlas.timeline.is_still();
        Ok(Self { paths: Paths::new(atlas), method, by_vector_alone })
    }

    /// Gives a new packet of flow end `end`, at `node`, the end's vector.
    #[inline(always)]
    pub(crate) fn prepare(
        &mut self,
        atlas: &Atlas,
        now: SimTime,
        (node, end): (NodeId, u32),
        packet: &mut Packet,
    ) {
        if let Method::Nix(vectors) = &mut self.method {
            let vector = &mut vectors[end as usize];
            if !nix::is_fresh(atlas, now, *vector) {
                let (routes, spread) =
                    ((atlas, &mut self.paths), Spread::of(&atlas.scenario, packet));
                let made =
                    atlas.goal(packet).and_then(|to| nix::make(routes, now, spread, [node, to]));
                *vector = made.unwrap_or(0);
            }
            packet.route = *vector;
        }
    }

    /// Asks for a flow end's vector to be brought into the cache.
    #[inline]
    pub(crate) fn prefetch(&self, end: u32) {
        if let Method::Nix(vectors) = &self.method {
            vectors.get(end as usize).into_iter().for_each(kernel::prefetch);
        }
    }

    /// The port, of its `ports`, by which `node` sends a packet that is for another node.
    #[inline(never)]
    pub(crate) fn port(
        &mut self,
        atlas: &Atlas,
        now: SimTime,
        (node, ports): (NodeId, u32),
        packet: &mut Packet,
    ) -> Option<u32> {
        let index = atlas.timeline.index_at(now);
        if matches!(self.method, Method::Nix(_))
            && !self.by_vector_alone
            && let Some(port) = nix::take_current(&mut packet.route, index, ports)
        {
            return Some(port);
        }
        let (ends, spread) = ([node, atlas.goal(packet)?], Spread::of(&atlas.scenario, packet));
        match &mut self.method {
            Method::Nix(_) => {
                nix::renew((atlas, &mut self.paths), now, spread, ends, &mut packet.route)
            }
            Method::Tables(tables) => tables.port(atlas, index, spread, ends),
            Method::Ospf(ospf) => ospf.port(spread, ends),
        }
        .filter(|&port| port < ports)
    }

    pub(crate) fn ospf(&mut self) -> Option<&mut Ospf> {
        if let Method::Ospf(ospf) = &mut self.method { Some(ospf) } else { None }
    }

    /// Adds the rows of `routes.csv` up to `end` that are this part's to give, and OSPF's results.
    pub(crate) fn report(
        &mut self,
        atlas: &Atlas,
        end: SimTime,
        is_own: impl Fn(NodeId) -> bool,
        report: &mut Report,
    ) {
        let mut dump = dump::Dump::new(atlas, end);
        match self.ospf() {
            Some(ospf) => ospf.report(&mut dump, end, report),
            None => dump.add_shortest_paths(is_own),
        }
        report.tables.extend(dump.into_table());
    }
}

#[cfg(test)]
mod tests;
