use kernel::Stream;
use scenario::address_of;

use super::*;
use crate::testing::{add_random_events, cost_of, costs, ms, network, random_network, scatter};

/// The hops that a packet takes when each node is asked in turn, if it arrives.
fn travel(
    atlas: &Atlas,
    routing: &mut Routing,
    now: SimTime,
    ends: [NodeId; 2],
    flow: u16,
) -> Option<Vec<Hop>> {
    let [mut node, goal] = ends;
    let (source, destination) = (address_of(node), address_of(goal));
    let mut packet = Packet { source, destination, source_port: flow, ..Packet::default() };
    let mut hops = Vec::new();
    while node != goal {
        let ports = atlas.graph.exits(node).len() as u32;
        let port = routing.port(atlas, now, (node, ports), &mut packet)?;
        hops.push(Hop { node, port });
        let exit = atlas.graph.exit(node, port);
        cost_of(&atlas.scenario, now, exit.way.link(), exit.way.side())?;
        node = exit.peer;
    }
    Some(hops)
}

fn routing(scenario: &Scenario, protocol: RoutingProtocol) -> (Atlas, Routing) {
    let mut scenario = scenario.clone();
    scenario.routing.protocol = protocol;
    let atlas = Atlas::new(scenario.into());
    let routing = Routing::new(&atlas, &scatter(&atlas.scenario, 1), 0, 0).unwrap();
    (atlas, routing)
}

#[test]
fn vectors_and_tables_take_the_same_shortest_paths() {
    for seed in 0..150 {
        let random = &mut Stream::new(seed, "test", 0);
        let mut scenario = random_network(random, 30);
        (scenario.routing.metric, scenario.routing.ecmp) = (Metric::Cost, seed % 2 == 0);
        add_random_events(&mut scenario, random, seed as u32 % 5, 100);
        let (nix, mut vectors) = routing(&scenario, RoutingProtocol::Nix);
        let (tabled, mut tables) = routing(&scenario, RoutingProtocol::Tables);
        for now in [ms(50), ms(100)] {
            let expected = costs(&scenario, now, |_| true);
            for ends in nix.graph.nodes().flat_map(|a| nix.graph.nodes().map(move |b| [a, b])) {
                let hops = travel(&nix, &mut vectors, now, ends, 7);
                let cost = |hop: &Hop| {
                    let way = nix.graph.exit(hop.node, hop.port).way;
                    cost_of(&scenario, now, way.link(), way.side()).unwrap()
                };
                let total = hops.as_ref().map_or(u64::MAX, |hops| hops.iter().map(cost).sum());
                assert_eq!(total, expected[ends[0] as usize][ends[1] as usize], "seed {seed}");
                assert_eq!(travel(&tabled, &mut tables, now, ends, 7), hops, "seed {seed}");
                if scenario.events.is_empty() {
                    assert_eq!(vectors.paths.joined(ends), hops.is_some());
                }
            }
        }
    }
}

#[test]
fn counting_hops_ignores_costs() {
    let mut scenario = network(3, &[[0, 2], [0, 1], [1, 2]]);
    scenario.topology.wires[0].cost = 2001;
    for (metric, hops) in [(Metric::Hops, 1), (Metric::Cost, 2)] {
        scenario.routing.metric = metric;
        let (atlas, mut routing) = routing(&scenario, RoutingProtocol::Nix);
        assert_eq!(travel(&atlas, &mut routing, ms(0), [0, 2], 0).unwrap().len(), hops);
    }
}

#[test]
fn ecmp_spreads_flows_evenly_over_every_path() {
    // Two choices in a row: a hash that ignored the node would use only two of the four paths.
    let mut scenario = network(3, &[[0, 1], [0, 1], [1, 2], [1, 2]]);
    scenario.routing.ecmp = true;
    let (atlas, mut routing) = routing(&scenario, RoutingProtocol::Nix);
    let mut flows = [0; 4];
    for flow in 0..4000 {
        let hops = travel(&atlas, &mut routing, ms(0), [0, 2], flow).unwrap();
        flows[(hops[0].port * 2 + hops[1].port - 2) as usize] += 1;
    }
    assert!(flows.iter().all(|count| (900..1100).contains(count)), "{flows:?}");
}

#[test]
fn a_router_with_hundreds_of_ports_has_a_wide_table() {
    let links: Vec<_> = (1..=300).flat_map(|node| [[0, node], [node, node + 300]]).collect();
    let (atlas, mut routing) = routing(&network(601, &links), RoutingProtocol::Tables);
    for goal in 301..=600 {
        assert_eq!(travel(&atlas, &mut routing, ms(0), [0, goal], 0).unwrap().len(), 2);
    }
}
