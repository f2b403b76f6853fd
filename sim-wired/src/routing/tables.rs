//! A next-hop table at every router: the same routes as NIx-vectors, in quadratic time and memory.
//!
//! When the topology changes, every table changes with it at once.

use rtikit::Fault;
use scenario::NodeId;

use super::{
    Atlas, Homes, Lead, Spread,
    spf::{Edge, Map, PortSets, Table},
};

/// More entries than this in one part would exhaust most machines, after hours of set-up.
const MOST_ENTRIES: usize = 1 << 32;

#[derive(Debug)]
pub(crate) struct Tables {
    homes: Homes,
    /// The routers under some topology index.
    map: (u32, Map),
    /// For each of this part's routers, its table under some topology index.
    tables: Vec<Option<Box<(u32, Table)>>>,
}

impl Tables {
    pub(crate) fn new(atlas: &Atlas, is_own: impl Fn(NodeId) -> bool) -> Result<Self, Fault> {
        let graph = &atlas.graph;
        let homes = Homes::new(graph, |node| match graph.exits(node) {
            [] => false,
            [exit] => graph.exits(exit.peer).len() == 1,
            _ => true,
        });
        let routers = homes.routers.len();
        let entries = homes.routers.iter().filter(|&&node| is_own(node)).count() * routers;
        if entries > MOST_ENTRIES {
            return Err(Fault(format!(
                "routing tables for {routers} routers need {} GiB or more; \
                 `routing.protocol = \"nix\"` gives the same routes without them",
                entries >> 30
            )));
        }
        let map = map(atlas, &homes, 0);
        let table = |(router, &node)| is_own(node).then(|| table(atlas, &map, 0, router, node));
        let tables = (0..).zip(&homes.routers).map(table).collect();
        Ok(Self { homes, map: (0, map), tables })
    }

    #[inline]
    pub(crate) fn port(
        &mut self,
        atlas: &Atlas,
        index: u32,
        spread: Spread,
        ends @ [node, _]: [NodeId; 2],
    ) -> Option<u32> {
        let (router, goal) = match self.homes.lead(ends) {
            Lead::Port(port) => return port,
            Lead::Table(router, goal) => (router, goal),
        };
        let known = self.tables[router as usize].as_mut()?;
        if known.0 != index {
            if self.map.0 != index {
                self.map = (index, map(atlas, &self.homes, index));
            }
            *known = table(atlas, &self.map.1, index, router, node);
        }
        known.1.port(node, goal, spread)
    }
}

/// The routers of `homes` and the links that work between them under a topology index.
pub(super) fn map(atlas: &Atlas, homes: &Homes, index: u32) -> Map {
    let edges = |&node| {
        (0..).zip(atlas.graph.exits(node)).filter_map(move |(port, exit)| {
            Some(Edge { to: homes.router(exit.peer)?, port, cost: atlas.weight(exit.way, index)? })
        })
    };
    homes.routers.iter().map(edges).collect()
}

fn table(atlas: &Atlas, map: &Map, index: u32, router: u32, node: NodeId) -> Box<(u32, Table)> {
    let mut sets = PortSets::new(atlas.graph.exits(node).len(), atlas.scenario.routing.ecmp);
    Box::new((index, Table::new(&map.routes(router, &mut sets), sets)))
}
