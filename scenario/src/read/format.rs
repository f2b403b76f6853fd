//! Which reader a file gets: the one that `format` names, else the first to recognize it.

use super::{
    FlowRow,
    build::Builder,
    flows,
    graph::{gml, graphml, node_link},
    hpcc,
    lines::records,
    links,
    notes::Notes,
    pairs, rocketfuel, sndlib, synthetic, table,
};
use crate::{Error, text::quoted};

/// The names that `format` takes for it, a test of a file's first lines, and its reader.
type Format<Reader> = (&'static [&'static str], fn(&str) -> bool, Reader);
type TopologyReader = fn(&str, &mut Builder<'_>) -> Result<(), Error>;
type FlowReader = fn(&str, &mut Notes) -> Result<Vec<FlowRow>, Error>;

/// Those with the surest signs come first. Weights and latencies have none: see [`topology`].
const TOPOLOGIES: &[Format<TopologyReader>] = &[
    (&["graphml"], graphml::recognizes, graphml::read),
    (&["node-link", "json"], node_link::recognizes, node_link::read),
    (&["gml", "shadow"], gml::recognizes, gml::read),
    (&["sndlib"], sndlib::recognizes, sndlib::read_network),
    (&["brite"], synthetic::recognizes_brite, synthetic::read_brite),
    (&["gt-itm", "alt"], synthetic::recognizes_gt_itm, synthetic::read_gt_itm),
    (&["rocketfuel", "cch"], rocketfuel::recognizes_map, rocketfuel::read_map),
    (&["caida", "as-rel"], pairs::recognizes_caida, pairs::read_caida),
    (&["hpcc", "simai"], hpcc::recognizes_topology, hpcc::read_topology),
    (&["inet"], synthetic::recognizes_inet, synthetic::read_inet),
    (&["csv", "tsv"], links::recognizes, links::read),
    (&["orbis", "edge-list"], pairs::recognizes_edges, pairs::read_edges),
    (&["rocketfuel-weights", "weights"], |_| false, rocketfuel::read_weights),
    (&["rocketfuel-latencies", "latencies"], |_| false, rocketfuel::read_latencies),
];

const FLOW_LISTS: &[Format<FlowReader>] = &[
    (&["sndlib"], sndlib::recognizes, sndlib::read_demands),
    (&["hpcc", "simai"], hpcc::recognizes_flows, hpcc::read_flows),
    (&["csv", "tsv"], |_| true, flows::read),
];

fn names<Reader>(formats: &[Format<Reader>]) -> String {
    formats.iter().map(|(names, ..)| names[0]).collect::<Vec<_>>().join(", ")
}

fn choose<Reader: Copy>(
    formats: &[Format<Reader>],
    name: Option<&str>,
    text: &str,
) -> Result<Option<Reader>, Error> {
    if records(text).next().is_none() {
        return Err(Error::new("the file is empty"));
    }
    let Some(name) = name else {
        return Ok(formats.iter().find(|(_, recognizes, _)| recognizes(text)).map(|it| it.2));
    };
    let key = table::key(name);
    let named = formats.iter().find(|(names, ..)| names.iter().any(|it| table::key(it) == key));
    named.map(|it| Some(it.2)).ok_or_else(|| {
        let cause = format!("{} is not one of {}", quoted(name), names(formats));
        Error::new(cause).for_key("format")
    })
}

/// The reader for `text`, from a file called `file_name`.
pub(super) fn topology(
    text: &str,
    format: Option<&str>,
    file_name: &str,
    notes: &mut Notes,
) -> Result<TopologyReader, Error> {
    if format.is_none() && flows::has_flow_columns(text) {
        return Err(not_a_topology());
    }
    if let Some(reader) = choose(TOPOLOGIES, format, text)? {
        return Ok(reader);
    }
    if rocketfuel::recognizes_list(text) {
        // Nothing inside a file tells latencies from weights.
        let file_name = file_name.to_lowercase();
        return Ok(if file_name.contains("latenc") || file_name.contains("delay") {
            notes.say(
                "going by the file's name, its third column was read as delays in milliseconds; \
                 if it is costs, set format = \"rocketfuel-weights\"",
            );
            rocketfuel::read_latencies
        } else {
            notes.say(
                "the third column was read as costs; if it is delays in milliseconds, set \
                 format = \"rocketfuel-latencies\"",
            );
            rocketfuel::read_weights
        });
    }
    if hpcc::recognizes_flows(text) && records(text).nth(1).is_some() {
        return Err(not_a_topology());
    }
    let (line, start) = records(text).next().map_or((1, ""), |first| (first.line, first.text));
    Err(Error::new(format!(
        "no topology format starts with {}; a table of links needs a header such as \
         `from,to,rate,delay,buffer`, and `format` can name one of {}",
        quoted(start),
        names(TOPOLOGIES)
    ))
    .at_line(line))
}

fn not_a_topology() -> Error {
    Error::new("this is a list of flows, not a topology; name it as the `file` of a [[traffic]]")
}

/// The reader for the flow list `text`.
pub(super) fn flow_list(text: &str, format: Option<&str>) -> Result<FlowReader, Error> {
    Ok(choose(FLOW_LISTS, format, text)?.unwrap_or(flows::read))
}
