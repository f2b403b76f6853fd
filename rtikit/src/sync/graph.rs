//! Who can send to whom, and how soon.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use crate::{Layout, Span};

/// Nodes joined by lookaheads. Several channels between two nodes count as the shortest.
#[derive(Clone, Debug)]
pub(crate) struct Graph {
    /// For each node, its receivers in order.
    pub(crate) outputs: Vec<Vec<(usize, Span)>>,
    /// For each node, its senders in order.
    pub(crate) inputs: Vec<Vec<(usize, Span)>>,
}

impl Graph {
    /// The federates of a valid layout as time management sees them: slaves have no channels.
    pub(crate) fn new(layout: &Layout) -> Self {
        let edges = layout.channels.iter().map(|c| (layout.ends(c), c.lookahead));
        Self::from_edges(layout.names.len(), edges.filter(|&((a, b), _)| !layout.paired(a, b)))
    }

    pub(crate) fn from_edges(
        nodes: usize,
        edges: impl IntoIterator<Item = ((usize, usize), Span)>,
    ) -> Self {
        let mut shortest = BTreeMap::new();
        for (ends, lookahead) in edges.into_iter().filter(|((from, to), _)| from != to) {
            let known = shortest.entry(ends).or_insert(lookahead);
            *known = lookahead.min(*known);
        }
        let mut graph = Self { outputs: vec![vec![]; nodes], inputs: vec![vec![]; nodes] };
        for ((from, to), lookahead) in shortest {
            graph.outputs[from].push((to, lookahead));
            graph.inputs[to].push((from, lookahead));
        }
        graph
    }

    /// Those that `node` sends to, then those that send to it.
    pub(crate) fn neighbours(&self, node: usize) -> impl Iterator<Item = usize> {
        self.outputs[node].iter().chain(&self.inputs[node]).map(|&(other, _)| other)
    }

    /// All that are joined to `node` by channels in either direction, and itself, in order.
    pub(crate) fn group(&self, node: usize) -> Vec<usize> {
        let mut joined = vec![false; self.outputs.len()];
        let mut open = vec![node];
        while let Some(node) = open.pop() {
            if !std::mem::replace(&mut joined[node], true) {
                open.extend(self.neighbours(node));
            }
        }
        (0..joined.len()).filter(|&node| joined[node]).collect()
    }

    /// The least lookahead of what `node` sends; [`Span::MAX`] if it sends nothing.
    pub(crate) fn lookahead(&self, node: usize) -> Span {
        self.outputs[node].iter().map(|&(_, lookahead)| lookahead).min().unwrap_or(Span::MAX)
    }

    /// The least lookahead in the group of `node`.
    pub(crate) fn group_lookahead(&self, node: usize) -> Span {
        self.group(node).into_iter().map(|node| self.lookahead(node)).min().unwrap_or(Span::MAX)
    }

    /// How soon an event at each node can cause one at `target` by way of messages, or
    /// [`Span::MAX`]. For `target` itself, that is its shortest round trip.
    pub(crate) fn distances_to(&self, target: usize) -> Vec<Span> {
        let mut distances = vec![Span::MAX; self.inputs.len()];
        let mut open = BinaryHeap::from([Reverse((Span::ZERO, target))]);
        while let Some(Reverse((distance, node))) = open.pop() {
            for &(sender, lookahead) in &self.inputs[node] {
                if distance + lookahead < distances[sender] {
                    distances[sender] = distance + lookahead;
                    open.push(Reverse((distances[sender], sender)));
                }
            }
        }
        distances
    }
}
