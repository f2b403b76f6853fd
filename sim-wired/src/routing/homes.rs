//! Routers, and the hosts that share their table entries.

use scenario::NodeId;

use crate::graph::Graph;

/// The router that a node is reached through.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Home {
    /// Its place in [`Homes::routers`].
    pub(crate) router: u32,
    /// That router's port towards the node, or `None` if it is the node.
    pub(crate) port: Option<u32>,
}

/// What decides a packet's port.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Lead {
    Port(Option<u32>),
    /// The table of the first router, by its entry for the second.
    Table(u32, u32),
}

/// Tables have an entry for each router. Any other node belongs to the router fewest links away.
#[derive(Debug)]
pub(crate) struct Homes {
    pub(crate) routers: Vec<NodeId>,
    homes: Vec<Option<Home>>,
}

impl Homes {
    pub(crate) fn new(graph: &Graph, is_router: impl Fn(NodeId) -> bool) -> Self {
        let routers: Vec<_> = graph.nodes().filter(|&node| is_router(node)).collect();
        let mut homes = vec![None; graph.nodes().len()];
        for (router, &node) in (0..).zip(&routers) {
            homes[node as usize] = Some(Home { router, port: None });
        }
        let mut frontier = std::collections::VecDeque::from(routers.clone());
        while let Some(node) = frontier.pop_front() {
            let Some(home) = homes[node as usize] else { continue };
            for (port, exit) in (0..).zip(graph.exits(node)) {
                if homes[exit.peer as usize].is_none() {
                    homes[exit.peer as usize] =
                        Some(Home { port: home.port.or(Some(port)), ..home });
                    frontier.push_back(exit.peer);
                }
            }
        }
        Self { routers, homes }
    }

    #[inline]
    pub(crate) fn home(&self, node: NodeId) -> Option<Home> {
        self.homes[node as usize]
    }

    /// The number of `node` among the routers, if it is one.
    #[inline]
    pub(crate) fn router(&self, node: NodeId) -> Option<u32> {
        self.home(node).filter(|home| home.port.is_none()).map(|home| home.router)
    }

    /// How `node` sends towards `goal`. A host has only its first port, and a router serves its own
    /// hosts without its table.
    #[inline]
    pub(crate) fn lead(&self, [node, goal]: [NodeId; 2]) -> Lead {
        match (self.router(node), self.home(goal)) {
            (None, _) => Lead::Port(Some(0)),
            (Some(router), Some(home)) if home.router != router => Lead::Table(router, home.router),
            (Some(_), home) => Lead::Port(home.and_then(|home| home.port)),
        }
    }
}
