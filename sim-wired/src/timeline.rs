//! The state of every link at every instant.
//!
//! A scenario's events are known before the run, so they are shared, immutable data rather than
//! messages. Every part reads the same state for the same time, wherever the network is cut.

use rtikit::SimTime;
use rustc_hash::{FxHashMap, FxHashSet};
use scenario::{Change, NodeId, Rate, Scenario, Topology};

use crate::graph::{Graph, Way};

/// What events can change about one direction of a link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct State {
    pub(crate) up: bool,
    pub(crate) rate: Rate,
    pub(crate) loss: f64,
    pub(crate) cost: u32,
}

/// The successive states of one direction of a link, the first from time zero.
#[derive(Clone, Debug)]
pub(crate) struct History(Vec<(SimTime, State)>);

impl History {
    fn new(way: Way, topology: &Topology) -> Self {
        let wire = way.wire(topology);
        let state = State { up: true, rate: wire.rate, loss: wire.loss, cost: wire.cost };
        Self(vec![(SimTime::ZERO, state)])
    }

    /// The state from `at` on, which is no earlier than any change so far.
    fn edit(&mut self, at: SimTime) -> &mut State {
        let (since, state) = self.0[self.0.len() - 1];
        if since < at {
            self.0.push((at, state));
        }
        let last = self.0.len() - 1;
        &mut self.0[last].1
    }

    fn place(&self, time: SimTime) -> usize {
        self.0.partition_point(|&(since, _)| since <= time) - 1
    }

    pub(crate) fn at(&self, time: SimTime) -> State {
        self.0[self.place(time)].1
    }

    /// When it changes.
    pub(crate) fn changes(&self) -> impl Iterator<Item = SimTime> {
        self.0[1..].iter().map(|&(since, _)| since)
    }

    /// The first instant from `from` to `to`, both included, at which the link is down.
    pub(crate) fn failure_within(&self, from: SimTime, to: SimTime) -> Option<SimTime> {
        let mut states = self.0[self.place(from)..].iter().take_while(|&&(since, _)| since <= to);
        states.find(|(_, state)| !state.up).map(|&(since, _)| since.max(from))
    }
}

/// The histories of the links that events touch.
#[derive(Debug, Default)]
pub(crate) struct Timeline {
    histories: FxHashMap<Way, History>,
    /// When nodes come up (`true`) or go down.
    switches: FxHashMap<NodeId, Vec<(SimTime, bool)>>,
    /// When routes may change: topology index `n` begins at `shifts[n - 1]`.
    shifts: Vec<SimTime>,
}

impl Timeline {
    pub(crate) fn new(scenario: &Scenario, graph: &Graph) -> Self {
        let topology = &scenario.topology;
        let mut timeline = Self::default();
        let (mut down_nodes, mut down_links) = (FxHashSet::default(), FxHashSet::default());
        for event in &scenario.events {
            for &change in &event.changes {
                let mut edit = |link, side: u8, edit: &dyn Fn(&mut State)| {
                    let way = Way::new(link, side.into());
                    let history = timeline.histories.entry(way);
                    edit(history.or_insert_with(|| History::new(way, topology)).edit(event.at));
                };
                let mut switched = Vec::new();
                match change {
                    Change::NodeUp(node, up) => {
                        _ = if up { down_nodes.remove(&node) } else { down_nodes.insert(node) };
                        timeline.switches.entry(node).or_default().push((event.at, up));
                        switched.extend(graph.exits(node).iter().map(|exit| exit.way.link()));
                    }
                    Change::LinkUp(link, up) => {
                        _ = if up { down_links.remove(&link) } else { down_links.insert(link) };
                        switched.push(link);
                    }
                    Change::Rate(link, side, rate) => edit(link, side, &|state| state.rate = rate),
                    Change::Loss(link, side, loss) => edit(link, side, &|state| state.loss = loss),
                    Change::Cost(link, side, cost) => edit(link, side, &|state| state.cost = cost),
                }
                for link in switched {
                    let ends = topology.links[link as usize].ends;
                    let up = !down_links.contains(&link)
                        && !ends.iter().any(|end| down_nodes.contains(end));
                    (0..2).for_each(|side| edit(link, side, &|state| state.up = up));
                }
                if !matches!(change, Change::Rate(..) | Change::Loss(..)) {
                    timeline.shifts.push(event.at);
                }
            }
        }
        timeline.shifts.dedup();
        timeline
    }

    pub(crate) fn history(&self, way: Way) -> Option<&History> {
        if self.histories.is_empty() { None } else { self.histories.get(&way) }
    }

    pub(crate) fn switches(&self, node: NodeId) -> &[(SimTime, bool)] {
        self.switches.get(&node).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn node_is_up(&self, node: NodeId, time: SimTime) -> bool {
        self.switches(node).iter().rfind(|&&(at, _)| at <= time).is_none_or(|&(_, up)| up)
    }

    /// Whether routes never change.
    pub(crate) fn is_still(&self) -> bool {
        self.shifts.is_empty()
    }

    /// The topology index at `time`: how often links have failed, recovered or changed cost.
    #[inline]
    pub(crate) fn index_at(&self, time: SimTime) -> u32 {
        self.shifts.partition_point(|&shift| shift <= time) as u32
    }

    /// The state of `way` under topology index `index`, or `None` if it is still the first one.
    #[inline]
    pub(crate) fn changed(&self, way: Way, index: u32) -> Option<State> {
        let since = self.shifts[index.checked_sub(1)? as usize];
        Some(self.history(way)?.at(since))
    }

    pub(crate) fn is_up(&self, way: Way, index: u32) -> bool {
        self.changed(way, index).is_none_or(|state| state.up)
    }
}
