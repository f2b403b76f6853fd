//! What the attributes of nodes and edges mean, for the formats that hold any graph: GraphML, GML
//! and node-link JSON. The names known are those of the Topology Zoo, Shadow, TopoHub and FNSS, and
//! the column names of a links table.

pub(super) mod gml;
pub(super) mod graphml;
mod label;
pub(super) mod node_link;

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{
    build::{self, Arc, Builder, Stated},
    links,
    table::{self, Column},
};
use crate::{Error, Rate, text::quoted, units::Quantity};

/// How deep elements, lists or objects may be nested.
const MAX_DEPTH: usize = 64;

fn too_deep() -> Error {
    Error::new(format!("nested deeper than the limit of {MAX_DEPTH} levels"))
}

/// Refuses a file that is plainly past a limit without parsing it, by counting `mark`, which each
/// node or edge has once. The parser keeps the exact count.
fn check_marks(text: &str, mark: &str, check: fn(usize) -> Result<(), Error>) -> Result<(), Error> {
    // Most files are too short to hold that many.
    check(text.len() / mark.len()).or_else(|_| check(text.matches(mark).count()))
}

/// The attributes that mean something here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
enum Field {
    Id = b'A',
    Source,
    Target,
    Directed,
    Label,
    Name,
    Longitude,
    Latitude,
    Position,
    Junction,
    Upload,
    Download,
    Rate,
    Delay,
    Buffer,
    Cost,
    Loss,
    Length,
    Jitter,
    ZooBitsPerSecond,
    ZooSpeed,
    ZooSpeedUnit,
    ZooLabel,
    ZooType,
    RateUnit,
    DelayUnit,
    BufferUnit,
    LengthUnit,
}

const PLAIN_FIELDS: &[(Field, Column)] = &[
    (Field::Id, &["id"]),
    (Field::Source, &["source", "from"]),
    (Field::Target, &["target", "to"]),
    (Field::Directed, &["directed"]),
    (Field::Label, &["label"]),
    (Field::Name, &["name"]),
    (Field::Longitude, &["longitude", "lon", "lng", "long"]),
    (Field::Latitude, &["latitude", "lat"]),
    (Field::Position, &["pos"]),
    (Field::Junction, &["hyperedge"]),
    (Field::Upload, &["hostbandwidthup"]),
    (Field::Download, &["hostbandwidthdown"]),
    (Field::Jitter, &["jitter"]),
    (Field::ZooBitsPerSecond, &["linkspeedraw"]),
    (Field::ZooSpeed, &["linkspeed"]),
    (Field::ZooSpeedUnit, &["linkspeedunits"]),
    (Field::ZooLabel, &["linklabel"]),
    (Field::ZooType, &["linktype"]),
    (Field::RateUnit, &["capacityunit", "bandwidthunit", "rateunit"]),
    (Field::DelayUnit, &["delayunit", "latencyunit"]),
    (Field::BufferUnit, &["bufferunit"]),
    (Field::LengthUnit, &["distanceunit", "lengthunit"]),
];

/// Those whose name may carry a unit, as `delay_ms` does.
const MEASURED_FIELDS: &[(Field, Column)] = &[
    (Field::Rate, links::RATES),
    (Field::Delay, links::DELAYS),
    (Field::Buffer, links::BUFFERS),
    (Field::Cost, links::COSTS),
    (Field::Loss, links::LOSSES),
    (Field::Length, links::LENGTHS),
];

/// An attribute's meaning, and the unit in its name.
#[derive(Clone, Debug)]
struct Attribute {
    field: Field,
    unit: Rc<str>,
}

impl From<Field> for Attribute {
    fn from(field: Field) -> Self {
        Self { field, unit: Rc::default() }
    }
}

/// A node, an edge or the graph itself.
#[derive(Debug, Default)]
struct Element {
    line: usize,
    /// Each value after its field's byte and before a newline: one allocation, as there are millions.
    values: String,
}

impl Element {
    fn at(line: usize) -> Self {
        Self { line, values: String::new() }
    }

    /// Sets a value, unless it is empty. The last one set counts.
    fn set(&mut self, attribute: &Attribute, value: &str) {
        let value = value.trim();
        if value.is_empty() {
            return;
        }
        self.values.push(char::from(attribute.field as u8));
        self.values.extend(value.chars().map(|c| if c == '\n' { ' ' } else { c }));
        if value.ends_with(|c: char| c.is_ascii_digit()) {
            self.values.push_str(&attribute.unit);
        }
        self.values.push('\n');
    }

    fn get(&self, field: Field) -> Option<&str> {
        self.values.rsplit('\n').find_map(|value| value.strip_prefix(char::from(field as u8)))
    }

    /// A value that is not a mark for "none".
    fn known(&self, field: Field) -> Option<&str> {
        self.get(field).filter(|value| !table::is_missing(value))
    }

    fn flag(&self, field: Field) -> Option<bool> {
        self.get(field).map(|value| value == "1" || value.eq_ignore_ascii_case("true"))
    }

    fn quantity<'a, T>(
        &'a self,
        field: Field,
        key: &str,
        convert: impl FnOnce(Quantity<'a>) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let value = self.known(field).map(|text| Quantity::parse(text).and_then(convert));
        value.transpose().map_err(|error| error.for_key(key))
    }
}

/// A graph as parsed. Edges may come before their nodes, so it is resolved only when whole.
#[derive(Default)]
struct Graph {
    whole: Element,
    nodes: Vec<Element>,
    edges: Vec<Element>,
    meanings: FxHashMap<String, Option<Attribute>>,
}

impl Graph {
    /// What the attribute called `name` means, if anything.
    fn attribute(&mut self, name: &str) -> Option<Attribute> {
        if let Some(known) = self.meanings.get(name) {
            return known.clone();
        }
        let key = table::key(name);
        let plain = PLAIN_FIELDS.iter().find(|(_, names)| names.contains(&key.as_str()));
        let meaning = plain.map(|&(field, _)| field.into()).or_else(|| {
            MEASURED_FIELDS.iter().find_map(|&(field, names)| {
                Some(Attribute { field, unit: table::unit_in(name, names)?.into() })
            })
        });
        if self.meanings.len() < 4096 {
            self.meanings.insert(name.to_owned(), meaning.clone());
        }
        meaning
    }

    fn add_node(&mut self, node: Element) -> Result<(), Error> {
        self.nodes.push(node);
        build::check_nodes(self.nodes.len())
    }

    fn add_edge(&mut self, edge: Element) -> Result<(), Error> {
        self.edges.push(edge);
        build::check_links(self.edges.len())
    }

    fn resolve(mut self, network: &mut Builder<'_>) -> Result<(), Error> {
        let mut positions = Vec::new();
        let mut access = Vec::new();
        for node in std::mem::take(&mut self.nodes) {
            let rates = add_node(&node, network, &mut positions);
            access.push(rates.map_err(|error| error.at_line(node.line))?);
        }
        network.place_if_degrees(&positions);
        let mut arcs = Vec::new();
        for edge in std::mem::take(&mut self.edges) {
            let added = self.add_link(&edge, &access, network, &mut arcs);
            added.map_err(|error| error.at_line(edge.line))?;
        }
        network.pair_arcs(&arcs)
    }

    fn add_link(
        &self,
        edge: &Element,
        access: &[Access],
        network: &mut Builder<'_>,
        arcs: &mut Vec<Arc>,
    ) -> Result<(), Error> {
        let end = |field, key| {
            let id = edge.get(field).ok_or_else(|| Error::new(format!("an edge has no {key}")))?;
            network.find(id)
        };
        let ends = [end(Field::Source, "source")?, end(Field::Target, "target")?];
        let stated = self.stated(edge, network)?;
        // Shadow puts rates on nodes: a path is as fast as the slower of its two ends.
        let way = |[from, to]: [u32; 2]| {
            let limits = [access[from as usize].up, access[to as usize].down];
            Stated { rate: stated.rate.or(limits.into_iter().flatten().min()), ..stated }
        };
        let (there, back) = (way(ends), way([ends[1], ends[0]]));
        if there.rate != stated.rate {
            network.notes.say(
                "each direction of a link has the lesser of its sender's host_bandwidth_up and its \
                 receiver's host_bandwidth_down as its rate",
            );
        }
        if edge.flag(Field::Directed).or(self.whole.flag(Field::Directed)) == Some(true) {
            arcs.push(Arc { ends, stated: there });
            Ok(())
        } else {
            network.two_way_link(ends, [there, back])
        }
    }

    fn stated(&self, edge: &Element, network: &mut Builder<'_>) -> Result<Stated, Error> {
        let options = network.options;
        let mut measure = |field, unit_field, (key, example): (&str, &str), is_overridden: bool| {
            let unit = self.whole.get(unit_field).unwrap_or_default();
            let value = edge.quantity(field, key, |value| Ok(value.or_unit(unit)))?;
            match value {
                Some(bare) if !bare.has_unit() && !bare.is_zero() && is_overridden => {
                    let what = format!("links whose {key} has no unit and was not used");
                    network.notes.count_line(&what, edge.line);
                    Ok(None)
                }
                Some(bare) if !bare.has_unit() && !bare.is_zero() => Err(Error::new(format!(
                    "{} has no unit; give one in the value or in the attribute's name, as in \
                     `{key}_{example}`, or set topology.{key} to be used instead",
                    quoted(edge.get(field).unwrap_or_default())
                ))
                .for_key(key)),
                _ => Ok(value),
            }
        };
        let rate = measure(Field::Rate, Field::RateUnit, ("rate", "mbps"), options.rate.is_some())?;
        let delay =
            measure(Field::Delay, Field::DelayUnit, ("delay", "ms"), options.delay.is_some())?;
        let has_buffer = options.buffer.is_some();
        let buffer = measure(Field::Buffer, Field::BufferUnit, ("buffer", "packets"), has_buffer)?;
        let length_unit = self.whole.get(Field::LengthUnit).unwrap_or_default();
        // Any graph may have weights, and they need not be fit for routing.
        let cost = edge.quantity(Field::Cost, "cost", Quantity::cost).unwrap_or_else(|_| {
            network.notes.count_line("weights that cannot be costs, and were ignored", edge.line);
            None
        });
        if edge.quantity(Field::Jitter, "jitter", |jitter| Ok(jitter.is_zero())) == Ok(Some(false))
        {
            network.notes.count_line("links with jitter, which is not modelled", edge.line);
        }
        Ok(Stated {
            rate: match rate {
                Some(rate) => Some(rate.rate().map_err(|error| error.for_key("rate"))?),
                None => zoo_rate(edge, network)?,
            },
            delay: delay.map(Quantity::span).transpose().map_err(|e| e.for_key("delay"))?,
            buffer: buffer.map(Quantity::buffer).transpose().map_err(|e| e.for_key("buffer"))?,
            kilometres: edge
                .quantity(Field::Length, "length", |it| it.or_unit(length_unit).kilometres())?,
            loss: edge.quantity(Field::Loss, "loss", Quantity::probability)?,
            cost,
        })
    }
}

/// The rates at which a Shadow node's hosts send and receive.
struct Access {
    up: Option<Rate>,
    down: Option<Rate>,
}

fn add_node(
    element: &Element,
    network: &mut Builder<'_>,
    positions: &mut Vec<(u32, [f64; 2])>,
) -> Result<Access, Error> {
    let id = element.get(Field::Id).ok_or_else(|| Error::new("a node has no id"))?;
    let node = network.declare(id)?;
    if let Some(label) = element.get(Field::Label).or(element.get(Field::Name)) {
        network.label(node, label);
    }
    if element.flag(Field::Junction) == Some(true) {
        let what = "hyperedge nodes, where lines of the map meet, kept as routers";
        network.notes.count(what, || format!("id {id}"));
    }
    let number = |text: &str| text.trim().parse::<f64>().ok();
    let degrees = |field, key| {
        let value = element.known(field).map(|text| {
            let fault = || Error::new(format!("{} is not a number", quoted(text))).for_key(key);
            number(&text.replace(',', ".")).ok_or_else(fault)
        });
        value.transpose()
    };
    let position = element.get(Field::Position).and_then(|text| text.split_once(','));
    if let (Some(longitude), Some(latitude)) =
        (degrees(Field::Longitude, "longitude")?, degrees(Field::Latitude, "latitude")?)
    {
        network.place(node, longitude, latitude);
    } else if let Some((x, y)) = position.and_then(|(x, y)| number(x).zip(number(y))) {
        positions.push((node, [x, y]));
    }
    Ok(Access {
        up: element.quantity(Field::Upload, "host_bandwidth_up", Quantity::rate)?,
        down: element.quantity(Field::Download, "host_bandwidth_down", Quantity::rate)?,
    })
}

/// The Topology Zoo gives a speed in bit/s, or a figure and a prefix, or only a map's legend.
fn zoo_rate(edge: &Element, network: &mut Builder<'_>) -> Result<Option<Rate>, Error> {
    let raw = edge.quantity(Field::ZooBitsPerSecond, "LinkSpeedRaw", |speed| {
        (!speed.is_zero()).then(|| speed.or_unit("bps").rate()).transpose()
    })?;
    let prefix = edge.get(Field::ZooSpeedUnit).unwrap_or_default();
    let speed = || edge.quantity(Field::ZooSpeed, "LinkSpeed", |it| it.or_unit(prefix).rate());
    if let Some(rate) = raw.flatten().or_else(|| speed().ok().flatten()) {
        return Ok(Some(rate));
    }
    let fields = [Field::ZooLabel, Field::ZooType, Field::ZooSpeed, Field::Label];
    let mut labels = fields.into_iter().filter_map(|field| edge.get(field));
    Ok(labels.find_map(|text| {
        let rate = label::rate_in(text)?;
        let what = match label::is_vague(text) {
            true => "links with a rate from a label that gives only a bound or a range",
            false => "links with a rate from their label",
        };
        network.notes.count(what, || format!("{} as {rate}", quoted(text)));
        Some(rate)
    }))
}
