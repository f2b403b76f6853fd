//! Gathers what a reader finds into a [`Network`], filling in and reporting what the file omits.

use std::collections::VecDeque;

use rtikit::Span;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Network, Options, WireTable, check_limit, notes::Notes, shape};
use crate::{
    Buffer, Discipline, Error, Link, Names, NodeId, Rate, Topology, Wire,
    lookup::Lookup,
    text::{self, quoted},
};

/// The rate of a link when neither the file nor the scenario gives one.
const DEFAULT_RATE: Rate = Rate(1_000_000_000);
/// Likewise its delay.
const DEFAULT_DELAY: Span = Span::from_ms(1);
/// Likewise its buffer.
const DEFAULT_BUFFER: Buffer = Buffer::Packets(100);

/// The most nodes in a file.
pub(super) const MAX_NODES: usize = 2_000_000;
/// The most links in a file, or directions of links where it lists those.
const MAX_LINKS: usize = 4_000_000;

/// Light in fibre covers 200,000 km in a second.
const NS_PER_KM: f64 = 5000.0;
const MEAN_EARTH_RADIUS_KM: f64 = 6371.0;

/// What a file says of one direction of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stated {
    pub rate: Option<Rate>,
    pub delay: Option<Span>,
    /// Gives the delay if that is not stated.
    pub kilometres: Option<f64>,
    pub buffer: Option<Buffer>,
    pub cost: Option<u32>,
    pub loss: Option<f64>,
}

/// A link as a file lists it, in one direction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arc {
    pub ends: [NodeId; 2],
    pub stated: Stated,
}

/// A network being read. Place nodes before adding their links.
pub(super) struct Builder<'a> {
    pub options: &'a Options,
    /// What the file calls each node where it refers to it.
    ids: Names,
    nodes: Lookup,
    labels: FxHashMap<NodeId, String>,
    places: FxHashMap<NodeId, [f64; 2]>,
    links: Vec<Link>,
    wires: WireTable,
    /// The links for which the file gives no rate, delay, buffer and cost.
    silent: [Vec<u32>; 4],
    pub hosts: Vec<NodeId>,
    pub levels: Vec<u8>,
    pub notes: Notes,
}

impl<'a> Builder<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        Self {
            options,
            ids: Names::default(),
            nodes: Lookup::default(),
            labels: FxHashMap::default(),
            places: FxHashMap::default(),
            links: Vec::new(),
            wires: WireTable::default(),
            silent: Default::default(),
            hosts: Vec::new(),
            levels: Vec::new(),
            notes: Notes::default(),
        }
    }

    /// Adds a node of a file that lists its nodes.
    pub(super) fn declare(&mut self, id: &str) -> Result<NodeId, Error> {
        let id = &*text::name(id);
        if id.is_empty() || id.contains(char::is_control) {
            return Err(Error::new(format!("{} cannot be a node's name", quoted(id))));
        }
        check_nodes(self.ids.len() as usize + 1)?;
        if self.nodes.known(&self.ids, id).is_some() {
            return Err(Error::new(format!("node {} is listed twice", quoted(id))));
        }
        let node = self.ids.push(id);
        self.nodes.catch_up(&self.ids);
        Ok(node)
    }

    /// The node that was declared as `id`.
    pub(super) fn find(&self, id: &str) -> Result<NodeId, Error> {
        let node = self.nodes.known(&self.ids, &text::name(id));
        node.ok_or_else(|| Error::new(format!("node {} is not among the file's nodes", quoted(id))))
    }

    /// The node `id` of a file that has only links, added if it is new.
    pub(super) fn mention(&mut self, id: &str) -> Result<NodeId, Error> {
        self.nodes.known(&self.ids, &text::name(id)).map_or_else(|| self.declare(id), Ok)
    }

    /// Gives `node` a name to go by instead of its id.
    pub(super) fn label(&mut self, node: NodeId, label: &str) {
        let label = text::name(&label.replace(char::is_control, " ")).into_owned();
        if !label.is_empty() {
            self.labels.insert(node, label);
        }
    }

    /// Puts `node` on the globe.
    pub(super) fn place(&mut self, node: NodeId, longitude: f64, latitude: f64) {
        if longitude.abs() <= 180.0 && latitude.abs() <= 90.0 {
            self.places.insert(node, [longitude, latitude]);
        } else {
            let what = "nodes whose coordinates are not on the globe, and were ignored";
            self.notes.count(what, || self.ids.get(node).to_owned());
        }
    }

    /// Places nodes by coordinates that may be degrees or those of a drawing. One point off the
    /// globe shows that none of them is in degrees; so do all in the unit square of a layout.
    pub(super) fn place_if_degrees(&mut self, points: &[(NodeId, [f64; 2])]) {
        let within =
            |width, height| points.iter().all(|(_, [x, y])| x.abs() <= width && y.abs() <= height);
        if points.is_empty() || within(180.0, 90.0) && !within(1.0, 1.0) {
            self.places.extend(points.iter().copied());
        } else {
            self.notes.say("node positions are not longitude and latitude, and were ignored");
        }
    }

    /// Adds a link that is alike in both directions.
    pub(super) fn link(&mut self, ends: [NodeId; 2], stated: Stated) -> Result<(), Error> {
        self.two_way_link(ends, [stated; 2])
    }

    /// Adds a link; `stated[side]` is the direction that leaves `ends[side]`.
    pub(super) fn two_way_link(
        &mut self,
        ends: [NodeId; 2],
        mut stated: [Stated; 2],
    ) -> Result<(), Error> {
        check_links(self.links.len() + 1)?;
        let measured = stated.map(|side| self.delay_by_distance(ends, &side));
        if let Some((what, delay)) = measured[0].or(measured[1]) {
            let example = || format!("{} {delay}", ends_shown(&self.ids, &self.labels, ends));
            self.notes.count(what, example);
        }
        for (side, measured) in stated.iter_mut().zip(measured) {
            side.delay = side.delay.or(measured.map(|(_, delay)| delay));
        }
        let [there, back] = stated;
        let given = [
            there.rate.and(back.rate).is_some(),
            there.delay.and(back.delay).is_some(),
            there.buffer.and(back.buffer).is_some(),
            there.cost.and(back.cost).is_some(),
        ];
        for (silent, _) in self.silent.iter_mut().zip(given).filter(|(_, given)| !given) {
            silent.push(self.links.len() as u32);
        }
        let wires = stated.map(|side| self.wires.intern(wire(side, self.options)));
        self.links.push(Link { ends, wires });
        Ok(())
    }

    /// Adds the links of a file that lists each direction: an arc and its reverse are one link.
    pub(super) fn pair_arcs(&mut self, arcs: &[Arc]) -> Result<(), Error> {
        let mut waiting: FxHashMap<[NodeId; 2], VecDeque<usize>> = FxHashMap::default();
        let mut pairs: Vec<(&Arc, Option<&Arc>)> = Vec::new();
        for arc in arcs {
            let [from, to] = arc.ends;
            if from == to {
                pairs.push((arc, Some(arc)));
            } else if let Some(pair) = waiting.get_mut(&[to, from]).and_then(VecDeque::pop_front) {
                pairs[pair].1 = Some(arc);
            } else {
                waiting.entry(arc.ends).or_default().push_back(pairs.len());
                pairs.push((arc, None));
            }
        }
        for (there, back) in pairs {
            if back.is_none() {
                let example = || ends_shown(&self.ids, &self.labels, there.ends);
                self.notes.count("links listed in one direction only, made two-way", example);
            }
            self.two_way_link(there.ends, [there.stated, back.unwrap_or(there).stated])?;
        }
        Ok(())
    }

    fn delay_by_distance(&self, ends: [NodeId; 2], side: &Stated) -> Option<(&'static str, Span)> {
        let (what, kilometres) = match (side.delay, side.kilometres) {
            (Some(_), _) => return None,
            (None, Some(length)) => ("links with a delay from their length, at 5us per km", length),
            (None, None) => (
                "links with a delay from their ends' coordinates, at 5us per km",
                great_circle(*self.places.get(&ends[0])?, *self.places.get(&ends[1])?),
            ),
        };
        Some((what, Span::from_ns((kilometres * NS_PER_KM).round() as u64)))
    }

    /// Labels where there are any. Each bearer of a repeated name gets `#` and its id added.
    fn distinct_names(&mut self) -> Names {
        if self.labels.is_empty() {
            return std::mem::take(&mut self.ids);
        }
        let wanted = |node| self.labels.get(&node).map_or(self.ids.get(node), String::as_str);
        let mut bearers: FxHashMap<&str, u32> = FxHashMap::default();
        for node in 0..self.ids.len() {
            *bearers.entry(wanted(node)).or_default() += 1;
        }
        let (mut names, mut made) = (Names::default(), FxHashSet::default());
        for node in 0..self.ids.len() {
            let (mut name, id) = (wanted(node).to_owned(), self.ids.get(node));
            if bearers[name.as_str()] > 1 {
                while bearers.contains_key(name.as_str()) || made.contains(&name) {
                    name = format!("{name}#{id}");
                }
                made.insert(name.clone());
                self.notes.count("nodes that share a label, named LABEL#ID", || name.clone());
            } else if !self.labels.contains_key(&node) {
                self.notes.count("nodes without a label, named by their id", || name.clone());
            }
            names.push(&name);
        }
        names
    }

    pub(super) fn finish(mut self) -> Result<Network, Error> {
        if self.ids.is_empty() {
            return Err(Error::new("the file has no nodes and no links"));
        }
        let mut topology = Topology {
            names: self.distinct_names(),
            links: self.links,
            wires: self.wires.into_wires(),
            coordinates: Vec::new(),
        };
        let placed = |node| Some((node, self.places.get(&node)?.map(|degrees| degrees as f32)));
        topology.coordinates = (0..topology.node_count()).filter_map(placed).collect();
        if !self.places.is_empty() {
            for node in (0..topology.node_count()).filter(|node| !self.places.contains_key(node)) {
                self.notes.count("nodes without coordinates", || topology.names.get(node).into());
            }
        }

        let has_costs = self.silent[3].len() < topology.links.len();
        let (given, assumed) = (self.options, wire(Stated::default(), self.options));
        let source = |set: bool, key| {
            if set { format!("from topology.{key}") } else { format!("(set topology.{key})") }
        };
        let filled = [
            format!("rate, given {} {}", assumed.rate, source(given.rate.is_some(), "rate")),
            format!("delay, given {} {}", assumed.delay, source(given.delay.is_some(), "delay")),
            format!(
                "buffer, given {} {}",
                assumed.buffer,
                source(given.buffer.is_some(), "buffer")
            ),
            "cost, given 1".to_owned(),
        ];
        for (links, what) in self.silent.iter().zip(filled).take(3 + usize::from(has_costs)) {
            let what = format!("links without a {what}");
            for &link in links {
                self.notes.count(&what, || shape::shown(&topology, &topology.links[link as usize]));
            }
        }
        shape::note(&topology, &mut self.notes);
        let notes = self.notes.into_lines().collect();
        Ok(Network { topology, hosts: self.hosts, levels: self.levels, has_costs, notes })
    }
}

pub(super) fn check_nodes(count: usize) -> Result<(), Error> {
    check_limit(count, MAX_NODES, "nodes")
}

pub(super) fn check_links(count: usize) -> Result<(), Error> {
    check_limit(count, MAX_LINKS, "links")
}

/// The counts of a header, if they are within the limits.
pub(super) fn checked_counts(nodes: usize, links: usize) -> Result<(usize, usize), Error> {
    check_nodes(nodes).and(check_links(links)).map(|()| (nodes, links))
}

fn ends_shown(ids: &Names, labels: &FxHashMap<NodeId, String>, ends: [NodeId; 2]) -> String {
    ends.map(|node| labels.get(&node).map_or(ids.get(node), String::as_str)).join("–")
}

fn wire(stated: Stated, options: &Options) -> Wire {
    Wire {
        rate: stated.rate.or(options.rate).unwrap_or(DEFAULT_RATE),
        delay: stated.delay.or(options.delay).unwrap_or(DEFAULT_DELAY),
        buffer: stated.buffer.or(options.buffer).unwrap_or(DEFAULT_BUFFER),
        cost: stated.cost.unwrap_or(Wire::UNIT_COST),
        loss: stated.loss.or(options.loss).unwrap_or(0.0),
        queue: options.queue.unwrap_or(Discipline::DropTail),
    }
}

/// The haversine formula, in kilometres, through `libm` so that every machine gets one delay.
fn great_circle(a: [f64; 2], b: [f64; 2]) -> f64 {
    let ([lon_a, lat_a], [lon_b, lat_b]) = (a.map(f64::to_radians), b.map(f64::to_radians));
    let haversine = |angle: f64| libm::sin(angle / 2.0) * libm::sin(angle / 2.0);
    let h =
        haversine(lat_b - lat_a) + libm::cos(lat_a) * libm::cos(lat_b) * haversine(lon_b - lon_a);
    2.0 * MEAN_EARTH_RADIUS_KM * libm::asin(h.clamp(0.0, 1.0).sqrt())
}
