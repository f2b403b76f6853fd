//! Shortest paths inside one region.

use std::{cmp::Reverse, collections::BinaryHeap, ops::Range};

use rustc_hash::FxHashMap;
use scenario::NodeId;

use super::{Atlas, Hop, Spread, regions::Place};
use crate::graph::Way;

const FAR: u64 = u64::MAX;
/// In a region up to this size, one search finds every node's distance to a goal and is kept. In
/// a larger one few routes share a goal, and each is searched for from both of its ends.
const KEPT_REGION: usize = if cfg!(test) { 12 } else { 4096 };
/// The kept distances are forgotten when there are this many (128 MiB).
const KEPT_DISTANCES: usize = 1 << 24;

/// A link inside a region, as one of its ends sees it.
#[derive(Clone, Copy, Debug)]
struct Edge {
    to: u32,
    port: u32,
    way: Way,
    /// Outwards and back, before any event.
    weights: [u32; 2],
}

/// The links inside regions, between nodes numbered by [`Place::inner`].
#[derive(Debug)]
struct Mesh {
    nodes: Vec<NodeId>,
    starts: Vec<u32>,
    edges: Vec<Edge>,
}

/// A mesh under one topology index.
#[derive(Clone, Copy)]
struct View<'a> {
    mesh: &'a Mesh,
    atlas: &'a Atlas,
    index: u32,
}

impl View<'_> {
    /// The working links of `node`, with their weights outwards or, if `inwards`, towards it.
    fn edges(&self, node: u32, inwards: bool) -> impl Iterator<Item = (&Edge, u64)> {
        let [start, end] = [node, node + 1].map(|n| self.mesh.starts[n as usize] as usize);
        self.mesh.edges[start..end].iter().filter_map(move |edge| {
            let weight = match self.index {
                0 => edge.weights[usize::from(inwards)],
                index if inwards => self.atlas.weight(edge.way.reverse(), index)?,
                index => self.atlas.weight(edge.way, index)?,
            };
            Some((edge, weight.into()))
        })
    }
}

/// Dijkstra's algorithm, a step at a time.
#[derive(Debug)]
struct Front {
    inwards: bool,
    distances: Vec<u64>,
    touched: Vec<u32>,
    settled: Vec<u32>,
    heap: BinaryHeap<Reverse<(u64, u32)>>,
}

impl Front {
    fn new(nodes: usize, inwards: bool) -> Self {
        let (touched, settled, heap) = Default::default();
        Self { inwards, distances: vec![FAR; nodes], touched, settled, heap }
    }

    fn begin(&mut self, origin: u32) {
        self.touched.drain(..).for_each(|node| self.distances[node as usize] = FAR);
        self.settled.clear();
        self.heap.clear();
        self.improve(origin, 0);
        self.heap.push(Reverse((0, origin)));
    }

    fn improve(&mut self, node: u32, distance: u64) -> bool {
        let known = &mut self.distances[node as usize];
        if distance >= *known {
            return false;
        }
        if std::mem::replace(known, distance) == FAR {
            self.touched.push(node);
        }
        true
    }

    /// Every node nearer than this is settled.
    fn radius(&self) -> u64 {
        self.heap.peek().map_or(FAR, |nearest| nearest.0.0)
    }

    /// Settles the nearest node, telling `reached` of each distance that this shortens.
    fn step(&mut self, view: View, mut reached: impl FnMut(u32, u64)) {
        let Some(Reverse((distance, node))) = self.heap.pop() else { return };
        if distance == self.distances[node as usize] {
            self.settled.push(node);
            for (edge, weight) in view.edges(node, self.inwards) {
                if self.improve(edge.to, distance + weight) {
                    self.heap.push(Reverse((distance + weight, edge.to)));
                    reached(edge.to, distance + weight);
                }
            }
        }
    }
}

/// Finds routes across regions, remembering what is worth it.
#[derive(Debug)]
pub(super) struct Search {
    mesh: Mesh,
    forward: Front,
    backward: Front,
    /// By goal and topology index: the distance from each node of the goal's region.
    kept: FxHashMap<(u32, u32), Box<[u64]>>,
    kept_distances: usize,
    ties: Vec<Edge>,
}

impl Search {
    pub(super) fn new(atlas: &Atlas, places: &[Place]) -> Self {
        let place = |node: NodeId| &places[node as usize];
        let mut nodes: Vec<_> = atlas.graph.nodes().filter(|&n| place(n).is_inner()).collect();
        nodes.sort_unstable_by_key(|&node| place(node).inner);
        let (mut starts, mut edges) = (vec![0], Vec::new());
        for &node in &nodes {
            for (port, exit) in (0..).zip(atlas.graph.exits(node)) {
                if place(exit.peer).gate == place(node).gate {
                    let weights = [exit.way, exit.way.reverse()].map(|way| atlas.first_weight(way));
                    edges.push(Edge { to: place(exit.peer).inner, port, way: exit.way, weights });
                }
            }
            starts.push(edges.len() as u32);
        }
        Self {
            forward: Front::new(nodes.len(), false),
            backward: Front::new(nodes.len(), true),
            mesh: Mesh { nodes, starts, edges },
            kept: FxHashMap::default(),
            kept_distances: 0,
            ties: Vec::new(),
        }
    }

    /// Appends the hops from one inner node of `region` to another, if a path joins them.
    pub(super) fn cross(
        &mut self,
        (atlas, index, spread): (&Atlas, u32, Spread),
        region: Range<usize>,
        [mut at, goal]: [u32; 2],
        path: &mut Vec<Hop>,
    ) -> Option<()> {
        let view = View { mesh: &self.mesh, atlas, index };
        let distances: &[u64] = if region.len() <= KEPT_REGION {
            if self.kept_distances > KEPT_DISTANCES {
                (self.kept, self.kept_distances) = Default::default();
            }
            self.kept.entry((goal, index)).or_insert_with(|| {
                self.backward.begin(goal);
                while self.backward.radius() < FAR {
                    self.backward.step(view, |_, _| {});
                }
                self.kept_distances += region.len();
                self.backward.distances[region.clone()].into()
            })
        } else {
            meet(view, &mut self.forward, &mut self.backward, [at, goal]);
            &self.backward.distances[region.clone()]
        };
        let distance = |node: u32| distances[node as usize - region.start];
        if distance(at) == FAR {
            return None;
        }
        while at != goal {
            let shortest = |&(edge, weight): &(&Edge, u64)| {
                distance(edge.to).saturating_add(weight) == distance(at)
            };
            self.ties.clear();
            self.ties.extend(view.edges(at, false).filter(shortest).map(|(edge, _)| edge));
            let node = self.mesh.nodes[at as usize];
            let edge = spread.choose(node, &self.ties);
            path.push(Hop { node, port: edge.port });
            at = edge.to;
        }
        Some(())
    }
}

/// Searches from both ends. Afterwards `backward` has the exact distance to `goal` of every node on
/// any shortest path from `start`, and no less than the true distance of the others.
fn meet(view: View, forward: &mut Front, backward: &mut Front, [start, goal]: [u32; 2]) {
    forward.begin(start);
    backward.begin(goal);
    let mut best = FAR;
    while forward.radius().saturating_add(backward.radius()) < best {
        let (this, other) = if forward.touched.len() < backward.touched.len() {
            (&mut *forward, &*backward)
        } else {
            (&mut *backward, &*forward)
        };
        this.step(view, |node, distance| {
            best = best.min(distance.saturating_add(other.distances[node as usize]));
        });
    }
    // A node on a shortest path that the forward search has not settled is within the backward
    // search's radius. Those that it has settled follow from their successors.
    for &node in forward.settled.iter().rev() {
        for (edge, weight) in view.edges(node, false) {
            backward.improve(node, backward.distances[edge.to as usize].saturating_add(weight));
        }
    }
}
