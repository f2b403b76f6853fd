//! Neighbour-index vectors (Riley, Ammar and Fujimoto, "Stateless Routing in Network Simulations").
//!
//! A vector is one word: from the top bit down, each node's choice of port, then a 1 that ends
//! them. It holds as much of a route as fits, and the node that finds it spent makes the next.
//! Where links can fail, the low 20 bits hold the topology index under which it was made.

use rtikit::SimTime;
use scenario::NodeId;

use super::{Atlas, Hop, Paths, Spread};
use crate::graph::Graph;

const INDEX_BITS: u32 = 20;
const INDEX_MASK: u64 = (1 << INDEX_BITS) - 1;
const _: () = assert!(scenario::MAX_EVENTS as u64 <= INDEX_MASK);

/// The bits that a node with so many ports spends: one even if it has no choice, as in the paper.
#[inline]
pub(crate) fn width(ports: u32) -> u32 {
    (ports.saturating_sub(1) | 1).ilog2() + 1
}

/// Takes the next choice from a vector without an index, unless it is spent.
#[inline(always)]
pub(crate) fn take(vector: &mut u64, width: u32) -> Option<u32> {
    let (choice, rest) = (*vector >> (64 - width), *vector << width);
    *vector = rest;
    (rest != 0).then_some(choice as u32)
}

/// As many of the first hops of `path` as fit in `room` bits.
fn encode(graph: &Graph, path: &[Hop], room: u32) -> u64 {
    let (mut vector, mut used) = (0, 0);
    for hop in path {
        let width = width(graph.exits(hop.node).len() as u32);
        if used + width >= room {
            break;
        }
        used += width;
        vector |= u64::from(hop.port) << (64 - used);
    }
    vector | 1 << (63 - used)
}

/// A new vector for a packet that is at `ends[0]` and bound for `ends[1]`, another node.
#[cold]
pub(super) fn make(
    (atlas, paths): (&Atlas, &mut Paths),
    now: SimTime,
    spread: Spread,
    ends: [NodeId; 2],
) -> Option<u64> {
    let index = atlas.timeline.index_at(now);
    let room = if atlas.timeline.is_still() { 64 } else { 64 - INDEX_BITS };
    Some(encode(&atlas.graph, paths.find(atlas, index, spread, ends)?, room) | u64::from(index))
}

/// Whether a new packet may use `vector`, which was made for an earlier one (the paper's case 1).
#[inline]
pub(super) fn is_fresh(atlas: &Atlas, now: SimTime, vector: u64) -> bool {
    let timeline = &atlas.timeline;
    vector != 0 && (timeline.is_still() || vector & INDEX_MASK == u64::from(timeline.index_at(now)))
}

/// [`take`] for a vector with an index, if that is the current one and the vector is not spent.
#[inline]
pub(super) fn take_current(vector: &mut u64, index: u32, ports: u32) -> Option<u32> {
    let mut choices = *vector & !INDEX_MASK;
    let port = take(&mut choices, width(ports))?;
    (port < ports && *vector & INDEX_MASK == u64::from(index)).then(|| {
        *vector = choices | u64::from(index);
        port
    })
}

/// The port for a packet whose vector is absent, spent or stale, which gets the vector for the rest.
///
/// A stale vector is followed for as long as the rest of its route works (the paper's case 2a).
/// Otherwise the packet takes the current route from where it is. That is the rest of its source's
/// new route if it is on that (2b), and a route of its own if not (2c).
pub(super) fn renew(
    (atlas, paths): (&Atlas, &mut Paths),
    now: SimTime,
    spread: Spread,
    ends: [NodeId; 2],
    vector: &mut u64,
) -> Option<u32> {
    let (index, stamp) = (atlas.timeline.index_at(now), (*vector & INDEX_MASK) as u32);
    let works = |hop: &Hop| atlas.timeline.is_up(atlas.graph.exit(hop.node, hop.port).way, index);
    let keeps = *vector != 0
        && stamp < index
        && paths.find(atlas, stamp, spread, ends).is_some_and(|path| path.iter().all(works));
    let index = if keeps { stamp } else { index };
    let room = if atlas.timeline.is_still() { 64 } else { 64 - INDEX_BITS };
    let (first, rest) = paths.find(atlas, index, spread, ends)?.split_first()?;
    *vector = encode(&atlas.graph, rest, room) | u64::from(index);
    Some(first.port)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::network;

    #[test]
    fn the_papers_example_is_010100111() {
        // Figure 1 is lost; these 13 nodes and 14 links have the ports that Table 1 lists.
        let links =
            [[0, 1], [1, 2], [1, 3], [3, 4], [3, 6], [3, 5], [6, 7], [6, 8], [6, 9], [6, 10]];
        let links = [&links[..], &[[6, 11], [9, 12], [2, 4], [7, 8]]].concat();
        let atlas = Atlas::new(network(13, &links).into());
        let routes = (&atlas, &mut Paths::new(&atlas));
        let mut vector = make(routes, SimTime::ZERO, Spread::FIRST, [0, 12]).unwrap();
        assert_eq!(format!("{vector:064b}").trim_end_matches('0'), ["010100111", "1"].concat());
        let choices = [1, 3, 4, 6, 2, 1].map(|ports| take(&mut vector, width(ports)));
        assert_eq!(choices, [Some(0), Some(2), Some(2), Some(3), Some(1), None]);
    }
}
