//! Links and nodes that fail, under each way of routing.

use crate::{
    common::{Sandbox, repository},
    networks,
};

const WAYS: &[&[&str]] = &[
    &["--federates", "1"],
    &["--federates", "2", "--sync", "null"],
    &["--federates", "3", "--sync", "reduction"],
    &["--federates", "8", "--sync", "window"],
];

#[test]
fn the_example_s_transfer_survives_the_failure_of_its_link() {
    let sandbox = Sandbox::new();
    let runs = sandbox.run_every_way(repository("examples/link-failure.toml"), &WAYS[..3]);
    let run = &runs[2];
    let routes = run.rows("routes.csv");
    assert_eq!(
        routes.iter().map(|row| &row["next_hop"]).collect::<Vec<_>>(),
        ["east", "north", "east"]
    );
    assert_eq!(run.numbers("routes.csv", "cost"), [2.0, 4.0, 2.0]);
    assert_eq!(run.numbers("convergence.csv", "time_s"), [5.0, 15.0]);
    // The dead interval less at most one hello interval, or two hellos; then SPF's delay and hold.
    let took = run.numbers("convergence.csv", "convergence_s");
    assert!((3.2..5.3).contains(&took[0]) && (0.2..3.3).contains(&took[1]), "{took:?}");
    assert_eq!(run.count("delivered_bytes"), 20_000_000);
    assert!(run.counter("drops.link_down") > 0 && run.counter("ospf.updates") > 0);
}

#[test]
fn overlapping_failures_give_one_result_for_every_cut_and_algorithm() {
    let sandbox = Sandbox::new();
    let events = [
        ("500ms", "link = ['n1', '*']\nstate = 'down'"),
        ("600ms", "node = 'n2'\nstate = 'down'"),
        ("700ms", "link = ['n0', '*']\nrate = '1Mbps'\ncost = 3\nloss = 0.02"),
        ("900ms", "link = ['n1', '*']\nstate = 'up'"),
        ("1500ms", "node = 'n2'\nstate = 'up'"),
    ];
    let events = events.map(|(at, keys)| format!("[[event]]\nat = '{at}'\n{keys}\n")).concat();
    let ospf = "[ospf]\nhello = '50ms'\nretransmit = '50ms'\nlsa_interval = '50ms'\n\
                spf_delay = '5ms'\nspf_hold = '20ms'\n";
    for (seed, protocol) in (1..).zip(["nix", "tables", "ospf"]) {
        let routing =
            format!("[routing]\nprotocol = '{protocol}'\necmp = true\ndump_at = ['1s', '3s']\n");
        let scenario = networks::random(&sandbox, seed, &format!("{routing}{ospf}{events}"));
        let runs = sandbox.run_every_way(scenario, WAYS);
        assert!(runs[0].counter("drops.link_down") > 0, "{protocol}");
        assert_eq!(runs[0].counter("ospf.spf_runs") > 0, protocol == "ospf");
        assert!(runs[0].rows("routes.csv").len() > 500);
    }
}
