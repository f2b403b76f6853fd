//! Files that are only pairs of nodes: Orbis and other edge lists, and CAIDA's AS relationships.

use super::{
    build::{self, Arc, Builder, Stated},
    lines::{expected, is_count, records},
};
use crate::Error;

/// networkx ends each line with the edge's attributes, `{}` if it has none.
fn pair<'a>(fields: &[&'a str]) -> Option<[&'a str; 2]> {
    match *fields {
        [from, to] | [from, to, "{}"] => Some([from, to]),
        _ => None,
    }
}

pub(super) fn recognizes_edges(text: &str) -> bool {
    // A table's row may happen to have one space in it.
    let mut first = records(text).take(3).peekable();
    first.peek().is_some()
        && first.all(|row| pair(&row.fields()).is_some() && !row.text.contains([',', ';', '=']))
}

pub(super) fn read_edges(text: &str, network: &mut Builder<'_>) -> Result<(), Error> {
    build::check_links(records(text).count())?;
    let mut pairs = Vec::new();
    for record in records(text) {
        pairs.push(record.read(|fields| {
            let [from, to] = pair(fields).ok_or_else(|| expected("FROM TO", fields))?;
            Ok([network.mention(from)?, network.mention(to)?])
        })?);
    }
    network.notes.say("the file was read as a list of links, each line naming two nodes");
    let mut forward = pairs.clone();
    let mut backward: Vec<_> = pairs.iter().map(|&[from, to]| [to, from]).collect();
    forward.sort_unstable();
    backward.sort_unstable();
    if forward != backward {
        return pairs.into_iter().try_for_each(|ends| network.link(ends, Stated::default()));
    }
    network.notes.say("every link is listed in both directions; each such pair is one link");
    let arc = |ends| Arc { ends, stated: Stated::default() };
    network.pair_arcs(&pairs.into_iter().map(arc).collect::<Vec<_>>())
}

/// The two systems of a line. The second series of files adds a fourth field, the source.
fn systems(line: &str) -> Option<[&str; 2]> {
    let mut fields = line.split('|').map(str::trim);
    let (ends, relationship) = ([fields.next()?, fields.next()?], fields.next()?);
    let is_known = ["-1", "0", "1", "2"].contains(&relationship);
    (is_known && ends.iter().all(|end| is_count(end))).then_some(ends)
}

pub(super) fn recognizes_caida(text: &str) -> bool {
    records(text).next().is_some_and(|record| systems(record.text).is_some())
}

pub(super) fn read_caida(text: &str, network: &mut Builder<'_>) -> Result<(), Error> {
    build::check_links(records(text).count())?;
    network.notes.say(
        "each autonomous system is one node; routes are shortest paths, whatever the relationships",
    );
    records(text).try_for_each(|record| {
        record.read(|fields| {
            let ends = systems(record.text);
            let [from, to] = ends.ok_or_else(|| expected("AS|AS|RELATIONSHIP", fields))?;
            let ends = [network.mention(from)?, network.mention(to)?];
            network.link(ends, Stated::default())
        })
    })
}
