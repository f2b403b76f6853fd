//! The topologies and flow lists of HPCC's simulator and its descendants: PowerTCP, ConWeave and
//! SimAI. As there, the header's counts decide, and whatever follows is skipped.

use rtikit::SimTime;

use super::{
    build::{self, Builder, Stated},
    flows::{self, FlowRow},
    lines::{self, count, expected, is_count, records},
    notes::Notes,
};
use crate::{Error, units::Quantity};

/// The numbers of nodes, switches and links.
fn header(fields: &[&str]) -> Result<[usize; 3], Error> {
    match fields {
        // PowerTCP's third field counts those of the switches that are on top of racks.
        [nodes, switches, links] | [nodes, switches, _, links] => {
            Ok([count(nodes)?, count(switches)?, count(links)?])
        }
        [nodes, _gpus_per_server, nv_switches, switches, links, _gpu_type] => {
            Ok([count(nodes)?, count(nv_switches)?.saturating_add(count(switches)?), count(links)?])
        }
        _ => Err(expected("NODES SWITCHES LINKS", fields)),
    }
}

pub(super) fn recognizes_topology(text: &str) -> bool {
    let mut records = records(text);
    let is_link = |fields: &[&str]| {
        let delay = fields.get(3).and_then(|delay| Quantity::parse(delay).ok());
        delay.is_some_and(|delay| delay.has_unit() && delay.span().is_ok())
    };
    records.next().is_some_and(|first| first.read(header).is_ok())
        && records.take(4).any(|record| is_link(&record.fields()))
}

pub(super) fn read_topology(text: &str, network: &mut Builder<'_>) -> Result<(), Error> {
    let mut records = records(text);
    let first = records.next().ok_or_else(|| Error::new("the file is empty"))?;
    let [nodes, switches, links] = first.read(header)?;
    build::checked_counts(nodes, links).map_err(|error| error.at_line(first.line))?;
    (0..nodes).try_for_each(|node| network.declare(&node.to_string()).map(drop))?;

    let (mut is_switch, mut listed) = (vec![false; nodes], 0);
    while listed < switches {
        let record =
            records.next().ok_or_else(|| lines::cut_short(switches, listed, "switches"))?;
        record.read(|ids| {
            if listed + ids.len() > switches || !ids.iter().all(|id| is_count(id)) {
                let wanted = switches - listed;
                return Err(Error::new(format!(
                    "the header declares {switches} switches, so expected the ids of {wanted} here"
                )));
            }
            listed += ids.len();
            ids.iter().try_for_each(|id| network.find(id).map(|it| is_switch[it as usize] = true))
        })?;
    }
    network.hosts = (0..).zip(is_switch).filter(|&(_, switch)| !switch).map(|(it, _)| it).collect();

    lines::declared(&mut records, links, "links", |fields| {
        let [from, to, rate, delay, loss] = fields else {
            return Err(expected("FROM TO RATE DELAY ERROR_RATE", fields));
        };
        // Bare numbers are in ns-3's base units.
        let stated = Stated {
            rate: Some(lines::value("rate", rate, "bps", Quantity::rate)?),
            delay: Some(lines::value("delay", delay, "s", Quantity::span)?),
            // The simulator uses its configured error rate for a link that gives 0.
            loss: Some(lines::value("error rate", loss, "", Quantity::probability)?)
                .filter(|&loss| loss > 0.0),
            ..Stated::default()
        };
        network.link([network.find(from)?, network.find(to)?], stated)
    })?;
    lines::skip_rest(records, "links", &mut network.notes);
    Ok(())
}

pub(super) fn recognizes_flows(text: &str) -> bool {
    let mut records = records(text);
    records.next().is_some_and(|first| is_count(first.text))
        && records.next().is_none_or(|flow| flow.fields().iter().take(2).all(|id| is_count(id)))
}

pub(super) fn read_flows(text: &str, notes: &mut Notes) -> Result<Vec<FlowRow>, Error> {
    const FORM: &str = "FROM TO PRIORITY [PORT] BYTES START";
    let mut records = records(text);
    let first = records.next().ok_or_else(|| Error::new("the file is empty"))?;
    let declared = first.read(|_| count(first.text).and_then(flows::checked_count))?;
    notes.say(&format!("flows were read as {FORM}; priorities and ports are not used"));
    let (mut rows, mut width) = (Vec::new(), None);
    for record in records.by_ref().take(declared) {
        record.read(|fields| {
            // ConWeave leaves out the port.
            let (&[from, to, _, _, size, start] | &[from, to, _, size, start]) = fields else {
                return Err(expected(FORM, fields));
            };
            if *width.get_or_insert(fields.len()) != fields.len() {
                return Err(Error::new("this flow has other fields than the first"));
            }
            let flow = FlowRow {
                line: record.line,
                from: from.to_owned(),
                to: to.to_owned(),
                start: SimTime::ZERO + lines::value("start", start, "s", Quantity::span)?,
                size: Some(lines::value("size", size, "", Quantity::size)?),
                ..FlowRow::default()
            };
            flows::push(&mut rows, flow)
        })?;
    }
    if rows.len() < declared {
        return Err(lines::cut_short(declared, rows.len(), "flows").at_line(first.line));
    }
    lines::skip_rest(records, "flows", notes);
    Ok(rows)
}
