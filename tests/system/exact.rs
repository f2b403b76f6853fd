//! The cut changes the speed of a run and nothing else.

use std::fmt::Write;

use crate::{common::Sandbox, networks};

const CUTS: &[&[&str]] =
    &[&["--federates", "1"], &["--federates", "2"], &["--federates", "3"], &["--federates", "8"]];

#[test]
fn random_lossy_networks_give_one_result_for_every_cut() {
    let sandbox = Sandbox::new();
    let mut digests = Vec::new();
    for (seed, variant) in (1..).zip(["tahoe", "reno", "newreno", "sack", "cubic", "dctcp"]) {
        let tcp = format!("[tcp]\nvariant = \"{variant}\"\ndelayed_ack = {}\n", seed % 2 == 0);
        let runs = sandbox.run_every_way(networks::random(&sandbox, seed, &tcp), CUTS);
        assert_eq!(runs.iter().map(|run| run.federates().len()).collect::<Vec<_>>(), [1, 2, 3, 8]);
        assert!(runs[0].count("dropped_packets") > 100);
        assert!(runs[0].numbers("flows.csv", "retransmits").iter().sum::<f64>() > 10.0);
        digests.push(runs[0].digest().to_owned());
    }
    digests.dedup();
    assert_eq!(digests.len(), 6);
}

#[test]
fn the_seed_changes_the_digest() {
    let sandbox = Sandbox::new();
    let scenario = networks::random(&sandbox, 1, "");
    assert_ne!(
        sandbox.run(&scenario, &[]).digest(),
        sandbox.run(&scenario, &["--seed", "2"]).digest()
    );
}

#[test]
fn packets_that_reach_one_port_at_one_instant_are_dropped_alike() {
    let sandbox = Sandbox::new();
    let mut links = String::from("from,to,rate,delay,buffer\nhub,sink,1Mbps,1ms,3p\n");
    let mut text =
        String::from("version = 1\nduration = \"1s\"\n[topology]\nfile = \"star.csv\"\n");
    for host in 0..16 {
        writeln!(links, "h{host},hub,1Gbps,1ms,10p").unwrap();
        let flow = "protocol = \"udp\"\nrate = \"1Mbps\"\npayload = 1000\nsize = \"1000B\"";
        writeln!(text, "[[traffic]]\nfrom = \"h{host}\"\nto = \"sink\"\n{flow}").unwrap();
    }
    sandbox.file("star.csv", links);
    let runs = sandbox.run_every_way(sandbox.file("star.toml", text), CUTS);
    // One is sent at once and three wait.
    assert_eq!((runs[0].count("delivered_bytes"), runs[0].count("dropped_packets")), (4000, 12));
}

#[test]
fn a_result_s_scenario_runs_to_the_same_digest() {
    let sandbox = Sandbox::new();
    let overrides = ["--seed", "9", "--set", "tcp.variant=reno"];
    let first = sandbox.run(networks::random(&sandbox, 2, ""), &overrides);
    sandbox.run(first.folder.join("scenario.toml"), &[]).assert_same(&first, "the rerun");
}

#[test]
fn a_zero_delay_link_is_never_cut() {
    let sandbox = Sandbox::new();
    let scenario = networks::two_sides(&sandbox, "100ms");
    let links =
        "from,to,rate,delay,buffer\na,r1,1Gbps,1ms,9p\nr1,r2,1Gbps,0s,9p\nr2,b,1Gbps,1ms,9p\n";
    sandbox.file("two-sides.csv", links);
    sandbox.start_on("run", &scenario, &[]).wait().expect(2, &["r1", "r2"]);
    let runs = sandbox.run_every_way(&scenario, &CUTS[..3]);
    assert!(runs[0].count("delivered_bytes") > 0);
}

#[test]
fn a_transfer_wraps_its_sequence_numbers_through_a_cut() {
    let sandbox = Sandbox::new();
    let text = r#"duration = "300s"
        link = [{ from = "a", to = "b", rate = "10Gbps", delay = "200us", buffer = "99p", loss = 0.03 }]
        tcp = { variant = "sack", mss = 60000, min_rto = "5ms" }
        traffic = [{ from = "a", to = "b", size = "4400MB" }]"#;
    let ways: [&[&str]; 2] = [&["--federates", "2"], &["--federates", "1"]];
    let cut = &sandbox.run_every_way(sandbox.file("long.toml", text), &ways)[0];
    assert_eq!((cut.federates().len(), cut.count("delivered_bytes")), (2, 4_400_000_000));
    assert!(cut.count("dropped_packets") > 0);
}
